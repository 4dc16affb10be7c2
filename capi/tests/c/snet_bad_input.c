/* Each mistake gives its error value and a message, and nothing leaks. */
#include "snet.h"

#define NULL_ARGUMENT(failed, name) CHECK_FAILS(failed, TALLY_ERROR_NULL, name)
#define REFUSES_NULL(call, name) NULL_ARGUMENT((call) == TALLY_ERROR_NULL, name)

static int forward(dispatcher_t *cb, fieldref_t x) { return svp_out(cb, x); }

static int never_runs(dispatcher_t *cb, void *argument) {
    CHECK(!cb && !argument);
    abort();
}

static struct {
    unsigned char bytes[2048];
    size_t size;
} message;

static int keep_message(const void *bytes, size_t size, void *result) {
    CHECK(size < sizeof message.bytes);
    memcpy(message.bytes, bytes, message.size = size);
    return result != NULL;
}

static void null_arguments(void) {
    regctx_t *reg = svp_reg_new();
    datalangid_t id = svp_reg_datamgr(reg, &mock_manager, "mock");
    NULL_ARGUMENT(svp_reg_datamgr(NULL, &mock_manager, "x") == SVP_NO_LANGUAGE, "reg");
    NULL_ARGUMENT(svp_reg_datamgr(reg, NULL, "x") == SVP_NO_LANGUAGE, "datamgr");
    NULL_ARGUMENT(svp_reg_datamgr(reg, &mock_manager, NULL) == SVP_NO_LANGUAGE, "humanname");
    REFUSES_NULL(svp_reg_ema_typemgr(NULL, id, INTS, "x", &ints_manager), "reg");
    REFUSES_NULL(svp_reg_ema_typemgr(reg, id, INTS, "x", NULL), "tcb");
    REFUSES_NULL(svp_reg_ema_typemgr(reg, id, INTS, "x", &(ema_typemgr_cb){.free = ints_free}),
                 "alloc");
    REFUSES_NULL(svp_reg_ema_typemgr(reg, id, INTS, "x", &(ema_typemgr_cb){.alloc = ints_alloc}),
                 "free");
    REFUSES_NULL(svp_reg_lma_typemgr(reg, id, CELL, NULL, &cell_manager), "humanname");
    REFUSES_NULL(svp_reg_lma_typemgr(reg, id, CELL, "x", &(lma_typemgr_cb){.decref = cell_decref}),
                 "incref");
    REFUSES_NULL(svp_reg_lma_typemgr(reg, id, CELL, "x", &(lma_typemgr_cb){.incref = cell_incref}),
                 "decref");
    REFUSES_NULL(svp_reg_logger(NULL, remember_line, NULL), "reg");
    REFUSES_NULL(svp_reg_logger(reg, NULL, NULL), "logger");
    REFUSES_NULL(svp_reg_deserialize_limit(NULL, 1), "reg");
    svp_reg_free(reg);

    NULL_ARGUMENT(!svp_runtime_start(NULL), "reg");
    REFUSES_NULL(svp_language_status(NULL, 0), "runtime");
    REFUSES_NULL(svp_with_dispatcher(NULL, 0, never_runs, NULL), "runtime");
    REFUSES_NULL(svp_with_dispatcher(runtime, 0, NULL, NULL), "body");
    REFUSES_NULL(svp_usage(NULL, NULL, NULL), "runtime");
    REFUSES_NULL(svp_usage_by_type(runtime, NULL, NULL), "visit");
    REFUSES_NULL(svp_usage_by_box(runtime, NULL, NULL), "visit");

    NULL_ARGUMENT(!svp_box_register(NULL, "x", 0, "{}->{}", SVP_BOX(forward), NULL), "runtime");
    NULL_ARGUMENT(!svp_box_register(runtime, NULL, 0, "{}->{}", SVP_BOX(forward), NULL), "name");
    NULL_ARGUMENT(!svp_box_register(runtime, "x", 0, NULL, SVP_BOX(forward), NULL), "signature");
    NULL_ARGUMENT(!svp_box_register(runtime, "x", 0, "{}->{}", NULL, NULL), "function");
    NULL_ARGUMENT(!svp_box_register_array(runtime, "x", 0, "{}->{}", NULL, NULL), "function");
    REFUSES_NULL(svp_box_run(NULL, text_record("consumed"), discard, NULL), "thebox");
    REFUSES_NULL(run(forward, "{x} -> {x}", NULL, discard), "input");
    REFUSES_NULL(run(forward, "{x} -> {x}", text_record("consumed"), NULL), "sink");

    svp_record *record = text_record("x");
    NULL_ARGUMENT(!svp_record_copy(NULL), "record");
    NULL_ARGUMENT(!svp_record_length(NULL), "record");
    REFUSES_NULL(svp_record_add_tag(NULL, 1), "record");
    REFUSES_NULL(svp_record_add_bytes(NULL, runtime, "x", 1, BYTES_UNALIGNED), "record");
    REFUSES_NULL(svp_record_add_bytes(record, NULL, "x", 1, BYTES_UNALIGNED), "runtime");
    REFUSES_NULL(svp_record_add_bytes(record, runtime, NULL, 1, BYTES_UNALIGNED), "bytes");
    REFUSES_NULL(svp_record_add_field(record, NULL, 1), "cb");
    REFUSES_NULL(svp_record_add_from(record, NULL, 0), "source");
    REFUSES_NULL(svp_record_tag(NULL, 0, NULL), "record");
    NULL_ARGUMENT(svp_record_access(NULL, 0, NULL) == -1, "record");
    NULL_ARGUMENT(svp_record_getmd(NULL, 0, NULL, NULL, NULL) == -1, "record");
    NULL_ARGUMENT(!svp_record_field(record, 0, NULL), "cb");
    REFUSES_NULL(svp_serialize_record(NULL, record, keep_message, NULL), "runtime");
    REFUSES_NULL(svp_serialize_record(runtime, NULL, keep_message, NULL), "record");
    REFUSES_NULL(svp_serialize_record(runtime, record, NULL, NULL), "writer");
    REFUSES_NULL(svp_serialize_field(NULL, 1, keep_message, NULL), "cb");
    NULL_ARGUMENT(!svp_deserialize_record(NULL, "x", 1), "runtime");
    NULL_ARGUMENT(!svp_deserialize_record(runtime, NULL, 1), "bytes");
    NULL_ARGUMENT(!svp_deserialize_field(NULL, "x", 1), "cb");
    svp_record_free(record);

    svp_reg_free(NULL);
    svp_runtime_free(NULL);
    svp_box_free(NULL);
    svp_record_free(NULL);
}

