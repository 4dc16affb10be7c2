/* The counted, weak, manual, foreign and user-written strategies. */
#include "check.h"

#include <stdatomic.h>

typedef struct {
    int value;
} cell;

static const tally_type *cell_type;
static atomic_int finalized;

static void finalize(void *object, void *context) {
    (void)context;
    ((cell *)object)->value = -1;
    finalized++;
}

TALLY_DEFINE_HANDLE(counted_cell, cell, tally_strategy_counted())
TALLY_DEFINE_WEAK_HANDLE(weak_cell, cell, counted_cell)
TALLY_DEFINE_HANDLE(manual_cell, cell, tally_strategy_manual())

_Static_assert(sizeof(counted_cell) == sizeof(void *), "a handle is one word");
_Static_assert(_Generic((manual_cell *)0, counted_cell *: 0, default: 1), "strategies do not mix");

/* What holds for every strategy that counts. `dead` is the number of objects destroyed so far. */
static void obeys_the_rules(const tally_strategy *strategy, const void *type, atomic_int *dead) {
    *dead = 0;
    tally_handle a, b, null, copy = {&copy};
    CHECK_EQ(tally_handle_new(strategy, &a, type), TALLY_OK);
    CHECK_EQ(tally_handle_new(strategy, &b, type), TALLY_OK);
    CHECK_EQ(tally_handle_init(strategy, &null), TALLY_OK);
    CHECK_EQ(tally_handle_copy(strategy, &copy, &null), TALLY_OK);
    CHECK(a.object && b.object && !null.object && !copy.object);

    CHECK_EQ(tally_handle_assign(strategy, &a, &a), TALLY_OK);
    CHECK_EQ(*dead, 0);
    CHECK_EQ(tally_handle_assign(strategy, &b, &a), TALLY_OK);
    CHECK_EQ(tally_handle_assign(strategy, &b, &a), TALLY_OK);
    CHECK(*dead == 1 && b.object == a.object);

    CHECK_EQ(tally_handle_from(strategy, &copy, a.object), TALLY_OK);
    CHECK_EQ(tally_handle_assign(strategy, &a, &null), TALLY_OK);
    CHECK_EQ(tally_handle_release(strategy, &b), TALLY_OK);
    CHECK_EQ(tally_handle_release(strategy, &b), TALLY_OK);
    CHECK(*dead == 1 && !a.object && !b.object);
    CHECK_EQ(tally_handle_release(strategy, &copy), TALLY_OK);
    CHECK_EQ(*dead, 2);
}

static void counted_is_the_default(void) {
    obeys_the_rules(tally_strategy_counted(), cell_type, &finalized);
    obeys_the_rules(NULL, cell_type, &finalized);
}

static counted_cell shared;

static void *assign_copy_and_release(void *unused) {
    for (int i = 0; i < rounds(20000); i++) {
        counted_cell mine, seen;
        CHECK_EQ(counted_cell_new(&mine, cell_type), TALLY_OK);
        counted_cell_get(&mine)->value = 7;
        counted_cell_assign(&shared, &mine);
        counted_cell_copy(&seen, &shared);
        if (i % 3 == 0) counted_cell_release(&shared);
        CHECK_EQ(counted_cell_get(&mine)->value, 7);
        counted_cell_release(&mine);
        CHECK(!counted_cell_get(&seen) || counted_cell_get(&seen)->value == 7);
        counted_cell_release(&seen);
    }
    return unused;
}

static void threads_race_on_one_counted_handle(void) {
    finalized = 0;
    counted_cell_init(&shared);
    pthread_t threads[3];
    for (int i = 0; i < 3; i++) threads[i] = spawn(assign_copy_and_release, NULL);
    for (int i = 0; i < 3; i++) join(threads[i]);
    counted_cell_release(&shared);
    CHECK_EQ(finalized, 3 * rounds(20000));
}

static void weak_handles_keep_nothing_alive(void) {
    finalized = 0;
    counted_cell owner, seen;
    weak_cell first, second, null;
    CHECK_EQ(counted_cell_new(&owner, cell_type), TALLY_OK);
    cell *object = counted_cell_get(&owner);
    CHECK_EQ(weak_cell_from(&first, object), TALLY_OK);
    CHECK_EQ(weak_cell_copy(&second, &first), TALLY_OK);
    CHECK_EQ(weak_cell_assign(&second, &first), TALLY_OK);
    CHECK_EQ(weak_cell_assign(&second, &second), TALLY_OK);
    CHECK(tally_strong_count(object) == 1 && tally_weak_count(object) == 2);

    CHECK_EQ(weak_cell_upgrade(&seen, &second), TALLY_OK);
    counted_cell_release(&owner);
    CHECK(finalized == 0 && counted_cell_get(&seen) == object);
    counted_cell_release(&seen);
    CHECK_EQ(finalized, 1);

    seen.handle.object = owner.handle.object = &seen;
    CHECK_EQ(weak_cell_upgrade(&seen, &first), TALLY_OK);
    CHECK_EQ(counted_cell_from(&owner, object), TALLY_OK);
    CHECK(!counted_cell_get(&seen) && !counted_cell_get(&owner));

    CHECK_EQ(weak_cell_init(&null), TALLY_OK);
    CHECK_EQ(weak_cell_assign(&first, &null), TALLY_OK);
    CHECK(!first.handle.object && live_objects() == 1);
    CHECK_EQ(weak_cell_release(&second), TALLY_OK);
    CHECK(!second.handle.object && live_objects() == 0);
}

