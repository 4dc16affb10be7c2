/* The host's side: networks, overrides, monitoring, serialization, lifetimes and threads. */
#include "snet.h"

#include <stddef.h>
#include <syslog.h>
#include <unistd.h>

#define AT(entry, place) (offsetof(svp_api, entry) == place * sizeof(void *))
_Static_assert(offsetof(dispatcher_t, api) == 0 && AT(out, 0) && AT(log, 1) && AT(access, 2) &&
                   AT(getmd, 3) && AT(release, 4) && AT(copyref, 5) && AT(clone, 6) &&
                   AT(new_field, 7) && AT(resize, 8) && AT(wrap, 9),
               "the order of the table is part of the ABI");

static int blanks(dispatcher_t *cb, tagval_t count) {
    for (int i = 0; i < count; i++) {
        fieldref_t blank = svp_new(cb, 64, BYTES_UNALIGNED);
        if (!blank) return svp_log(cb, LOG_ERROR, "stopped at %d", i), 1;
        if (svp_out(cb, i, blank)) return 2;
    }
    return 0;
}

static int stamp(dispatcher_t *cb, tagval_t mark, fieldref_t blank) {
    char *data;
    CHECK_EQ(svp_access(cb, blank, &data), 1);
    *data = (char)mark;
    return svp_out(cb, blank);
}

static int into_box(svp_record *record, void *box) {
    return svp_box_run(box, record, collect, NULL);
}

static void network(void) {
    svp_box *first = BOX(blanks, "{<n>} -> {<i>, b}"), *second = BOX(stamp, "{<i>, b} -> {b}");
    CHECK_EQ(svp_box_run(first, tag_record(5), into_box, second), TALLY_OK);
    CHECK_EQ(output_count, 5);
    for (int i = 0; i < 5; i++) CHECK_EQ(*(char *)data_at(outputs[i], 0), i);
    svp_box_free(first);
    svp_box_free(second);
}

typedef struct {
    size_t quota;
    int outs;
} policy;

static fieldref_t rationed_new(dispatcher_t *cb, size_t size, typeid_t type) {
    policy *rules = svp_run_context(cb);
    if (size > rules->quota) return 0;
    rules->quota -= size;
    return svp_standard_api()->new_field(cb, size, type);
}

static int counted_out(dispatcher_t *cb, ...) {
    CHECK(!strcmp(svp_output_kinds(cb), "tf"));
    ((policy *)svp_run_context(cb))->outs++;
    va_list values;
    va_start(values, cb);
    int status = svp_standard_vout(cb, values);
    va_end(values);
    return status;
}

static int louder_log(dispatcher_t *cb, int level, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    int status = svp_standard_vlog(cb, level + 10, format, arguments);
    va_end(arguments);
    return status;
}

static void overrides(void) {
    svp_box *box = BOX(blanks, "{<n>} -> {<i>, b}");
    const svp_api api = {.out = counted_out, .log = louder_log, .new_field = rationed_new};
    policy rules = {200, 0};
    CHECK_EQ(svp_box_run_with(box, &api, tag_record(5), collect, &rules), SVP_ERROR_BOX_FAILED);
    CHECK(output_count == 3 && rules.outs == 3 && rules.quota == 8 && tag_at(outputs[2], 0) == 2);
    CHECK(logged.level == LOG_FATAL && !strcmp(logged.message, "stopped at 3"));
    CHECK_EQ(run_once(box, tag_record(5), collect), TALLY_OK);

    box = BOX(stamp, "{<i>, b} -> {b}");
    const svp_api none = {0};
    CHECK_EQ(svp_box_run_with(box, &none, outputs[--output_count], discard, NULL), TALLY_OK);
    svp_box_free(box);
}

static int syslog_levels(dispatcher_t *cb, void *context) {
    (void)context;
    const int given[] = {LOG_DEBUG, LOG_INFO, LOG_WARNING, LOG_WARN, LOG_ERR, LOG_CRIT};
    const int meant[] = {10, 20, 30, 30, 40, 50};
    CHECK(LOG_DEBUG == 7 && LOG_INFO == 6);
    for (int i = 0; i < 6; i++) CHECK(svp_log(cb, given[i], "x") == 0 && logged.level == meant[i]);
    return strcmp(logged.source, "host");
}

static void syslog_included_later(void) {
    CHECK_EQ(svp_with_dispatcher(runtime, language, syslog_levels, NULL), TALLY_OK);
}

