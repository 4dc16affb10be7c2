/* Ports, mutable inputs, payload callbacks and the event queue. */
#include "check.h"

#include <sched.h>

static const tally_payload_info ints = {.struct_size = sizeof ints, .element_size = sizeof(int)};

static int *boxed(int value) {
    int *box = malloc(sizeof *box);
    CHECK(box);
    *box = value;
    return box;
}

static int first(const tally_token *token) { return *(int *)tally_token_value(token); }

static void a_template_is_reused_until_it_is_shared(void) {
    tally_port *port = tally_port_new(&ints, 1);
    CHECK(!tally_port_token(port));
    CHECK_EQ(tally_port_set(port, boxed(1), 1), TALLY_OK);
    const tally_token *original = tally_port_token(port);
    CHECK_EQ(tally_port_end_tag(port), TALLY_OK);
    CHECK(!tally_port_token(port));
    CHECK_EQ(tally_port_set(port, boxed(2), 1), TALLY_OK);
    CHECK(tally_port_token(port) == original);

    CHECK(tally_token_retain(original) == original);
    CHECK_EQ(tally_port_set(port, boxed(3), 1), TALLY_OK);
    CHECK_EQ(first(tally_port_token(port)), 3);
    CHECK_EQ(first(original), 2);
    CHECK_EQ(tally_token_count(original), 1);
    tally_token_release(original);
    tally_port_free(port);
}

static int live_elements, copies_allowed;

/* An element that owns memory. */
static void destroy_element(void *element, void *context) {
    CHECK(context == &live_elements);
    live_elements -= *(int **)element != NULL;
    free(*(int **)element);
}

static bool copy_element(void *dest, const void *source, void *context) {
    CHECK(context == &live_elements);
    if (copies_allowed-- <= 0) return false;
    *(int **)dest = boxed(**(int *const *)source);
    live_elements++;
    return true;
}

static void element_callbacks_run_once_for_each_element(void) {
    tally_payload_info info = {.struct_size = sizeof info,
                               .element_size = sizeof(int *),
                               .destroy_element = destroy_element,
                               .copy_element = copy_element,
                               .context = &live_elements};
    tally_port *port = tally_port_new(&info, 2);
    int **elements = tally_port_new_array(port, 3);
    for (int i = 0; i < 3; i++, live_elements++) elements[i] = boxed(i);

    tally_activation *tag = tally_activation_enter();
    copies_allowed = 5;
    int **copy = tally_token_value(tally_port_writable(port, tag));
    CHECK(copy[2] != elements[2] && *copy[2] == 2);
    CHECK_FAILS(!tally_port_writable(port, tag), TALLY_ERROR_NO_MEMORY, "copy constructor");
    CHECK_EQ(live_elements, 6);
    tally_activation_leave(tag);
    CHECK_EQ(live_elements, 3);

    CHECK(tally_port_new_array(port, 3) == elements);
    CHECK(live_elements == 0 && !elements[0] && !elements[2]);
    tally_port_free(port);
}

static int payloads_destroyed;

static void destroy_payload(void *value, size_t length, void *counter) {
    CHECK_EQ(length, 4);
    ++*(int *)counter;
    free(value);
}

static void *copy_payload(const void *value, size_t length, void *counter) {
    CHECK(counter == &payloads_destroyed);
    if (copies_allowed-- <= 0) return NULL;
    return memcpy(malloc(length * sizeof(int)), value, length * sizeof(int));
}

static const tally_payload_info quads = {.struct_size = sizeof quads,
                                         .element_size = sizeof(int),
                                         .destroy_payload = destroy_payload,
                                         .copy_payload = copy_payload,
                                         .context = &payloads_destroyed};

