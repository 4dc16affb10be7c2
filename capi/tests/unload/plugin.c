/* A plugin that leaves its caller's thread with every kind of per-thread state. */
#include <tally.h>

int plugin_work(void);

/* Returns 0 on success. */
int plugin_work(void) {
    static tally_slot slot;
    tally_type_info info = {.struct_size = sizeof info, .size = 24};
    const tally_type *type = tally_type_register(&info);
    tally_activation *never_left = tally_activation_enter();
    for (int i = 0; i < 100; i++) {
        tally_slot_store(NULL, &slot, tally_hold(never_left, tally_new(type)));
        for (int load = 0; load < 4; load++) tally_release(tally_slot_load(&slot));
    }
    tally_slot_store(NULL, &slot, NULL);
    return tally_last_error();
}
