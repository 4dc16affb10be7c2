/* Running out of memory for real, under a limit on the address space. */
#ifndef SCARCE_H
#define SCARCE_H

#include "check.h"

#include <sys/resource.h>
#include <unistd.h>

static struct rlimit usual_limit;

/* Blocks from malloc, each of which starts with the address of the one before. */
static void *hoard;

/* Leaves one more MiB of address space. */
static inline void limit_memory(void) {
    size_t pages;
    FILE *file = fopen("/proc/self/statm", "r");
    CHECK(file && fscanf(file, "%zu", &pages) == 1);
    fclose(file);
    CHECK_EQ(getrlimit(RLIMIT_AS, &usual_limit), 0);
    struct rlimit tight = usual_limit;
    tight.rlim_cur = pages * sysconf(_SC_PAGESIZE) + (1 << 20);
    CHECK_EQ(setrlimit(RLIMIT_AS, &tight), 0);
}

/* Takes all that malloc has, in every small size. */
static inline void exhaust_malloc(void) {
    for (size_t size = 2048; size; size -= sizeof hoard) {
        for (void **block; (block = (void **)malloc(size)); hoard = block) *block = hoard;
    }
}

static inline void restore_memory(void) {
    while (hoard) {
        void *block = hoard;
        hoard = *(void **)block;
        free(block);
    }
    CHECK_EQ(setrlimit(RLIMIT_AS, &usual_limit), 0);
}

#endif /* SCARCE_H */