/* Every entry refuses `cb`, which is null or another thread's. */
static void *use_bad_dispatcher(void *cb) {
    const svp_api *api = svp_standard_api();
    tally_status status = cb ? TALLY_ERROR_WRONG_THREAD : TALLY_ERROR_NULL;
    CHECK_FAILS(api->out(cb) == status, status, "");
    CHECK_FAILS(api->log(cb, LOG_INFO, "x") == status, status, "");
    CHECK_FAILS(api->access(cb, 1, NULL) == -1, status, "");
    CHECK_FAILS(api->getmd(cb, 1, NULL, NULL, NULL) == -1, status, "");
    CHECK_FAILS(api->release(cb, 1) == -1, status, "");
    CHECK_FAILS(!api->copyref(cb, 1), status, "");
    CHECK_FAILS(!api->clone(cb, 1), status, "");
    CHECK_FAILS(!api->new_field(cb, 1, BYTES_UNALIGNED), status, "");
    CHECK_FAILS(api->resize(cb, 1, 1) == -1, status, "");
    CHECK_FAILS(!api->wrap(cb, CELL, &mock), status, "");
    CHECK_FAILS(!svp_box_data(cb) && !svp_run_context(cb), status, "");
    return NULL;
}

static int lend_to_thread(dispatcher_t *cb, void *context) {
    join(spawn(use_bad_dispatcher, cb));
    CHECK_FAILS(svp_out(cb) == SVP_ERROR_REFUSED, SVP_ERROR_REFUSED, "refused");
    REFUSES_NULL(cb->api->log(cb, LOG_INFO, context, 0), "message");
    NULL_ARGUMENT(!svp_wrap(cb, CELL, NULL), "data");
    return 0;
}

