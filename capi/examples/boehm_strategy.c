/* The Boehm collector as a user-written strategy, for handles in memory that it does not scan. A
 * handle is registered as a root for as long as it is not null. The collector allows a few thousand
 * such roots. */
// pkg-config: bdw-gc
#include <gc.h>
#include <stdio.h>
#include <stdlib.h>
#include <tally.h>

enum { OBJECTS = 200 };

typedef struct node {
    struct node *self; /* A cycle, which counting alone would never free. */
    int id;
} node;

static bool collected[OBJECTS];

static void point_at(tally_handle *handle, void *object) {
    if (object && !handle->object) GC_add_roots(handle, handle + 1);
    if (!object && handle->object) GC_remove_roots(handle, handle + 1);
    handle->object = object;
}

static bool create(tally_handle *dest, const void *size, void *context) {
    (void)context;
    point_at(dest, GC_MALLOC(*(const size_t *)size));
    return dest->object != NULL;
}

static void assign(tally_handle *dest, const tally_handle *source, void *context) {
    (void)context;
    point_at(dest, source->object);
}

static void copy(tally_handle *dest, const tally_handle *source, void *context) {
    dest->object = NULL;
    assign(dest, source, context);
}

static void release(tally_handle *handle, void *context) {
    (void)context;
    point_at(handle, NULL);
}

static const tally_strategy *boehm;
TALLY_DEFINE_HANDLE(gc_node, node, boehm)

static void note_collection(void *object, void *context) {
    (void)context;
    collected[((node *)object)->id] = true;
}

static void require(bool condition, const char *problem) {
    if (!condition) {
        fprintf(stderr, "%s\n", problem);
        exit(1);
    }
}

static int collect(void) {
    GC_gcollect();
    GC_invoke_finalizers();
    int total = 0;
    for (int id = 0; id < OBJECTS; id++) total += collected[id];
    return total;
}

int main(void) {
    GC_INIT();
    tally_strategy_info info = {.struct_size = sizeof info,
                                .create = create,
                                .copy = copy,
                                .assign = assign,
                                .release = release};
    boehm = tally_strategy_new(&info);
    gc_node *table = malloc(OBJECTS * sizeof *table); /* The collector cannot see in here. */
    require(boehm && table, "out of memory");

    for (int id = 0; id < OBJECTS; id++) {
        gc_node fresh;
        require(gc_node_new(&fresh, &(size_t){sizeof(node)}) == TALLY_OK, "out of memory");
        node *object = gc_node_get(&fresh);
        *object = (node){object, id};
        GC_register_finalizer_no_order(object, note_collection, NULL, NULL, NULL);
        gc_node_copy(&table[id], &fresh);
        gc_node_release(&fresh);
    }
    require(collect() == 0, "an object with a handle was collected");

    /* The collector is conservative: a stale word on the stack may keep a few objects. */
    for (int id = 1; id < OBJECTS; id += 2) gc_node_assign(&table[id], &table[id - 1]);
    int total = collect();
    printf("half overwritten: %d of %d collected\n", total, OBJECTS);
    require(total > OBJECTS * 4 / 10, "overwritten objects were kept");
    for (int id = 0; id < OBJECTS; id += 2) require(!collected[id], "a live object was collected");

    for (int id = 0; id < OBJECTS; id++) gc_node_release(&table[id]);
    total = collect();
    printf("all released: %d of %d collected\n", total, OBJECTS);
    require(total > OBJECTS * 9 / 10, "released objects were kept");
    free(table);
    tally_strategy_free(boehm);
}
