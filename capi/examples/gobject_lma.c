/* GObject as a language-managed S-Net type. One box makes objects, and threads run a second that
 * edits each, copying it if it is shared. Every object is finalized exactly once. */
// pkg-config: gobject-2.0
#include <glib-object.h>
#include <stdio.h>
#include <tally_snet.h>

enum { OBJECT = SVP_FIRST_TYPE, ORIGINALS = 1000, WORKERS = 2 };

/* ---- The language: objects that hold a number ------------------------------------------------ */

static gint made, finalized[ORIGINALS * (1 + WORKERS)];

static void count_finalization(gpointer counter) { g_atomic_int_inc((gint *)counter); }
static int number_of(void *object) { return GPOINTER_TO_INT(g_object_get_data(object, "number")); }
static void set_number(void *object, int n) {
    g_object_set_data(object, "number", GINT_TO_POINTER(n));
}

static GObject *new_number(int number) {
    GObject *object = g_object_new(G_TYPE_OBJECT, NULL);
    set_number(object, number);
    /* GObject destroys an object's data when it finalizes the object. */
    g_object_set_data_full(object, "count", &finalized[g_atomic_int_add(&made, 1)],
                           count_finalization);
    return object;
}

#define MANAGER_ARGUMENTS G_GNUC_UNUSED void *context, G_GNUC_UNUSED typeid_t type, void *object

static void incref(MANAGER_ARGUMENTS) { g_object_ref(object); }
static void *copy(MANAGER_ARGUMENTS) { return new_number(number_of(object)); }
static int testref(MANAGER_ARGUMENTS) {
    return g_atomic_int_get(&G_OBJECT(object)->ref_count) == 1;
}

static int decref(MANAGER_ARGUMENTS) {
    g_object_unref(object);
    return 0; /* GObject does not say whether that was the last count, and nothing asks. */
}

static size_t getsize(MANAGER_ARGUMENTS) {
    GTypeQuery query;
    g_type_query(G_OBJECT_TYPE(object), &query);
    return query.instance_size;
}

/* ---- The boxes ------------------------------------------------------------------------------- */

/* {<count>} -> {number} */
static int count_up(dispatcher_t *cb, tagval_t count) {
    for (int n = 1; n <= count; n++) {
        GObject *object = new_number(n);
        fieldref_t field = svp_wrap(cb, OBJECT, object);
        if (!field) g_object_unref(object);
        if (!field || svp_out(cb, field)) return 1;
    }
    return 0;
}

/* {number} -> {number} */
static int twice(dispatcher_t *cb, fieldref_t field) {
    GObject *object;
    if (svp_access(cb, field, &object) != 1) {
        field = svp_clone(cb, field);
        if (svp_access(cb, field, &object) != 1) return 1;
    }
    set_number(object, 2 * number_of(object));
    return svp_out(cb, field);
}

/* {*number} -> {<value>}: the star asks for the object itself, with a count to give up. */
static int unwrap(dispatcher_t *cb, GObject *object) {
    int value = number_of(object);
    g_object_unref(object);
    return svp_out(cb, value);
}

/* ---- The host -------------------------------------------------------------------------------- */

static svp_box *twice_box, *unwrap_box;
static GAsyncQueue *queues[WORKERS];

static int fan_out(svp_record *record, G_GNUC_UNUSED void *context) {
    for (int i = 1; i < WORKERS; i++) g_async_queue_push(queues[i], svp_record_copy(record));
    g_async_queue_push(queues[0], record);
    return 0;
}

static int add_up(svp_record *record, void *sum) {
    tagval_t value = 0;
    tally_status status = svp_record_tag(record, 0, &value);
    *(int *)sum += value;
    svp_record_free(record);
    return status;
}

static int to_unwrap(svp_record *record, void *sum) {
    return svp_box_run(unwrap_box, record, add_up, sum);
}

static gpointer work(gpointer queue) {
    int sum = 0;
    for (int i = 0; i < ORIGINALS; i++) {
        g_assert_cmpint(svp_box_run(twice_box, g_async_queue_pop(queue), to_unwrap, &sum), ==,
                        TALLY_OK);
    }
    return GINT_TO_POINTER(sum);
}

int main(void) {
    regctx_t *reg = svp_reg_new();
    datalangid_t glib = svp_reg_datamgr(reg, &(struct datamgr_cb){0}, "glib");
    struct lma_typemgr_cb manager = {incref, decref, copy, testref, getsize};
    g_assert_cmpint(svp_reg_lma_typemgr(reg, glib, OBJECT, "GObject", &manager), ==, TALLY_OK);
    svp_runtime *runtime = svp_runtime_start(reg);

    svp_box *source = svp_box_register(runtime, "count up", glib, "{<count>} -> {number}",
                                       SVP_BOX(count_up), NULL);
    twice_box =
        svp_box_register(runtime, "twice", glib, "{number} -> {number}", SVP_BOX(twice), NULL);
    unwrap_box =
        svp_box_register(runtime, "unwrap", glib, "{*number} -> {<value>}", SVP_BOX(unwrap), NULL);

    GThread *threads[WORKERS];
    for (int i = 0; i < WORKERS; i++)
        threads[i] = g_thread_new(NULL, work, queues[i] = g_async_queue_new());
    svp_record *input = svp_record_new();
    svp_record_add_tag(input, ORIGINALS);
    g_assert_cmpint(svp_box_run(source, input, fan_out, NULL), ==, TALLY_OK);
    for (int i = 0; i < WORKERS; i++) {
        g_assert_cmpint(GPOINTER_TO_INT(g_thread_join(threads[i])), ==,
                        ORIGINALS * (ORIGINALS + 1));
        g_async_queue_unref(queues[i]);
    }

    for (int i = 0; i < made; i++) g_assert_cmpint(finalized[i], ==, 1);
    printf("%d objects and %d copies, each finalized once\n", ORIGINALS, made - ORIGINALS);
    svp_box_free(source);
    svp_box_free(twice_box);
    svp_box_free(unwrap_box);
    svp_runtime_free(runtime);
}
