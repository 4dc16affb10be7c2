/*
 * One sample of one workload: bench new-release|volatile-load tally|peer COUNT
 *
 * The peer is what a C runtime writes for itself: malloc with a C11 atomic count, and a field with a
 * spin lock in its low bit. It is inlined and does not zero its objects; libtally is called, and does.
 */
#define _GNU_SOURCE
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <tally_mcc.h>

#include "pin.h"

#define INLINE static inline __attribute__((always_inline))

typedef struct {
    uint64_t words[3];
} payload;

typedef struct {
    payload value;
    atomic_size_t count;
} peer_object;

static const tally_type *payload_type;
static _Alignas(128) address_t tally_field;
static _Alignas(128) atomic_uintptr_t peer_field;
static _Alignas(128) atomic_bool writing;

INLINE payload *make(bool ours, uint64_t number) {
    payload *object = ours ? tally_new(payload_type) : malloc(sizeof(peer_object));
    if (!object) abort();
    if (!ours) atomic_init(&((peer_object *)object)->count, 1);
    *object = (payload){{1, number, number}};
    /* The object escapes, so the compiler cannot remove it. */
    __asm__ volatile("" : "+r"(object) : : "memory");
    return object;
}

INLINE void release(bool ours, payload *object) {
    if (ours) {
        tally_release(object);
    } else if (object &&
               atomic_fetch_sub_explicit(&((peer_object *)object)->count, 1, memory_order_acq_rel) == 1) {
        free(object);
    }
}

INLINE uintptr_t lock_field(void) {
    for (;;) {
        uintptr_t seen = atomic_load_explicit(&peer_field, memory_order_relaxed);
        if (!(seen & 1) && atomic_compare_exchange_weak(&peer_field, &seen, seen | 1)) return seen;
#ifdef __x86_64__
        __builtin_ia32_pause();
#endif
    }
}

INLINE payload *load(bool ours) {
    if (ours) return (payload *)MCC_LoadVolatileStaticField(&tally_field);
    uintptr_t seen = lock_field();
    atomic_fetch_add_explicit(&((peer_object *)seen)->count, 1, memory_order_relaxed);
    atomic_store_explicit(&peer_field, seen, memory_order_release);
    return (payload *)seen;
}

INLINE void store(bool ours, payload *owned) {
    if (ours) {
        MCC_WriteVolatileStaticFieldNoInc(&tally_field, (address_t)owned);
    } else {
        uintptr_t old = lock_field();
        atomic_store_explicit(&peer_field, (uintptr_t)owned, memory_order_release);
        release(false, (payload *)old);
    }
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1e9 + time.tv_nsec;
}

/* Replaces the value as fast as it can. Returns how often it did. */
static void *write_field(void *ours) {
    pin(1);
    uintptr_t writes = 0;
    for (writing = true; atomic_load_explicit(&writing, memory_order_relaxed); writes++) {
        ours ? store(true, make(true, writes)) : store(false, make(false, writes));
    }
    return (void *)writes;
}

INLINE uint64_t repeat(bool ours, bool loads, long count) {
    uint64_t checksum = 0;
    for (long i = 0; i < count; i++) {
        payload *object = loads ? load(ours) : make(ours, i);
        checksum += object->words[0];
        release(ours, object);
    }
    return checksum;
}

static uint64_t run(bool ours, bool loads, long count) {
    if (loads) return ours ? repeat(true, true, count) : repeat(false, true, count);
    return ours ? repeat(true, false, count) : repeat(false, false, count);
}

int main(int argc, char **argv) {
    long count = argc == 4 ? atol(argv[3]) : 0;
    bool loads = count > 0 && !strcmp(argv[1], "volatile-load");
    bool ours = count > 0 && !strcmp(argv[2], "tally");
    if (count <= 0 || !(loads || !strcmp(argv[1], "new-release")) || !(ours || !strcmp(argv[2], "peer"))) {
        fprintf(stderr, "usage: %s new-release|volatile-load tally|peer COUNT\n", argv[0]);
        return 2;
    }
    tally_type_info info = {.struct_size = sizeof info, .size = sizeof(payload)};
    payload_type = tally_type_register(&info);
    find_cpus();

    pthread_t writer;
    void *writes = NULL;
    if (loads) {
        store(ours, make(ours, 0));
        if (pthread_create(&writer, NULL, write_field, ours ? &ours : NULL)) return 1;
        pin(0);
        while (!writing) sched_yield();
    }
    run(ours, loads, count / 10);
    double start = now();
    uint64_t checksum = run(ours, loads, count);
    double elapsed = now() - start;
    if (loads) {
        writing = false;
        pthread_join(writer, &writes);
    }
    printf("{\"value\":%.3f,\"checksum\":%llu,\"writes_per_op\":%.3f}\n", elapsed / count,
           (unsigned long long)checksum, (double)(uintptr_t)writes / (count + count / 10));
    return checksum != (uint64_t)count;
}
