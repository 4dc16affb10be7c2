/* Spacing, replacing and cancelling the events of a trigger. */
#include "check.h"

static int live;

static void destroy(void *value, size_t length, void *context) {
    (void)length, (void)context, live--;
    free(value);
}

static const tally_payload_info letters = {
    .struct_size = sizeof letters, .element_size = 1, .destroy_payload = destroy};

static tally_queue *queue;
static tally_scheduler *scheduler;

static void open_queue(void) { CHECK(scheduler = tally_scheduler_new(queue = tally_queue_new())); }

static void close_queue(void) {
    tally_queue_free(queue);
    tally_scheduler_free(scheduler);
    CHECK_EQ(live, 0);
}

static void post(const tally_trigger *trigger, uint64_t delay, const char *letter) {
    const tally_token *token = tally_token_new(&letters, strdup(letter), 1);
    live++;
    CHECK_EQ(tally_trigger_schedule(trigger, delay, token), TALLY_OK);
    tally_token_release(token);
}

/* Runs the queue dry. Each event is written as its letter, time and microstep. */
static void expect(const char *expected) {
    char seen[200] = "", *end = seen;
    tally_tag tag;
    void *label;
    const tally_token *token;
    while (tally_queue_advance(queue, &tag)) {
        while (tally_queue_next_event(queue, &label, &token)) {
            CHECK(label == &live);
            char letter = token ? *(char *)tally_token_value(token) : '-';
            end += sprintf(end, "%c%d.%d ", letter, (int)tag.time, (int)tag.microstep);
        }
    }
    if (strcmp(seen, expected)) check_failed(__FILE__, __LINE__, seen);
}

static void each_trigger_has_microsteps_of_its_own(void) {
    open_queue();
    tally_trigger *first = tally_trigger_new(scheduler, &live, 0, TALLY_SPACING_DEFER);
    tally_trigger *second = tally_trigger_new(scheduler, &live, 0, TALLY_SPACING_DEFER);
    post(first, 5, "a"), post(first, 5, "b"), post(second, 5, "c");
    CHECK_EQ(tally_trigger_schedule_at(first, (tally_tag){5, 1}, NULL), TALLY_OK);
    tally_trigger_free(first), tally_trigger_free(second);
    expect("a5.0 c5.0 b5.1 -5.2 ");
    close_queue();
}

static void each_policy_treats_an_early_event_in_its_own_way(void) {
    static const struct {
        int policy, kept;
        const char *while_pending, *once_delivered;
    } cases[] = {{TALLY_SPACING_DEFER, 2, "a1.0 b11.0 ", "c21.0 "},
                 {TALLY_SPACING_DROP, 1, "a1.0 ", ""},
                 {TALLY_SPACING_REPLACE, 1, "b1.0 ", "c11.0 "},
                 {TALLY_SPACING_UPDATE, 1, "b4.0 ", "c5.0 "}};
    for (int i = 0; i < 4; i++) {
        open_queue();
        tally_trigger *trigger = tally_trigger_new(scheduler, &live, 10, cases[i].policy);
        post(trigger, 1, "a"), post(trigger, 4, "b");
        CHECK(tally_queue_next_tag(queue, NULL));
        CHECK_EQ(live, cases[i].kept);
        expect(cases[i].while_pending);
        post(trigger, 1, "c");
        expect(cases[i].once_delivered);
        tally_trigger_free(trigger);
        close_queue();
    }
}

static void *cancel(void *trigger) { return CHECK_EQ(tally_trigger_cancel(trigger), TALLY_OK), NULL; }

static void any_thread_cancels_what_was_scheduled_before(void) {
    open_queue();
    tally_trigger *timer = tally_trigger_new(scheduler, &live, 10, TALLY_SPACING_DEFER);
    tally_trigger *other = tally_trigger_new(scheduler, &live, 0, TALLY_SPACING_DEFER);
    post(timer, 1, "a"), post(other, 3, "b");
    CHECK(tally_queue_next_tag(queue, NULL));
    post(timer, 1, "c");
    join(spawn(cancel, timer));
    post(timer, 2, "d");
    expect("d2.0 b3.0 ");
    post(timer, 1, "e");
    close_queue();
    cancel(timer);
    CHECK_FAILS(tally_trigger_schedule(timer, 1, NULL), TALLY_ERROR_INVALID, "no longer");
    tally_trigger_free(timer), tally_trigger_free(other);
}

static void bad_input_is_refused(void) {
    open_queue();
    CHECK_FAILS(!tally_trigger_new(scheduler, NULL, 1, 4), TALLY_ERROR_INVALID, "`policy` is 4");
    CHECK_FAILS(!tally_trigger_new(NULL, NULL, 1, 0), TALLY_ERROR_NULL, "scheduler");
    CHECK_FAILS(tally_trigger_schedule(NULL, 1, NULL), TALLY_ERROR_NULL, "trigger");
    CHECK_FAILS(tally_trigger_schedule_at(NULL, (tally_tag){1, 0}, NULL), TALLY_ERROR_NULL, "trigger");
    CHECK_FAILS(tally_trigger_cancel(NULL), TALLY_ERROR_NULL, "trigger");
    tally_trigger_free(NULL);

    tally_trigger *trigger = tally_trigger_new(scheduler, &live, 0, TALLY_SPACING_DEFER);
    post(trigger, 2, "a");
    expect("a2.0 ");
    CHECK_FAILS(tally_trigger_schedule(trigger, UINT64_MAX, NULL), TALLY_ERROR_OVERFLOW, "delay");
    CHECK_FAILS(tally_trigger_schedule_at(trigger, (tally_tag){1, 0}, NULL), TALLY_ERROR_INVALID,
                "before");
    tally_trigger_free(trigger);
    close_queue();
}

int main(void) {
    RUN(each_trigger_has_microsteps_of_its_own);
    RUN(each_policy_treats_an_early_event_in_its_own_way);
    RUN(any_thread_cancels_what_was_scheduled_before);
    RUN(bad_input_is_refused);
    CHECK_EQ(live_objects(), 0);
}
