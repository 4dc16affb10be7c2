/* The patterns that S-Net box code follows, and when each frees its fields. */
#include "snet.h"

#include <ctype.h>
#include <limits.h>

static int triple(dispatcher_t *cb, tagval_t a) {
    svp_log(cb, LOG_INFO, "got %d", a);
    return svp_out(cb, a, a, a) || svp_out(cb, a + 5, a + 5, a + 5);
}

static int nothing(dispatcher_t *cb) { return svp_out(cb); }

static void tags(void) {
    CHECK_EQ(run(triple, "{<a>} -> {<x>, <y>, <z>}", tag_record(-7), collect), TALLY_OK);
    CHECK_EQ(output_count, 2);
    for (int i = 0; i < 3; i++) CHECK(tag_at(outputs[0], i) == -7 && tag_at(outputs[1], i) == -2);
    CHECK(logged.level == LOG_INFO && !strcmp(logged.source, "triple"));
    CHECK(!strcmp(logged.message, "got -7"));

    CHECK_EQ(run(nothing, "{} -> {}", svp_record_new(), collect), TALLY_OK);
    CHECK(output_count == 1 && svp_record_length(outputs[0]) == 0);
}

static int talk(dispatcher_t *cb, fieldref_t user) {
    char *text, line[3000];
    size_t size;
    svp_access(cb, user, &text);
    svp_getmd(cb, user, &size, 0, 0);
    CHECK_EQ(svp_log(cb, LOG_WARN, "<%.*s> 5%%", (int)size, text), 0);
    CHECK(logged.level == 30 && !strcmp(logged.message, "<100%s %n %%> 5%"));

    snprintf(line, sizeof line, "%.*s", (int)size, text);
    CHECK_EQ(svp_log(cb, 25, line), 0);
    CHECK(logged.level == 25 && !strcmp(logged.message, "100%s %n %%"));

    const size_t lengths[] = {0, 510, 511, 512, 513, sizeof line - 1};
    for (size_t i = 0; i < sizeof lengths / sizeof *lengths; i++) {
        memset(line, 'x', lengths[i]);
        line[lengths[i]] = '\0';
        CHECK_EQ(svp_log(cb, LOG_DEBUG, "%s", line), 0);
        CHECK(!strcmp(logged.message, line));
    }
    svp_log(cb, LOG_NOTSET, "a\xff%.1f", 1.5);
    CHECK(logged.level == 0 && !strcmp(logged.message, "a\uFFFD1.5"));
    return 0;
}

static void logging(void) {
    CHECK_EQ(run(talk, "{user} -> {}", text_record("100%s %n %%"), discard), TALLY_OK);
}

static int starts_with_digit(dispatcher_t *cb, fieldref_t text) {
    size_t size;
    svp_getmd(cb, text, &size, 0, 0);
    if (size == 0) return 0;
    const char *data;
    svp_access(cb, text, &data);
    return svp_out(cb, (tagval_t)(isdigit(*data) != 0));
}

static void unused_inputs_are_released(void) {
    CHECK_EQ(run(starts_with_digit, "{text} -> {<t>}", text_record(""), collect), TALLY_OK);
    CHECK_EQ(output_count, 0);
    CHECK_EQ(run(starts_with_digit, "{text} -> {<t>}", text_record("4u"), collect), TALLY_OK);
    CHECK(tag_at(outputs[0], 0) == 1 && live_fields() == 0);
}

static int forward_then_produce(dispatcher_t *cb, fieldref_t x) {
    CHECK_EQ(svp_out(cb, 0, x), 0);
    CHECK(live_fields() == 0 && svp_access(cb, x, NULL) == -1);
    for (int i = 0; i < 1000; i++) {
        fieldref_t fresh = svp_new(cb, 1, BYTES_UNALIGNED);
        CHECK_EQ(live_fields(), 1);
        CHECK_EQ(svp_out(cb, 1, fresh), 0);
        CHECK(live_fields() == 0 && svp_access(cb, fresh, NULL) == -1);
    }
    return 0;
}

