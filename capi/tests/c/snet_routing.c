/* Output variants and binding tags, in a program that has C4SNet names of its own. */
#define SVP_NO_C4SNET
#include "snet.h"

/* As S-Net's own header has them. Each would clash with a shim. */
typedef struct cdata c4snet_data_t;
typedef enum { CTYPE_char, CTYPE_int } c4snet_type_t;
c4snet_data_t *C4SNetCreate(c4snet_type_t type, size_t size, const void *data);
c4snet_data_t *C4SNetAlloc(c4snet_type_t type, size_t size, void **data);
void *C4SNetGetData(c4snet_data_t *data);
size_t C4SNetSizeof(c4snet_data_t *data);
void C4SNetFree(c4snet_data_t *data);

static void C4SNetOut(void *hnd, int variant, ...) {
    va_list values;
    va_start(values, variant);
    CHECK_EQ(svp_standard_vout_variant(hnd, variant, values), TALLY_OK);
    va_end(values);
}

static int variants[8];

static int route(dispatcher_t *cb, int variant, svp_record *output, void *context) {
    CHECK(svp_run_context(cb) == context);
    variants[output_count] = variant;
    return collect(output, NULL);
}

static void run_routed(svp_box *box, const svp_api *api, svp_record *input) {
    clear_outputs();
    CHECK_EQ(svp_box_run_routed(box, api, input, route, &mock), TALLY_OK);
    svp_box_free(box);
}

#define MISMATCH(call, text) CHECK_FAILS((call) == SVP_ERROR_MISMATCH, SVP_ERROR_MISMATCH, text)

static int each_variant(dispatcher_t *cb, fieldref_t x, tagval_t bound) {
    MISMATCH(svp_out(cb, 0, x), "no variant 0");
    MISMATCH(svp_out(cb, 5, x), "no variant 5");
    MISMATCH(svp_out(cb, -1, x), "no variant -1");
    MISMATCH(svp_standard_out_array(cb, NULL, 0), "variant");
    MISMATCH(svp_standard_out_array(cb, (svp_value[]){{.tag = 3}, {.field = x}}, 2), "signature");
    CHECK(!strcmp(svp_output_kinds(cb), "v") && !strcmp(svp_variant_kinds(cb, 3), "ft"));
    CHECK_EQ(svp_standard_out_array(cb, (svp_value[]){{.tag = 2}, {.tag = 20}}, 2), TALLY_OK);
    C4SNetOut(cb, 1, 10);
    return svp_out(cb, 4) || svp_out(cb, 3, x, bound);
}

static int overridden;

static int counted_out(dispatcher_t *cb, ...) {
    va_list values;
    va_start(values, cb);
    int status = svp_standard_vout(cb, values);
    va_end(values);
    overridden += status == TALLY_OK;
    return status;
}

static void the_host_learns_each_variant(void) {
    const char *signature = "(x, <#b>) -> (<T>) | (<F>) | (x, <#b>) | ()";
    const svp_api *tables[] = {NULL, &(svp_api){.out = counted_out}};
    for (int i = 0; i < 2; i++) {
        run_routed(BOX(each_variant, signature), tables[i], add_tag(text_record("x"), -7));
        CHECK(output_count == 4 && !memcmp(variants, (int[]){2, 1, 4, 3}, 4 * sizeof(int)));
        CHECK(tag_at(outputs[0], 0) == 20 && tag_at(outputs[1], 0) == 10);
        CHECK(!svp_record_length(outputs[2]) && has_text(outputs[3], 0, "x"));
        CHECK_EQ(tag_at(outputs[3], 1), -7);
    }
    CHECK_EQ(overridden, 2);
    CHECK_EQ(run(each_variant, signature, add_tag(text_record("x"), 0), collect), TALLY_OK);
    CHECK_EQ(output_count, 4);
}

static int one_variant(dispatcher_t *cb, cell *object) {
    C4SNetOut(cb, 1, object->value);
    CHECK_FAILS(!svp_variant_kinds(cb, 2), SVP_ERROR_MISMATCH, "no variant 2");
    return svp_out(cb, cell_release(object));
}

static void a_lone_variant_has_no_number(void) {
    run_routed(BOX(one_variant, "(*x) -> (<n>)"), NULL, add_made(svp_record_new(), wrap_cell));
    CHECK(variants[0] == 1 && variants[1] == 1);
    CHECK(tag_at(outputs[0], 0) == 41 && tag_at(outputs[1], 0) == 1);
}

static void bad_signatures_and_arguments(void) {
    const char *bad[] = {"(a) -> (b) |", "(a) -> (b) | (*c)", "(*) -> ()", "(*<#a>) -> ()"};
    for (size_t i = 0; i < sizeof bad / sizeof *bad; i++) {
        CHECK_FAILS(!svp_box_register(runtime, "x", 0, bad[i], SVP_BOX(one_variant), NULL),
                    TALLY_ERROR_INVALID, "bad signature");
    }
    char wide[400] = "{} -> {} | {";
    for (int i = 0; i <= SVP_MAX_VALUES; i++) strcat(wide, i < SVP_MAX_VALUES ? "a," : "a}");
    CHECK_FAILS(!svp_box_register(runtime, "x", 0, wide, SVP_BOX(one_variant), NULL),
                TALLY_ERROR_OVERFLOW, "outputs");
    svp_box *box = BOX(one_variant, "{x} -> {}");
    CHECK_FAILS(svp_box_run_routed(box, NULL, text_record("x"), NULL, NULL), TALLY_ERROR_NULL,
                "sink");
    svp_box_free(box);
}

int main(void) {
    TEST(the_host_learns_each_variant);
    TEST(a_lone_variant_has_no_number);
    TEST(bad_signatures_and_arguments);
}
