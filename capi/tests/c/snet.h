/* What the S-Net tests share: a runtime with a mock language that counts everything. */
#ifndef SNET_H
#define SNET_H

#include "check.h"

#include <stdatomic.h>
#include <tally_snet.h>

/* INTS is an EMA array of int, CELL an LMA integer. The bare types have no optional callback. */
enum { INTS = SVP_FIRST_TYPE, CELL, BARE_EMA, BARE_LMA };

typedef struct {
    atomic_int count;
    int value;
} cell;

static struct {
    atomic_int objects, copies, inits, cleanups;
    bool out_of_memory, broken_serializer;
} mock;

static svp_runtime *runtime;
static datalangid_t language;

static _Thread_local struct {
    int lines, level;
    char source[64], message[4096];
} logged;

static inline void remember_line(int level, const char *source, const char *message,
                                 void *context) {
    CHECK(context == &mock);
    logged.lines++;
    logged.level = level;
    snprintf(logged.source, sizeof logged.source, "%s", source);
    snprintf(logged.message, sizeof logged.message, "%s", message);
}

static inline cell *cell_new(int value) {
    cell *object = malloc(sizeof *object);
    atomic_init(&object->count, 1);
    object->value = value;
    mock.objects++;
    return object;
}

static inline int cell_release(cell *object) {
    if (atomic_fetch_sub(&object->count, 1) != 1) return 0;
    free(object);
    mock.objects--;
    return 1;
}

static inline void cell_incref(void *context, typeid_t type, void *data) {
    CHECK(context == &mock && (type == CELL || type == BARE_LMA));
    ((cell *)data)->count++;
}

static inline int cell_decref(void *context, typeid_t type, void *data) {
    CHECK(context == &mock && (type == CELL || type == BARE_LMA));
    return cell_release(data);
}

static inline void *cell_copy(void *context, typeid_t type, void *data) {
    CHECK(context == &mock && type == CELL);
    mock.copies++;
    return mock.out_of_memory ? NULL : cell_new(((cell *)data)->value);
}

static inline int cell_testref(void *context, typeid_t type, void *data) {
    CHECK(context == &mock && type == CELL);
    return ((cell *)data)->count == 1;
}

static inline size_t cell_getsize(void *context, typeid_t type, void *data) {
    CHECK(context == &mock && type == CELL && data);
    return sizeof(cell);
}

/* Rounds up to a multiple of eight elements. */
static inline void *ints_alloc(void *context, typeid_t type, size_t size, size_t *realsize) {
    CHECK(context == &mock && (type == INTS || type == BARE_EMA) && *realsize == size);
    if (mock.out_of_memory) return NULL;
    *realsize = (size / 8 + 1) * 8;
    mock.objects++;
    return calloc(*realsize, sizeof(int));
}

static inline void ints_free(void *context, typeid_t type, size_t size, void *data) {
    CHECK(context == &mock && (type == INTS || type == BARE_EMA) && size < 100000);
    mock.objects--;
    free(data);
}

static inline void *ints_copy(void *context, typeid_t type, size_t size, void *data) {
    size_t realsize = size;
    void *copy = ints_alloc(context, type, size, &realsize);
    mock.copies++;
    return copy ? memcpy(copy, data, size * sizeof(int)) : NULL;
}

static inline int mock_init(void **context) {
    CHECK(!*context);
    *context = &mock;
    mock.inits++;
    return 0;
}

static inline void mock_cleanup(void *context) {
    CHECK(context == &mock);
    mock.cleanups++;
}

static inline size_t mock_getsersize(void *context, typeid_t type, size_t size, const void *data) {
    CHECK(context == &mock && data && (type != CELL || size == 0));
    return (type == CELL ? 1 : size) * sizeof(int);
}

static inline int mock_serialize(void *context, typeid_t type, size_t size, const void *data,
                                 char *buffer, size_t length) {
    CHECK_EQ(length, mock_getsersize(context, type, size, data));
    memcpy(buffer, type == CELL ? &((const cell *)data)->value : data, length);
    return mock.broken_serializer ? 5 : 0;
}

static inline size_t mock_getdesersize(void *context, typeid_t type, const char *buffer,
                                       size_t length) {
    CHECK(context == &mock && buffer);
    return type == CELL ? sizeof(cell) : length / sizeof(int);
}

/* When it fails it leaves an object behind, for the runtime to release. */
static inline int mock_deserialize(void *context, typeid_t type, const char *buffer, size_t length,
                                   void **data, size_t *size) {
    CHECK(context == &mock);
    if (type >= BARE_EMA || length % sizeof(int)) return 6;
    if (type == CELL && length != sizeof(int)) return 6;
    if (type == CELL) {
        CHECK(!*data && *size == 0);
        *data = cell_new(0);
        memcpy(&((cell *)*data)->value, buffer, length);
    } else {
        CHECK_EQ(*size, length / sizeof(int));
        memcpy(*data, buffer, length);
    }
    return mock.broken_serializer ? 7 : 0;
}

static const datamgr_cb mock_manager = {mock_init,      mock_cleanup,      mock_getsersize,
                                        mock_serialize, mock_getdesersize, mock_deserialize};