static int release_one(dispatcher_t *cb, fieldref_t a, fieldref_t b) {
    CHECK(live_fields() == 2 && svp_release(cb, a) == 0 && live_fields() == 1);
    return svp_access(cb, b, NULL) != 1;
}

static void early_frees(void) {
    CHECK_EQ(run(forward_then_produce, "{x} -> {<n>, x}", text_record("x"), discard), TALLY_OK);
    CHECK_EQ(run(release_one, "{a, b} -> {}", add_text(text_record("a"), "b"), discard), TALLY_OK);
}

static int repeat(dispatcher_t *cb, fieldref_t x) {
    x = svp_copyref(cb, x);
    CHECK_EQ(svp_access(cb, x, NULL), 1);
    for (int i = 0; i < 1000; i++) CHECK_EQ(svp_out(cb, x), 0);
    return svp_release(cb, x);
}

static int previous(dispatcher_t *cb, fieldref_t x) {
    static fieldref_t kept;
    if (!kept) return !(kept = svp_copyref(cb, x));
    return svp_out(cb, kept) || svp_release(cb, kept);
}

static void kept_references(void) {
    CHECK_EQ(run(repeat, "{x} -> {x}", text_record("x"), collect), TALLY_OK);
    CHECK(output_count == 1000 && live_fields() == 1);
    CHECK(data_at(outputs[0], 0) == data_at(outputs[999], 0));

    CHECK_EQ(run(previous, "{x} -> {x}", text_record("first"), collect), TALLY_OK);
    CHECK(output_count == 0 && live_fields() == 1);
    CHECK_EQ(run(previous, "{x} -> {x}", text_record("second"), collect), TALLY_OK);
    CHECK(has_text(outputs[0], 0, "first"));
}

static int twins(dispatcher_t *cb, fieldref_t a, fieldref_t b) {
    CHECK(a != b && svp_access(cb, a, NULL) == 0 && svp_access(cb, b, NULL) == 0);
    CHECK(svp_release(cb, a) == 0 && svp_access(cb, b, NULL) == 1);
    return svp_out(cb, b, b);
}

static void one_field_twice(void) {
    svp_record *input = text_record("twin");
    CHECK_EQ(svp_record_add_from(input, input, 0), TALLY_OK);
    CHECK_EQ(run(twins, "{a, b} -> {c, d}", input, collect), TALLY_OK);
    CHECK(data_at(outputs[0], 0) == data_at(outputs[0], 1) && live_fields() == 1);
}

static int capitalize(dispatcher_t *cb, fieldref_t word) {
    char *letters;
    if (!svp_access(cb, word, &letters)) {
        word = svp_clone(cb, word);
        svp_access(cb, word, &letters);
    }
    *letters = (char)toupper(*letters);
    return svp_out(cb, word);
}

static int clone_both_kinds(dispatcher_t *cb, fieldref_t x) {
    fieldref_t copy = svp_clone(cb, x);
    CHECK(copy && live_fields() == 1 && svp_access(cb, x, NULL) == -1);
    fieldref_t kept = svp_copyref(cb, copy);
    copy = svp_clone(cb, kept);
    CHECK(live_fields() == 2 && svp_release(cb, kept) == 0);
    return svp_out(cb, copy);
}

static void copy_on_write(void) {
    svp_record *input = text_record("word");
    CHECK_EQ(run(capitalize, "{w} -> {w}", svp_record_copy(input), collect), TALLY_OK);
    CHECK(has_text(outputs[0], 0, "Word") && has_text(input, 0, "word"));
    void *before = data_at(input, 0);
    CHECK_EQ(run(capitalize, "{w} -> {w}", input, collect), TALLY_OK);
    CHECK(has_text(outputs[0], 0, "Word") && data_at(outputs[0], 0) == before);

    CHECK_EQ(run(clone_both_kinds, "{x} -> {x}", text_record("x"), collect), TALLY_OK);
    CHECK_EQ(run(clone_both_kinds, "{x} -> {x}", add_made(svp_record_new(), make_ints), collect),
             0);
    CHECK_EQ(((int *)data_at(outputs[0], 0))[2], 3);
    CHECK_EQ(run(clone_both_kinds, "{x} -> {x}", add_made(svp_record_new(), wrap_cell), collect),
             0);
    CHECK(((cell *)data_at(outputs[0], 0))->value == 41 && mock.copies == 4);
}

