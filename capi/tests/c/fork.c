/* A child process can use the library, whatever the parent's other threads were doing. */
// emulator: no, qemu fails an assertion of its own when a forked child starts a thread
#include "node.h"

#include <sched.h>
#include <sys/wait.h>
#include <unistd.h>

static tally_slot shared;
static atomic_bool stop;

static void *work(void *unused) {
    tally_activation *act = tally_activation_enter();
    for (int i = 0; i < 200; i++) {
        CHECK(tally_hold(act, new_node(0)));
        tally_slot_give(NULL, &shared, new_node(1));
        use(tally_slot_load(&shared));
        use(tally_slot_load(&shared));
    }
    CHECK_EQ(tally_activation_leave(act), TALLY_OK);
    tally_drain();
    tally_trim();
    return unused;
}

/* Threads keep starting and exiting as well. */
static void *stay_busy(void *unused) {
    while (!stop) join(spawn(work, NULL));
    return unused;
}

static void child(void) {
    alarm(120);
    work(NULL);
    join(spawn(work, NULL));
    long before = deaths;
    tally_slot_give(NULL, &shared, new_node(2));
    tally_slot_store(NULL, &shared, NULL);
    CHECK(deaths > before);
    /* What the vanished threads held is lost here by design, so give a leak checker no exit to see. */
    execlp("true", "true", (char *)NULL);
    abort();
}

static void fork_while_others_are_busy(void) {
    pthread_t busy[] = {spawn(stay_busy, NULL), spawn(stay_busy, NULL)};
    for (int i = rounds(60); i > 0; i--) {
        for (long seen = births; births == seen;) sched_yield();
        pid_t pid = fork();
        CHECK(pid >= 0);
        if (pid == 0) child();
        int status;
        CHECK_EQ(waitpid(pid, &status, 0), pid);
        CHECK_EQ(status, 0);
    }
    stop = true;
    join(busy[0]);
    join(busy[1]);
    tally_slot_store(NULL, &shared, NULL);
}

int main(void) {
    register_node();
    RUN_CLEAN(fork_while_others_are_busy);
}
