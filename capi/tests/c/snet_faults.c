/* Ids of several languages, the log of failed calls, and the stack that chains take. */
#include "snet.h"

static datalangid_t second;

static int look(dispatcher_t *cb, fieldref_t ints, fieldref_t object, fieldref_t bytes) {
    typeid_t seen, real;
    CHECK(svp_getmd(cb, ints, NULL, &seen, NULL) == 1 && seen == SVP_FOREIGN_TYPE);
    CHECK(svp_getlang(cb, ints, &real) == language && real == INTS);
    CHECK(svp_getmd(cb, object, NULL, &seen, NULL) == 1 && seen == CELL); /* only one has it */
    CHECK_EQ(svp_getlang(cb, bytes, NULL), SVP_COMMON_LANGUAGE);

    fieldref_t own = svp_new(cb, 1, INTS);
    CHECK(svp_getmd(cb, own, NULL, &seen, NULL) == 1 && seen == INTS);
    CHECK_EQ(svp_getlang(cb, own, NULL), second);
    return svp_out(cb, own, ints);
}

static int look_at_a_stranger(dispatcher_t *cb, void *record) {
    typeid_t seen;
    fieldref_t stranger = svp_record_field(record, 1, cb);
    CHECK(svp_getmd(cb, stranger, NULL, &seen, NULL) == 0 && seen == SVP_FOREIGN_TYPE);
    CHECK_FAILS(svp_getlang(cb, stranger, NULL) == SVP_NO_LANGUAGE, SVP_ERROR_UNKNOWN_TYPE,
                "another runtime");
    return 0;
}

static void two_languages_with_one_id(void) {
    svp_runtime *first = runtime;
    regctx_t *reg = mock_registration();
    second = svp_reg_datamgr(reg, &mock_manager, "second");
    CHECK_EQ(svp_reg_ema_typemgr(reg, second, INTS, "others", &ints_manager), TALLY_OK);
    runtime = svp_runtime_start(reg);
    svp_record *input = add_text(add_made(add_made(svp_record_new(), make_ints), wrap_cell), "x");
    svp_box *box = svp_box_register(runtime, "look", second, "{a, b, c} -> {a, b}", SVP_BOX(look), 0);
    CHECK_EQ(run_once(box, input, collect), TALLY_OK);
    CHECK(svp_record_getlang(outputs[0], 0) == second);
    CHECK(svp_record_getlang(outputs[0], 1) == language);
    CHECK_FAILS(svp_record_getlang(outputs[0], 2) == SVP_NO_LANGUAGE, TALLY_ERROR_INVALID, "index");
    svp_runtime_free(runtime);
    runtime = first;
    CHECK_EQ(svp_with_dispatcher(runtime, language, look_at_a_stranger, outputs[0]), TALLY_OK);
}

/* `failed` must be true, and must have logged one line that starts with `call` and has the cause. */
#define LOGS(failed, call)                                                                    \
    (logged.lines = 0, CHECK(failed), CHECK_EQ(logged.lines, 1),                              \
     CHECK(!strcmp(logged.source, "fail") && strstr(logged.message, call) == logged.message), \
     CHECK(logged.level >= SVP_LOG_WARN && strstr(logged.message, tally_last_error_message())))

static int refuse(svp_record *output, void *context) { return discard(output, context) + 8; }

static int refuse_message(const void *bytes, size_t size, void *context) {
    return bytes && size && !context;
}

static void *from_another_thread(void *dispatcher) {
    dispatcher_t *cb = dispatcher;
    LOGS(!svp_new(cb, 1, INTS), "new");
    LOGS(svp_out(cb, 1) < 0, "out");
    return NULL;
}

static int fail(dispatcher_t *cb, fieldref_t shared) {
    LOGS(svp_access(cb, 0, NULL) < 0, "access");
    LOGS(svp_getmd(cb, 0, NULL, NULL, NULL) < 0, "getmd");
    LOGS(svp_release(cb, 0) < 0, "release");
    LOGS(!svp_copyref(cb, 0), "copyref");
    LOGS(!svp_clone(cb, svp_new(cb, 1, BARE_EMA)), "clone of the type bare ema: type 6 has no");
    LOGS(!svp_clone(cb, svp_wrap(cb, BARE_LMA, cell_new(0))), "clone of the type bare lma");
    LOGS(!svp_new(cb, SIZE_MAX, INTS), "new of the type ints");
    LOGS(svp_resize(cb, shared, 0) == 1, "resize");
    LOGS(!svp_wrap(cb, CELL, NULL), "wrap");
    LOGS(svp_log(cb, SVP_LOG_INFO, (char *)NULL) < 0, "log");
    LOGS(svp_out(cb, (fieldref_t)0) < 0, "out");
    LOGS(svp_standard_out_array(cb, NULL, 0) < 0, "out");
    LOGS(svp_standard_out_array(cb, NULL, 1) < 0, "out");
    LOGS(svp_getlang(cb, 0, NULL) == SVP_NO_LANGUAGE, "");
    LOGS(svp_serialize_field(cb, shared, refuse_message, NULL) < 0, "serialize_field");
    LOGS(!svp_deserialize_field(cb, "x", 1), "deserialize_field");
    LOGS(svp_record_add_field(NULL, cb, shared) < 0, "record_add_field");
    LOGS(!svp_record_field(NULL, 0, cb), "record_field");
    LOGS(svp_resume(cb) < 0, "resume");
    mock.out_of_memory = true;
    LOGS(!svp_clone(cb, shared), "clone of the type ints: out of memory");
    mock.out_of_memory = false;
    join(spawn(from_another_thread, cb));
    LOGS(svp_out(cb, shared) < 0, "out: the output was refused with code 8");
    return 0;
}

