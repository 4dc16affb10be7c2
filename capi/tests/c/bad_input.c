/* Each bad argument gives its error value and a message, and loses no count. */
#include "node.h"

#include <tally_mcc.h>

#define CHECK_NULL(failed, name) CHECK_FAILS(failed, TALLY_ERROR_NULL, name)

/* The node type, with one change. */
#define CHECK_REFUSED(change, status, text)                     \
    do {                                                        \
        tally_type_info info = node_info();                     \
        change;                                                 \
        CHECK_FAILS(!tally_type_register(&info), status, text); \
    } while (0)

static void bad_descriptors(void) {
    const size_t past_the_end[] = {0, sizeof(node)}, huge[] = {0, SIZE_MAX - 7};
    const size_t misaligned[] = {0, 12}, twice[] = {8, 8}, also_weak[] = {0, offsetof(node, weak)};
    const int invalid = TALLY_ERROR_INVALID;
    CHECK_NULL(!tally_type_register(NULL), "info");
    CHECK_REFUSED(info.struct_size = 0, invalid, "struct_size");
    CHECK_REFUSED(info.struct_size--, invalid, "struct_size");
    CHECK_REFUSED(info.struct_size = SIZE_MAX, invalid, "struct_size");
    CHECK_REFUSED(info.align = 24, invalid, "type `node`: alignment 24");
    CHECK_REFUSED(info.strong_offsets = past_the_end, invalid, "out of range");
    CHECK_REFUSED(info.strong_offsets = huge, invalid, "out of range");
    CHECK_REFUSED(info.size = offsetof(node, referent) + 4, invalid, "out of range");
    CHECK_REFUSED(info.strong_offsets = misaligned, invalid, "offset 12 is misaligned");
    CHECK_REFUSED(info.strong_offsets = twice, invalid, "overlap at offset 8");
    CHECK_REFUSED(info.strong_offsets = also_weak, invalid, "overlap");
    CHECK_REFUSED(info.referent_offset = offsetof(node, weak), invalid, "overlap");
    CHECK_REFUSED(info.strong_count = SIZE_MAX, invalid, "strong_offsets");
    CHECK_REFUSED(info.weak_offsets = NULL, TALLY_ERROR_NULL, "weak_offsets");
    CHECK_REFUSED(info.size = SIZE_MAX, TALLY_ERROR_OVERFLOW, "overflows");
    CHECK_REFUSED(info.size = PTRDIFF_MAX - 8, TALLY_ERROR_OVERFLOW, "overflows");
    CHECK_REFUSED(info.align = SIZE_MAX / 2 + 1, TALLY_ERROR_OVERFLOW, "overflows");
    CHECK_REFUSED((info.size = SIZE_MAX, info.weak_count = SIZE_MAX / 8), TALLY_ERROR_OVERFLOW,
                  "weak_offsets");
}

static void names_are_only_text(void) {
    char endless[1000] = "";
    while (strlen(endless) < 990) strcat(endless, "\xC3\xA9");
    CHECK_REFUSED((info.align = 3, info.name = "%s%n{}"), TALLY_ERROR_INVALID, "`%s%n{}`");
    CHECK_REFUSED((info.align = 3, info.name = "\xFF"), TALLY_ERROR_INVALID, "\xEF\xBF\xBD");
    CHECK_REFUSED((info.align = 3, info.name = NULL), TALLY_ERROR_INVALID, "unnamed");
    CHECK_REFUSED((info.align = 3, info.name = endless), TALLY_ERROR_INVALID, "type");
    const char *message = tally_last_error_message();
    CHECK(strlen(message) < 256 && message[strlen(message) - 1] == '\xA9');
}

static void structs_from_a_newer_header(void) {
    struct {
        tally_type_info info;
        size_t later;
    } newer = {node_info(), 0};
    newer.info.struct_size = sizeof newer;
    CHECK(tally_type_register(&newer.info));
    newer.later = 1;
    CHECK_FAILS(!tally_type_register(&newer.info), TALLY_ERROR_UNSUPPORTED, "version");

    struct {
        tally_stats stats;
        size_t later;
    } out = {{.struct_size = sizeof out, .live_objects = 9}, 9};
    CHECK_EQ(tally_get_stats(&out.stats), TALLY_OK);
    CHECK(out.stats.struct_size == sizeof out && out.stats.live_objects == 0 && out.later == 0);
    out.stats.struct_size = 8;
    CHECK_FAILS(tally_get_stats(&out.stats) == TALLY_ERROR_INVALID, TALLY_ERROR_INVALID, "struct_size");
}

