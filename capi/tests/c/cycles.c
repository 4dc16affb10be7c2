/* Cycles among traced objects, through slots, barriers and arrays. */
#include "node.h"
#include "small_stack.h"

#include <tally_mcc.h>

static const tally_type *untraced_type, *list_type;
static tally_slot kept;

static address_t address(void *object) { return (address_t)object; }
static address_t *field(tally_slot *slot) { return (address_t *)&slot->object; }

/* Nodes linked through `next`, the last to the first. The result is owned. */
static node *ring(int length) {
    node *first = new_node(0), *last = first;
    for (int i = 1; i < length; i++) {
        node *next = new_node(i);
        CHECK_EQ(tally_slot_give(last, &last->next, next), TALLY_OK);
        last = next;
    }
    CHECK_EQ(tally_slot_store(last, &last->next, first), TALLY_OK);
    return first;
}

/* The nodes that a collection finalizes. */
static long collected(void) {
    long before = deaths;
    tally_collect();
    return deaths - before;
}

static void a_ring_goes_once_nothing_outside_reaches_it(void) {
    size_t before = stats().cycle_objects_collected;
    node *first = ring(3);
    tally_weak *weak = tally_weak_new(first);
    CHECK_EQ(tally_slot_give(NULL, &kept, first), TALLY_OK);
    CHECK_EQ(collected(), 0);
    CHECK(tally_strong_count(first) == 2 && tally_weak_count(first) == 1);
    CHECK_EQ(tally_slot_store(NULL, &kept, NULL), TALLY_OK);
    use(tally_weak_upgrade(weak));
    CHECK_EQ(collected(), 3);
    CHECK(!tally_weak_upgrade(weak));
    tally_weak_release(weak);
    CHECK_EQ(stats().cycle_objects_collected - before, 3);
}

static void an_object_in_no_cycle_dies_at_its_last_release(void) {
    node *one = new_node(1);
    CHECK_EQ(tally_slot_give(one, &one->next, new_node(2)), TALLY_OK);
    CHECK_EQ(tally_slot_store(one, &one->other, one), TALLY_OK);
    CHECK_EQ(tally_weak_slot_store(one, &one->weak, one), TALLY_OK);
    tally_mark_hot(one);
    tally_release(tally_retain(one));
    CHECK(tally_is_unique(one) && tally_strong_count(one) == 1);
    use(tally_slot_load(&one->other));
    long before = deaths;
    tally_release(one);
    CHECK_EQ(deaths - before, 2);
    CHECK_EQ(collected(), 0);
}

static void fields_that_point_at_their_holder_are_not_edges(void) {
    node *first = ring(2);
    CHECK_EQ(tally_slot_store(first, &first->other, first), TALLY_OK);
    tally_release(tally_retain(first));
    CHECK_EQ(collected(), 0);
    tally_release(first);
    CHECK_EQ(collected(), 2);
}

/* Each way moves the last outside count into the cycle, or gives it up after a counted write. */
static void every_kind_of_write_can_close_a_cycle(void) {
    for (int way = 0; way < 9; way++) {
        node *a = new_node(0), *b = new_node(1);
        a->next.object = b; /* A new object's fields may be written directly. */
        address_t holder = address(b), value = address(a), *next = field(&b->next);
        switch (way) {
        case 0: tally_slot_give(b, &b->next, a); break;
        case 1: MCC_WriteRefFieldNoInc(holder, next, value); break;
        case 2: MCC_WriteRefFieldNoRC(holder, next, value); break;
        case 3: MCC_WriteVolatileFieldNoInc(holder, next, value); break;
        case 4: MCC_WriteVolatileFieldNoRC(holder, next, value); break;
        case 5: MCC_WriteRefField(holder, next, value); break;
        case 6: MCC_WriteVolatileFieldNoDec(holder, next, value); break;
        case 7: CHECK(!tally_slot_exchange(b, &b->next, a)); break;
        case 8: CHECK(tally_slot_compare_exchange(b, &b->next, NULL, a)); break;
        }
        if (way > 4) {
            CHECK_EQ(MCC_LoadRefField_NaiveRCFast(holder, next), value);
            MCC_DecRef_NaiveRCFast(value);
            CHECK_EQ(collected(), 0);
            MCC_ClearLocalStackRef(&value);
        }
        CHECK_EQ(collected(), 2);
    }
}