static void payload_callbacks_run_once_for_each_payload(void) {
    tally_port *port = tally_port_new(&quads, 2);
    int *values = tally_port_new_array(port, 4);
    CHECK_EQ(values[3], 0);
    values[0] = 7;
    tally_activation *tag = tally_activation_enter();
    payloads_destroyed = 0, copies_allowed = 1;
    CHECK_EQ(first(tally_port_writable(port, tag)), 7);
    CHECK_FAILS(!tally_port_writable(port, tag), TALLY_ERROR_NO_MEMORY, "copy constructor");
    tally_activation_leave(tag);
    CHECK_EQ(payloads_destroyed, 1);

    /* A forwarded token keeps its callbacks; the port's next payload has the port's again. */
    tally_port *plain = tally_port_new(&ints, 1);
    CHECK_EQ(tally_port_forward(plain, tally_port_token(port)), TALLY_OK);
    tally_port_free(port);
    CHECK(tally_port_new_array(plain, 4));
    CHECK_EQ(payloads_destroyed, 2);
    tally_port_free(plain);
    CHECK_EQ(payloads_destroyed, 2);
}

static void setting_the_same_pointer_frees_nothing(void) {
    tally_port *port = tally_port_new(&quads, 1);
    int *values = calloc(4, sizeof(int));
    payloads_destroyed = 0;
    CHECK_EQ(tally_port_set(port, values, 3), TALLY_OK);
    tally_port_end_tag(port);
    CHECK_EQ(tally_port_set(port, values, 4), TALLY_OK);
    CHECK_EQ(tally_token_length(tally_port_token(port)), 4);

    const tally_token *kept = tally_token_retain(tally_port_token(port));
    CHECK_EQ(tally_port_set(port, values, 4), TALLY_OK);
    CHECK_FAILS(tally_port_set(port, values, 2), TALLY_ERROR_INVALID, "shared");
    tally_port_free(port);
    CHECK_EQ(payloads_destroyed, 0);
    tally_token_release(kept);
    CHECK_EQ(payloads_destroyed, 1);
}

static void a_mutable_input_is_copied_unless_nobody_else_can_see_it(void) {
    for (int destinations = 1; destinations <= 2; destinations++) {
        for (int shared = 0; shared <= 1; shared++) {
            tally_port *port = tally_port_new(&ints, destinations), *out = tally_port_new(&ints, 1);
            tally_activation *tag = tally_activation_enter();
            CHECK(!tally_port_writable(port, tag));
            tally_port_set(port, boxed(1), 1);
            const tally_token *event = shared ? tally_token_retain(tally_port_token(port)) : NULL;

            const tally_token *input = tally_port_writable(port, tag);
            bool in_place = destinations == 1 && !shared;
            CHECK_EQ(input == tally_port_token(port), in_place);
            ++*(int *)tally_token_value(input);
            CHECK_EQ(tally_port_forward(out, input), TALLY_OK);
            tally_activation_leave(tag);

            CHECK_EQ(first(tally_port_token(port)), in_place ? 2 : 1);
            CHECK(tally_port_token(out) == input && first(input) == 2);
            CHECK_EQ(tally_token_count(input), in_place ? 2 : 1);
            tally_token_release(event);
            tally_port_free(port);
            tally_port_free(out);
        }
    }
}

static void *edit_own_copy(void *port) {
    for (int i = 0; i < rounds(5000); i++) {
        tally_activation *tag = tally_activation_enter();
        CHECK_EQ(++*(int *)tally_token_value(tally_port_writable(port, tag)), 11);
        CHECK_EQ(first(tally_port_token(port)), 10);
        tally_activation_leave(tag);
    }
    return NULL;
}

static void destinations_fan_out_over_threads(void) {
    tally_port *port = tally_port_new(&ints, 3);
    tally_port_set(port, boxed(10), 1);
    pthread_t readers[3];
    for (int i = 0; i < 3; i++) readers[i] = spawn(edit_own_copy, port);
    for (int i = 0; i < 3; i++) join(readers[i]);
    tally_port_free(port);
}

