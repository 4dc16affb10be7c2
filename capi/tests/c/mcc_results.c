/* IncRef and DecRef return their argument, which compiled code uses in place of its own copy. */
#include "node.h"

#define TALLY_MCC_RETURN_OBJECTS
#include <tally_mcc.h>

static void check_results(address_t object) {
    CHECK(MCC_IncRef_NaiveRCFast(object) == object);
    CHECK(MCC_DecRef_NaiveRCFast(object) == object);
    CHECK(MCC_DecRef_NaiveRCFast(object) == object);
}

static void on_every_path(void) {
    check_results(0);
    check_results((address_t)new_node(0));
    check_results((address_t)tally_new(plain_type(8, 0)));
    node *hot = new_node(0);
    tally_mark_hot(hot);
    tally_activation *act = tally_activation_enter();
    check_results((address_t)hot);
    tally_activation_leave(act);
    tally_type_info text = {.struct_size = sizeof text, .element_size = 1};
    check_results((address_t)tally_new_array(tally_type_register(&text), 0));
}

int main(void) {
    register_node();
    RUN_CLEAN(on_every_path);
}
