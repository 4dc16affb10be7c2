/* Set-up calls and logging, when the system allocator has little or nothing left. */
// valgrind: no, the limit would starve valgrind itself
// emulator: no, qemu ignores the limit, so this would take all the machine's memory
#include "scarce.h"
#include "snet.h"

/* Large arguments. No byte of the name is UTF-8, so it grows when it is copied. */
static char name[3000], long_signature[1000];
static size_t many_offsets[2000];

static int nothing(dispatcher_t *cb, const svp_value *inputs, size_t count) {
    return (void)cb, (void)inputs, (void)count, 0;
}

static void ignore_line(const svp_usage_line *line, void *context) { (void)line, (void)context; }

static bool register_type(void) {
    tally_type_info info = {.struct_size = sizeof info,
                            .name = name,
                            .size = sizeof many_offsets,
                            .strong_offsets = many_offsets,
                            .strong_count = sizeof many_offsets / sizeof *many_offsets};
    return tally_type_register(&info);
}

static regctx_t *reg, *spare_reg;
static svp_runtime *spare_runtime;
static svp_box *box;

static bool new_reg(void) { return (spare_reg = svp_reg_new()); }
static bool set_logger(void) { return !svp_reg_logger(reg, remember_line, &mock); }
static bool add_lang(void) { return svp_reg_datamgr(reg, &mock_manager, "b") != SVP_NO_LANGUAGE; }
static bool add_ema(void) { return !svp_reg_ema_typemgr(reg, language, 90, name, &ints_manager); }
static bool add_lma(void) { return !svp_reg_lma_typemgr(reg, language, 91, name, &cell_manager); }
static bool total(void) { return !svp_usage(runtime, NULL, NULL); }
static bool by_type(void) { return !svp_usage_by_type(runtime, ignore_line, NULL); }
static bool by_box(void) { return !svp_usage_by_box(runtime, ignore_line, NULL); }

static bool start(void) {
    spare_runtime = svp_runtime_start(reg);
    reg = NULL;
    return spare_runtime;
}

static bool add_box(void) {
    return (box = svp_box_register_array(runtime, name, language, long_signature, nothing, NULL));
}

/* Leaves each call more and more memory. It must fail cleanly until it succeeds. */
static void set_up_calls_fail_cleanly(void) {
    bool (*const calls[])(void) = {register_type, new_reg, set_logger, add_lang, add_ema, add_lma,
                                   start,         add_box, total,      by_type,  by_box};
    for (size_t call = 0; call < sizeof calls / sizeof *calls; call++) {
        bool done = false;
        for (size_t left = 0; !done; left += left / 4 + 64) {
            CHECK(left < 1 << 20);
            if (!reg) reg = mock_registration();
            void *volatile spare = left ? malloc(left) : NULL;
            limit_memory();
            exhaust_malloc();
            free(spare);
            tally_clear_error();
            done = calls[call]();
            restore_memory();
            CHECK(left || !done);
            CHECK_EQ(tally_last_error(), done ? TALLY_OK : TALLY_ERROR_NO_MEMORY);
            CHECK(done || strstr(tally_last_error_message(), "no memory"));
        }
    }
    svp_box_free(box);
    svp_reg_free(reg);
    svp_reg_free(spare_reg);
    svp_runtime_free(spare_runtime);
}

static void a_runtime_does_not_start_without_the_bins(void) {
    enum { SIZES = 64 };
    const tally_type *types[SIZES];
    for (int i = 0; i < SIZES; i++) {
        tally_type_info info = {.struct_size = sizeof info, .size = 8 * (i + 1)};
        types[i] = tally_type_register(&info);
    }
    reg = mock_registration();
    void *volatile spare = malloc(100000);
    limit_memory();
    void **newest = NULL;
    for (int i = 0; i < SIZES; i++) {
        for (void **object; (object = tally_new(types[i])); newest = object) *object = newest;
    }
    free(spare);
    CHECK_FAILS(!svp_runtime_start(reg), TALLY_ERROR_NO_MEMORY, "runtime");
    restore_memory();
    for (void **older; newest; newest = older) older = *newest, tally_release(newest);
}

/* The line does not fit the shim's own buffer, and is cut inside a character. */
static int log_starved(dispatcher_t *cb, void *line) {
    limit_memory();
    exhaust_malloc();
    int status = svp_log(cb, SVP_LOG_WARN, "%s%d", (char *)line, 1);
    restore_memory();
    return status;
}

static void logging_needs_no_memory(void) {
    char line[1001] = "";
    for (int i = 0; i < 500; i++) strcat(line, "\xc3\xa9");
    CHECK_EQ(svp_with_dispatcher(runtime, language, log_starved, line), TALLY_OK);
    CHECK_EQ(logged.lines, 1);
}

int main(void) {
    memset(name, 0xff, sizeof name - 1);
    for (size_t i = 0; i < sizeof many_offsets / sizeof *many_offsets; i++) many_offsets[i] = 8 * i;
    strcpy(long_signature, "{a");
    for (int i = 1; i < 2 * SVP_MAX_VALUES; i++) {
        strcat(long_signature, i == SVP_MAX_VALUES ? "}->{a" : ",a");
    }
    strcat(long_signature, "}");
    TEST(set_up_calls_fail_cleanly);
    TEST(a_runtime_does_not_start_without_the_bins);
    TEST(logging_needs_no_memory);
}
