/* What the C and C++ tests share. Include it first. */
#ifndef CHECK_H
#define CHECK_H

#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <tally.h>

#define CHECK(condition) ((condition) ? (void)0 : check_failed(__FILE__, __LINE__, #condition))

/* Compares two integers, and shows both if they differ. */
#define CHECK_EQ(actual, expected) \
    check_equal(__FILE__, __LINE__, #actual, (long long)(actual), (long long)(expected))

/* `failed` must be true, and must have recorded `status` with a message that contains `text`. */
#define CHECK_FAILS(failed, status, text)                  \
    (tally_clear_error(), CHECK(failed), CHECK_EQ(tally_last_error(), status), \
     CHECK(strstr(tally_last_error_message(), text)))

#define RUN(test) (printf("%s\n", #test), fflush(stdout), test())

static inline void check_failed(const char *file, int line, const char *what) {
    fprintf(stderr, "%s:%d: failed: %s\nlast error: %s\n", file, line, what,
            tally_last_error_message());
    abort();
}

static inline void check_equal(const char *file, int line, const char *what, long long actual,
                               long long expected) {
    if (actual != expected) {
        fprintf(stderr, "got %lld, expected %lld\n", actual, expected);
        check_failed(file, line, what);
    }
}

/* A number of rounds, cut down under valgrind. */
static inline int rounds(int normally) {
    return getenv("TALLY_TEST_SLOW") ? normally / 50 + 1 : normally;
}

static inline tally_stats stats(void) {
    tally_stats result;
    result.struct_size = sizeof result;
    CHECK_EQ(tally_get_stats(&result), TALLY_OK);
    return result;
}

/* The blocks that are allocated, once those that only wait for readers have gone. */
static inline size_t live_objects(void) {
    tally_drain();
    return stats().live_objects;
}

static inline pthread_t spawn(void *(*body)(void *), void *argument) {
    pthread_t thread;
    CHECK_EQ(pthread_create(&thread, NULL, body, argument), 0);
    return thread;
}

static inline void *join(pthread_t thread) {
    void *result;
    CHECK_EQ(pthread_join(thread, &result), 0);
    return result;
}

#endif /* CHECK_H */
