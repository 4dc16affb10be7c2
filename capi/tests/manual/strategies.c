/* What the snippet in docs/strategies.md takes for granted. */
#include <tally.h>

struct node {
    int value;
};

#include "1.h"

int main(void) {
    tally_type_info info = {.struct_size = sizeof info, .size = sizeof(struct node)};
    example(tally_type_register(&info));
    return tally_last_error();
}
