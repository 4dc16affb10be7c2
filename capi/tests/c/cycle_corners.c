/* Traced objects where they meet the rest of the library, and passes that are paused at every step. */
#include "node.h"

/* With this alignment, traced and untraced objects of one size lie at the same places in their blocks. */
#define ALIGN 32
/* More than a pass over two objects takes. */
#define STEPS 60

static const tally_type *untraced_type, *silent_type;

/* A node with no finalizer, whose cycles need no vote. */
static node *new_silent(void) {
    node *made = tally_new(silent_type);
    CHECK(made);
    return made;
}

static void take_steps(int steps) {
    while (steps--) tally_collect_step(1);
}

/* Links two new nodes to each other. It consumes `second`, which becomes the only suspect. */
static void pair_up(node *first, node *second) {
    CHECK_EQ(tally_slot_store(first, &first->next, second), TALLY_OK);
    CHECK_EQ(tally_slot_store(second, &second->next, first), TALLY_OK);
    tally_release(second);
}

/* An activation that has parked a count of a hot object, whose address the next node is likely to get. */
static tally_activation *enter_and_free_a_hot_object(void) {
    tally_activation *activation = tally_activation_enter();
    void *hot = tally_new(untraced_type);
    CHECK(activation && hot);
    tally_mark_hot(hot);
    tally_release(tally_retain(hot));
    tally_release(hot);
    return activation;
}

static void a_node_in_a_hot_objects_place_is_finalized(void) {
    tally_activation *activation = enter_and_free_a_hot_object();
    node *one = new_node(0);
    tally_release(tally_retain(one));
    CHECK(tally_is_unique(one));
    tally_release(one);
    CHECK_EQ(deaths, births);
    CHECK_EQ(tally_activation_leave(activation), TALLY_OK);
    tally_collect();
}

static void a_ring_in_a_hot_objects_place_is_collected(void) {
    tally_activation *activation = enter_and_free_a_hot_object();
    node *first = new_node(0);
    pair_up(first, new_node(1));
    tally_collect();
    tally_release(first);
    CHECK_EQ(tally_activation_leave(activation), TALLY_OK);
    tally_collect();
}

/* The one outside count goes from the first node to the second, at each point of a pass. */
static void a_ring_in_a_hot_objects_place_lives_while_it_is_held(void) {
    for (int steps = 0; steps < STEPS; steps++) {
        tally_activation *activation = enter_and_free_a_hot_object();
        node *first = new_silent();
        pair_up(first, new_silent());
        take_steps(steps);
        node *second = tally_slot_load(&first->next);
        tally_release(first);
        CHECK_EQ(tally_activation_leave(activation), TALLY_OK);
        tally_collect();
        CHECK_EQ(tally_strong_count(second), 2);
        tally_release(second);
        tally_collect();
    }
}

static void emptying_a_weak_slot_does_not_hide_garbage_from_a_pass(void) {
    for (int steps = 0; steps < STEPS; steps++) {
        tally_weak_slot watcher = {0};
        node *first = new_node(0);
        pair_up(first, new_node(1));
        CHECK_EQ(tally_weak_slot_store(NULL, &watcher, first), TALLY_OK);
        tally_release(first);
        take_steps(steps);
        CHECK_EQ(tally_weak_slot_store(NULL, &watcher, NULL), TALLY_OK);
        while (tally_collect_step(1000)) {}
        CHECK_EQ(deaths, births);
    }
}

/* An upgrade fails, or else keeps the ring that it finds and the one that hangs off that. */
static void an_upgrade_keeps_every_group_that_it_reaches(void) {
    for (int steps = 0; steps < 2 * STEPS; steps++) {
        node *first = new_silent(), *inner = new_node(0);
        pair_up(inner, new_node(1));
        pair_up(first, new_silent());
        CHECK_EQ(tally_slot_give(first, &first->other, inner), TALLY_OK);
        tally_weak *weak = tally_weak_new(first);
        tally_release(first);
        take_steps(steps);
        node *again = tally_weak_upgrade(weak);
        tally_weak_release(weak);
        node *held = again ? tally_slot_load(&again->other) : NULL;
        tally_release(again);
        tally_collect();
        CHECK_EQ(births - deaths, held ? 2 : 0);
        use(held);
        tally_collect();
    }
}

int main(void) {
    tally_type_info info = node_info();
    info.align = ALIGN;
    info.traced = true;
    CHECK((node_type = tally_type_register(&info)));
    info.finalize = NULL;
    CHECK((silent_type = tally_type_register(&info)));
    CHECK((untraced_type = plain_type(sizeof(node), ALIGN)));

    tally_set_automatic_collection(false);
    RUN_CLEAN(a_node_in_a_hot_objects_place_is_finalized);
    RUN_CLEAN(a_ring_in_a_hot_objects_place_is_collected);
    RUN_CLEAN(a_ring_in_a_hot_objects_place_lives_while_it_is_held);
    RUN_CLEAN(emptying_a_weak_slot_does_not_hide_garbage_from_a_pass);
    RUN_CLEAN(an_upgrade_keeps_every_group_that_it_reaches);
}
