/* Correct uses that only libtally orders. No sanitizer may report anything. */
#include "turns.h"

static void read_and_release(void) {
    CHECK_EQ(given.object->mark, 1);
    tally_release(given.object);
}

static void the_last_release_finalizes_or_frees(void) {
    const tally_type *types[] = {finalized, plain, large, aligned};
    for (int i = 0; i < 4; i++) {
        given.object = made(types[i], 2);
        in_turn(read_and_release, read_and_release);
    }
}

static void churn(void) {
    box *objects[600];
    for (int i = 0; i < 600; i++) objects[i] = made(plain, 1);
    for (int i = 0; i < 600; i++) tally_release(objects[i]);
    tally_trim();
}

static void blocks_are_reused(void) { in_turn(churn, churn); }

static void release_holder(void) { tally_release(given.holder); }

static void a_cascade_releases_a_child(void) {
    given.holder = given.object = made(finalized, 2);
    for (int i = 0; i < 100; i++) {
        box *holder = made(plain, 1);
        tally_slot_give(holder, &holder->child, given.holder);
        given.holder = holder;
    }
    in_turn(read_and_release, release_holder);
}

static void upgrade_and_read(void) {
    box *object = tally_weak_upgrade(given.weak);
    if (object) CHECK_EQ(object->mark, 1);
    tally_release(object);
    tally_weak_release(given.weak);
}

static void weak_references_upgrade_and_free(void) {
    for (int weak_goes_last = 0; weak_goes_last < 2; weak_goes_last++) {
        given.weak = tally_weak_new(given.object = made(finalized, 1));
        weak_goes_last ? in_turn(read_and_release, upgrade_and_read)
                       : in_turn(upgrade_and_read, read_and_release);
    }
}

static void write_if_unique(void) {
    CHECK(tally_is_unique(given.object));
    given.object->mark = 2;
    tally_release(given.object);
}

static void a_unique_object_is_written(void) {
    given.object = made(plain, 2);
    in_turn(read_and_release, write_if_unique);
}

static void read_owned(box *object) {
    CHECK_EQ(object->mark, 1);
    tally_release(object);
}

static void publish(void) { tally_slot_give(NULL, &given.slot, made(finalized, 1)); }
static void load(void) { read_owned(tally_slot_load(&given.slot)); }
static void take(void) { read_owned(tally_slot_exchange(NULL, &given.slot, NULL)); }

static void swap_in(void) {
    box *object = made(finalized, 1);
    CHECK(tally_slot_compare_exchange(NULL, &given.slot, NULL, object));
    tally_release(object);
}

static void slots_publish_and_replace(void) {
    in_turn(publish, load);
    in_turn(load, publish);
    in_turn(publish, take);
    in_turn(swap_in, take);
    in_turn(publish, tally_drain);
    in_turn(take, tally_drain);
}

static void publish_weakly(void) {
    box *object = made(finalized, 1);
    tally_weak_slot_store(given.holder, &given.holder->weak, object);
    tally_slot_give(NULL, &given.slot, object);
}

static void load_weakly(void) { read_owned(tally_weak_slot_load(&given.holder->weak)); }

static void write_field(void) {
    MCC_WriteRefFieldNoInc((address_t)given.holder, (address_t *)&given.holder->child,
                           (address_t)made(finalized, 1));
}

static void load_field(void) {
    box *object = (box *)MCC_LoadRefField_NaiveRCFast((address_t)given.holder,
                                                      (address_t *)&given.holder->child);
    CHECK_EQ(object->mark, 1);
    MCC_DecRef_NaiveRCFast((address_t)object);
}

static void fields_publish_and_replace(void) {
    given.holder = made(plain, 1);
    in_turn(publish_weakly, load_weakly);
    in_turn(load_weakly, take);
    in_turn(write_field, load_field);
    in_turn(load_field, write_field);
    tally_release(given.holder);
}

static void read_in_activation(void) {
    tally_activation *task = tally_activation_enter();
    for (int i = 0; i < 3; i++) read_owned(tally_retain(given.object));
    CHECK_EQ(((box *)tally_hold(task, given.object))->mark, 1);
    tally_activation_leave(task);
}

static void activations_park_counts(void) {
    tally_mark_hot(given.object = made(finalized, 2));
    in_turn(read_in_activation, read_in_activation);
}

static void count_often(void) {
    for (int i = 0; i < 300; i++) read_owned(tally_retain(given.object));
}

/* The header is private; a test may look, to see whether it is written. */
static bool is_spread(void) {
    _Atomic uint64_t *header = (_Atomic uint64_t *)given.object - 1;
    uint64_t before = atomic_load_explicit(header, memory_order_relaxed);
    tally_retain(given.object);
    bool same = atomic_load_explicit(header, memory_order_relaxed) == before;
    tally_release(given.object);
    return same;
}

static void counts_spread(void) {
    given.object = made(finalized, 1);
    for (int turns = 0; !is_spread(); turns++) {
        CHECK(turns < 200);
        in_turn(count_often, count_often);
    }
    in_turn(count_often, read_and_release);
}

