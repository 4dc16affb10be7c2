/* Deep structures on a small stack, and finalizers that call back in. */
#include "node.h"
#include "small_stack.h"

static void *leave(void *act) { return tally_activation_leave(act), NULL; }

static void release_chain(int length, node *(*prepend)(node *rest)) {
    node *head = NULL;
    while (length--) head = prepend(head);
    on_small_stack(release, head);
}

static node *by_field(node *rest) {
    node *head = new_node(0);
    tally_slot_give(head, &head->next, rest);
    return head;
}

static void release_value(node *dying) { tally_release((void *)(uintptr_t)dying->value); }

static node *by_finalizer(node *rest) {
    node *head = new_node((uintptr_t)rest);
    head->on_death = release_value;
    return head;
}

static void release_in_activation(node *dying) {
    tally_activation *act = tally_activation_enter();
    tally_hold(act, tally_slot_exchange(dying, &dying->next, NULL));
    tally_activation_leave(act);
}

static node *by_activation(node *rest) {
    node *head = by_field(rest);
    head->on_death = release_in_activation;
    if (rest) tally_weak_slot_store(rest, &rest->weak, head);
    return head;
}

static void a_chain_of_fields(void) { release_chain(rounds(500000), by_field); }
static void a_chain_of_finalizers(void) { release_chain(rounds(100000), by_finalizer); }
static void a_chain_of_activations(void) { release_chain(rounds(50000), by_activation); }

static void expect_a_prompt_release(node *dying) {
    long before = deaths;
    (void)dying, tally_release(new_node(0));
    CHECK_EQ(deaths, before + 1);
}

static void a_release_in_a_finalizer_is_prompt_at_any_depth_that_fits(void) {
    for (int depth = 0; depth < rounds(600); depth++) {
        node *head = new_node(0);
        head->on_death = expect_a_prompt_release;
        for (int i = 0; i < depth; i++) head = i % 2 ? by_field(head) : by_finalizer(head);
        tally_release(head);
    }
}

static void *nest_scopes(void *unused) {
    tally_activation *act = tally_activation_enter(), *scope = act;
    for (int i = rounds(50000); i > 0; i--) tally_hold(scope = tally_scope_enter(scope), new_node(0));
    leave(act);
    CHECK_EQ(deaths, births);
    return unused;
}

static void a_chain_of_scopes(void) { on_small_stack(nest_scopes, NULL); }

static tally_slot shared;

/* Dies out of `shared`, and puts a successor there that it then replaces. */
static void call_everything(node *dying) {
    CHECK(!tally_weak_slot_load(&((node *)dying->next.object)->weak));
    CHECK(!tally_slot_load(&dying->other));
    tally_slot_give(dying, &dying->next, new_node(0));
    CHECK(!tally_slot_load(&shared));
    tally_activation *act = tally_activation_enter();
    CHECK(tally_hold(act, tally_new(plain_type(100, 0))));
    if (dying->value > 0) {
        node *successor = new_node(dying->value - 1), *child = new_node(0);
        successor->on_death = call_everything;
        tally_weak_slot_store(child, &child->weak, successor);
        tally_slot_give(successor, &successor->next, child);
        tally_slot_store(successor, &successor->other, successor);
        tally_slot_give(NULL, &shared, successor);
        tally_slot_store(NULL, &shared, NULL);
    }
    tally_settle();
    tally_drain();
    tally_trim();
    CHECK_EQ(tally_activation_leave(act), TALLY_OK);
}

static void finalizers_may_call_everything(void) {
    long before = births;
    node *first = by_field(new_node(0));
    first->value = 299;
    first->on_death = call_everything;
    on_small_stack(release, first);
    CHECK_EQ(births - before, 300 * 3);
}

int main(void) {
    register_node();
    RUN_CLEAN(a_chain_of_fields);
    RUN_CLEAN(a_chain_of_finalizers);
    RUN_CLEAN(a_chain_of_activations);
    RUN_CLEAN(a_release_in_a_finalizer_is_prompt_at_any_depth_that_fits);
    RUN_CLEAN(a_chain_of_scopes);
    RUN_CLEAN(finalizers_may_call_everything);
}