static int two_lines(dispatcher_t *cb, void *context) {
    (void)context;
    return svp_log(cb, SVP_LOG_INFO, "quiet") || svp_log(cb, SVP_LOG_WARN, "%d%% full", 90);
}

static void default_logger(void) {
    svp_runtime *plain = svp_runtime_start(svp_reg_new());
    int ends[2], saved = dup(STDERR_FILENO);
    CHECK(pipe(ends) == 0 && dup2(ends[1], STDERR_FILENO) >= 0);
    tally_status status = svp_with_dispatcher(plain, SVP_COMMON_LANGUAGE, two_lines, NULL);
    CHECK(dup2(saved, STDERR_FILENO) >= 0 && status == TALLY_OK && close(ends[1]) == 0);
    char text[64] = "";
    CHECK(read(ends[0], text, sizeof text - 1) > 0 && !strcmp(text, "host: 90% full\n"));
    svp_runtime_free(plain);
}

static void note(const svp_usage_line *line, char *report) {
    CHECK_EQ(line->struct_size, sizeof *line);
    if (!line->fields) return;
    sprintf(strchr(report, '\0'), "%s %zu %zu;", line->name, line->fields, line->bytes);
}

static void note_box(const svp_usage_line *line, void *report) {
    CHECK_EQ(line->language, SVP_NO_LANGUAGE);
    note(line, report);
}

static void note_type(const svp_usage_line *line, void *report) {
    CHECK_EQ(line->language, line->thetype < SVP_FIRST_TYPE ? SVP_COMMON_LANGUAGE : language);
    note(line, report);
}

static void monitoring(void) {
    svp_record *held = add_made(add_made(svp_record_new(), make_ints), wrap_cell);
    CHECK_EQ(run(blanks, "{<n>} -> {<i>, b}", tag_record(3), collect), TALLY_OK);
    char types[200] = "", boxes[200] = "";
    size_t fields, bytes;
    CHECK(svp_usage(runtime, &fields, &bytes) == TALLY_OK && fields == 5 && bytes == 232);
    CHECK_EQ(svp_usage_by_type(runtime, note_type, types), TALLY_OK);
    CHECK(!strcmp(types, "BYTES_UNALIGNED 3 192;ints 1 32;cell 1 8;"));
    CHECK_EQ(svp_usage_by_box(runtime, note_box, boxes), TALLY_OK);
    CHECK(!strcmp(boxes, "host 2 40;blanks 3 192;"));
    svp_record_free(held);
}

static int into_runtime(const void *bytes, size_t size, void *there) {
    return collect(svp_deserialize_record(there, bytes, size), NULL);
}

static int into_dispatcher(const void *bytes, size_t size, void *cb) {
    fieldref_t field = svp_deserialize_field(cb, bytes, size);
    collect(svp_record_new(), NULL);
    return svp_record_add_field(outputs[output_count - 1], cb, field);
}

static int resend_fields(dispatcher_t *cb, void *record) {
    for (size_t i = 1; i < 4; i++) {
        fieldref_t field = svp_record_field(record, i, cb);
        CHECK_EQ(svp_serialize_field(cb, field, into_dispatcher, cb), TALLY_OK);
        CHECK_EQ(svp_access(cb, field, NULL), 0);
    }
    return 0;
}

static void serialization(void) {
    regctx_t *reg = svp_reg_new();
    CHECK(svp_reg_datamgr(reg, &(datamgr_cb){0}, "earlier") != SVP_NO_LANGUAGE);
    datalangid_t id = svp_reg_datamgr(reg, &mock_manager, "mock");
    CHECK(id != language && svp_reg_ema_typemgr(reg, id, INTS, "ints", &ints_manager) == TALLY_OK);
    CHECK_EQ(svp_reg_lma_typemgr(reg, id, CELL, "cell", &cell_manager), TALLY_OK);
    svp_runtime *there = svp_runtime_start(reg);

    svp_record *sent = add_made(add_made(add_text(tag_record(-3), "text"), make_ints), wrap_cell);
    CHECK_EQ(svp_serialize_record(runtime, sent, into_runtime, there), TALLY_OK);
    svp_runtime_free(there);
    CHECK(tag_at(outputs[0], 0) == -3 && has_text(outputs[0], 1, "text"));
    CHECK(data_at(outputs[0], 2) != data_at(sent, 2) && ((int *)data_at(outputs[0], 2))[2] == 3);
    CHECK(((cell *)data_at(outputs[0], 3))->value == 41 && mock.objects == 4);

    /* The other runtime's `cleanup` waits for its last field. */
    int cleanups = mock.cleanups;
    clear_outputs();
    CHECK_EQ(mock.cleanups, cleanups + 1);

    CHECK_EQ(svp_with_dispatcher(runtime, language, resend_fields, sent), TALLY_OK);
    CHECK(has_text(outputs[0], 0, "text") && ((int *)data_at(outputs[1], 0))[1] == 2);
    CHECK_EQ(((cell *)data_at(outputs[2], 0))->value, 41);
    svp_record_free(sent);
}

