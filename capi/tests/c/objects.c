/* Objects, weak references and slots on one thread. */
#include "node.h"

static void objects_are_zeroed_and_aligned(void) {
    static const size_t sizes[] = {0, 1, 8, 17, 24, 33, 64, 65, 1000, 8192, 100000};
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) {
        for (size_t align = 1; align <= 4096; align *= 8) {
            const tally_type *type = plain_type(sizes[i], align);
            for (int reuse = 0; reuse < 2; reuse++) {
                unsigned char *bytes = tally_new(type);
                CHECK(tally_type_of(bytes) == type);
                CHECK_EQ((uintptr_t)bytes % (align < 8 ? 8 : align), 0);
                for (size_t at = 0; at < sizes[i]; at++) CHECK(bytes[at] == 0);
                memset(bytes, 0xFF, sizes[i]);
                tally_release(bytes);
            }
        }
    }
}

static void the_last_release_destroys(void) {
    node *a = new_node(1);
    CHECK(tally_is_unique(a));
    CHECK(tally_retain(a) == a);
    CHECK_EQ(tally_strong_count(a), 2);
    CHECK(!tally_is_unique(a));
    tally_release(a);
    CHECK(tally_is_unique(a));
    CHECK_EQ(births - deaths, 1);
    TALLY_CLEAR(a);
    CHECK(a == NULL);
    CHECK_EQ(births - deaths, 0);
}

static void weak_references_keep_only_the_block(void) {
    node *a = new_node(1);
    tally_weak *weak = tally_weak_new(a);
    CHECK(!tally_is_unique(a));
    CHECK(tally_weak_upgrade(weak) == a);
    CHECK(tally_try_retain(weak));
    CHECK_EQ(tally_strong_count(a), 3);
    for (int i = 0; i < 3; i++) tally_release(a);

    CHECK_EQ(births - deaths, 0);
    CHECK(!tally_weak_upgrade(weak) && !tally_try_retain(weak));
    CHECK(tally_weak_retain(weak) == weak);
    CHECK_EQ(tally_weak_count(weak), 2);
    CHECK_EQ(tally_strong_count(weak), 0);
    tally_weak_release(weak);
    CHECK_EQ(live_objects(), 1);
    tally_weak_release(weak);
}

static void exercise_slot(node *holder, tally_slot *slot) {
    node *a = new_node(1), *b = new_node(2);
    CHECK(!tally_slot_load(slot));
    CHECK_EQ(tally_slot_store(holder, slot, a), TALLY_OK);
    CHECK_EQ(tally_slot_store(holder, slot, a), TALLY_OK);
    CHECK(slot->object == a);
    CHECK_EQ(tally_strong_count(a), 2);

    CHECK(tally_slot_load(slot) == a);
    CHECK_EQ(tally_strong_count(a), 3);
    tally_release(a);

    CHECK(!tally_slot_compare_exchange(holder, slot, b, b));
    CHECK(!tally_slot_compare_exchange(holder, slot, NULL, b));
    CHECK(slot->object == a && tally_strong_count(a) == 2 && tally_strong_count(b) == 1);
    CHECK(tally_slot_compare_exchange(holder, slot, a, b));
    CHECK(slot->object == b && tally_strong_count(a) == 1 && tally_strong_count(b) == 2);

    CHECK(tally_slot_exchange(holder, slot, a) == b);
    CHECK(slot->object == a && tally_strong_count(a) == 2 && tally_strong_count(b) == 2);
    tally_release(b);
    tally_release(a);

    long before = deaths;
    CHECK_EQ(tally_slot_give(holder, slot, b), TALLY_OK);
    CHECK_EQ(deaths - before, 1);
    CHECK_EQ(tally_strong_count(b), 1);
    CHECK_EQ(tally_slot_store(holder, slot, NULL), TALLY_OK);
    CHECK_EQ(deaths - before, 2);
}

