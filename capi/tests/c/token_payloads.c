/* Payloads that must not be copied as bytes, and payloads with a count of their own. */
#include "check.h"

static int destroyed;

static void destroy_element(void *element, void *context) { (void)element, (void)context, destroyed++; }

static void destroy_payload(void *value, size_t length, void *context) {
    (void)length, (void)context, destroyed++;
    free(value);
}

static void a_destructor_with_no_copier_refuses_every_copy(void) {
    const tally_payload_info plain = {.struct_size = sizeof plain, .element_size = sizeof(int)};
    tally_payload_info infos[] = {plain, plain};
    infos[0].destroy_element = destroy_element, infos[1].destroy_payload = destroy_payload;
    const char *missing[] = {"no `copy_element`", "no `copy_payload`"};
    for (int i = 0; i < 2; i++) {
        destroyed = 0;
        tally_port *single = tally_port_new(&infos[i], 1), *fan = tally_port_new(&plain, 2);
        tally_activation *tag = tally_activation_enter();
        *(int *)tally_port_new_array(single, 1) = 7;
        CHECK(tally_port_writable(single, tag) == tally_port_token(single));

        /* One is shared, and the other fans out a token that brought its own callbacks. */
        CHECK_EQ(tally_port_forward(fan, tally_port_token(single)), TALLY_OK);
        CHECK_FAILS(!tally_port_writable(single, tag), TALLY_ERROR_UNSUPPORTED, missing[i]);
        tally_port_free(single);
        CHECK_FAILS(!tally_port_writable(fan, tag), TALLY_ERROR_UNSUPPORTED, missing[i]);
        tally_activation_leave(tag);
        CHECK(destroyed == 0 && *(int *)tally_token_value(tally_port_token(fan)) == 7);
        tally_port_free(fan);
        CHECK_EQ(destroyed, 1);
    }
}

typedef struct {
    int count, value;
} counted;

static counted *new_counted(int value) {
    counted *made = malloc(sizeof *made);
    CHECK(made);
    *made = (counted){1, value};
    return made;
}

static counted *ref(counted *object) { return object->count++, object; }

static void unref(void *object, size_t length, void *context) {
    if (--((counted *)object)->count == 0) destroy_payload(object, length, context);
}

static void *copy_counted(const void *object, size_t length, void *context) {
    return (void)length, (void)context, new_counted(((const counted *)object)->value);
}

static const tally_payload_info counting = {.struct_size = sizeof counting,
                                            .element_size = sizeof(counted),
                                            .destroy_payload = unref,
                                            .copy_payload = copy_counted};

static void each_send_of_a_counted_payload_gives_its_count_back(void) {
    counted *object = new_counted(1);
    tally_port *port = tally_port_new(&counting, 1);
    tally_queue *queue = tally_queue_new();
    tally_scheduler *scheduler = tally_scheduler_new(queue);
    int scheduled = 0;
    for (int i = 0; i < 9; i++) {
        CHECK_EQ(tally_port_set_counted(port, ref(object), 1), TALLY_OK);
        CHECK_EQ(object->count, 2 + scheduled);
        if (i % 3 == 0) scheduled++, tally_schedule(scheduler, 1, NULL, tally_port_token(port));
        tally_port_end_tag(port);
    }
    /* A plain send of the same pointer takes no count. */
    CHECK_EQ(tally_port_set(port, object, 1), TALLY_OK);
    tally_queue_free(queue);
    tally_scheduler_free(scheduler);
    CHECK_EQ(object->count, 2);
    tally_port_free(port);
    CHECK_EQ(object->count, 1);
    unref(object, 1, NULL);
}

static void a_counted_payload_is_never_written_in_place(void) {
    counted *object = new_counted(1);
    for (int forwarded = 0; forwarded <= 1; forwarded++) {
        tally_port *port = tally_port_new(&counting, 1);
        if (forwarded) {
            const tally_token *token = tally_token_new_counted(&counting, ref(object), 1);
            CHECK_EQ(tally_port_forward(port, token), TALLY_OK);
            tally_token_release(token);
        } else {
            CHECK_EQ(tally_port_set_counted(port, ref(object), 1), TALLY_OK);
        }
        tally_activation *tag = tally_activation_enter();
        const tally_token *copy = tally_port_writable(port, tag);
        CHECK_EQ(++((counted *)tally_token_value(copy))->value, 2);
        CHECK_EQ(tally_port_forward(port, copy), TALLY_OK);
        tally_activation_leave(tag);
        CHECK(object->value == 1 && object->count == 1);

        /* The copy is the token's alone. */
        tag = tally_activation_enter();
        CHECK(tally_port_writable(port, tag) == copy);
        tally_activation_leave(tag);
        tally_port_free(port);
    }
    unref(object, 1, NULL);
}

static void a_count_that_cannot_be_given_back_is_refused(void) {
    const tally_payload_info plain = {.struct_size = sizeof plain, .element_size = sizeof(counted)};
    tally_port *bare = tally_port_new(&plain, 1), *port = tally_port_new(&counting, 1);
    void *array = tally_port_new_array(bare, 1);
    CHECK_FAILS(tally_port_set_counted(bare, array, 1), TALLY_ERROR_INVALID, "destroy_payload");
    CHECK_FAILS(!tally_token_new_counted(&plain, array, 1), TALLY_ERROR_INVALID, "destroy_payload");
    tally_port_forward(port, tally_port_token(bare));
    CHECK_FAILS(tally_port_set_counted(port, array, 1), TALLY_ERROR_INVALID, "owns");
    CHECK_FAILS(tally_port_set_counted(port, NULL, 1), TALLY_ERROR_NULL, "value");
    CHECK_FAILS(tally_port_set_counted(NULL, array, 1), TALLY_ERROR_NULL, "port");
    CHECK(tally_port_token(port) == tally_port_token(bare));
    tally_port_free(bare);
    tally_port_free(port);
}

int main(void) {
    RUN(a_destructor_with_no_copier_refuses_every_copy);
    RUN(each_send_of_a_counted_payload_gives_its_count_back);
    RUN(a_counted_payload_is_never_written_in_place);
    RUN(a_count_that_cannot_be_given_back_is_refused);
    CHECK_EQ(live_objects(), 0);
}
