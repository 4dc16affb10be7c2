/* Finalizers that count their own object, and counts that escape from them. */
#include "node.h"
#include "small_stack.h"

#include <tally_mcc.h>

#define A(pointer) ((address_t)(pointer))

static tally_slot escaped;
static tally_weak *watcher;

/* A node with a child, which shows when its fields are released. */
static node *parent(void (*on_death)(node *)) {
    node *made = new_node(0);
    made->on_death = on_death;
    tally_slot_give(made, &made->next, new_node(7));
    return made;
}

static void copy_to_a_local(node *this) {
    address_t local = A(this);
    MCC_IncRef_NaiveRCFast(local);
    MCC_ClearLocalStackRef(&local);
}

static void pass_through_a_scope(node *this) {
    tally_activation *act = tally_activation_enter();
    tally_mark_hot(tally_hold(act, tally_retain(this)));
    tally_release(tally_retain(this));
    tally_activation_leave(act);
}

static void pass_through_a_slot(node *this) {
    tally_slot_store(NULL, &escaped, this);
    void *loaded = tally_slot_load(&escaped);
    CHECK(loaded == this && tally_slot_compare_exchange(NULL, &escaped, this, NULL));
    tally_release(loaded);
}

static void pass_through_its_own_field(node *this) {
    address_t *field = (address_t *)&this->other;
    MCC_WriteRefField(A(this), field, A(this));
    CHECK(MCC_LoadRefField_NaiveRCFast(A(this), field) == A(this));
    tally_release(this);
}

static void pass_to_a_thread(node *this) { join(spawn(release, tally_retain(this))); }

static void look_through_weak_references(node *this) {
    tally_weak *weak = tally_weak_new(this);
    CHECK(!tally_weak_upgrade(weak) && !tally_weak_upgrade(watcher) && !tally_try_retain(this));
    CHECK(tally_strong_count(this) == 0 && !tally_is_unique(this));
    CHECK_EQ(tally_weak_count(this), 1 + (watcher != NULL));
    tally_weak_release(weak);
}

static void every_passing_use_of_this_leaves_one_prompt_death(void) {
    void (*const uses[])(node *) = {
        copy_to_a_local,  pass_through_a_scope,       pass_through_a_slot,
        pass_to_a_thread, pass_through_its_own_field, look_through_weak_references,
    };
    for (size_t i = 0; i < 4 * sizeof uses / sizeof *uses; i++) {
        node *dying = parent(uses[i / 4]);
        watcher = i & 1 ? tally_weak_new(dying) : NULL;
        if (i & 2) tally_mark_hot(dying);
        tally_release(dying);
        CHECK_EQ(deaths, births);
        tally_weak_release(watcher);
        CHECK_EQ(live_objects(), 0);
    }
}

static void escape(node *this) { tally_slot_store(NULL, &escaped, this); }

static void an_escaped_count_keeps_the_object_and_its_fields(void) {
    node *dying = parent(escape), *reference = new_node(0);
    address_t *referent = (address_t *)&reference->referent;
    watcher = tally_weak_new(dying);
    MCC_WriteReferent(A(reference), A(dying));
    tally_release(dying);
    CHECK(!tally_weak_upgrade(watcher) && !MCC_LoadReferentField(A(reference), referent));
    CHECK(!MCC_LoadVolatileField(A(reference), referent));

    node *again = tally_slot_load(&escaped);
    CHECK(again == dying && births - deaths == 2 && ((node *)again->next.object)->value == 7);
    tally_slot_store(NULL, &escaped, NULL);
    CHECK_FAILS(!tally_make_unique(again), TALLY_ERROR_INVALID, "finalizer");
    tally_slot_give(reference, &reference->next, again);
    CHECK(MCC_LoadVolatileField(A(reference), (address_t *)&reference->next) == A(again));
    tally_release(again);
    tally_release(reference);
    CHECK(deaths == births && live_objects() == 1);
    tally_weak_release(watcher);
}

static void watch(node *this) { watcher = tally_weak_new(this); }

static void an_escaped_weak_reference_keeps_only_the_block(void) {
    tally_release(parent(watch));
    CHECK(deaths == births && !tally_weak_upgrade(watcher) && live_objects() == 1);
    tally_weak_release(watcher);
}

static void escape_as_an_array(void *this, void *runs) {
    ++*(int *)runs;
    tally_slot_store(NULL, &escaped, this);
}

static void an_array_escapes_with_its_elements(void) {
    static int runs;
    tally_type_info info = {.struct_size = sizeof info,
                            .finalize = escape_as_an_array,
                            .context = &runs,
                            .element_size = sizeof(tally_slot),
                            .element_strong_offsets = (size_t[]){0},
                            .element_strong_count = 1};
    tally_slot *list = tally_new_array(tally_type_register(&info), 3);
    tally_slot_give(list, &list[2], new_node(0));
    tally_release(list);
    list = tally_slot_exchange(NULL, &escaped, NULL);
    CHECK_FAILS(!tally_resize(list, 2), TALLY_ERROR_INVALID, "finalizer");
    CHECK(tally_length(list) == 3 && births - deaths == 1);
    tally_release(list);
    CHECK_EQ(runs, 1);
}

static void *replace_each_others(void *unused) {
    for (int i = rounds(20000); i > 0; i--) {
        tally_release(parent(escape));
        node *seen = tally_slot_load(&escaped);
        CHECK(seen && seen->state == 0 && ((node *)seen->next.object)->state == ALIVE);
        tally_release(seen);
    }
    return unused;
}

static void threads_share_what_escapes(void) {
    pthread_t others[] = {spawn(replace_each_others, NULL), spawn(replace_each_others, NULL)};
    join(others[0]), join(others[1]);
    tally_slot_store(NULL, &escaped, NULL);
}

int main(void) {
    register_node();
    RUN_CLEAN(every_passing_use_of_this_leaves_one_prompt_death);
    RUN_CLEAN(an_escaped_count_keeps_the_object_and_its_fields);
    RUN_CLEAN(an_escaped_weak_reference_keeps_only_the_block);
    RUN_CLEAN(an_array_escapes_with_its_elements);
    RUN_CLEAN(threads_share_what_escapes);
}