static void slots_with_and_without_a_holder(void) {
    static tally_slot global;
    exercise_slot(NULL, &global);
    node *holder = new_node(0);
    exercise_slot(holder, &holder->next);
    tally_release(holder);
}

static void weak_slots_go_null(void) {
    static tally_weak_slot global;
    node *a = new_node(1);
    CHECK_EQ(tally_weak_slot_store(NULL, &global, a), TALLY_OK);
    CHECK(tally_strong_count(a) == 1 && tally_weak_count(a) == 1);
    CHECK(tally_weak_slot_load(&global) == a);
    tally_release(a);
    tally_release(a);
    CHECK(!tally_weak_slot_load(&global));
    tally_weak_slot_store(NULL, &global, NULL);
}

static void a_holder_releases_its_fields(void) {
    node *parent = new_node(0), *child = new_node(1);
    tally_weak_slot_store(child, &child->weak, parent);
    tally_weak_slot_store(parent, &parent->referent, child);
    tally_slot_store(parent, &parent->other, child);
    tally_slot_give(parent, &parent->next, child);
    tally_release(parent);
}

static void a_pointer_to_the_holder_makes_no_cycle(void) {
    node *a = new_node(0), *b = new_node(1);
    tally_slot_store(a, &a->next, a);
    tally_slot_give(a, &a->other, tally_retain(a));
    tally_weak_slot_store(a, &a->weak, a);
    CHECK(tally_strong_count(a) == 1 && tally_weak_count(a) == 0);
    use(tally_slot_load(&a->next));
    use(tally_weak_slot_load(&a->weak));
    CHECK(tally_slot_compare_exchange(a, &a->next, a, b));
    CHECK(!tally_slot_compare_exchange(a, &a->next, a, a));
    CHECK(tally_slot_compare_exchange(a, &a->next, b, a));
    use(tally_slot_exchange(a, &a->other, b));
    CHECK(tally_strong_count(a) == 1 && tally_strong_count(b) == 2);
    tally_release(b);
    tally_release(a);
}

static void statistics_follow_and_trim_gives_back(void) {
    enum { COUNT = 5000 };
    static void *objects[COUNT];
    const tally_type *type = plain_type(48, 0);
    for (int i = 0; i < COUNT; i++) objects[i] = tally_new(type);
    CHECK_EQ(stats().live_objects, COUNT);
    CHECK_EQ(stats().live_bytes, COUNT * 64);
    for (int i = 0; i < COUNT; i++) tally_release(objects[i]);
    tally_drain();
    tally_trim();
    tally_stats after = stats();
    CHECK_EQ(after.live_bytes + after.bin_bytes + after.slab_bytes + after.pending_retirements, 0);
}

static void the_version_is_the_headers(void) {
    char expected[32];
    snprintf(expected, sizeof expected, "%d.%d.%d", TALLY_VERSION_MAJOR, TALLY_VERSION_MINOR,
             TALLY_VERSION_PATCH);
    CHECK_EQ(strcmp(tally_version(), expected), 0);
}

static void permanent_objects_never_die(void) {
    static node *volatile a;
    a = new_node(1);
    tally_make_permanent(a);
    for (int i = 0; i < 3; i++) tally_release(a);
    CHECK(tally_strong_count(a) == SIZE_MAX && !tally_is_unique(a));
    CHECK_EQ(births - deaths, 1);
}

int main(void) {
    register_node();
    RUN_CLEAN(objects_are_zeroed_and_aligned);
    RUN_CLEAN(the_last_release_destroys);
    RUN_CLEAN(weak_references_keep_only_the_block);
    RUN_CLEAN(slots_with_and_without_a_holder);
    RUN_CLEAN(weak_slots_go_null);
    RUN_CLEAN(a_holder_releases_its_fields);
    RUN_CLEAN(a_pointer_to_the_holder_makes_no_cycle);
    RUN_CLEAN(statistics_follow_and_trim_gives_back);
    RUN(the_version_is_the_headers);
    RUN(permanent_objects_never_die);
    CHECK_EQ(tally_last_error(), TALLY_OK);
}
