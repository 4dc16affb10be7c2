/* Arrays and strings: every sort of element, resizing, copy on write and bad input. */
#include "node.h"
#include "small_stack.h"

typedef struct {
    long key;
    tally_slot value;
    tally_weak_slot owner;
} entry;

typedef struct {
    tally_slot name;
    entry entries[];
} table;

static const tally_type *text_type, *list_type, *weak_list_type, *table_type;
static const size_t at_start[] = {0};

static tally_type_info table_info(void) {
    static const size_t strong[] = {offsetof(entry, value)}, weak[] = {offsetof(entry, owner)};
    return (tally_type_info){
        .struct_size = sizeof(tally_type_info),
        .name = "table",
        .size = offsetof(table, entries),
        .strong_offsets = at_start,
        .strong_count = 1,
        .element_size = sizeof(entry),
        .element_strong_offsets = strong,
        .element_strong_count = 1,
        .element_weak_offsets = weak,
        .element_weak_count = 1,
    };
}

static void register_arrays(void) {
    tally_type_info info = {.struct_size = sizeof info, .name = "text", .element_size = 1};
    CHECK((text_type = tally_type_register(&info)));
    info.element_size = sizeof(tally_slot);
    info.element_strong_offsets = info.element_weak_offsets = at_start;
    info.element_strong_count = 1;
    CHECK((list_type = tally_type_register(&info)));
    info.element_strong_count = 0, info.element_weak_count = 1;
    CHECK((weak_list_type = tally_type_register(&info)));
    info = table_info();
    CHECK((table_type = tally_type_register(&info)));
}

static void one_type_serves_every_length(void) {
    node *shared = new_node(0);
    for (int length = 1; length <= rounds(1500); length++) {
        tally_slot *list = tally_new_array(list_type, length);
        CHECK(tally_type_of(list) == list_type && tally_is_unique(list));
        CHECK_EQ(tally_length(list), length);
        for (int i = 0; i < length; i++) tally_slot_store(list, &list[i], shared);
        CHECK_EQ(tally_strong_count(shared), 1 + length);
        CHECK_EQ(live_objects(), 2);
        tally_release(list);
    }
    use(shared);
}

static void weak_elements_keep_only_the_block(void) {
    tally_weak_slot *list = tally_new_array(weak_list_type, 3);
    node *target = new_node(0);
    tally_weak_slot_store(list, &list[2], target);
    CHECK_EQ(tally_weak_count(target), 1);
    tally_release(target);
    CHECK(!tally_weak_slot_load(&list[2]) && deaths == births && live_objects() == 2);
    tally_release(list);
}

static void text_is_a_c_string_at_every_length(void) {
    char *text = tally_new_array(text_type, 0);
    int moves = 0;
    for (size_t length = 1; length <= 10000; length++) {
        uintptr_t before = (uintptr_t)text;
        CHECK((text = tally_resize(text, length)));
        moves += (uintptr_t)text != before;
        text[length - 1] = 'x';
        if (length < 100) CHECK_EQ(strlen(text), length);
    }
    CHECK(moves < 14);
    for (size_t length = 10000; length; length /= 2) {
        CHECK((text = tally_resize(text, length)));
        CHECK_EQ(strlen(text), length);
    }
    CHECK(stats().live_bytes <= 256);
    tally_release(text);
}

static void empty_arrays_are_permanent_and_allocate_nothing(void) {
    char *empty = tally_new_array(text_type, 0);
    CHECK(empty == tally_new(text_type) && empty != tally_new_array(list_type, 0));
    CHECK(!*empty && tally_strong_count(empty) == SIZE_MAX && live_objects() == 0);
    CHECK(tally_make_unique(empty) == empty);
    CHECK(tally_resize(tally_new_array(text_type, 9), 0) == empty);
    table *with_a_fixed_part = tally_new(table_type);
    CHECK(tally_is_unique(with_a_fixed_part) && tally_length(with_a_fixed_part) == 0);
    tally_release(with_a_fixed_part);
}

static void a_write_copies_only_what_is_shared(void) {
    table *first = tally_new_array(table_type, 2);
    node *value = new_node(0);
    tally_slot_give(first, &first->name, tally_new_array(text_type, 3));
    first->entries[1].key = 7;
    tally_slot_give(first, &first->entries[1].value, value);
    tally_weak_slot_store(first, &first->entries[1].owner, value);
    tally_weak_slot_store(first, &first->entries[0].owner, first);
    CHECK(tally_make_unique(first) == first);

    table *second = tally_make_unique(tally_retain(first));
    CHECK(second != first && tally_is_unique(first) && tally_is_unique(second));
    CHECK(!memcmp(&second->entries[1], &first->entries[1], sizeof(entry)));
    CHECK(second->entries[0].owner.object == second && tally_strong_count(second->name.object) == 2);
    CHECK(tally_strong_count(value) == 2 && tally_weak_count(value) == 2);

    table *third = tally_resize(tally_retain(first), 1);
    CHECK(tally_length(third) == 1 && tally_length(first) == 2 && tally_strong_count(value) == 2);
    CHECK(tally_resize(second, 1) == second && tally_resize(second, 2) == second);
    CHECK(second->entries[1].key == 0 && !second->entries[1].value.object);
    CHECK(tally_strong_count(value) == 1 && tally_weak_count(value) == 1);
    tally_release(first), tally_release(second), tally_release(third);
}

