/* Threads that take turns in a way that ThreadSanitizer cannot see, so that only libtally orders them. */
#ifndef TURNS_H
#define TURNS_H

#include "check.h"

#include <sched.h>
#include <stdatomic.h>

#include <tally_mcc.h>
#include <tally_snet.h>

typedef struct {
    volatile long mark;
    tally_slot child;
    tally_weak_slot weak;
} box;

typedef void (*step)(void);

/* The objects and handles that a case gives its threads. */
static struct {
    box *object, *holder;
    tally_weak *weak;
    tally_slot slot;
    const tally_token *token;
    svp_runtime *runtime;
    svp_record *records[2];
} given;

static const tally_type *plain, *finalized, *large, *aligned;
static atomic_int turn;

static void wait_for_turn(int mine) {
    while (atomic_load_explicit(&turn, memory_order_relaxed) != mine) sched_yield();
}

static void take_turn(step work, int mine) {
    wait_for_turn(mine);
    work();
    atomic_store_explicit(&turn, mine + 1, memory_order_relaxed);
}

static void *first_thread(void *work) {
    take_turn(*(step *)work, 1);
    wait_for_turn(3);
    return NULL;
}

static void *second_thread(void *work) {
    take_turn(*(step *)work, 2);
    return NULL;
}

/* Runs `first` on one new thread and then `second` on another, while both are alive. */
static void in_turn(step first, step second) {
    atomic_store_explicit(&turn, 0, memory_order_relaxed);
    pthread_t a = spawn(first_thread, &first), b = spawn(second_thread, &second);
    atomic_store_explicit(&turn, 1, memory_order_relaxed);
    join(a);
    join(b);
}

static void write_mark(void *object, void *context) {
    (void)context;
    ((box *)object)->mark = -1;
}

static const tally_type *box_type(size_t size, size_t align, tally_finalizer finalize) {
    return tally_type_register(&(tally_type_info){
        .struct_size = sizeof(tally_type_info),
        .size = size,
        .align = align,
        .strong_offsets = (size_t[]){offsetof(box, child)},
        .strong_count = 1,
        .weak_offsets = (size_t[]){offsetof(box, weak)},
        .weak_count = 1,
        .finalize = finalize,
    });
}

static void register_types(void) {
    plain = box_type(sizeof(box), 0, NULL);
    finalized = box_type(sizeof(box), 0, write_mark);
    large = box_type(20000, 0, NULL);
    aligned = box_type(sizeof(box), 64, NULL);
}

static box *made(const tally_type *type, int counts) {
    box *object = tally_new(type);
    CHECK(object);
    object->mark = 1;
    while (--counts) tally_retain(object);
    return object;
}

static const tally_type *string_type(void) {
    return tally_type_register(&(tally_type_info){.struct_size = sizeof(tally_type_info), .element_size = 1});
}

static const tally_payload_info longs = {.struct_size = sizeof longs, .element_size = sizeof(long)};

static const tally_token *made_token(void) {
    tally_port *port = tally_port_new(&longs, 1);
    *(long *)tally_port_new_array(port, 1) = 1;
    const tally_token *token = tally_token_retain(tally_port_token(port));
    tally_port_free(port);
    return token;
}

static svp_record *made_record(void) {
    svp_record *record = svp_record_new();
    CHECK_EQ(svp_record_add_bytes(record, given.runtime, "text", 5, BYTES_UNALIGNED), TALLY_OK);
    return record;
}

static volatile char *text_of(const svp_record *record) {
    void *text;
    CHECK(svp_record_access(record, 0, &text) >= 0);
    return text;
}

#endif /* TURNS_H */