/* ---- Threads --------------------------------------------------------------------------------- */

enum { THREADS = 4 };
static svp_box *shared_box;
static pthread_barrier_t barrier;
static svp_record *dealt[THREADS];
static atomic_int in_place;

/* A write to a field that another thread can still see would show there as a wrong value. */
static int increment(dispatcher_t *cb, fieldref_t ints, fieldref_t object) {
    int *data;
    cell *boxed;
    if (svp_access(cb, ints, &data)) in_place++;
    else CHECK_EQ(svp_access(cb, ints = svp_clone(cb, ints), &data), 1);
    if (!svp_access(cb, object, &boxed))
        CHECK_EQ(svp_access(cb, object = svp_clone(cb, object), &boxed), 1);
    CHECK(data[0]++ == 1 && boxed->value++ == 41);
    return svp_out(cb, ints, object);
}

static void *increment_dealt(void *seat) {
    for (int round = 0; round < rounds(2000); round++) {
        if (seat == dealt) {
            dealt[0] = add_made(add_made(svp_record_new(), make_ints), wrap_cell);
            for (int i = 1; i < THREADS; i++) dealt[i] = svp_record_copy(dealt[0]);
        }
        pthread_barrier_wait(&barrier);
        CHECK_EQ(svp_box_run(shared_box, *(svp_record **)seat, discard, NULL), TALLY_OK);
        pthread_barrier_wait(&barrier);
        if (seat == dealt) CHECK(mock.objects == 0 && atomic_exchange(&in_place, 0) <= 1);
    }
    return NULL;
}

static void on_threads(void *(*body)(void *)) {
    pthread_t threads[THREADS];
    pthread_barrier_init(&barrier, NULL, THREADS);
    for (int i = 0; i < THREADS; i++) threads[i] = spawn(body, &dealt[i]);
    for (int i = 0; i < THREADS; i++) join(threads[i]);
    pthread_barrier_destroy(&barrier);
}

static void writers_race_for_a_shared_field(void) {
    shared_box = BOX(increment, "{ints, cell} -> {ints, cell}");
    on_threads(increment_dealt);
    svp_box_free(shared_box);
}

static _Atomic fieldref_t published;
static atomic_int copies_read;

/* Each thread copies the published reference while others replace and release it. */
static int copy_and_replace(dispatcher_t *cb, void *context) {
    (void)context;
    for (int round = 0; round < rounds(20000); round++) {
        fieldref_t copy = svp_copyref(cb, published);
        cell *object;
        if (copy) {
            CHECK(svp_access(cb, copy, &object) >= 0 && object->value == 7);
            CHECK_EQ(svp_release(cb, copy), 0);
            copies_read++;
        }
        fieldref_t fresh = svp_copyref(cb, svp_wrap(cb, CELL, cell_new(7)));
        fieldref_t old = atomic_exchange(&published, fresh);
        CHECK(!old || (svp_release(cb, old) == 0 && svp_release(cb, old) == -1));
    }
    return 0;
}

static void *churn(void *seat) {
    CHECK_EQ(svp_with_dispatcher(runtime, language, copy_and_replace, seat), TALLY_OK);
    return NULL;
}

static int release_published(dispatcher_t *cb, void *context) {
    (void)context;
    return svp_release(cb, published);
}

static void copyref_races_release(void) {
    on_threads(churn);
    CHECK(copies_read > 0 && mock.objects == 1);
    CHECK_EQ(svp_with_dispatcher(runtime, language, release_published, NULL), TALLY_OK);
}

int main(void) {
    TEST(network);
    TEST(overrides);
    TEST(syslog_included_later);
    TEST(default_logger);
    TEST(monitoring);
    TEST(serialization);
    TEST(writers_race_for_a_shared_field);
    TEST(copyref_races_release);
}
