/* What each MCC_* function does to the counts of the old and the new value. */
#include "node.h"

#include <tally_mcc.h>

#define LENGTH(array) (sizeof(array) / sizeof *(array))
#define A(pointer) ((address_t)(pointer))

static void write_referent(address_t obj, address_t *field, address_t value) {
    (void)field;
    MCC_WriteReferent(obj, value);
}

typedef struct {
    const char *name;
    void (*to_static)(address_t *, address_t);
    void (*to_field)(address_t, address_t *, address_t);
    size_t offset;
    /* What it adds to the count of the new value, and of the old. */
    int new_change, old_change;
} write_case;

#define STATIC(name, ...) {#name, name, NULL, 0, __VA_ARGS__}
#define FIELD(name, field, ...) {#name, NULL, name, offsetof(node, field), __VA_ARGS__}

static const write_case writes[] = {
    STATIC(MCC_WriteVolatileStaticFieldNoInc, 0, -1),
    STATIC(MCC_WriteVolatileStaticFieldNoDec, +1, 0),
    STATIC(MCC_WriteVolatileStaticFieldNoRC, 0, 0),
    STATIC(MCC_WriteVolatileStaticField, +1, -1),
    STATIC(MCC_WriteRefFieldStaticNoInc, 0, -1),
    STATIC(MCC_WriteRefFieldStaticNoDec, +1, 0),
    STATIC(MCC_WriteRefFieldStaticNoRC, 0, 0),
    STATIC(MCC_WriteRefFieldStatic, +1, -1),
    FIELD(MCC_WriteVolatileFieldNoInc, next, 0, -1),
    FIELD(MCC_WriteVolatileFieldNoDec, next, +1, 0),
    FIELD(MCC_WriteVolatileFieldNoRC, next, 0, 0),
    FIELD(MCC_WriteVolatileField, next, +1, -1),
    FIELD(MCC_WriteRefFieldNoInc, other, 0, -1),
    FIELD(MCC_WriteRefFieldNoDec, other, +1, 0),
    FIELD(MCC_WriteRefFieldNoRC, other, 0, 0),
    FIELD(MCC_WriteRefField, other, +1, -1),
    FIELD(MCC_WriteVolatileWeakField, weak, +1, -1),
    FIELD(MCC_WriteWeakField, weak, +1, -1),
    FIELD(write_referent, referent, +1, -1),
};

typedef struct {
    const char *name;
    address_t (*from_static)(address_t *);
    address_t (*from_field)(address_t, address_t *);
    size_t offset;
} load_case;

static const load_case loads[] = {
    {"MCC_LoadVolatileStaticField", MCC_LoadVolatileStaticField, NULL, 0},
    {"MCC_LoadRefStatic", MCC_LoadRefStatic, NULL, 0},
    {"MCC_LoadVolatileField", NULL, MCC_LoadVolatileField, offsetof(node, next)},
    {"MCC_LoadRefField_NaiveRCFast", NULL, MCC_LoadRefField_NaiveRCFast, offsetof(node, other)},
    {"MCC_LoadVolatileWeakField", NULL, MCC_LoadVolatileWeakField, offsetof(node, weak)},
    {"MCC_LoadWeakField", NULL, MCC_LoadWeakField, offsetof(node, referent)},
    {"MCC_LoadReferentField", NULL, MCC_LoadReferentField, offsetof(node, referent)},
    {"an ordinary load of the referent", NULL, MCC_LoadVolatileField, offsetof(node, referent)},
};

/* Two objects, a holder and one field, which is static if it has no offset in the holder. */
enum { NONE, FIRST, SECOND, HOLDER, VALUES };
typedef struct {
    node *values[VALUES];
    address_t *field;
    bool is_static, is_weak;
} scene;

static void set(scene *s, int value) {
    void *holder = s->is_static ? NULL : s->values[HOLDER];
    if (s->is_weak) {
        tally_weak_slot_store(holder, (tally_weak_slot *)s->field, s->values[value]);
    } else {
        tally_slot_store(holder, (tally_slot *)s->field, s->values[value]);
    }
}

static scene begin(bool is_static, size_t offset, int old) {
    static address_t global;
    scene s = {{NULL, new_node(1), new_node(2), new_node(3)}, &global, is_static,
               offset >= offsetof(node, weak)};
    if (!is_static) s.field = (address_t *)((char *)s.values[HOLDER] + offset);
    set(&s, old);
    return s;
}

