/* Clean-up lists, scopes and parked counts. */
#include "node.h"

#include <setjmp.h>

static char order[32];

static void note(void *letter) { strncat(order, letter, 1); }
static void note_death(node *dying) { note(&(char){(char)dying->value}); }

static node *lettered(char letter) {
    node *made = new_node(letter);
    made->on_death = note_death;
    return made;
}

static bool order_was(const char *expected) {
    bool same = strcmp(order, expected) == 0;
    if (!same) fprintf(stderr, "the order was \"%s\"\n", order);
    order[0] = 0;
    return same;
}

static void entries_go_newest_first(void) {
    tally_activation *act = tally_activation_enter();
    node *a = lettered('a');
    CHECK(tally_hold(act, a) == a);
    CHECK_EQ(tally_strong_count(a), 1);
    CHECK_EQ(tally_defer(act, note, "b"), TALLY_OK);
    tally_entry *early = tally_track(act, lettered('c'));
    tally_entry *moved = tally_track(act, lettered('d'));
    tally_track(act, lettered('e'));
    CHECK_EQ(tally_entry_release(act, early), TALLY_OK);
    node *result = tally_entry_take(act, moved);
    CHECK(order_was("c"));
    CHECK_EQ(tally_activation_leave(act), TALLY_OK);
    CHECK(order_was("eba"));
    tally_release(result);
    CHECK(order_was("d"));
}

static void a_list_released_as_it_goes_does_not_grow(void) {
    tally_activation *act = tally_activation_enter();
    size_t slabs = 0;
    for (int i = 0; i < rounds(50000); i++) {
        tally_entry_release(act, tally_track(act, new_node(0)));
        if (i == 0) slabs = stats().slab_bytes;
    }
    CHECK_EQ(stats().slab_bytes, slabs);
    tally_activation_leave(act);
}

static jmp_buf on_error;

static void fail_in_nested_scopes(tally_activation *act) {
    tally_activation *loop = tally_scope_enter(act);
    tally_hold(loop, lettered('b'));
    tally_hold(tally_scope_enter(loop), lettered('c'));
    tally_hold(tally_scope_enter(act), lettered('d'));
    tally_hold(act, lettered('e'));
    longjmp(on_error, 1);
}

static void leaving_after_longjmp_ends_the_open_scopes(void) {
    tally_activation *volatile act = tally_activation_enter();
    tally_hold(act, lettered('a'));
    if (!setjmp(on_error)) fail_in_nested_scopes(act);
    tally_activation_leave(act);
    CHECK(order_was("dcbea"));
}

static void activations_overlap_in_any_order(void) {
    tally_activation *acts[3];
    for (int i = 0; i < 3; i++) tally_hold(acts[i] = tally_activation_enter(), lettered('a' + i));
    tally_activation_leave(acts[1]);
    tally_activation_leave(acts[0]);
    tally_activation_leave(acts[2]);
    CHECK(order_was("bac"));
}

static void misuse_while_ending(void *act) {
    CHECK_FAILS(tally_activation_leave(act) < 0, TALLY_ERROR_INVALID, "ending");
    CHECK_FAILS(!tally_scope_enter(act), TALLY_ERROR_INVALID, "ending");
    CHECK_FAILS(!tally_hold(act, lettered('x')), TALLY_ERROR_INVALID, "ending");
}

static void leave(void *act) { CHECK_EQ(tally_activation_leave(act), TALLY_OK); }

static void callbacks_may_end_others_but_not_their_own(void) {
    tally_activation *act = tally_activation_enter(), *scope = tally_scope_enter(act);
    tally_defer(act, misuse_while_ending, act);
    tally_defer(scope, misuse_while_ending, act);
    tally_activation_leave(act);
    CHECK(order_was("xx"));

    act = tally_activation_enter();
    tally_hold(act, lettered('a'));
    scope = tally_scope_enter(act);
    tally_hold(scope, lettered('s'));
    tally_defer(scope, leave, act);
    tally_activation_leave(scope);
    CHECK(order_was("as"));
}

static void *count_elsewhere(void *object) { return (void *)tally_strong_count(object); }
static void *release_elsewhere(void *object) { return tally_release(object), NULL; }

static void hot_counts_park_until_settled(void) {
    for (int explicitly = 0; explicitly < 2; explicitly++) {
        node *hot = lettered('h');
        tally_mark_hot(hot);
        tally_activation *act = tally_activation_enter();
        for (int i = 0; i < 100; i++) tally_release(tally_retain(hot));
        CHECK_EQ((size_t)join(spawn(count_elsewhere, hot)), 2);
        join(spawn(release_elsewhere, hot));
        CHECK(order_was(""));
        if (explicitly) {
            tally_settle();
            CHECK(order_was("h"));
        }
        tally_activation_leave(act);
        CHECK(order_was(explicitly ? "" : "h"));
    }
}

int main(void) {
    register_node();
    RUN_CLEAN(entries_go_newest_first);
    RUN_CLEAN(a_list_released_as_it_goes_does_not_grow);
    RUN_CLEAN(leaving_after_longjmp_ends_the_open_scopes);
    RUN_CLEAN(activations_overlap_in_any_order);
    RUN_CLEAN(callbacks_may_end_others_but_not_their_own);
    RUN_CLEAN(hot_counts_park_until_settled);
}