static void bad_dispatchers(void) {
    dispatcher_t *cb = NULL;
    CHECK(svp_out(cb, 1) < 0 && svp_log(cb, LOG_INFO, "x") < 0 && svp_access(cb, 1, NULL) == -1);
    CHECK(!svp_new(cb, 1, BYTES_UNALIGNED) && !C4SNetGetData(cb, NULL));
    use_bad_dispatcher(NULL);
    CHECK_EQ(svp_with_dispatcher(runtime, language, lend_to_thread, NULL), TALLY_OK);
}

static void check_invalid(dispatcher_t *cb, fieldref_t bad) {
#define INVALID(failed) CHECK_FAILS(failed, SVP_ERROR_BAD_REFERENCE, "not valid")
    void *data = &data;
    size_t size = 77;
    INVALID(svp_access(cb, bad, &data) == -1 && data == &data);
    INVALID(svp_getmd(cb, bad, &size, NULL, NULL) == -1 && size == 77);
    INVALID(svp_release(cb, bad) == -1);
    INVALID(svp_resize(cb, bad, 0) == -1);
    INVALID(!svp_copyref(cb, bad));
    INVALID(!svp_clone(cb, bad));
    INVALID(svp_serialize_field(cb, bad, keep_message, NULL) < 0);
    fieldref_t good = svp_new(cb, 1, BYTES_UNALIGNED);
    INVALID(svp_out(cb, good, bad) == SVP_ERROR_BAD_REFERENCE);
    CHECK_EQ(svp_release(cb, good), 0);
}

static fieldref_t from_earlier_run[2];

static int bad_references(dispatcher_t *cb, fieldref_t input) {
    for (int i = 0; i < 2; i++) check_invalid(cb, from_earlier_run[i]);
    fieldref_t released = svp_new(cb, 1, INTS), kept = svp_copyref(cb, svp_new(cb, 1, INTS));
    CHECK(svp_release(cb, released) == 0 && svp_release(cb, kept) == 0);
    from_earlier_run[0] = input;
    from_earlier_run[1] = svp_new(cb, 1, INTS);
    check_invalid(cb, released);
    check_invalid(cb, kept);
    check_invalid(cb, UINT64_MAX);
    uint64_t forged = 1;
    for (int i = 0; i < rounds(2000); i++) {
        forged = forged * 6364136223846793005u + 1442695040888963407u;
        check_invalid(cb, forged);
    }
    return 0;
}

static void null_stale_and_forged_references(void) {
    for (int i = 0; i < 2; i++)
        CHECK_EQ(run(bad_references, "{x} -> {a, b}", text_record("x"), collect), 0);
    CHECK_EQ(output_count, 0);
}

static int misuse_types(dispatcher_t *cb) {
    cell *object = cell_new(1);
    CHECK_FAILS(!svp_new(cb, 1, 99), SVP_ERROR_UNKNOWN_TYPE, "99");
    CHECK_FAILS(!svp_wrap(cb, 99, object), SVP_ERROR_UNKNOWN_TYPE, "99");
    CHECK_FAILS(!svp_new(cb, 1, CELL), SVP_ERROR_WRONG_API, "does not apply");
    CHECK(logged.level == LOG_ERROR && strstr(logged.message, "cell"));
    CHECK_FAILS(!svp_wrap(cb, INTS, object), SVP_ERROR_WRONG_API, "does not apply");
    CHECK(strstr(logged.message, "ints") && object->count == 1);
    fieldref_t wrapped = svp_wrap(cb, CELL, object), ints = svp_new(cb, 1, INTS);
    CHECK_FAILS(svp_resize(cb, wrapped, 0) == -1, SVP_ERROR_WRONG_API, "does not apply");
    CHECK_FAILS(!svp_new(cb, SIZE_MAX, BYTES_UNALIGNED), TALLY_ERROR_OVERFLOW, "too large");
    CHECK_FAILS(!svp_new(cb, SIZE_MAX / 4, INTS), TALLY_ERROR_OVERFLOW, "too large");
    CHECK_FAILS(!svp_new(cb, SIZE_MAX / 8, BYTES_UNALIGNED), TALLY_ERROR_NO_MEMORY, "memory");

    mock.out_of_memory = true;
    CHECK_FAILS(!svp_new(cb, 1, INTS), TALLY_ERROR_NO_MEMORY, "memory");
    CHECK_FAILS(!svp_clone(cb, ints) && !svp_clone(cb, wrapped), TALLY_ERROR_NO_MEMORY, "memory");
    CHECK(svp_access(cb, ints, NULL) == 1 && svp_access(cb, wrapped, NULL) == 1);
    mock.out_of_memory = false;

    size_t size;
    fieldref_t bare = svp_wrap(cb, BARE_LMA, cell_new(2));
    CHECK(svp_getmd(cb, bare, &size, NULL, NULL) == 0 && size == 0);
    CHECK_FAILS(!svp_clone(cb, bare), TALLY_ERROR_NO_MEMORY, "no `copy`");
    CHECK_FAILS(!svp_clone(cb, svp_new(cb, 1, BARE_EMA)), TALLY_ERROR_NO_MEMORY, "no `copy`");
    CHECK_FAILS(svp_standard_out_array(cb, &(svp_value){0}, 1) < 0, SVP_ERROR_MISMATCH,
                "signature");
    return 0;
}

