/* Failed allocations give an error, lose nothing, and leave the library usable. */
#include "node.h"
#include "scarce.h"

static void an_object_larger_than_memory(void) {
    const tally_type *huge = plain_type(PTRDIFF_MAX / 2, 0);
    CHECK(huge);
    CHECK_FAILS(!tally_new(huge), TALLY_ERROR_NO_MEMORY, "`plain`");
}

static long calls;
static void count_call(void *unused) { (void)unused, calls++; }

/* Repeats `succeeded`, which the limit must stop long before the bound here does. */
#define UNTIL_NO_MEMORY(succeeded)                                    \
    do {                                                              \
        tally_clear_error();                                          \
        for (long n = 0; succeeded; n++) CHECK(n < 10000000);         \
        CHECK_EQ(tally_last_error(), TALLY_ERROR_NO_MEMORY);          \
        CHECK(strstr(tally_last_error_message(), "no memory"));       \
    } while (0)

static void every_allocating_call_with_memory_exhausted(void) {
    const size_t next[] = {0};
    tally_type_info info = {.struct_size = sizeof info, .size = 4000, .strong_offsets = next, .strong_count = 1};
    const tally_type *filler = tally_type_register(&info), *small = plain_type(8, 0);
    tally_activation *act = tally_activation_enter();
    node *kept = new_node(0);

    limit_memory();

    tally_slot *chain = NULL, *link;
    UNTIL_NO_MEMORY((link = tally_new(filler)) && (tally_slot_give(link, link, chain), chain = link));
    UNTIL_NO_MEMORY(tally_hold(act, tally_new(small)));
    UNTIL_NO_MEMORY(tally_scope_enter(act));
    CHECK_FAILS(!tally_activation_enter(), TALLY_ERROR_NO_MEMORY, "activation");
    long held = 0, deferred = 0;
    UNTIL_NO_MEMORY(tally_defer(act, count_call, NULL) == TALLY_OK && ++deferred);
    UNTIL_NO_MEMORY(tally_hold(act, tally_retain(kept)) && ++held);
    CHECK_EQ(tally_strong_count(kept), 1 + held);

    CHECK_EQ(tally_activation_leave(act), TALLY_OK);
    CHECK_EQ(calls, deferred);
    CHECK(tally_is_unique(kept));
    tally_release(kept);
    tally_release(chain);
    CHECK((link = tally_new(filler)));
    tally_release(link);
    restore_memory();
}

int main(void) {
    register_node();
    RUN_CLEAN(an_object_larger_than_memory);
    /* Under valgrind the limit would starve valgrind itself. */
    if (!getenv("TALLY_TEST_SLOW")) RUN_CLEAN(every_allocating_call_with_memory_exhausted);
}
