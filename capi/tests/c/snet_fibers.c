/* Boxes that are suspended in svp_out, and go on in another thread or in any order. */
#include "snet.h"

#include <ucontext.h>

enum { FIBERS = 2, HOPS = 10 };

static struct {
    ucontext_t context;
    dispatcher_t *boxes[2];
    int depth;
    char stack[256 * 1024];
} fibers[FIBERS], *running;

static ucontext_t scheduler;
static svp_box *source_box, *check_box;
static void *hot;
static int received, finished;

static void *count_elsewhere(void *object) { return (void *)tally_strong_count(object); }

/* Whether this thread is in an activation, which shows in whether it parks a count. */
static bool parks(void) {
    tally_release(tally_retain(hot));
    return (size_t)join(spawn(count_elsewhere, hot)) == 2;
}

static int source(dispatcher_t *cb, fieldref_t text) {
    fieldref_t ints = svp_new(cb, 1, INTS);
    for (int i = 0; i < HOPS; i++) {
        CHECK_EQ(svp_out(cb, svp_wrap(cb, CELL, cell_new(i)), i), TALLY_OK);
        CHECK(parks() && svp_access(cb, text, NULL) == 1 && svp_access(cb, ints, NULL) == 1);
    }
    return 0;
}

static int check(dispatcher_t *cb, fieldref_t object, tagval_t value) {
    cell *data;
    CHECK_EQ(svp_out(cb, value), TALLY_OK);
    return svp_access(cb, object, &data) != 1 || data->value != value;
}

/* Passes the first box's output to the second, and switches tasks at the second's. */
static int sink(dispatcher_t *cb, int variant, svp_record *output, void *next) {
    int status = variant - 1;
    running->boxes[running->depth++] = cb;
    if (next) {
        status = svp_box_run_routed(next, NULL, output, sink, NULL);
    } else {
        CHECK_FAILS(svp_resume(cb), TALLY_ERROR_INVALID, "not suspended");
        for (int i = 0; i < 2; i++) CHECK(parks() && svp_suspend(running->boxes[i]) == TALLY_OK);
        CHECK_FAILS(svp_suspend(cb), TALLY_ERROR_WRONG_THREAD, "suspended");
        CHECK_FAILS(!svp_new(cb, 1, INTS), TALLY_ERROR_WRONG_THREAD, "suspended");
        CHECK_EQ(swapcontext(&running->context, &scheduler), 0);
        for (int i = 0; i < 2; i++) CHECK_EQ(svp_resume(running->boxes[i]), TALLY_OK);
        received += tag_at(output, 0);
        svp_record_free(output);
    }
    running->depth--;
    return status;
}

static void task(void) {
    CHECK_EQ(svp_box_run_routed(source_box, NULL, text_record("x"), sink, check_box), TALLY_OK);
    finished++;
}

static void *give_each_a_turn(void *unused) {
    for (running = fibers; running < fibers + FIBERS; running++) {
        CHECK_EQ(swapcontext(&scheduler, &running->context), 0);
        CHECK(!parks());
    }
    return unused;
}

static void tasks_switch_in_out(void) {
    source_box = BOX(source, "{text} -> {cell, <n>}");
    check_box = BOX(check, "{cell, <n>} -> {<n>}");
    for (running = fibers; running < fibers + FIBERS; running++) {
        CHECK_EQ(getcontext(&running->context), 0);
        running->context.uc_stack.ss_sp = running->stack;
        running->context.uc_stack.ss_size = sizeof running->stack;
        running->context.uc_link = &scheduler;
        makecontext(&running->context, task, 0);
    }
    /* On this thread, and on one that then exits, by turns. */
    for (int turn = 0; turn <= HOPS; turn++) {
        turn % 2 ? join(spawn(give_each_a_turn, NULL)) : give_each_a_turn(NULL);
    }
    CHECK(finished == FIBERS && received == FIBERS * HOPS * (HOPS - 1) / 2);
    svp_box_free(source_box);
    svp_box_free(check_box);
}

static int never_resumed(dispatcher_t *cb, fieldref_t x) {
    return svp_suspend(cb) || svp_release(cb, x) != -1;
}

static int host_of_it(dispatcher_t *cb, void *context) {
    (void)cb, (void)context;
    return run(never_resumed, "{x} -> {}", text_record("x"), discard) || !parks();
}

static void a_box_that_ends_suspended_still_ends_once(void) {
    CHECK_EQ(svp_with_dispatcher(runtime, language, host_of_it, NULL), TALLY_OK);
    CHECK(!parks());
    CHECK_FAILS(svp_suspend(NULL) && svp_resume(NULL), TALLY_ERROR_NULL, "cb");
}

int main(void) {
    hot = tally_new(tally_type_register(&(tally_type_info){
        .struct_size = sizeof(tally_type_info), .size = 8}));
    tally_mark_hot(hot);
    TEST(tasks_switch_in_out);
    TEST(a_box_that_ends_suspended_still_ends_once);
    tally_release(hot);
}