static void wrong_types(void) {
    CHECK_EQ(run(misuse_types, "{} -> {}", svp_record_new(), discard), 0);
}

static int failing_init(void **context) {
    (void)context;
    return 19;
}

static void bad_registrations(void) {
    regctx_t *reg = mock_registration();
#define REFUSED(call, status, text) CHECK_FAILS((call) == status, status, text)
    CHECK_FAILS(svp_reg_datamgr(reg, &mock_manager, "mock") == SVP_NO_LANGUAGE, TALLY_ERROR_INVALID,
                "unique");
    CHECK_FAILS(svp_reg_datamgr(reg, &mock_manager, "") == SVP_NO_LANGUAGE, TALLY_ERROR_INVALID,
                "name");
    REFUSED(svp_reg_ema_typemgr(reg, language, 2, "x", &ints_manager), TALLY_ERROR_INVALID,
            "reserved");
    REFUSED(svp_reg_lma_typemgr(reg, language, INTS, "x", &cell_manager), TALLY_ERROR_INVALID,
            "in use");
    REFUSED(svp_reg_ema_typemgr_sized(reg, language, 9, "x", &ints_manager, 0), TALLY_ERROR_INVALID,
            "is 0");
    REFUSED(svp_reg_ema_typemgr(reg, 0, 9, "x", &ints_manager), SVP_ERROR_UNKNOWN_LANGUAGE,
            "language");
    REFUSED(svp_reg_lma_typemgr(reg, SVP_NO_LANGUAGE, 9, "x", &cell_manager),
            SVP_ERROR_UNKNOWN_LANGUAGE, "");

    datamgr_cb broken = {.init = failing_init, .cleanup = mock_cleanup};
    datalangid_t gpu = svp_reg_datamgr(reg, &broken, "gpu");
    svp_runtime *other = svp_runtime_start(reg);
    CHECK(!strcmp(logged.source, "gpu") && strstr(logged.message, "19"));
    CHECK_EQ(svp_language_status(other, language), TALLY_OK);
    REFUSED(svp_language_status(other, gpu), SVP_ERROR_INIT_FAILED, "19");
    REFUSED(svp_language_status(other, gpu + 1), SVP_ERROR_UNKNOWN_LANGUAGE, "not registered");
    REFUSED(svp_with_dispatcher(other, gpu, never_runs, NULL), SVP_ERROR_INIT_FAILED, "19");
    CHECK_FAILS(!svp_box_register(other, "x", gpu, "{}->{}", SVP_BOX(forward), NULL),
                SVP_ERROR_INIT_FAILED, "19");
    svp_runtime_free(other);

    const char *signatures[] = {"",
                                "{a}",
                                "{a,} -> {}",
                                "{<a} -> {}",
                                "{*} -> {}",
                                "{*<a>} -> {}",
                                "{**a} -> {}",
                                "{a*} -> {}",
                                "{} -> {*a}",
                                "{a} -> {b, *c}",
                                "{\xff} -> {}"};
    for (size_t i = 0; i < sizeof signatures / sizeof *signatures; i++) {
        CHECK_FAILS(!svp_box_register(runtime, "x", 0, signatures[i], SVP_BOX(forward), NULL),
                    TALLY_ERROR_INVALID, "bad signature");
    }
    char signature[400] = "{a,b,c,d,e,f,g,h,i,j,k,l,m,n,o,p,q} -> {}";
    CHECK_FAILS(!svp_box_register(runtime, "x", 0, signature, SVP_BOX(forward), NULL),
                TALLY_ERROR_OVERFLOW, "inputs");
    strcpy(signature, "{} -> {");
    for (int i = 0; i <= SVP_MAX_VALUES; i++) strcat(signature, i < SVP_MAX_VALUES ? "a," : "a}");
    CHECK_FAILS(!svp_box_register(runtime, "x", 0, signature, SVP_BOX(forward), NULL),
                TALLY_ERROR_OVERFLOW, "outputs");
}