static const ema_typemgr_cb ints_manager = {ints_alloc, ints_free, ints_copy};
static const lma_typemgr_cb cell_manager = {cell_incref, cell_decref, cell_copy, cell_testref,
                                            cell_getsize};

/* A registration context with the logger and the mock language, whose id goes to `language`. */
static inline regctx_t *mock_registration(void) {
    regctx_t *reg = svp_reg_new();
    CHECK_EQ(svp_reg_logger(reg, remember_line, &mock), TALLY_OK);
    language = svp_reg_datamgr(reg, &mock_manager, "mock");
    ema_typemgr_cb ema = {ints_alloc, ints_free, NULL};
    lma_typemgr_cb lma = {cell_incref, cell_decref, NULL, NULL, NULL};
    CHECK_EQ(svp_reg_ema_typemgr_sized(reg, language, INTS, "ints", &ints_manager, sizeof(int)), 0);
    CHECK_EQ(svp_reg_lma_typemgr(reg, language, CELL, "cell", &cell_manager), 0);
    CHECK_EQ(svp_reg_ema_typemgr(reg, language, BARE_EMA, "bare ema", &ema), 0);
    CHECK_EQ(svp_reg_lma_typemgr(reg, language, BARE_LMA, "bare lma", &lma), 0);
    return reg;
}

static inline size_t live_fields(void) {
    size_t fields;
    CHECK_EQ(svp_usage(runtime, &fields, NULL), TALLY_OK);
    return fields;
}

/* ---- Records and boxes ----------------------------------------------------------------------- */

static inline svp_record *add_tag(svp_record *record, tagval_t tag) {
    CHECK_EQ(svp_record_add_tag(record, tag), TALLY_OK);
    return record;
}

static inline svp_record *add_text(svp_record *record, const char *text) {
    CHECK_EQ(svp_record_add_bytes(record, runtime, text, strlen(text), BYTES_UNALIGNED), TALLY_OK);
    return record;
}

static inline svp_record *tag_record(tagval_t tag) { return add_tag(svp_record_new(), tag); }
static inline svp_record *text_record(const char *text) { return add_text(svp_record_new(), text); }

static inline int wrap_cell(dispatcher_t *cb, void *record) {
    return svp_record_add_field(record, cb, svp_wrap(cb, CELL, cell_new(41)));
}

static inline int make_ints(dispatcher_t *cb, void *record) {
    fieldref_t field = svp_new(cb, 3, INTS);
    int *data = NULL;
    CHECK_EQ(svp_access(cb, field, &data), 1);
    memcpy(data, (int[]){1, 2, 3}, 3 * sizeof(int));
    return svp_record_add_field(record, cb, field);
}

/* Appends what `wrap_cell` or `make_ints` makes. */
static inline svp_record *add_made(svp_record *record, int (*make)(dispatcher_t *, void *)) {
    CHECK_EQ(svp_with_dispatcher(runtime, language, make, record), TALLY_OK);
    return record;
}

static inline tagval_t tag_at(const svp_record *record, size_t index) {
    tagval_t tag;
    CHECK_EQ(svp_record_tag(record, index, &tag), TALLY_OK);
    return tag;
}

static inline void *data_at(const svp_record *record, size_t index) {
    void *data;
    CHECK(svp_record_access(record, index, &data) >= 0);
    return data;
}

static inline bool has_text(const svp_record *record, size_t index, const char *text) {
    size_t size;
    CHECK(svp_record_getmd(record, index, &size, NULL, NULL) >= 0);
    return size == strlen(text) && memcmp(data_at(record, index), text, size) == 0;
}

/* What `collect` has received since the last `run`. */
static svp_record *outputs[1000];
static int output_count;

static inline int collect(svp_record *output, void *context) {
    (void)context;
    CHECK(output_count < 1000);
    outputs[output_count++] = output;
    return 0;
}

static inline int discard(svp_record *output, void *context) {
    (void)context;
    svp_record_free(output);
    return 0;
}

static inline void clear_outputs(void) {
    while (output_count) svp_record_free(outputs[--output_count]);
}

static inline svp_box *new_box(const char *name, const char *signature, svp_box_fn function) {
    svp_box *box = svp_box_register(runtime, name, language, signature, function, NULL);
    CHECK(box);
    return box;
}

static inline tally_status run_once(svp_box *box, svp_record *input, svp_sink sink) {
    clear_outputs();
    tally_status status = svp_box_run(box, input, sink, NULL);
    svp_box_free(box);
    return status;
}

#define BOX(function, signature) new_box(#function, signature, SVP_BOX(function))
#define run(function, signature, input, sink) run_once(BOX(function, signature), input, sink)

/* Runs a test in a runtime of its own, after which no field, object or block may be left. */
static inline void in_runtime(void (*test)(void)) {
    size_t before = live_objects();
    mock.copies = logged.lines = 0;
    runtime = svp_runtime_start(mock_registration());
    test();
    clear_outputs();
    CHECK_EQ(live_fields(), 0);
    svp_runtime_free(runtime);
    CHECK_EQ(mock.objects, 0);
    CHECK_EQ(mock.cleanups, mock.inits);
    CHECK_EQ(live_objects(), before);
}

#define TEST(test) (printf("%s\n", #test), fflush(stdout), in_runtime(test))

#endif /* SNET_H */
