/* Chains whose links are released by the callbacks of strategies and tokens. */
#include "check.h"

#include <limits.h>

/* Holds the rest of its chain in the way that `keep` chose, until `let_go`. */
typedef struct cell {
    int count, index;
    tally_handle handle;
    tally_port *port;
    const tally_token *token;
} cell;

static void (*keep)(cell *holder, cell *rest), (*let_go)(cell *holder);
static const tally_strategy *strategy;
static int dead, in_order, roots;

static void die(cell *dying) {
    if (dying->index > 0) let_go(dying);
    in_order += dying->index == dead++;
}

static void add_ref(void *object, void *context) { (void)context, ((cell *)object)->count++; }

static void release(void *object, void *context) {
    (void)context;
    if (--((cell *)object)->count == 0) die(object), free(object);
}

static cell *new_cell(void) {
    cell *made = calloc(1, sizeof *made);
    CHECK(made);
    made->count = 1;
    return made;
}

/* Strategies. */

static void keep_in_handle(cell *holder, cell *rest) {
    CHECK_EQ(tally_handle_from(strategy, &holder->handle, rest), TALLY_OK);
    release(rest, NULL);
}

static void release_handle(cell *holder) {
    CHECK_EQ(tally_handle_release(strategy, &holder->handle), TALLY_OK);
    CHECK(!holder->handle.object);
}

static void assign_null(cell *holder) {
    CHECK_EQ(tally_handle_assign(strategy, &holder->handle, &(tally_handle){NULL}), TALLY_OK);
    CHECK(!holder->handle.object);
}

static void own_copy(tally_handle *dest, const tally_handle *source, void *context) {
    if ((dest->object = source->object)) add_ref(dest->object, context);
}

static void own_release(tally_handle *handle, void *context) {
    void *object = handle->object;
    handle->object = NULL;
    if (object) release(object, context);
}

/* A strategy that knows the address of each handle that is not null, as a collector's roots are. */
static const tally_handle *root_list[30000];

static void point_at(tally_handle *handle, void *object) {
    void *old = handle->object;
    if (old) {
        int at = roots;
        do CHECK(at-- > 0); while (root_list[at] != handle);
        root_list[at] = root_list[--roots];
    }
    if ((handle->object = object)) root_list[roots++] = handle, add_ref(object, NULL);
    if (old) release(old, NULL);
}

static void rooted_assign(tally_handle *dest, const tally_handle *source, void *context) {
    (void)context, point_at(dest, source->object);
}

static void rooted_copy(tally_handle *dest, const tally_handle *source, void *context) {
    dest->object = NULL, rooted_assign(dest, source, context);
}

static void rooted_release(tally_handle *handle, void *context) { (void)context, point_at(handle, NULL); }

static const tally_type *box_type;

static void finalize_box(void *box, void *context) { release(*(cell **)box, context); }

static void keep_manually(cell *holder, cell *rest) {
    CHECK_EQ(tally_handle_new(tally_strategy_manual(), &holder->handle, box_type), TALLY_OK);
    *(cell **)holder->handle.object = rest;
}

static void free_manually(cell *holder) { CHECK_EQ(tally_manual_free(&holder->handle), TALLY_OK); }

/* Tokens. */

static void destroy_payload(void *value, size_t length, void *context) { (void)length, release(value, context); }

static void destroy_element(void *element, void *context) {
    if (*(cell **)element) release(*(cell **)element, context);
}

static const tally_payload_info payloads = {
    .struct_size = sizeof payloads, .element_size = sizeof(cell), .destroy_payload = destroy_payload};
static const tally_payload_info elements = {
    .struct_size = sizeof elements, .element_size = sizeof(cell *), .destroy_element = destroy_element};

static void keep_in_token(cell *holder, cell *rest) { CHECK(holder->token = tally_token_new(&payloads, rest, 1)); }
static void release_token(cell *holder) { tally_token_release(holder->token); }

static void keep_as_payload(cell *holder, cell *rest) {
    CHECK_EQ(tally_port_set(holder->port = tally_port_new(&payloads, 1), rest, 1), TALLY_OK);
}

static void keep_as_element(cell *holder, cell *rest) {
    *(cell **)tally_port_new_array(holder->port = tally_port_new(&elements, 1), 1) = rest;
}

static void free_port(cell *holder) { tally_port_free(holder->port); }

static void set_again(cell *holder) {
    CHECK_EQ(tally_port_set(holder->port, NULL, 0), TALLY_OK);
    free_port(holder);
}

static void renew_array(cell *holder) {
    CHECK(!*(cell **)tally_port_new_array(holder->port, 1));
    free_port(holder);
}

static void *release_head(void *head) { return release(head, NULL), NULL; }

static void release_chain(int length, size_t stack) {
    cell *head = new_cell();
    for (int i = 1; i < length; i++) {
        cell *rest = head;
        (head = new_cell())->index = i;
        keep(head, rest);
    }
    dead = in_order = 0;
    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    CHECK_EQ(pthread_attr_setstacksize(&attributes, stack < (size_t)PTHREAD_STACK_MIN ? (size_t)PTHREAD_STACK_MIN : stack), 0);
    CHECK_EQ(pthread_create(&thread, &attributes, release_head, head), 0);
    pthread_attr_destroy(&attributes);
    join(thread);
    CHECK(dead == length && roots == 0);
}

static void check_chains(void (*how_to_keep)(cell *, cell *), void (*how_to_let_go)(cell *)) {
    keep = how_to_keep, let_go = how_to_let_go;
    release_chain(rounds(20000), 64 << 10);
    /* With stack to spare, each release is over when it returns. */
    release_chain(300, 8 << 20);
    CHECK_EQ(in_order, 300);
}

static void check_strategy(const tally_strategy *made) {
    CHECK(strategy = made);
    check_chains(keep_in_handle, release_handle);
    check_chains(keep_in_handle, assign_null);
    tally_strategy_free(strategy);
}

static void chains_of_foreign_handles(void) {
    tally_foreign_info info = {.struct_size = sizeof info, .add_ref = add_ref, .release = release};
    check_strategy(tally_strategy_new_foreign(&info));
}

static void chains_of_user_written_handles(void) {
    tally_strategy_info info = {.struct_size = sizeof info, .copy = own_copy, .release = own_release};
    check_strategy(tally_strategy_new(&info));
    info.copy = rooted_copy, info.assign = rooted_assign, info.release = rooted_release;
    check_strategy(tally_strategy_new(&info));

    info.release = NULL;
    CHECK(strategy = tally_strategy_new(&info));
    check_chains(keep_in_handle, assign_null);
    tally_strategy_free(strategy);
}

static void chains_of_manual_handles(void) {
    tally_type_info info = {.struct_size = sizeof info, .size = sizeof(cell *), .finalize = finalize_box};
    box_type = tally_type_register(&info);
    check_chains(keep_manually, free_manually);
}

static void chains_of_tokens(void) {
    check_chains(keep_in_token, release_token);
    check_chains(keep_as_payload, set_again);
    check_chains(keep_as_element, free_port);
    check_chains(keep_as_element, renew_array);
}

int main(void) {
    RUN(chains_of_foreign_handles);
    RUN(chains_of_user_written_handles);
    RUN(chains_of_manual_handles);
    RUN(chains_of_tokens);
    CHECK_EQ(live_objects(), 0);
}
