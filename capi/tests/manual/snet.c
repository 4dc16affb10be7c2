/* What the override in docs/snet.md takes for granted. */
#include <tally_snet.h>

#include "1.h"

static int allocate_twice(dispatcher_t *cb) {
    return !svp_new(cb, 60, BYTES_UNALIGNED) || svp_new(cb, 60, BYTES_UNALIGNED);
}

static int sink(svp_record *output, void *context) {
    (void)context;
    svp_record_free(output);
    return 0;
}

int main(void) {
    svp_runtime *runtime = svp_runtime_start(svp_reg_new());
    svp_box *box = svp_box_register(runtime, "allocate", SVP_COMMON_LANGUAGE, "{} -> {}",
                                    SVP_BOX(allocate_twice), NULL);
    svp_record *input = svp_record_new();
    size_t quota = 100;
#include "1.inc"
    svp_box_free(box);
    svp_runtime_free(runtime);
    return quota != 40 || tally_last_error();
}