static int give_up(dispatcher_t *cb, fieldref_t x) {
    CHECK(x && svp_new(cb, 4, INTS) && svp_wrap(cb, CELL, cell_new(0)));
    return 13;
}

static int refuse(svp_record *output, void *context) { return discard(output, context) + 8; }

static int be_refused(dispatcher_t *cb, fieldref_t x) {
    REFUSED(svp_out(cb, x), SVP_ERROR_REFUSED, "8");
    return live_fields() != 0;
}

static void failing_runs(void) {
    REFUSED(run(give_up, "{x} -> {}", text_record("x"), discard), SVP_ERROR_BOX_FAILED, "13");
    CHECK_EQ(run(be_refused, "{x} -> {x}", text_record("x"), refuse), TALLY_OK);
    REFUSED(run(never_runs, "{*x} -> {}", tag_record(1), discard), SVP_ERROR_MISMATCH, "signature");
    REFUSED(run(never_runs, "{x, *y} -> {}", text_record("x"), discard), SVP_ERROR_MISMATCH,
            "signature");
    svp_record *input = add_made(add_made(svp_record_new(), wrap_cell), make_ints);
    REFUSED(run(never_runs, "{*a, *b} -> {}", input, discard), SVP_ERROR_WRONG_API, "`*b`");
    svp_box *common = svp_box_register(runtime, "x", 0, "{*a} -> {}", SVP_BOX(never_runs), NULL);
    REFUSED(run_once(common, add_made(svp_record_new(), wrap_cell), discard), SVP_ERROR_WRONG_API,
            "`*a`");

    svp_record *record = add_tag(text_record("x"), 1);
    REFUSED(svp_record_tag(record, 0, NULL), SVP_ERROR_MISMATCH, "is a field");
    CHECK_FAILS(svp_record_access(record, 1, NULL) == -1, SVP_ERROR_MISMATCH, "is a tag");
    REFUSED(svp_record_add_from(record, record, 2), TALLY_ERROR_INVALID, "index 2");
    REFUSED(svp_record_add_bytes(record, runtime, "x", 1, INTS), SVP_ERROR_UNKNOWN_TYPE, "");
    REFUSED(svp_record_add_bytes(record, runtime, "x", SIZE_MAX, 0), TALLY_ERROR_OVERFLOW, "bytes");
    CHECK_EQ(svp_record_length(record), 2);
    svp_record_free(record);
}

/* Reads from a block of exactly `size` bytes, so that valgrind sees any overrun. */
static svp_record *receive(const svp_runtime *there, size_t size) {
    void *exact = memcpy(malloc(size ? size : 1), message.bytes, size);
    svp_record *record = svp_deserialize_record(there, exact, size);
    free(exact);
    return record;
}

static void send_once(svp_record *record) {
    CHECK_EQ(svp_serialize_record(runtime, record, keep_message, NULL), TALLY_OK);
    svp_record_free(record);
}

static void damaged_messages(void) {
    send_once(add_made(add_made(add_text(tag_record(1), "text"), make_ints), wrap_cell));
    for (size_t size = 0; size < message.size; size++) {
        CHECK_FAILS(!receive(runtime, size), SVP_ERROR_TRUNCATED, "truncated");
    }
    CHECK_FAILS(!receive(runtime, message.size + 1), SVP_ERROR_MALFORMED, "malformed");
    size_t refused = 0;
    for (size_t bit = 0; bit < 8 * message.size; bit++) {
        message.bytes[bit / 8] ^= 1 << bit % 8;
        svp_record *record = receive(runtime, message.size);
        message.bytes[bit / 8] ^= 1 << bit % 8;
        CHECK(bit >= 80 || !record);
        refused += !record;
        svp_record_free(record);
        CHECK_EQ(mock.objects, 0);
    }
    CHECK(refused > 80 && refused < 8 * message.size);

    message.bytes[4]++;
    CHECK_FAILS(!receive(runtime, message.size), TALLY_ERROR_UNSUPPORTED, "version 2");

    /* The last byte of the only tag. */
    send_once(tag_record(0));
    message.bytes[message.size - 1] = 1;
    svp_record *wide = receive(runtime, message.size);
    REFUSED(svp_record_tag(wide, 0, NULL), TALLY_ERROR_OVERFLOW, "tagval_t");
    REFUSED(run(never_runs, "{<n>} -> {}", wide, discard), TALLY_ERROR_OVERFLOW, "tagval_t");

    /* The length of the only field. */
    send_once(text_record(""));
    memset(message.bytes + message.size - 8, 0xff, 8);
    CHECK_FAILS(!receive(runtime, message.size), SVP_ERROR_TRUNCATED, "truncated");
}

