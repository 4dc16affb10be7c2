/* Releasing on a thread with a stack of 64 KiB. */
#ifndef SMALL_STACK_H
#define SMALL_STACK_H

#include "check.h"

#include <limits.h>

static inline void on_small_stack(void *(*body)(void *), void *argument) {
    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    size_t size = PTHREAD_STACK_MIN > 65536 ? PTHREAD_STACK_MIN : 65536;
    CHECK_EQ(pthread_attr_setstacksize(&attributes, size), 0);
    CHECK_EQ(pthread_create(&thread, &attributes, body, argument), 0);
    pthread_attr_destroy(&attributes);
    join(thread);
}

static inline void *release(void *object) { return tally_release(object), (void *)0; }

#endif /* SMALL_STACK_H */
