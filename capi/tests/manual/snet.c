/* What the snippets in docs/snet.md take for granted, and a use of each. */
#include "1.h"
#include "2.h"
#include "3.h"

struct stream {
    int variant;
};

void stream_write(stream *to, int variant, svp_record *record) {
    to->variant = variant;
    svp_record_free(record);
}

static int allocate_twice(dispatcher_t *cb) {
    return !svp_new(cb, 60, BYTES_UNALIGNED) || svp_new(cb, 60, BYTES_UNALIGNED);
}

static int send_second(dispatcher_t *cb) {
    C4SNetOut(cb, 2, 7);
    return 0;
}

static int sink(svp_record *output, void *context) {
    (void)context;
    svp_record_free(output);
    return 0;
}

int main(void) {
    svp_runtime *runtime = svp_runtime_start(svp_reg_new());
    svp_box *greedy = svp_box_register(runtime, "greedy", SVP_COMMON_LANGUAGE, "{} -> {}",
                                       SVP_BOX(allocate_twice), NULL);
    svp_box *sender = svp_box_register(runtime, "sender", SVP_COMMON_LANGUAGE, "{} -> {} | {<n>}",
                                       SVP_BOX(send_second), NULL);
    stream written = {0};
    bool works = run_within(100, greedy, svp_record_new(), sink) == TALLY_OK &&
                 svp_box_run_routed(sender, NULL, svp_record_new(), blocking_sink, &written) == TALLY_OK;
    svp_box_free(greedy);
    svp_box_free(sender);
    svp_runtime_free(runtime);
    return !works || written.variant != 2;
}