static void weak_fields_and_the_referent_keep_nothing(void) {
    node *watcher = new_node(0), *first = ring(2);
    MCC_WriteWeakField(address(watcher), (address_t *)&watcher->weak, address(first));
    MCC_WriteReferent(address(watcher), address(first));
    use(tally_weak_slot_load(&watcher->referent));
    tally_release(first);
    CHECK_EQ(collected(), 2);
    CHECK(!tally_weak_slot_load(&watcher->weak));
    CHECK(!MCC_LoadRefField_NaiveRCFast(address(watcher), (address_t *)&watcher->referent));
    tally_release(watcher);
    tally_collect();
}

static void other_types_can_hang_off_a_cycle_or_hold_one(void) {
    tally_slot *leaf = tally_new(untraced_type), *holder = tally_new(untraced_type);
    node *first = ring(2);
    CHECK_EQ(tally_slot_give(leaf, leaf, ring(3)), TALLY_OK);
    CHECK_EQ(tally_slot_give(first, &first->other, leaf), TALLY_OK);
    CHECK_EQ(tally_slot_give(holder, holder, first), TALLY_OK);
    CHECK_EQ(collected(), 0);
    tally_release(holder);
    CHECK_EQ(collected(), 5);
}

static void find_the_ring_whole(node *dying) {
    node *next = tally_slot_load(&dying->next), *back = tally_slot_load(&next->next);
    CHECK(back == dying && !tally_try_retain(next) && !tally_is_unique(dying));
    if (dying->value == 1) CHECK_EQ(tally_slot_store(NULL, &kept, dying), TALLY_OK);
    tally_release(next);
    tally_release(back);
}

static void finalizers_run_once_on_the_whole_ring_and_may_keep_it(void) {
    node *first = ring(2), *second = first->next.object;
    first->on_death = second->on_death = find_the_ring_whole;
    tally_release(first);
    CHECK_EQ(collected(), 2);
    CHECK_EQ(live_objects(), 2);
    node *again = tally_slot_load(&kept);
    CHECK(again == second && again->next.object == first);
    tally_release(again);
    CHECK_EQ(tally_slot_store(NULL, &kept, NULL), TALLY_OK);
    CHECK_EQ(collected(), 0);
}

static void keep_this(node *dying) { CHECK_EQ(tally_slot_store(NULL, &kept, dying), TALLY_OK); }

static void a_finalizer_may_keep_an_object_that_is_in_no_cycle(void) {
    node *one = new_node(0);
    one->on_death = keep_this;
    CHECK_EQ(tally_slot_give(one, &one->next, new_node(1)), TALLY_OK);
    tally_release(one);
    CHECK(collected() == 0 && births - deaths == 1 && tally_strong_count(one) == 0);
    CHECK_EQ(tally_slot_store(NULL, &kept, NULL), TALLY_OK);
    CHECK_EQ(births, deaths);
    tally_collect();
}

typedef struct {
    uint64_t number;
    tally_slot item;
    tally_weak_slot weak;
} element;

static element *push(element *list, void *item) {
    size_t length = tally_length(list);
    CHECK((list = tally_resize(list, length + 1)));
    CHECK(!list[length].number && !list[length].item.object && !list[length].weak.object);
    list[length].number = length + 1;
    CHECK_EQ(tally_weak_slot_store(list, &list[length].weak, item), TALLY_OK);
    CHECK_EQ(tally_slot_give(list, &list[length].item, item), TALLY_OK);
    return list;
}

/* The array is a suspect at every turn, and a pass is always part of the way through it. */
static void arrays_grow_shrink_and_are_copied_under_a_pass(void) {
    node *owner = new_node(0);
    CHECK_EQ(tally_slot_give(owner, &owner->next, tally_new(list_type)), TALLY_OK);
    int moves = 0;
    for (int i = 0; i < 300; i++) {
        node *item = new_node(i);
        CHECK_EQ(tally_slot_store(item, &item->next, owner), TALLY_OK);
        element *old = tally_slot_exchange(owner, &owner->next, NULL), *list = push(old, item);
        moves += list != old;
        if (i % 50 == 49) CHECK((list = tally_resize(list, tally_length(list) - 10)));
        CHECK_EQ(tally_slot_give(owner, &owner->next, list), TALLY_OK);
        tally_collect_step(7);
    }
    CHECK(moves < 20 && births - deaths == 241);
    element *list = tally_slot_load(&owner->next), *copy = tally_make_unique(list);
    CHECK(copy != list && tally_length(copy) == 240 && copy[239].number == 240);
    use(tally_weak_slot_load(&copy[239].weak));
    tally_release(owner);
    CHECK_EQ(collected(), 0);
    tally_release(copy);
    CHECK_EQ(collected(), 241);
}