static void keep_in_handle(void *object, void *handle) {
    CHECK_EQ(counted_cell_from(handle, object), TALLY_OK);
    finalized++;
}

static void a_finalizer_may_keep_its_object_in_a_handle(void) {
    finalized = 0;
    counted_cell owner, rescued, seen;
    weak_cell weak;
    tally_type_info info = {.struct_size = sizeof info, .size = sizeof(cell)};
    info.finalize = keep_in_handle, info.context = &rescued;
    CHECK_EQ(counted_cell_new(&owner, tally_type_register(&info)), TALLY_OK);
    cell *object = counted_cell_get(&owner);
    CHECK_EQ(weak_cell_from(&weak, object), TALLY_OK);
    counted_cell_release(&owner);
    CHECK(finalized == 1 && counted_cell_get(&rescued) == object);

    CHECK(weak_cell_upgrade(&seen, &weak) == TALLY_OK && !counted_cell_get(&seen));
    CHECK(counted_cell_from(&owner, object) == TALLY_OK && counted_cell_get(&owner) == object);
    counted_cell_release(&rescued);
    counted_cell_release(&owner);
    CHECK(counted_cell_from(&owner, object) == TALLY_OK && !counted_cell_get(&owner));
    weak_cell_release(&weak);
    CHECK(finalized == 1 && live_objects() == 0);
}

static weak_cell watcher;

static void *watch_and_let_die(void *unused) {
    for (int i = 0; i < rounds(20000); i++) {
        counted_cell mine, seen;
        weak_cell weak;
        CHECK_EQ(counted_cell_new(&mine, cell_type), TALLY_OK);
        counted_cell_get(&mine)->value = 7;
        weak_cell_from(&weak, counted_cell_get(&mine));
        weak_cell_assign(&watcher, &weak);
        weak_cell_release(&weak);
        counted_cell_release(&mine);
        weak_cell_copy(&weak, &watcher);
        weak_cell_upgrade(&seen, i % 2 ? &weak : &watcher);
        CHECK(!counted_cell_get(&seen) || counted_cell_get(&seen)->value == 7);
        counted_cell_release(&seen);
        weak_cell_release(&weak);
    }
    return unused;
}

static void threads_race_on_one_weak_handle(void) {
    finalized = 0;
    pthread_t first = spawn(watch_and_let_die, NULL), second = spawn(watch_and_let_die, NULL);
    watch_and_let_die(NULL);
    join(first), join(second);
    weak_cell_release(&watcher);
    CHECK_EQ(finalized, 3 * rounds(20000));
}

static void a_manual_object_lives_until_it_is_freed(void) {
    finalized = 0;
    manual_cell owner, alias;
    CHECK_EQ(manual_cell_new(&owner, cell_type), TALLY_OK);
    manual_cell_copy(&alias, &owner);
    manual_cell_release(&owner);
    manual_cell_assign(&owner, &alias);
    CHECK_EQ(tally_strong_count(manual_cell_get(&owner)), 1);

    counted_cell converted;
    CHECK_EQ(counted_cell_from(&converted, manual_cell_get(&owner)), TALLY_OK);
    CHECK_EQ(tally_manual_free(&owner.handle), TALLY_OK);
    CHECK_EQ(tally_manual_free(&owner.handle), TALLY_OK);
    CHECK(finalized == 0 && !manual_cell_get(&owner));
    counted_cell_release(&converted);
    CHECK_EQ(finalized, 1);
}

/* Another runtime, whose objects are nothing but a count. Its context counts the dead ones. */
static void *create(const void *type, void *context) {
    (void)context;
    int *count = type ? malloc(sizeof *count) : NULL;
    if (count) *count = 1;
    return count;
}

static void add_ref(void *count, void *context) {
    (void)context;
    ++*(int *)count;
}

static void release(void *count, void *dead) {
    if (--*(int *)count == 0) {
        free(count);
        ++*(atomic_int *)dead;
    }
}

static void foreign_handles_use_the_other_runtimes_count(void) {
    atomic_int dead;
    tally_foreign_info info = {sizeof info, &dead, create, add_ref, release};
    const tally_strategy *foreign = tally_strategy_new_foreign(&info);
    obeys_the_rules(foreign, "any", &dead);
    tally_handle handle = {&handle};
    CHECK_FAILS(tally_handle_new(foreign, &handle, NULL), TALLY_ERROR_NO_MEMORY, "no object");
    CHECK(!handle.object);
    tally_strategy_free(foreign);
}

