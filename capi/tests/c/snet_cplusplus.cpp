// Every macro expands to valid C++, with <syslog.h> included first.
#include "check.h"

#include <string>
#include <syslog.h>
#include <tally_snet.h>

static int shorten(dispatcher_t *cb, fieldref_t text, tagval_t keep) {
    char *data = nullptr;
    std::size_t size = 0;
    fieldref_t kept = svp_copyref(cb, text);
    fieldref_t copy = svp_clone(cb, kept);
    svp_release(cb, kept);
    svp_resize(cb, copy, keep);
    svp_access(cb, copy, &data);
    svp_getmd(cb, copy, &size, nullptr, nullptr);
    svp_log(cb, LOG_INFO, std::string(data, size).c_str());
    svp_log(cb, LOG_WARN, "%zu", size);
    CHECK(svp_new(cb, 1, BYTES_UNALIGNED) && svp_access(cb, copy, nullptr) == 1);
    svp_out(cb, copy, keep);
    return svp_wrap(cb, BYTES_UNALIGNED, data) != 0;
}

int main() {
    static_assert(LOG_INFO == 6 && LOG_WARN == SVP_LOG_WARN);
    std::string lines;
    regctx_t *reg = svp_reg_new();
    auto logger = [](int level, const char *, const char *message, void *context) {
        *static_cast<std::string *>(context) += std::to_string(level) + " " + message + ";";
    };
    CHECK_EQ(svp_reg_logger(reg, logger, &lines), TALLY_OK);
    svp_runtime *runtime = svp_runtime_start(reg);
    svp_box *box = svp_box_register(runtime, "shorten", SVP_COMMON_LANGUAGE,
                                    "{text, <keep>} -> {text, <keep>}", SVP_BOX(shorten), nullptr);
    svp_record *input = svp_record_new(), *output = nullptr;
    CHECK_EQ(svp_record_add_bytes(input, runtime, "9%s off", 7, BYTES_UNALIGNED), TALLY_OK);
    CHECK_EQ(svp_record_add_tag(input, 3), TALLY_OK);
    svp_runtime_free(runtime);

    auto sink = [](svp_record *record, void *context) {
        *static_cast<svp_record **>(context) = record;
        return 0;
    };
    CHECK_EQ(svp_box_run(box, input, sink, &output), TALLY_OK);
    CHECK(lines.rfind("20 9%s;30 3;40 wrap", 0) == 0 && svp_record_length(output) == 2);
    svp_box_free(box);
    svp_record_free(output);
    CHECK_EQ(live_objects(), 0);
}