static int sizes(dispatcher_t *cb) {
    const typeid_t types[] = {BYTES_UNALIGNED, BYTES_SCALAR_ALIGNED, BYTES_CACHE_ALIGNED,
                              BYTES_PAGE_ALIGNED, INTS};
    const uintptr_t alignments[] = {1, 16, 128, 4096, sizeof(int)};
    for (int i = 0; i < 5; i++) {
        fieldref_t field = svp_new(cb, 5, types[i]);
        size_t size, realsize;
        typeid_t type;
        char *data;
        CHECK(svp_access(cb, field, &data) == 1 && (uintptr_t)data % alignments[i] == 0 &&
              !data[4]);
        CHECK_EQ(svp_getmd(cb, field, &size, &type, &realsize), 1);
        CHECK(size == 5 && type == types[i] && realsize > 5);
        CHECK_EQ(svp_resize(cb, field, realsize), 0);
        CHECK_FAILS(svp_resize(cb, field, realsize + 1) == -1, TALLY_ERROR_OVERFLOW, "too large");

        field = svp_copyref(cb, field);
        fieldref_t second = svp_copyref(cb, field);
        CHECK_FAILS(svp_resize(cb, field, 1) == 1, SVP_ERROR_READ_ONLY, "shared");
        CHECK(svp_getmd(cb, second, &size, 0, 0) == 0 && size == realsize);
        CHECK(svp_release(cb, field) == 0 && svp_release(cb, second) == 0);
    }
    return 0;
}

static void types_and_sizes(void) {
    CHECK_EQ(run(sizes, "{} -> {}", svp_record_new(), discard), 0);
}

static int lma_forward(dispatcher_t *cb, void *object) {
    return svp_out(cb, svp_wrap(cb, CELL, object));
}

static int lma_replace(dispatcher_t *cb, tagval_t step, cell *object) {
    int value = object->value + step;
    CHECK_EQ(cell_release(object), 1);
    return svp_out(cb, svp_wrap(cb, CELL, cell_new(value)));
}

static int lma_counts(dispatcher_t *cb, fieldref_t field) {
    cell *object;
    size_t size, realsize;
    CHECK(svp_access(cb, field, &object) == 1 && object->count == 1);
    CHECK(svp_getmd(cb, field, &size, 0, &realsize) == 1 && size == sizeof(cell) &&
          realsize == size);
    fieldref_t first = svp_copyref(cb, field);
    CHECK_EQ(object->count, 1);
    fieldref_t second = svp_copyref(cb, first);
    CHECK(object->count == 2 && svp_release(cb, second) == 0 && object->count == 1);
    object->count++;
    CHECK_EQ(svp_access(cb, first, NULL), 0);
    return svp_release(cb, first) || !cell_release(object);
}

static void language_managed(void) {
    svp_record *input = add_made(svp_record_new(), wrap_cell);
    cell *object = data_at(input, 0);
    CHECK_EQ(run(lma_forward, "{*a} -> {b}", svp_record_copy(input), collect), TALLY_OK);
    CHECK(data_at(outputs[0], 0) == object && object->count == 2);
    CHECK_EQ(run(lma_counts, "{a} -> {}", input, collect), TALLY_OK);
    CHECK_EQ(mock.objects, 0);

    input = add_made(tag_record(1), wrap_cell);
    CHECK_EQ(run(lma_replace, "{<step>, * a} -> {b}", input, collect), TALLY_OK);
    CHECK_EQ(((cell *)data_at(outputs[0], 0))->value, 42);
}