static void end(scene *s) {
    if (s->is_static) set(s, NONE);
    for (int i = 0; i < VALUES; i++) tally_release(s->values[i]);
    CHECK_EQ(deaths, births);
}

static void call_write(const write_case *c, address_t obj, address_t *field, address_t value) {
    c->to_static ? c->to_static(field, value) : c->to_field(obj, field, value);
}

static address_t call_load(const load_case *c, address_t obj, address_t *field) {
    return c->from_static ? c->from_static(field) : c->from_field(obj, field);
}

static void check_write(const write_case *c, int old, int new) {
    scene s = begin(c->to_static, c->offset, old);
    if (c->new_change == 0) tally_retain(s.values[new]);
    long strong[VALUES], weak[VALUES], *changed = s.is_weak ? weak : strong;
    for (int i = 0; i < VALUES; i++) {
        strong[i] = tally_strong_count(s.values[i]);
        weak[i] = tally_weak_count(s.values[i]);
    }
    changed[new] += c->new_change;
    changed[old] += c->old_change;
    /* The field itself has no count on its holder. */
    if (!s.is_static) changed[HOLDER] += (old == HOLDER) - (new == HOLDER);

    call_write(c, A(s.values[HOLDER]), s.field, A(s.values[new]));

    CHECK(*s.field == A(s.values[new]));
    for (int i = FIRST; i < VALUES; i++) {
        CHECK_EQ(tally_strong_count(s.values[i]), strong[i]);
        CHECK_EQ(tally_weak_count(s.values[i]), weak[i]);
    }
    if (c->old_change == 0) tally_release(s.values[old]);
    end(&s);
}

static void every_write_from_every_value_to_every_value(void) {
    for (const write_case *c = writes; c < writes + LENGTH(writes); c++) {
        puts(c->name), fflush(stdout);
        for (int old = 0; old < VALUES; old++) {
            for (int new = 0; new < VALUES; new++) check_write(c, old, new);
        }
    }
}

static void rewriting_a_fields_only_count_keeps_the_object(void) {
    for (const write_case *c = writes; c < writes + LENGTH(writes); c++) {
        scene s = begin(c->to_static, c->offset, FIRST);
        if (!s.is_weak && c->new_change == +1 && c->old_change == -1) {
            TALLY_CLEAR(s.values[FIRST]);
            call_write(c, A(s.values[HOLDER]), s.field, *s.field);
            CHECK_EQ(births - deaths, 3);
            call_write(c, A(s.values[HOLDER]), s.field, 0);
            CHECK_EQ(births - deaths, 2);
        }
        end(&s);
    }
}

static bool is_ordinary(const write_case *c) { return c->to_field && c->offset < offsetof(node, weak); }

/* The compiler's sequence, and the same write with nothing after it. */
static void check_referent(const write_case *c, int old, int new, bool then_write_referent) {
    scene s = begin(false, offsetof(node, referent), old);
    if (c->new_change == 0) tally_retain(s.values[new]);
    c->to_field(A(s.values[HOLDER]), s.field, A(s.values[new]));
    if (then_write_referent) MCC_WriteReferent(A(s.values[HOLDER]), A(s.values[new]));
    if (c->old_change == 0) tally_release(s.values[old]);
    CHECK(*s.field == A(s.values[new]));
    for (int i = FIRST; i < VALUES; i++) {
        CHECK_EQ(tally_strong_count(s.values[i]), 1);
        CHECK_EQ(tally_weak_count(s.values[i]), i == new && i != HOLDER);
    }
    end(&s);
}

static void every_ordinary_write_to_the_referent_is_weak(void) {
    for (const write_case *c = writes; c < writes + LENGTH(writes); c++) {
        for (int i = 0; is_ordinary(c) && i < 2 * VALUES * VALUES; i++) {
            check_referent(c, i % VALUES, i / VALUES % VALUES, i >= VALUES * VALUES);
        }
    }
}