static int make_many_ints(dispatcher_t *cb, void *record) {
    return svp_record_add_field(record, cb, svp_new(cb, 400, INTS));
}

static void unwelcome_messages(void) {
    regctx_t *reg = mock_registration();
    CHECK_EQ(svp_reg_deserialize_limit(reg, 1000), TALLY_OK);
    svp_runtime *small = svp_runtime_start(reg), *plain = svp_runtime_start(svp_reg_new());
    send_once(add_made(svp_record_new(), make_many_ints));
    mock.out_of_memory = true;
    CHECK_FAILS(!receive(small, message.size), TALLY_ERROR_OVERFLOW, "too large");
    CHECK_FAILS(!receive(runtime, message.size), TALLY_ERROR_NO_MEMORY, "memory");
    mock.out_of_memory = false;
    CHECK_FAILS(!receive(plain, message.size), SVP_ERROR_UNKNOWN_LANGUAGE, "language");
    svp_runtime_free(small);
    svp_runtime_free(plain);

    reg = svp_reg_new();
    datalangid_t mute =
        svp_reg_datamgr(reg, &(datamgr_cb){mock_init, mock_cleanup, 0, 0, 0, 0}, "mock");
    CHECK_EQ(svp_reg_lma_typemgr(reg, mute, CELL, "cell", &cell_manager), TALLY_OK);
    svp_runtime *other = svp_runtime_start(reg);
    CHECK_FAILS(!receive(other, message.size), SVP_ERROR_UNKNOWN_TYPE, "not registered");
    send_once(add_made(svp_record_new(), wrap_cell));
    CHECK_FAILS(!receive(other, message.size), TALLY_ERROR_UNSUPPORTED, "no serializer");
    svp_record *record = svp_record_new();
    CHECK_EQ(svp_with_dispatcher(other, mute, wrap_cell, record), TALLY_OK);
    REFUSED(svp_serialize_record(other, record, keep_message, NULL), TALLY_ERROR_UNSUPPORTED,
            "no serializer");
    svp_record_free(record);
    svp_runtime_free(other);

    for (int i = 0; i < 2; i++) {
        record = add_made(text_record("x"), i ? make_ints : wrap_cell);
        REFUSED(svp_serialize_record(runtime, record, keep_message, &message), SVP_ERROR_REFUSED,
                "1");
        mock.broken_serializer = true;
        REFUSED(svp_serialize_record(runtime, record, keep_message, NULL), SVP_ERROR_MANAGER_FAILED,
                "5");
        CHECK_FAILS(!receive(runtime, message.size), SVP_ERROR_MANAGER_FAILED, "7");
        mock.broken_serializer = false;
        svp_record_free(record);
    }
}

static void a_field_of_another_runtime(void) {
    svp_runtime *ours = runtime;
    runtime = svp_runtime_start(mock_registration());
    svp_record *object = add_made(svp_record_new(), wrap_cell), *text = text_record("bytes");
    svp_runtime_free(runtime);
    runtime = ours;
    CHECK_FAILS(run(never_runs, "{*x} -> {}", object, discard), SVP_ERROR_UNKNOWN_TYPE, "runtime");
    CHECK_EQ(run(forward, "{x} -> {x}", text, discard), TALLY_OK);
}

int main(void) {
    TEST(null_arguments);
    TEST(a_field_of_another_runtime);
    TEST(bad_dispatchers);
    TEST(null_stale_and_forged_references);
    TEST(wrong_types);
    TEST(bad_registrations);
    TEST(failing_runs);
    TEST(damaged_messages);
    TEST(unwelcome_messages);
}