static void delayed_events_keep_their_values_and_come_in_tag_order(void) {
    tally_queue *queue = tally_queue_new();
    tally_scheduler *scheduler = tally_scheduler_new(queue);
    tally_port *port = tally_port_new(&ints, 1);
    static const int delays[] = {20, 10, 0, 10, 99}, order[] = {2, 1, 3, 0};
    for (int i = 0; i < 5; i++) {
        tally_port_set(port, boxed(i), 1);
        CHECK_EQ(tally_schedule(scheduler, delays[i], port, tally_port_token(port)), TALLY_OK);
    }

    tally_tag tag;
    void *trigger;
    const tally_token *token;
    int seen = 0;
    while (tally_queue_next_tag(queue, &tag) && tag.time < 99 && tally_queue_advance(queue, &tag)) {
        for (; tally_queue_next_event(queue, &trigger, &token); seen++) {
            CHECK(trigger == port);
            CHECK_EQ(first(token), order[seen]);
            CHECK_EQ(tag.time, delays[order[seen]]);
            CHECK_EQ(tag.microstep, tag.time == 0);
        }
    }
    CHECK_EQ(seen, 4);

    token = tally_port_token(port);
    CHECK_EQ(tally_schedule_at(scheduler, (tally_tag){30, 2}, NULL, NULL), TALLY_OK);
    CHECK_EQ(tally_schedule_at(scheduler, (tally_tag){30, 2}, NULL, token), TALLY_OK);
    CHECK(tally_queue_advance(queue, &tag) && tag.time == 30 && tag.microstep == 2);
    const tally_token *none = token;
    CHECK(tally_queue_next_event(queue, NULL, &none) && !none);
    CHECK_EQ(tally_token_count(token), 3);
    CHECK_EQ(tally_queue_end_tag(queue), TALLY_OK);
    CHECK(!tally_queue_next_event(queue, NULL, NULL));

    CHECK_FAILS(tally_schedule_at(scheduler, (tally_tag){29, 0}, NULL, token), TALLY_ERROR_INVALID,
                "before");
    CHECK_FAILS(tally_schedule(scheduler, UINT64_MAX, NULL, token), TALLY_ERROR_OVERFLOW, "delay");
    CHECK_EQ(tally_token_count(token), 2);
    tally_queue_free(queue);
    CHECK_FAILS(tally_schedule(scheduler, 1, NULL, token), TALLY_ERROR_INVALID, "no longer");
    CHECK_EQ(tally_token_count(token), 1);
    tally_scheduler_free(scheduler);
    tally_port_free(port);
}

static tally_scheduler *shared_scheduler;
static pthread_key_t last_words;

static void send_last(void *next) {
    const tally_token *token = tally_token_new(&ints, boxed(rounds(5000)), 1);
    CHECK_EQ(tally_schedule(shared_scheduler, 1, next, token), TALLY_OK);
    tally_token_release(token);
}

static void *send_all(void *next) {
    pthread_setspecific(last_words, next);
    tally_port *port = tally_port_new(&ints, 1);
    for (int i = 0; i < rounds(5000); i++) {
        *(int *)tally_port_new_array(port, 1) = i;
        CHECK_EQ(tally_schedule(shared_scheduler, 1, next, tally_port_token(port)), TALLY_OK);
    }
    tally_port_free(port);
    return NULL;
}

static void other_threads_schedule_even_as_they_exit(void) {
    tally_queue *queue = tally_queue_new();
    shared_scheduler = tally_scheduler_new(queue);
    CHECK_EQ(pthread_key_create(&last_words, send_last), 0);
    int next[3] = {0};
    pthread_t senders[3];
    for (int i = 0; i < 3; i++) senders[i] = spawn(send_all, &next[i]);
    for (int left = 3 * (rounds(5000) + 1); left > 0;) {
        if (!tally_queue_advance(queue, NULL)) sched_yield();
        void *counter;
        const tally_token *token;
        for (; tally_queue_next_event(queue, &counter, &token); left--) {
            CHECK_EQ(first(token), (*(int *)counter)++);
        }
    }
    for (int i = 0; i < 3; i++) join(senders[i]);
    CHECK(!tally_queue_advance(queue, NULL));
    tally_scheduler_free(shared_scheduler);
    tally_queue_free(queue);
}