static void each_failed_call_is_logged(void) {
    svp_record *input = add_made(svp_record_new(), make_ints);
    CHECK_EQ(run(fail, "{x} -> {x}", svp_record_copy(input), refuse), TALLY_OK);
    svp_record_free(input);
}

/* An LMA object that holds the rest of a list. */
typedef struct {
    int count;
    svp_record *rest;
} node;

static void node_incref(void *context, typeid_t type, void *data) {
    (void)context, (void)type;
    ((node *)data)->count++;
}

static int node_decref(void *context, typeid_t type, void *data) {
    (void)context, (void)type;
    if (--((node *)data)->count) return 0;
    svp_record_free(((node *)data)->rest);
    free(data);
    return 1;
}

static int make_list(dispatcher_t *cb, void *list) {
    svp_record **head = list;
    for (int i = 0; i < rounds(50000); i++) {
        node *first = malloc(sizeof *first);
        *first = (node){1, *head};
        *head = svp_record_new();
        CHECK_EQ(svp_record_add_field(*head, cb, svp_wrap(cb, SVP_FIRST_TYPE, first)), TALLY_OK);
        if (i % 2) CHECK_EQ(svp_record_add_from(*head, *head, 0), TALLY_OK);
    }
    return 0;
}

static void *free_record(void *record) { return svp_record_free(record), NULL; }

static void a_long_lma_list_is_freed_on_a_small_stack(void) {
    regctx_t *reg = svp_reg_new();
    datalangid_t lists = svp_reg_datamgr(reg, &(datamgr_cb){0}, "lists");
    lma_typemgr_cb nodes = {.incref = node_incref, .decref = node_decref};
    CHECK_EQ(svp_reg_lma_typemgr(reg, lists, SVP_FIRST_TYPE, "node", &nodes), TALLY_OK);
    svp_runtime *own = svp_runtime_start(reg);
    svp_record *head = NULL;
    CHECK_EQ(svp_with_dispatcher(own, lists, make_list, &head), TALLY_OK);

    pthread_attr_t small;
    pthread_t thread;
    size_t fields;
    CHECK(!pthread_attr_init(&small) && !pthread_attr_setstacksize(&small, 128 << 10));
    CHECK_EQ(pthread_create(&thread, &small, free_record, head), 0);
    join(thread);
    CHECK(!pthread_attr_destroy(&small) && !svp_usage(own, &fields, NULL) && fields == 0);
    svp_runtime_free(own);
}

static uintptr_t frames[3];
static int left;

static int count_down(dispatcher_t *cb, const svp_value *inputs, size_t count) {
    frames[--left] = (uintptr_t)__builtin_frame_address(0);
    if (!left) return 0;
    return count == 2 ? svp_out(cb, inputs[0].tag, inputs[1].field)
                      : svp_standard_out_array(cb, inputs, count);
}

static int again(svp_record *output, void *box) { return svp_box_run(box, output, again, box); }

/* The stack from one box to the next, with records of `width` values. */
static size_t stack_of_a_box(int width) {
    char labels[400] = "<n>", signature[1000];
    svp_record *input = tag_record(2);
    for (int i = 1; i < width; i++) strcat(labels, ",x"), add_text(input, "x");
    snprintf(signature, sizeof signature, "{%s} -> {%s}", labels, labels);
    svp_box *box = svp_box_register_array(runtime, "down", language, signature, count_down, NULL);
    left = 3;
    CHECK_EQ(again(input, box), TALLY_OK);
    svp_box_free(box);
    return frames[1] - frames[0];
}

static void a_nested_box_takes_little_stack(void) {
    size_t narrow = stack_of_a_box(2), wide = stack_of_a_box(SVP_MAX_VALUES);
    printf("%zu bytes, or %zu for the widest\n", narrow, wide);
    /* The limit is for a debug build. In any build, only a wide record pays for room for one. */
    CHECK(narrow < 9500 && narrow + 1500 < wide);
}

int main(void) {
    TEST(two_languages_with_one_id);
    TEST(each_failed_call_is_logged);
    TEST(a_long_lma_list_is_freed_on_a_small_stack);
    TEST(a_nested_box_takes_little_stack);
}