static void a_referent_may_be_dead_before_or_between_the_two_calls(void) {
    for (const write_case *c = writes; c < writes + LENGTH(writes); c++) {
        if (!is_ordinary(c)) continue;
        scene s = begin(false, offsetof(node, referent), FIRST);
        TALLY_CLEAR(s.values[FIRST]);
        address_t holder = A(s.values[HOLDER]), value = A(new_node(4));
        c->to_field(holder, s.field, value);
        MCC_WriteReferent(holder, value);
        if (c->new_change) MCC_DecRef_NaiveRCFast(value);
        CHECK(!MCC_LoadReferentField(holder, s.field) && births - deaths == 2);
        end(&s);
    }
}

static void every_load_of_every_value(void) {
    for (const load_case *c = loads; c < loads + LENGTH(loads); c++) {
        puts(c->name), fflush(stdout);
        for (int value = 0; value < VALUES; value++) {
            scene s = begin(c->from_static, c->offset, value);
            node *object = s.values[value];
            size_t before = tally_strong_count(object);
            CHECK(call_load(c, A(s.values[HOLDER]), s.field) == A(object));
            CHECK(*s.field == A(object));
            CHECK_EQ(tally_strong_count(object), before + (object != NULL));
            tally_release(object);
            if (s.is_weak && value == FIRST) {
                TALLY_CLEAR(s.values[FIRST]);
                CHECK(call_load(c, A(s.values[HOLDER]), s.field) == 0);
            }
            end(&s);
        }
    }
}

static void a_null_holder_or_field_is_an_error(void) {
    node *holder = new_node(0), *value = new_node(1);
    address_t word = 0;
    for (const write_case *c = writes; c < writes + LENGTH(writes); c++) {
        for (int null_obj = c->to_field == write_referent; null_obj <= !c->to_static; null_obj++) {
            if (c->new_change == 0) tally_retain(value);
            CHECK_FAILS((call_write(c, null_obj ? 0 : A(holder), null_obj ? &word : NULL, A(value)), !word),
                        TALLY_ERROR_NULL, null_obj ? "obj" : "field");
            CHECK(tally_is_unique(value));
        }
    }
    for (const load_case *c = loads; c < loads + LENGTH(loads); c++) {
        CHECK_FAILS(!call_load(c, A(holder), NULL), TALLY_ERROR_NULL, "field");
        if (c->from_field) CHECK_FAILS(!call_load(c, 0, &word), TALLY_ERROR_NULL, "obj");
    }
    word = A(value);
    CHECK_FAILS((MCC_ClearLocalStackRef(NULL), true), TALLY_ERROR_NULL, "local");
    CHECK_FAILS((MCC_IncDecRefReset(A(holder), NULL), true), TALLY_ERROR_NULL, "local");
    CHECK_FAILS((MCC_DecRefResetPair(NULL, &word), !word), TALLY_ERROR_NULL, "local");
    CHECK_EQ(tally_strong_count(holder), 2);
    tally_release(holder);
    tally_release(holder);
}

/* The functions on locals, in one shape. */
static void inc_ref(address_t *a, address_t *b) { (void)b, MCC_IncRef_NaiveRCFast(*a); }
static void dec_ref(address_t *a, address_t *b) { (void)b, MCC_DecRef_NaiveRCFast(*a); }
static void clear_local(address_t *a, address_t *b) { (void)b, MCC_ClearLocalStackRef(a); }
static void inc_dec(address_t *a, address_t *b) { MCC_IncDecRef_NaiveRCFast(*a, *b); }
static void inc_dec_reset(address_t *a, address_t *b) { MCC_IncDecRefReset(*a, b); }

static const struct {
    void (*call)(address_t *, address_t *);
    int change[2];
    bool cleared[2];
} on_locals[] = {
    {inc_ref, {+1, 0}, {false, false}},
    {dec_ref, {-1, 0}, {false, false}},
    {clear_local, {-1, 0}, {true, false}},
    {inc_dec, {+1, -1}, {false, false}},
    {inc_dec_reset, {+1, -1}, {false, true}},
    {MCC_DecRefResetPair, {-1, -1}, {true, true}},
};

