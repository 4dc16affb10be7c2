/* The ways that threads begin and end. */
#include "node.h"

#include <malloc.h>
#include <semaphore.h>
#include <unistd.h>

static tally_slot shared;

static void use_everything(void) {
    tally_activation *act = tally_activation_enter();
    CHECK(tally_hold(act, new_node(0)));
    tally_slot_give(NULL, &shared, new_node(1));
    for (int i = 0; i < 4; i++) use(tally_slot_load(&shared));
    CHECK_EQ(tally_activation_leave(act), TALLY_OK);
    CHECK_FAILS(!tally_new(NULL), TALLY_ERROR_NULL, "type");
    tally_drain();
}

/* One key is older than the library's own and one is newer, so they run on both sides of them. */
static pthread_key_t early_key, late_key;

static void destructor(pthread_key_t key, node *kept) {
    use_everything();
    if (kept->value > 0) pthread_setspecific(key, new_node(kept->value - 1));
    tally_release(kept);
}
static void early_destructor(void *kept) { destructor(early_key, kept); }
static void late_destructor(void *kept) { destructor(late_key, kept); }

static void *set_keys(void *kept) {
    /* Otherwise the destructor is the thread's first use of the library. */
    if (((node *)kept)->value % 2) {
        use_everything();
        pthread_setspecific(early_key, new_node(3));
    }
    pthread_setspecific(late_key, kept);
    return NULL;
}

static size_t memory_in_use(void) {
    tally_drain();
    return stats().slab_bytes + mallinfo2().uordblks;
}

static void key_destructors_work_and_leave_nothing_behind(void) {
    size_t warm = 0;
    for (int i = 0; i < 20 + rounds(1000); i++) {
        if (i == 20) warm = memory_in_use();
        join(spawn(set_keys, new_node(i % 4)));
    }
    CHECK(memory_in_use() <= warm + 32 * 1024);
    tally_slot_store(NULL, &shared, NULL);
}

static int cleanups;
static void count_cleanup(void *unused) { (void)unused, cleanups++; }

static void *exit_inside(void *hot) {
    tally_activation *act = tally_activation_enter();
    tally_hold(act, new_node(0));
    tally_hold(tally_scope_enter(act), new_node(1));
    tally_defer(tally_activation_enter(), count_cleanup, NULL);
    tally_release(tally_retain(hot));
    pthread_exit(NULL);
}

static void pthread_exit_ends_open_activations(void) {
    node *hot = new_node(0);
    tally_mark_hot(hot);
    join(spawn(exit_inside, hot));
    CHECK_EQ(cleanups, 1);
    CHECK_EQ(births - deaths, 1);
    CHECK(tally_is_unique(hot));
    tally_release(hot);
}

static void *block_inside(void *ready) {
    tally_hold(tally_activation_enter(), new_node(0));
    sem_post(ready);
    while (pause()) continue;
    return NULL;
}

static void cancellation_ends_open_activations(void) {
    sem_t ready;
    sem_init(&ready, 0, 0);
    pthread_t thread = spawn(block_inside, &ready);
    sem_wait(&ready);
    pthread_cancel(thread);
    CHECK(join(thread) == PTHREAD_CANCELED);
}

static pthread_key_t activation_key;

static void leave_own_activation(void *act) {
    CHECK_EQ(births - deaths, 1);
    CHECK_EQ(tally_activation_leave(act), TALLY_OK);
    tally_hold(tally_activation_enter(), new_node(1));
}

static void *keep_activation_in_key(void *unused) {
    tally_activation *act = tally_activation_enter();
    tally_hold(act, new_node(0));
    pthread_setspecific(activation_key, act);
    return unused;
}

static void a_key_destructor_may_leave_its_threads_activation(void) {
    pthread_key_create(&activation_key, leave_own_activation);
    join(spawn(keep_activation_in_key, NULL));
}

enum { BATCH = 1000 };
static node *batch[BATCH];
static sem_t filled, emptied;

static void *only_free(void *unused) {
    for (int round = rounds(200); round > 0; round--) {
        sem_wait(&filled);
        for (int i = 0; i < BATCH; i++) use(batch[i]);
        sem_post(&emptied);
    }
    return unused;
}

static void a_thread_that_only_frees_reaches_a_plateau(void) {
    sem_init(&filled, 0, 0);
    sem_init(&emptied, 0, 0);
    tally_trim();
    pthread_t consumer = spawn(only_free, NULL);
    for (int round = rounds(200); round > 0; round--) {
        for (int i = 0; i < BATCH; i++) batch[i] = new_node(0);
        sem_post(&filled);
        sem_wait(&emptied);
        /* All the rounds together allocate 14 MB. */
        CHECK(stats().slab_bytes <= 1 << 20);
    }
    join(consumer);
}

int main(void) {
    pthread_key_create(&early_key, early_destructor);
    register_node();
    use_everything();
    pthread_key_create(&late_key, late_destructor);
    RUN_CLEAN(key_destructors_work_and_leave_nothing_behind);
    RUN_CLEAN(pthread_exit_ends_open_activations);
    RUN_CLEAN(cancellation_ends_open_activations);
    RUN_CLEAN(a_key_destructor_may_leave_its_threads_activation);
    RUN_CLEAN(a_thread_that_only_frees_reaches_a_plateau);
}
