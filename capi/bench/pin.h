/* Pins the benchmarks' threads to CPUs. Needs _GNU_SOURCE. */
#ifndef BENCH_PIN_H
#define BENCH_PIN_H

#include <sched.h>

static cpu_set_t allowed;

/* Notes the CPUs that the process may use. Call it before any thread is pinned. */
static void find_cpus(void) { sched_getaffinity(0, sizeof allowed, &allowed); }

/* Pins this thread to the `index`th CPU that the process may use, if there is one. */
static void pin(int index) {
    for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        if (CPU_ISSET(cpu, &allowed) && index-- == 0) {
            cpu_set_t only;
            CPU_ZERO(&only);
            CPU_SET(cpu, &only);
            sched_setaffinity(0, sizeof only, &only);
        }
    }
}

#endif