static int inits, assigns;

static bool own_create(tally_handle *dest, const void *type, void *context) {
    return (dest->object = create(type, context)) != NULL;
}

static void own_init(tally_handle *dest, void *context) {
    CHECK(context && !dest->object);
    inits++;
}

static void own_copy(tally_handle *dest, const tally_handle *source, void *context) {
    if ((dest->object = source->object)) add_ref(dest->object, context);
}

static void own_release(tally_handle *handle, void *context) {
    if (handle->object) release(handle->object, context);
    handle->object = NULL;
}

static void own_assign(tally_handle *dest, const tally_handle *source, void *context) {
    tally_handle old = *dest;
    own_copy(dest, source, context);
    own_release(&old, context);
    assigns++;
}

static void a_user_written_strategy_gets_its_calls_or_the_defaults(void) {
    atomic_int dead;
    tally_strategy_info info = {sizeof info, &dead, own_create, NULL, own_copy, NULL, own_release};
    for (int all = 0; all <= 1; all++) {
        const tally_strategy *own = tally_strategy_new(&info);
        obeys_the_rules(own, "any", &dead);
        CHECK(inits == 3 * all && assigns == 3 * all);
        tally_strategy_free(own);
        info.init = own_init, info.assign = own_assign;
    }

    info = (tally_strategy_info){.struct_size = sizeof info};
    const tally_strategy *bare = tally_strategy_new(&info);
    tally_handle a, b;
    CHECK_FAILS(tally_handle_new(bare, &a, "any"), TALLY_ERROR_UNSUPPORTED, "create");
    tally_handle_from(bare, &b, &info);
    tally_handle_assign(bare, &a, &b);
    tally_handle_release(bare, &b);
    CHECK(a.object == &info && !b.object);
    tally_strategy_free(bare);
}

static void bad_input_is_refused(void) {
    tally_foreign_info info = {.struct_size = sizeof info, .add_ref = add_ref};
    CHECK_FAILS(!tally_strategy_new_foreign(&info), TALLY_ERROR_NULL, "release");
    info.struct_size = 0;
    CHECK_FAILS(!tally_strategy_new_foreign(&info), TALLY_ERROR_INVALID, "struct_size");
    CHECK_FAILS(!tally_strategy_new(NULL), TALLY_ERROR_NULL, "info");

    tally_handle handle = {&handle};
    CHECK_FAILS(tally_handle_new(NULL, &handle, NULL), TALLY_ERROR_NULL, "type");
    CHECK(!handle.object);
    tally_type_info huge = {.struct_size = sizeof huge, .size = SIZE_MAX / 4};
    const tally_type *type = tally_type_register(&huge);
    CHECK_FAILS(tally_handle_new(NULL, &handle, type), TALLY_ERROR_NO_MEMORY, "no object");
    CHECK_FAILS(tally_handle_init(NULL, NULL), TALLY_ERROR_NULL, "dest");
    handle.object = &handle;
    CHECK_FAILS(tally_handle_copy(NULL, &handle, NULL), TALLY_ERROR_NULL, "source");
    CHECK(!handle.object);
    CHECK_FAILS(tally_handle_assign(NULL, NULL, &handle), TALLY_ERROR_NULL, "dest");
    CHECK_FAILS(tally_handle_release(NULL, NULL), TALLY_ERROR_NULL, "handle");
    CHECK_FAILS(tally_manual_free(NULL), TALLY_ERROR_NULL, "handle");
    CHECK_FAILS(tally_handle_new(tally_strategy_weak(), &handle, cell_type), TALLY_ERROR_UNSUPPORTED,
                "weak");
    handle.object = &handle;
    CHECK_FAILS(tally_handle_upgrade(&handle, NULL), TALLY_ERROR_NULL, "source");
    CHECK(!handle.object);
    CHECK_FAILS(tally_handle_upgrade(NULL, &handle), TALLY_ERROR_NULL, "dest");
    tally_strategy_free(tally_strategy_weak());
    tally_strategy_free(NULL);
    tally_strategy_free(tally_strategy_manual());
}

int main(void) {
    tally_type_info info = {.struct_size = sizeof info, .size = sizeof(cell), .finalize = finalize};
    cell_type = tally_type_register(&info);
    RUN(counted_is_the_default);
    RUN(threads_race_on_one_counted_handle);
    RUN(weak_handles_keep_nothing_alive);
    RUN(a_finalizer_may_keep_its_object_in_a_handle);
    RUN(threads_race_on_one_weak_handle);
    RUN(a_manual_object_lives_until_it_is_freed);
    RUN(foreign_handles_use_the_other_runtimes_count);
    RUN(a_user_written_strategy_gets_its_calls_or_the_defaults);
    RUN(bad_input_is_refused);
    CHECK_EQ(live_objects(), 0);
}
