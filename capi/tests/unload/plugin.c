/* A plugin that leaves its caller's thread with every kind of per-thread state. */
#define _GNU_SOURCE
#include <pthread.h>

#include <tally.h>

int plugin_work(void);
int plugin_keeps_own_state(pthread_barrier_t *all);

/* Returns 0 on success. */
int plugin_work(void) {
    static tally_slot slot;
    tally_type_info info = {.struct_size = sizeof info, .size = 24};
    const tally_type *type = tally_type_register(&info);
    tally_activation *never_left = tally_activation_enter();
    for (int i = 0; i < 100; i++) {
        tally_slot_store(NULL, &slot, tally_hold(never_left, tally_new(type)));
        for (int load = 0; load < 4; load++) tally_release(tally_slot_load(&slot));
    }
    tally_slot_store(NULL, &slot, NULL);
    return tally_last_error();
}

/* Threads call this together. Each parks a count, which its own query leaves out and no other's does. */
int plugin_keeps_own_state(pthread_barrier_t *all) {
    static void *object;
    if (pthread_barrier_wait(all)) {
        tally_type_info info = {.struct_size = sizeof info, .size = 24};
        tally_mark_hot(object = tally_new(tally_type_register(&info)));
    }
    pthread_barrier_wait(all);
    tally_activation *task = tally_activation_enter();
    tally_retain(object);
    pthread_barrier_wait(all);
    size_t before = tally_strong_count(object);
    pthread_barrier_wait(all);
    tally_release(object);
    pthread_barrier_wait(all);
    size_t after = tally_strong_count(object);
    pthread_barrier_wait(all);
    tally_activation_leave(task);
    if (pthread_barrier_wait(all)) tally_release(object);
    return after == before - 1;
}
