/* Callbacks that call the library in the middle of another call, and cancellation. */
#include "node.h"
#include "snet.h"

#include <fcntl.h>
#include <tally_mcc.h>
#include <unistd.h>

static void forget_error(node *dying) { (void)dying, tally_clear_error(); }

static node *forgetful(void) {
    node *made = new_node(0);
    made->on_death = forget_error;
    return made;
}

static void forget_on_free(void *context, typeid_t type, size_t size, void *data) {
    tally_clear_error();
    ints_free(context, type, size, data);
}

static void an_error_outlasts_the_release_of_what_was_consumed(void) {
    CHECK_FAILS(tally_slot_give(NULL, NULL, forgetful()), TALLY_ERROR_NULL, "slot");
    CHECK_FAILS(!tally_hold(NULL, forgetful()), TALLY_ERROR_NULL, "activation");
    CHECK_FAILS((MCC_WriteRefFieldStaticNoInc(NULL, (address_t)forgetful()), true),
                TALLY_ERROR_NULL, "field");

    regctx_t *reg = svp_reg_new();
    ema_typemgr_cb ints = {ints_alloc, forget_on_free, NULL};
    language = svp_reg_datamgr(reg, &mock_manager, "mock");
    CHECK_EQ(svp_reg_ema_typemgr(reg, language, INTS, "ints", &ints), TALLY_OK);
    runtime = svp_runtime_start(reg);
    svp_record *input = add_made(svp_record_new(), make_ints);
    CHECK_FAILS(svp_box_run(NULL, input, discard, NULL), TALLY_ERROR_NULL, "thebox");
    CHECK_EQ(mock.objects, 0);
    svp_runtime_free(runtime);
}

static svp_box *recursive;
static dispatcher_t *waiting;
static int depth;

static int pass_on(dispatcher_t *cb, fieldref_t text) {
    waiting = cb;
    return svp_out(cb, text);
}

static int run_again(svp_record *output, void *context) {
    fieldref_t extra = svp_new(waiting, 1, BYTES_UNALIGNED);
    CHECK(extra);
    CHECK_EQ(svp_out(waiting, extra), TALLY_ERROR_INVALID);
    CHECK_EQ(svp_access(waiting, extra, NULL), 1);
    return svp_box_run(recursive, output, ++depth < 5 ? run_again : collect, context);
}

static void a_sink_uses_the_waiting_box(void) {
    recursive = BOX(pass_on, "{text} -> {text}");
    CHECK_EQ(run_once(recursive, text_record("round"), run_again), TALLY_OK);
    CHECK(depth == 5 && output_count == 1 && has_text(outputs[0], 0, "round"));
}

static int log_line(dispatcher_t *cb, void *line) {
    return svp_log(cb, SVP_LOG_WARN, (char *)line);
}

static void plain_text_may_be_null_or_not_utf8(void) {
    CHECK_EQ(svp_with_dispatcher(runtime, language, log_line, NULL), SVP_ERROR_BOX_FAILED);
    CHECK(logged.lines == 1 && strstr(logged.message, "log: `message` is null"));
    CHECK_EQ(svp_with_dispatcher(runtime, language, log_line, "a\xff%s\xc3"), TALLY_OK);
    CHECK(!strcmp(logged.message, "a\xef\xbf\xbd%s\xef\xbf\xbd"));
}

static void *print_while_cancelled(void *finished) {
    svp_runtime *plain = svp_runtime_start(svp_reg_new());
    CHECK_EQ(pthread_cancel(pthread_self()), 0);
    tally_print_leaks();
    *(bool *)finished = !svp_with_dispatcher(plain, SVP_COMMON_LANGUAGE, log_line, "late");
    svp_runtime_free(plain);
    pthread_testcancel();
    return NULL;
}

static void printing_is_not_a_cancellation_point(void) {
    int saved = dup(STDERR_FILENO), null = open("/dev/null", O_WRONLY);
    CHECK(dup2(null, STDERR_FILENO) >= 0);
    bool finished = false;
    void *result = join(spawn(print_while_cancelled, &finished));
    CHECK(dup2(saved, STDERR_FILENO) >= 0 && !close(saved) && !close(null));
    CHECK(result == PTHREAD_CANCELED && finished);
}

int main(void) {
    register_node();
    RUN_CLEAN(an_error_outlasts_the_release_of_what_was_consumed);
    TEST(a_sink_uses_the_waiting_box);
    TEST(plain_text_may_be_null_or_not_utf8);
    RUN(printing_is_not_a_cancellation_point);
}
