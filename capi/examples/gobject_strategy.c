/* GObject as a foreign strategy. Threads copy and assign handles, and each object is finalized
 * exactly once, when its last handle lets go. */
// pkg-config: gobject-2.0
#include <glib-object.h>
#include <stdio.h>
#include <tally.h>

enum { OBJECTS = 100, THREADS = 4, ROUNDS = 20000 };

static void *create(const void *type, void *context) {
    (void)context;
    return g_object_new(*(const GType *)type, NULL);
}

static void add_ref(void *object, void *context) {
    (void)context;
    g_object_ref(object);
}

static void release(void *object, void *context) {
    (void)context;
    g_object_unref(object);
}

static const tally_strategy *gobject;
TALLY_DEFINE_HANDLE(gref, GObject, gobject)

static gref objects[OBJECTS];
static gint finalized[OBJECTS];

static void count_finalization(gpointer counter) { g_atomic_int_inc((gint *)counter); }

static gpointer browse(gpointer seed) {
    GRand *random = g_rand_new_with_seed(GPOINTER_TO_UINT(seed));
    gref current;
    gref_init(&current);
    for (int round = 0; round < ROUNDS; round++) {
        gref_assign(&current, &objects[g_rand_int_range(random, 0, OBJECTS)]);
        g_assert_true(G_IS_OBJECT(gref_get(&current)));
    }
    gref_release(&current);
    g_rand_free(random);
    return NULL;
}

int main(void) {
    tally_foreign_info info = {
        .struct_size = sizeof info, .create = create, .add_ref = add_ref, .release = release};
    gobject = tally_strategy_new_foreign(&info);
    g_assert_nonnull(gobject);

    GType type = G_TYPE_OBJECT;
    for (int i = 0; i < OBJECTS; i++) {
        g_assert_cmpint(gref_new(&objects[i], &type), ==, TALLY_OK);
        /* GObject destroys an object's data when it finalizes the object. */
        g_object_set_data_full(gref_get(&objects[i]), "count", &finalized[i], count_finalization);
    }

    GThread *threads[THREADS];
    for (guint i = 0; i < THREADS; i++) threads[i] = g_thread_new(NULL, browse, GUINT_TO_POINTER(i));
    for (guint i = 0; i < THREADS; i++) g_thread_join(threads[i]);

    for (int i = 0; i < OBJECTS; i++) {
        g_assert_cmpint(finalized[i], ==, 0);
        gref_release(&objects[i]);
        g_assert_cmpint(finalized[i], ==, 1);
    }
    printf("%d objects, each finalized once\n", OBJECTS);
    tally_strategy_free(gobject);
}