static void *free_a_long_ring(void *unused) {
    tally_release(ring(rounds(200000)));
    while (tally_collect_step(1000)) {}
    return unused;
}

static void a_long_ring_is_freed_on_a_small_stack(void) { on_small_stack(free_a_long_ring, NULL); }

/* Threads splice their rings into whatever the others have published. */
static void *rewire(void *unused) {
    for (int i = 0; i < rounds(20000); i++) {
        node *own = ring(2), *theirs = tally_slot_exchange(NULL, &kept, own);
        if (theirs && i % 4) {
            CHECK_EQ(theirs->state, ALIVE);
            CHECK_EQ(tally_slot_store(theirs, &theirs->other, own), TALLY_OK);
            CHECK_EQ(tally_weak_slot_store(own, &own->weak, theirs), TALLY_OK);
            use(tally_slot_load(&theirs->next));
        }
        tally_release(theirs);
        use(tally_weak_slot_load(&own->weak));
        use(tally_slot_load(&kept));
        tally_release(own);
        if (i % 1000 == 0) tally_collect();
    }
    return unused;
}

static void threads_collect_as_they_allocate(void) {
    tally_set_automatic_collection(true);
    pthread_t threads[] = {spawn(rewire, NULL), spawn(rewire, NULL)};
    join(threads[0]), join(threads[1]);
    for (int i = 0; i < 20000; i++) tally_release(ring(2));
    CHECK(births - deaths < 10000);
    CHECK_EQ(tally_slot_store(NULL, &kept, NULL), TALLY_OK);
    tally_collect();
}

static void older_programs_get_only_the_figures_they_know(void) {
    tally_stats found = {.struct_size = offsetof(tally_stats, cycle_suspects), .cycle_passes = 77};
    CHECK(tally_get_stats(&found) == TALLY_OK && found.cycle_passes == 77);
    CHECK(stats().cycle_passes > 0 && stats().cycle_objects_scanned > stats().cycle_passes);
}

int main(void) {
    static const size_t first[] = {0}, item[] = {offsetof(element, item)}, weak[] = {offsetof(element, weak)};
    tally_type_info info = node_info();
    info.traced = true;
    CHECK((node_type = tally_type_register(&info)));
    info = (tally_type_info){
        .struct_size = sizeof info, .size = sizeof(void *), .strong_offsets = first, .strong_count = 1};
    CHECK((untraced_type = tally_type_register(&info)));
    info = (tally_type_info){.struct_size = sizeof info,
                             .element_size = sizeof(element),
                             .element_strong_offsets = item,
                             .element_strong_count = 1,
                             .element_weak_offsets = weak,
                             .element_weak_count = 1,
                             .traced = true};
    CHECK((list_type = tally_type_register(&info)));

    tally_set_automatic_collection(false);
    RUN_CLEAN(a_ring_goes_once_nothing_outside_reaches_it);
    RUN_CLEAN(an_object_in_no_cycle_dies_at_its_last_release);
    RUN_CLEAN(fields_that_point_at_their_holder_are_not_edges);
    RUN_CLEAN(every_kind_of_write_can_close_a_cycle);
    RUN_CLEAN(weak_fields_and_the_referent_keep_nothing);
    RUN_CLEAN(other_types_can_hang_off_a_cycle_or_hold_one);
    RUN_CLEAN(finalizers_run_once_on_the_whole_ring_and_may_keep_it);
    RUN_CLEAN(a_finalizer_may_keep_an_object_that_is_in_no_cycle);
    RUN_CLEAN(arrays_grow_shrink_and_are_copied_under_a_pass);
    RUN_CLEAN(a_long_ring_is_freed_on_a_small_stack);
    RUN_CLEAN(threads_collect_as_they_allocate);
    RUN_CLEAN(older_programs_get_only_the_figures_they_know);
}