static void every_function_on_locals(void) {
    for (size_t c = 0; c < LENGTH(on_locals); c++) {
        for (int pair = 0; pair < 9; pair++) {
            node *values[] = {NULL, new_node(1), new_node(2)};
            int chosen[] = {pair / 3, pair % 3}, counts[] = {1, 1, 1};
            address_t locals[2];
            for (int i = 0; i < 2; i++) {
                locals[i] = A(tally_retain(values[chosen[i]]));
                counts[chosen[i]] += 1 + on_locals[c].change[i];
            }
            on_locals[c].call(&locals[0], &locals[1]);
            for (int i = 0; i < 2; i++) {
                CHECK(locals[i] == (on_locals[c].cleared[i] ? 0 : A(values[chosen[i]])));
                CHECK_EQ(tally_strong_count(values[i + 1]), counts[i + 1]);
                while (counts[i + 1]--) tally_release(values[i + 1]);
            }
        }
    }
}

static void a_frame_of_locals_is_zeroed_and_released(void) {
    enum { COUNT = 4 };
    for (size_t skip = 0; skip < 2 * (COUNT + 2); skip++) {
        size_t index = skip / 2;
        address_t locals[COUNT + 1] = {1, 1, 1, 1, 1}, before[COUNT + 1];
        MCC_InitializeLocalStackRef(locals, COUNT);
        CHECK(!(locals[0] | locals[1] | locals[2] | locals[3]) && locals[COUNT] == 1);
        locals[0] = A(new_node(0));
        locals[2] = A(new_node(2));
        locals[3] = A(tally_retain((void *)locals[2]));
        memcpy(before, locals, sizeof locals);
        if (index > COUNT) {
            (skip % 2 ? MCC_CleanupLocalStackRef : MCC_CleanupLocalStackRef_NaiveRCFast)(locals, COUNT);
        } else {
            (skip % 2 ? MCC_CleanupLocalStackRefSkip : MCC_CleanupLocalStackRefSkip_NaiveRCFast)(
                locals, COUNT, index);
        }
        CHECK(!memcmp(before, locals, sizeof locals));
        node *result = index < COUNT ? (node *)locals[index] : NULL;
        CHECK_EQ(births - deaths, result != NULL);
        use(result);
    }
    MCC_InitializeLocalStackRef(NULL, 0);
    MCC_CleanupLocalStackRef(NULL, 0);
}

static void a_bad_frame_is_an_error(void) {
    address_t local = 1;
    CHECK_FAILS((MCC_InitializeLocalStackRef(NULL, 1), true), TALLY_ERROR_NULL, "locals");
    CHECK_FAILS((MCC_CleanupLocalStackRef(NULL, 1), true), TALLY_ERROR_NULL, "locals");
    CHECK_FAILS((MCC_InitializeLocalStackRef(&local, SIZE_MAX), local), TALLY_ERROR_OVERFLOW, "locals");
    CHECK_FAILS((MCC_CleanupLocalStackRefSkip(&local, SIZE_MAX, 1), true), TALLY_ERROR_OVERFLOW, "locals");
}

static void increments_come_before_decrements(void) {
    address_t object = A(new_node(0)), local = object;
    MCC_IncDecRef_NaiveRCFast(object, object);
    MCC_IncDecRefReset(object, &local);
    CHECK_EQ(births - deaths, 1);
    MCC_DecRefResetPair(&object, &object);
}

static void permanent_objects_ignore_counting(void) {
    static volatile address_t object;
    object = A(new_node(0));
    MCC_SetObjectPermanent(0);
    MCC_SetObjectPermanent(object);
    MCC_DecRef_NaiveRCFast(object);
    MCC_DecRef_NaiveRCFast(object);
    CHECK(tally_strong_count((void *)object) == SIZE_MAX);
    CHECK_EQ(births - deaths, 1);
}

int main(void) {
    register_node();
    RUN_CLEAN(every_write_from_every_value_to_every_value);
    RUN_CLEAN(rewriting_a_fields_only_count_keeps_the_object);
    RUN_CLEAN(every_ordinary_write_to_the_referent_is_weak);
    RUN_CLEAN(a_referent_may_be_dead_before_or_between_the_two_calls);
    RUN_CLEAN(every_load_of_every_value);
    RUN_CLEAN(every_function_on_locals);
    RUN_CLEAN(a_frame_of_locals_is_zeroed_and_released);
    RUN_CLEAN(increments_come_before_decrements);
    CHECK_EQ(tally_last_error(), TALLY_OK);
    RUN_CLEAN(a_null_holder_or_field_is_an_error);
    RUN_CLEAN(a_bad_frame_is_an_error);
    RUN(permanent_objects_ignore_counting);
}