static int old_style(dispatcher_t *hnd, c4snet_data_t *text, int extra) {
    void *data;
    size_t size = C4SNetSizeof(hnd, text);
    c4snet_data_t *longer = C4SNetAlloc(hnd, BYTES_UNALIGNED, size + 1, &data);
    memcpy(data, C4SNetGetData(hnd, text), size);
    ((char *)data)[size] = (char)extra;
    C4SNetFree(hnd, text);
    CHECK(live_fields() == 1 && !C4SNetGetData(hnd, text) && !C4SNetSizeof(hnd, text));
    CHECK(!C4SNetAlloc(hnd, CELL, 1, &data) && !data);
    return C4SNetOut(hnd, longer, 3, C4SNetCreate(hnd, CELL, 1, cell_new(9)));
}

static void c4snet(void) {
    CHECK_EQ(run(old_style, "{s, <c>} -> {s, <n>, o}", add_tag(text_record("ab"), 'c'), collect),
             0);
    CHECK(has_text(outputs[0], 0, "abc") && tag_at(outputs[0], 1) == 3);
    CHECK_EQ(((cell *)data_at(outputs[0], 2))->value, 9);
}

/* Most of these parameters are on the stack. */
static int sixteen(dispatcher_t *cb, tagval_t a, fieldref_t b, tagval_t c, tagval_t d, tagval_t e,
                   tagval_t f, tagval_t g, tagval_t h, tagval_t i, fieldref_t j, tagval_t k,
                   cell *l, tagval_t m, tagval_t n, tagval_t o, tagval_t p) {
    return svp_out(cb, a, b, c, d, e, f, g, h, i, j, k, svp_wrap(cb, CELL, l), m, n, o, p);
}

static int echo(dispatcher_t *cb, const svp_value *inputs, size_t count) {
    CHECK(svp_box_data(cb) == &mock && inputs[0].tag == -1);
    return svp_standard_out_array(cb, inputs, count);
}

static void many_values(void) {
    svp_record *input = svp_record_new();
    for (int i = 0; i < 16; i++) {
        if (i == 11) add_made(input, wrap_cell);
        else if (i == 1 || i == 9) add_text(input, i == 1 ? "b" : "j");
        else add_tag(input, INT_MIN + i);
    }
    const char *wide = "{<a>,b,<c>,<d>,<e>,<f>,<g>,<h>,<i>,j,<k>,*l,<m>,<n>,<o>,<p>} ->"
                       "{<a>,b,<c>,<d>,<e>,<f>,<g>,<h>,<i>,j,<k>,l,<m>,<n>,<o>,<p>}";
    CHECK_EQ(run(sixteen, wide, input, collect), TALLY_OK);
    for (int i = 0; i < 16; i++)
        CHECK(i == 1 || i == 9 || i == 11 || tag_at(outputs[0], i) == INT_MIN + i);
    CHECK(has_text(outputs[0], 1, "b") && has_text(outputs[0], 9, "j"));
    CHECK_EQ(((cell *)data_at(outputs[0], 11))->value, 41);

    char labels[400] = "<t>", signature[1000];
    input = tag_record(-1);
    for (int i = 1; i < SVP_MAX_VALUES; i++) strcat(labels, ",f"), add_text(input, "f");
    snprintf(signature, sizeof signature, "{%s} -> {%s}", labels, labels);
    svp_box *box = svp_box_register_array(runtime, "echo", language, signature, echo, &mock);
    CHECK_EQ(run_once(box, input, collect), TALLY_OK);
    CHECK(tag_at(outputs[0], 0) == -1 && has_text(outputs[0], SVP_MAX_VALUES - 1, "f"));
}

int main(void) {
    TEST(tags);
    TEST(logging);
    TEST(unused_inputs_are_released);
    TEST(early_frees);
    TEST(kept_references);
    TEST(one_field_twice);
    TEST(copy_on_write);
    TEST(types_and_sizes);
    TEST(language_managed);
    TEST(c4snet);
    TEST(many_values);
}
