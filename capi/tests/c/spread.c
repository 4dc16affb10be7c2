/* An object that threads share spreads with no call for it, and its counts stay exact. */
#include "node.h"

/* The header is private; a test may look, to see whether it is written. */
static uint64_t header_of(const node *object) {
    return atomic_load((_Atomic uint64_t *)object - 1);
}

static void *count_often(void *object) {
    for (int i = 0; i < 300; i++) tally_release(tally_retain(object));
    return NULL;
}

static bool leaves_header_alone(node *object) {
    uint64_t before = header_of(object);
    tally_retain(object);
    bool same = header_of(object) == before;
    tally_release(object);
    return same;
}

static node *spread_node(void) {
    node *object = new_node(0);
    for (int turns = 0; !leaves_header_alone(object); turns++) {
        CHECK(turns < 200);
        count_often(object);
        join(spawn(count_often, object));
    }
    return object;
}

static void *retain_three(void *object) {
    for (int i = 0; i < 3; i++) tally_retain(object);
    return NULL;
}

static void counts_are_exact(void) {
    node *object = spread_node();
    join(spawn(retain_three, object));
    CHECK(!tally_is_unique(object));
    CHECK_EQ(tally_strong_count(object), 4);
    for (int i = 0; i < 3; i++) tally_release(object);
    CHECK(tally_is_unique(object));
    tally_release(object);
}

static void the_last_release_finalizes(void) {
    node *object = spread_node();
    join(spawn(retain_three, object));
    for (int i = 0; i < 3; i++) tally_release(object);
    CHECK_EQ(deaths, births - 1);
    tally_release(object);
    CHECK_EQ(deaths, births);
}

int main(void) {
    register_node();
    RUN_CLEAN(counts_are_exact);
    RUN_CLEAN(the_last_release_finalizes);
}
