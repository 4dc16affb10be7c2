/* A fiber that starts on one thread and goes on, after that thread has exited, on another. */
#include "node.h"

#include <ucontext.h>

static ucontext_t fiber, *scheduler;
static tally_slot shared;

static void yield(void) { CHECK_EQ(swapcontext(&fiber, scheduler), 0); }

static void *run_until_yield(void *unused) {
    ucontext_t here;
    scheduler = &here;
    CHECK_EQ(swapcontext(&here, &fiber), 0);
    return unused;
}

static void start(void (*body)(void)) {
    static char stack[256 * 1024];
    CHECK_EQ(getcontext(&fiber), 0);
    fiber.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack};
    makecontext(&fiber, body, 0);
}

static void run_on_a_new_thread(void) { join(spawn(run_until_yield, NULL)); }

enum { HOPS = 20 };

static void count_across_threads(void) {
    for (int i = 0; i < HOPS; i++) {
        tally_slot_give(NULL, &shared, new_node(0));
        node *carried = tally_slot_load(&shared);
        CHECK(!tally_new(NULL));
        yield();
        CHECK_EQ(tally_last_error(), TALLY_OK);
        tally_slot_store(NULL, &shared, NULL);
        use(carried);
    }
    yield();
}

static node *hot;

static void *count_elsewhere(void *object) { return (void *)tally_strong_count(object); }

/* Whether this thread is in an activation, which shows in whether it parks a count. */
static bool parks(void) {
    tally_release(tally_retain(hot));
    return (size_t)join(spawn(count_elsewhere, hot)) == 2;
}

static void carry_an_activation(void) {
    tally_activation *act = tally_activation_enter(), *scope = tally_scope_enter(act);
    tally_activation *inner = tally_scope_enter(scope), *sibling = tally_scope_enter(act);
    tally_entry *entry = tally_track(inner, new_node(1));
    node *held = tally_hold(act, new_node(2));
    CHECK(parks());
    CHECK_FAILS(tally_activation_suspend(scope) < 0, TALLY_ERROR_INVALID, "scope");
    CHECK_FAILS(tally_activation_resume(act) < 0, TALLY_ERROR_INVALID, "not a suspended");
    CHECK_EQ(tally_activation_suspend(act), TALLY_OK);
    CHECK(!parks());
    CHECK_FAILS(tally_activation_leave(inner) < 0, TALLY_ERROR_WRONG_THREAD, "suspended");

    yield();

    CHECK_FAILS(tally_activation_resume(scope) < 0, TALLY_ERROR_INVALID, "not a suspended");
    CHECK_EQ(tally_activation_resume(act), TALLY_OK);
    CHECK(parks());
    CHECK_EQ(held->state, ALIVE);
    CHECK_EQ(tally_entry_release(inner, entry), TALLY_OK);
    CHECK(tally_hold(sibling, new_node(3)));
    CHECK_EQ(tally_activation_leave(act), TALLY_OK);
    CHECK(!parks());
    yield();
}

static void a_suspended_activation_moves_with_its_fiber(void) {
    hot = new_node(0);
    tally_mark_hot(hot);
    start(carry_an_activation);
    run_on_a_new_thread();
    CHECK_EQ(births - deaths, 3);
    run_on_a_new_thread();
    CHECK(tally_is_unique(hot));
    tally_release(hot);
}

static tally_activation *left_behind;

static void forget_to_suspend(void) {
    left_behind = tally_activation_enter();
    tally_hold(left_behind, new_node(0));
    yield();
    CHECK_FAILS(!tally_hold(left_behind, new_node(1)), TALLY_ERROR_WRONG_THREAD, "thread");
    CHECK_FAILS(tally_activation_leave(left_behind) < 0, TALLY_ERROR_WRONG_THREAD, "thread");
    yield();
}

static void an_activation_that_was_not_suspended_stays_behind(void) {
    start(forget_to_suspend);
    run_until_yield(NULL);
    run_on_a_new_thread();
    CHECK_EQ(births - deaths, 1);
    CHECK_EQ(tally_activation_leave(left_behind), TALLY_OK);
}

static void each_call_uses_the_thread_that_it_is_on(void) {
    start(count_across_threads);
    for (int i = 0; i <= HOPS; i++) run_on_a_new_thread();
}

static void yield_in_finalizer(node *dying) { (void)dying, yield(); }

static bool chain_is_gone;

static void release_a_chain_that_yields(void) {
    node *head = NULL;
    for (int i = 0; i < rounds(20000); i++) {
        node *rest = head;
        head = new_node(0);
        if (i % 37 == 0) head->on_death = yield_in_finalizer;
        tally_slot_give(head, &head->next, rest);
    }
    tally_release(head);
    chain_is_gone = true;
    yield();
}

static void *take_a_turn_and_release(void *unused) {
    run_until_yield(NULL);
    long before = deaths;
    tally_release(new_node(0));
    CHECK_EQ(deaths, before + 1);
    return unused;
}

static void a_fiber_may_wait_and_move_inside_finalizers(void) {
    start(release_a_chain_that_yields);
    while (!chain_is_gone) join(spawn(take_a_turn_and_release, NULL));
}

static const tally_type *leaf_type;
static void *leaf;

/* The outer node makes this an inner release, which is the one that an optimiser sees whole. */
static void release_a_leaf_after_moving(void) {
    node *outer = new_node(0), *mover = new_node(0);
    mover->on_death = yield_in_finalizer;
    tally_slot_give(mover, &mover->next, leaf);
    tally_slot_give(outer, &outer->next, mover);
    tally_release(outer);
    yield();
}

/* A bin gives out the block that it got last, so this shows a free by the other thread into ours. */
static void a_release_that_has_moved_leaves_the_old_threads_bins_alone(void) {
    leaf_type = plain_type(8, 0);
    leaf = tally_new(leaf_type);
    tally_release(tally_new(leaf_type));
    start(release_a_leaf_after_moving);
    run_until_yield(NULL);
    run_on_a_new_thread();
    void *next = tally_new(leaf_type);
    CHECK(next != leaf || stats().slab_bytes == 0);
    tally_release(next);
}

int main(void) {
    register_node();
    RUN_CLEAN(a_release_that_has_moved_leaves_the_old_threads_bins_alone);
    RUN_CLEAN(each_call_uses_the_thread_that_it_is_on);
    RUN_CLEAN(a_fiber_may_wait_and_move_inside_finalizers);
    RUN_CLEAN(a_suspended_activation_moves_with_its_fiber);
    RUN_CLEAN(an_activation_that_was_not_suspended_stays_behind);
}