static void null_objects_are_no_error(void) {
    tally_clear_error();
    tally_release(NULL);
    tally_weak_release(NULL);
    tally_make_permanent(NULL);
    tally_mark_hot(NULL);
    CHECK(!tally_retain(NULL) && !tally_try_retain(NULL) && !tally_is_unique(NULL));
    CHECK(!tally_type_of(NULL) && !tally_strong_count(NULL) && !tally_weak_count(NULL));
    CHECK(!tally_weak_new(NULL) && !tally_weak_retain(NULL) && !tally_weak_upgrade(NULL));
    tally_activation *act = tally_activation_enter();
    CHECK(!tally_hold(act, NULL) && !tally_track(act, NULL));
    CHECK_EQ(tally_activation_leave(act), TALLY_OK);
    CHECK_EQ(tally_activation_leave(NULL), TALLY_OK);
    CHECK_EQ(tally_last_error(), TALLY_OK);
    CHECK_EQ(strlen(tally_last_error_message()), 0);
}

static void never_called(void *context) { (void)context, abort(); }

static void null_arguments(void) {
    node *a = new_node(0);
    CHECK_NULL(!tally_new(NULL), "type");
    CHECK_NULL(!tally_new_at(NULL, NULL), "type");
    CHECK_NULL(tally_get_stats(NULL) == TALLY_ERROR_NULL, "stats");
    CHECK_NULL(tally_leak_report(NULL, NULL) == TALLY_ERROR_NULL, "visit");

    CHECK_NULL(!tally_slot_load(NULL), "slot");
    CHECK_NULL(tally_slot_store(NULL, NULL, a) == TALLY_ERROR_NULL, "slot");
    CHECK_NULL(tally_slot_give(NULL, NULL, tally_retain(a)) == TALLY_ERROR_NULL, "slot");
    CHECK_NULL(!tally_slot_exchange(NULL, NULL, a), "slot");
    CHECK_NULL(!tally_slot_compare_exchange(NULL, NULL, NULL, a), "slot");
    CHECK_NULL(!tally_weak_slot_load(NULL), "slot");
    CHECK_NULL(tally_weak_slot_store(NULL, NULL, a) == TALLY_ERROR_NULL, "slot");
    tally_slot *askew = (tally_slot *)((uintptr_t)a + 1);
    CHECK_FAILS(tally_slot_store(a, askew, a) < 0, TALLY_ERROR_INVALID, "misaligned");

    tally_activation *act = tally_activation_enter();
    tally_entry *entry = tally_track(act, tally_retain(a));
    CHECK_NULL(!tally_scope_enter(NULL), "parent");
    CHECK_NULL(tally_activation_suspend(NULL) == TALLY_ERROR_NULL, "activation");
    CHECK_NULL(tally_activation_resume(NULL) == TALLY_ERROR_NULL, "activation");
    CHECK_NULL(!tally_hold(NULL, tally_retain(a)), "activation");
    CHECK_NULL(!tally_track(NULL, tally_retain(a)), "activation");
    CHECK_NULL(!tally_entry_take(NULL, entry), "activation");
    CHECK_NULL(!tally_entry_take(act, NULL), "entry");
    CHECK_NULL(tally_entry_release(act, NULL) == TALLY_ERROR_NULL, "entry");
    CHECK_NULL(tally_defer(NULL, never_called, NULL) == TALLY_ERROR_NULL, "activation");
    CHECK_NULL(tally_defer(act, NULL, NULL) == TALLY_ERROR_NULL, "cleanup");
    CHECK_NULL(!tally_hold(act, tally_new(NULL)), "type");
    tally_activation_leave(act);

    CHECK(tally_is_unique(a));
    tally_release(a);
}

static void a_referent_needs_a_type_with_one(void) {
    void *plain = tally_new(plain_type(8, 0));
    node *a = new_node(0);
    CHECK_FAILS((MCC_WriteReferent((address_t)plain, (address_t)a), true), TALLY_ERROR_INVALID,
                "`plain` has no referent");
    CHECK(tally_is_unique(a));
    tally_release(a);
    tally_release(plain);
}

static void *fail_differently(void *unused) {
    CHECK_EQ(tally_last_error(), TALLY_OK);
    CHECK_NULL(!tally_slot_load(NULL), "slot");
    return unused;
}

static void errors_belong_to_their_thread_and_outlast_successes(void) {
    CHECK_NULL(!tally_new(NULL), "type");
    join(spawn(fail_differently, NULL));
    tally_release(new_node(0));
    CHECK(strstr(tally_last_error_message(), "type"));
}

int main(void) {
    register_node();
    RUN_CLEAN(bad_descriptors);
    RUN_CLEAN(names_are_only_text);
    RUN_CLEAN(structs_from_a_newer_header);
    RUN_CLEAN(null_objects_are_no_error);
    RUN_CLEAN(null_arguments);
    RUN_CLEAN(a_referent_needs_a_type_with_one);
    RUN_CLEAN(errors_belong_to_their_thread_and_outlast_successes);
}
