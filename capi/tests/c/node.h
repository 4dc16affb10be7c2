/* An object type with a field of each sort, which notices use after death and a second death. */
#ifndef NODE_H
#define NODE_H

#include "check.h"

#include <stdatomic.h>

#define ALIVE 0xA11FEu

typedef struct node {
    tally_slot next, other;
    tally_weak_slot weak, referent;
    uint64_t state, value;
    void (*on_death)(struct node *);
} node;

static const tally_type *node_type;
static atomic_long births, deaths;

static inline void finalize_node(void *object, void *context) {
    node *dying = object;
    CHECK(context == &deaths);
    CHECK_EQ(dying->state, ALIVE);
    dying->state = 0;
    deaths++;
    if (dying->on_death) dying->on_death(dying);
}

static inline tally_type_info node_info(void) {
    static const size_t strong[] = {offsetof(node, next), offsetof(node, other)};
    static const size_t weak[] = {offsetof(node, weak)};
    return (tally_type_info){
        .struct_size = sizeof(tally_type_info),
        .name = "node",
        .size = sizeof(node),
        .strong_offsets = strong,
        .strong_count = 2,
        .weak_offsets = weak,
        .weak_count = 1,
        .has_referent = true,
        .referent_offset = offsetof(node, referent),
        .finalize = finalize_node,
        .context = &deaths,
    };
}

static inline void register_node(void) {
    tally_type_info info = node_info();
    CHECK((node_type = tally_type_register(&info)));
}

static inline const tally_type *plain_type(size_t size, size_t align) {
    tally_type_info info = {.struct_size = sizeof info, .name = "plain", .size = size, .align = align};
    return tally_type_register(&info);
}

static inline node *new_node(uint64_t value) {
    node *made = tally_new(node_type);
    CHECK(made);
    made->state = ALIVE;
    made->value = value;
    births++;
    return made;
}

/* Checks an owned result that may be null, and releases it. */
static inline void use(node *owned) {
    if (owned) CHECK_EQ(owned->state, ALIVE);
    tally_release(owned);
}

/* Runs a test, which must leave no node alive and no block allocated. */
#define RUN_CLEAN(test) (RUN(test), CHECK_EQ(deaths, births), CHECK_EQ(live_objects(), 0))

#endif /* NODE_H */