static tally_queue *queue;
static tally_scheduler *scheduler;

static void read_token(void) {
    CHECK_EQ(*(volatile long *)tally_token_value(given.token), 1);
    tally_token_release(given.token);
}

static void schedule(void) {
    const tally_token *token = made_token();
    CHECK_EQ(tally_schedule(scheduler, 1, NULL, token), TALLY_OK);
    tally_token_release(token);
    tally_scheduler_free(scheduler);
}

static void receive(void) {
    tally_tag tag;
    void *trigger;
    const tally_token *token;
    CHECK(tally_queue_advance(queue, &tag) && tally_queue_next_event(queue, &trigger, &token));
    CHECK_EQ(*(volatile long *)tally_token_value(token), 1);
    tally_queue_free(queue);
}

static void tokens_are_shared_and_scheduled(void) {
    tally_token_retain(given.token = made_token());
    in_turn(read_token, read_token);
    scheduler = tally_scheduler_new(queue = tally_queue_new());
    in_turn(schedule, receive);
}

static void read_record(void) {
    CHECK_EQ(*text_of(given.records[0]), 't');
    svp_record_free(given.records[0]);
}

static void write_record(void) {
    void *text;
    CHECK_EQ(svp_record_access(given.records[1], 0, &text), 1);
    *(volatile char *)text = 'n';
    svp_record_free(given.records[1]);
}

static _Atomic fieldref_t kept;

static int keep_field(dispatcher_t *cb, void *unused) {
    char *text;
    fieldref_t field = svp_new(cb, 1, BYTES_UNALIGNED);
    CHECK_EQ(svp_access(cb, field, &text), 1);
    *text = 't';
    atomic_store_explicit(&kept, svp_copyref(cb, field), memory_order_relaxed);
    return unused != NULL;
}

static int use_field(dispatcher_t *cb, void *unused) {
    char *text;
    fieldref_t field = atomic_load_explicit(&kept, memory_order_relaxed);
    CHECK(svp_access(cb, field, &text) >= 0);
    CHECK_EQ(*text, 't');
    return svp_release(cb, field) || unused;
}

static void keep(void) { CHECK_EQ(svp_with_dispatcher(given.runtime, 0, keep_field, NULL), 0); }
static void use(void) { CHECK_EQ(svp_with_dispatcher(given.runtime, 0, use_field, NULL), 0); }

static void fields_of_records_are_shared_and_kept(void) {
    given.runtime = svp_runtime_start(svp_reg_new());
    given.records[1] = svp_record_copy(given.records[0] = made_record());
    in_turn(read_record, write_record);
    in_turn(keep, use);
    svp_runtime_free(given.runtime);
}

/* The record outlives its runtime, whose accounts then wait on a list that all runtimes share. */
static void end_runtime(void) {
    svp_runtime *runtime = svp_runtime_start(svp_reg_new());
    svp_record *record = svp_record_new();
    CHECK_EQ(svp_record_add_bytes(record, runtime, "text", 5, BYTES_UNALIGNED), TALLY_OK);
    svp_runtime_free(runtime);
    svp_record_free(record);
}

static void runtimes_end(void) { in_turn(end_runtime, end_runtime); }

static const tally_type *string;
static char *text;

static void read_text(void) {
    CHECK_EQ(tally_length(tally_new_array(string, 0)), 0);
    CHECK_EQ(*(volatile char *)text, 0);
    tally_release(text);
}

static void grow_text(void) {
    volatile char *longer = tally_resize(text, 9000);
    *longer = 1;
    tally_release((char *)longer);
    CHECK_EQ(tally_length(tally_new_array(string, 0)), 0);
}

static void arrays_are_shared_and_grown(void) {
    text = tally_retain(tally_new_array(string = string_type(), 5));
    in_turn(read_text, grow_text);
}

static void *lose_permanent(void *unused) {
    tally_make_permanent(made(plain, 1));
    MCC_SetObjectPermanent((address_t)made(large, 1));
    return unused;
}

static void permanent_objects_are_no_leaks(void) { join(spawn(lose_permanent, NULL)); }

int main(void) {
    register_types();
    RUN(the_last_release_finalizes_or_frees);
    RUN(blocks_are_reused);
    RUN(a_cascade_releases_a_child);
    RUN(weak_references_upgrade_and_free);
    RUN(a_unique_object_is_written);
    RUN(slots_publish_and_replace);
    RUN(fields_publish_and_replace);
    RUN(activations_park_counts);
    RUN(counts_spread);
    RUN(tokens_are_shared_and_scheduled);
    RUN(fields_of_records_are_shared_and_kept);
    RUN(runtimes_end);
    RUN(arrays_are_shared_and_grown);
    memset(&given, 0, sizeof given);
    CHECK_EQ(live_objects(), 0);
    RUN(permanent_objects_are_no_leaks);
}