static void bad_input_is_refused_and_changes_nothing(void) {
    tally_payload_info info = quads;
    info.destroy_element = destroy_element;
    CHECK_FAILS(!tally_port_new(&info, 1), TALLY_ERROR_INVALID, "mixes");
    info = (tally_payload_info){.struct_size = sizeof info};
    CHECK_FAILS(!tally_port_new(&info, 1), TALLY_ERROR_INVALID, "element_size");
    info = (tally_payload_info){.element_size = 1};
    CHECK_FAILS(!tally_token_new(&info, NULL, 0), TALLY_ERROR_INVALID, "struct_size");
    CHECK_FAILS(!tally_port_new(NULL, 1), TALLY_ERROR_NULL, "info");

    tally_port *port = tally_port_new(&ints, 1);
    int *array = tally_port_new_array(port, 1), mine = 0;
    *array = 5;
    CHECK_FAILS(tally_port_set(port, NULL, 1), TALLY_ERROR_NULL, "value");
    CHECK_FAILS(tally_port_set(port, &mine, SIZE_MAX), TALLY_ERROR_OVERFLOW, "overflow");
    CHECK_FAILS(tally_port_set(port, array, 2), TALLY_ERROR_INVALID, "shorter");
    CHECK_FAILS(!tally_port_new_array(port, SIZE_MAX / 2), TALLY_ERROR_OVERFLOW, "overflow");
    CHECK_FAILS(!tally_port_new_array(port, SIZE_MAX / 16), TALLY_ERROR_NO_MEMORY, "payload");
    CHECK_FAILS(tally_port_forward(port, NULL), TALLY_ERROR_NULL, "token");
    CHECK_FAILS(!tally_port_writable(port, NULL), TALLY_ERROR_NULL, "tag");
    info.struct_size = sizeof info;
    const tally_token *bytes = tally_token_new(&info, NULL, 0);
    CHECK_FAILS(tally_port_forward(port, bytes), TALLY_ERROR_INVALID, "element size");
    tally_token_release(bytes);
    CHECK_EQ(first(tally_port_token(port)), 5);
    CHECK(tally_port_new_array(port, 0));
    tally_port_free(port);

    CHECK_FAILS(tally_port_set(NULL, &mine, 1), TALLY_ERROR_NULL, "port");
    CHECK_FAILS(!tally_port_new_array(NULL, 1), TALLY_ERROR_NULL, "port");
    CHECK_FAILS(!tally_port_token(NULL), TALLY_ERROR_NULL, "port");
    CHECK_FAILS(tally_port_end_tag(NULL), TALLY_ERROR_NULL, "port");
    CHECK_FAILS(!tally_scheduler_new(NULL), TALLY_ERROR_NULL, "queue");
    CHECK_FAILS(!tally_queue_advance(NULL, NULL), TALLY_ERROR_NULL, "queue");
    CHECK_FAILS(!tally_queue_next_tag(NULL, NULL), TALLY_ERROR_NULL, "queue");
    CHECK_FAILS(!tally_queue_next_event(NULL, NULL, NULL), TALLY_ERROR_NULL, "queue");
    CHECK_FAILS(tally_schedule(NULL, 0, NULL, NULL), TALLY_ERROR_NULL, "scheduler");

    tally_clear_error();
    CHECK(!tally_token_value(NULL) && !tally_token_length(NULL) && !tally_token_count(NULL));
    CHECK(!tally_token_retain(NULL));
    tally_token_release(NULL);
    tally_port_free(NULL);
    tally_queue_free(NULL);
    tally_scheduler_free(NULL);
    CHECK_EQ(tally_last_error(), TALLY_OK);
}

int main(void) {
    RUN(a_template_is_reused_until_it_is_shared);
    RUN(element_callbacks_run_once_for_each_element);
    RUN(payload_callbacks_run_once_for_each_payload);
    RUN(setting_the_same_pointer_frees_nothing);
    RUN(a_mutable_input_is_copied_unless_nobody_else_can_see_it);
    RUN(destinations_fan_out_over_threads);
    RUN(delayed_events_keep_their_values_and_come_in_tag_order);
    RUN(other_threads_schedule_even_as_they_exit);
    RUN(bad_input_is_refused_and_changes_nothing);
    CHECK_EQ(live_objects(), 0);
}