static void any_length_and_depth_dies_on_a_small_stack(void) {
    tally_slot *nest = tally_new_array(list_type, rounds(200000));
    for (size_t i = 0; i < tally_length(nest); i++) tally_slot_give(nest, &nest[i], new_node(0));
    for (int depth = rounds(200000); depth > 0; depth--) {
        tally_slot *outer = tally_new_array(list_type, 3);
        tally_slot_give(outer, &outer[depth % 3], nest);
        nest = outer;
    }
    on_small_stack(release, nest);
}

#define CHECK_REFUSED(change, text)                                          \
    do {                                                                     \
        tally_type_info info = table_info();                                 \
        change;                                                              \
        CHECK_FAILS(!tally_type_register(&info), TALLY_ERROR_INVALID, text); \
    } while (0)

static void bad_elements(void) {
    CHECK_REFUSED(info.element_size = 0, "`element_strong_offsets` cannot fit in 0 bytes");
    CHECK_REFUSED(info.element_weak_count = SIZE_MAX, "element_weak_offsets");
    CHECK_REFUSED(info.element_size = offsetof(entry, owner), "elements' field at offset");
    CHECK_REFUSED(info.element_weak_offsets = info.element_strong_offsets, "repeated");
    CHECK_REFUSED(info.element_size++, "multiples of a pointer");
    CHECK_REFUSED(info.size++, "multiples of a pointer");
    tally_type_info info = table_info();
    info.element_strong_offsets = NULL;
    CHECK_FAILS(!tally_type_register(&info), TALLY_ERROR_NULL, "element_strong_offsets");
}

static void a_description_from_an_older_header_has_no_elements(void) {
    tally_type_info info = table_info();
    info.struct_size = offsetof(tally_type_info, element_size);
    void *exact = memcpy(malloc(info.struct_size), &info, info.struct_size);
    const tally_type *older = tally_type_register(exact);
    free(exact);
    CHECK_FAILS(!tally_new_array(older, 1), TALLY_ERROR_INVALID, "`table` of length 1: the type has no");
    info.struct_size -= sizeof(size_t);
    CHECK_FAILS(!tally_type_register(&info), TALLY_ERROR_INVALID, "struct_size");
    info.struct_size = offsetof(tally_type_info, element_strong_offsets);
    CHECK_FAILS(!tally_type_register(&info), TALLY_ERROR_UNSUPPORTED, "version");
}

static void a_failed_call_leaves_the_object_with_its_caller(void) {
    CHECK_FAILS(!tally_new_array(NULL, 1), TALLY_ERROR_NULL, "type");
    CHECK_FAILS(!tally_resize(NULL, 1), TALLY_ERROR_NULL, "object");
    CHECK_FAILS(!tally_make_unique(NULL), TALLY_ERROR_NULL, "object");
    table *kept = tally_new_array(table_type, 1);
    const size_t too_many[] = {SIZE_MAX, SIZE_MAX / sizeof(entry) + 1, PTRDIFF_MAX / sizeof(entry)};
    for (int i = 0; i < 3; i++) {
        CHECK_FAILS(!tally_new_array(table_type, too_many[i]), TALLY_ERROR_OVERFLOW, "overflows");
        CHECK_FAILS(!tally_resize(kept, too_many[i]), TALLY_ERROR_OVERFLOW, "`table`");
    }
    CHECK_FAILS(!tally_new_array(text_type, PTRDIFF_MAX / 2), TALLY_ERROR_NO_MEMORY, "`text`");
    CHECK_FAILS(!tally_resize(kept, PTRDIFF_MAX / 64), TALLY_ERROR_NO_MEMORY, "no memory");
    CHECK(tally_is_unique(kept) && tally_length(kept) == 1);
    tally_release(kept);

    node *fixed = tally_retain(new_node(0));
    CHECK(tally_length(fixed) == 0 && tally_length(NULL) == 0);
    CHECK_FAILS(!tally_resize(fixed, 1), TALLY_ERROR_INVALID, "no elements");
    CHECK_FAILS(!tally_make_unique(fixed), TALLY_ERROR_INVALID, "finalizer");
    use(fixed), use(fixed);
}

int main(void) {
    register_node();
    register_arrays();
    RUN_CLEAN(one_type_serves_every_length);
    RUN_CLEAN(weak_elements_keep_only_the_block);
    RUN_CLEAN(text_is_a_c_string_at_every_length);
    RUN_CLEAN(empty_arrays_are_permanent_and_allocate_nothing);
    RUN_CLEAN(a_write_copies_only_what_is_shared);
    RUN_CLEAN(any_length_and_depth_dies_on_a_small_stack);
    CHECK_EQ(tally_last_error(), TALLY_OK);
    RUN_CLEAN(bad_elements);
    RUN_CLEAN(a_description_from_an_older_header_has_no_elements);
    RUN_CLEAN(a_failed_call_leaves_the_object_with_its_caller);
}
