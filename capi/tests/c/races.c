/* Threads racing on fields: every load is alive, and every object dies once. */
#include "node.h"

#include <sched.h>
#include <tally_mcc.h>

enum { THREADS = 4 };

static node *holder;
static address_t global;
static pthread_barrier_t start;
static void (*step)(unsigned random);
static atomic_long loaded;

#define OBJ ((address_t)holder)
#define FIELD(name) ((address_t *)&holder->name)

static address_t fresh(void) { return (address_t)new_node(0); }

static void use_address(address_t owned) {
    loaded += owned != 0;
    use((node *)owned);
}

/* Half of the threads work in activations, where loads make objects hot. */
static void *racer(void *index) {
    unsigned seed = (unsigned)(uintptr_t)index;
    pthread_barrier_wait(&start);
    for (int batch = rounds(200); batch > 0; batch--) {
        tally_activation *act = (uintptr_t)index % 2 ? tally_activation_enter() : NULL;
        for (int i = 0; i < 100; i++) step(rand_r(&seed) >> 4);
        tally_activation_leave(act);
        sched_yield();
    }
    return NULL;
}

static void race(void (*each)(unsigned)) {
    pthread_t threads[THREADS];
    step = each;
    for (uintptr_t i = 0; i < THREADS; i++) threads[i] = spawn(racer, (void *)i);
    for (int i = 0; i < THREADS; i++) join(threads[i]);
}

static void race_on_fields(void (*each)(unsigned)) {
    holder = new_node(0);
    loaded = 0;
    race(each);
    CHECK(loaded > 0);
    MCC_WriteRefFieldStatic(&global, 0);
    tally_release(holder);
}

static void volatile_step(unsigned random) {
    switch (random % 8) {
    case 0: MCC_WriteVolatileFieldNoInc(OBJ, FIELD(next), fresh()); break;
    case 1: MCC_WriteVolatileField(OBJ, FIELD(next), random & 8 ? OBJ : 0); break;
    case 2: MCC_WriteVolatileStaticFieldNoInc(&global, MCC_LoadVolatileField(OBJ, FIELD(next))); break;
    case 3: use_address(MCC_LoadVolatileStaticField(&global)); break;
    default: use_address(MCC_LoadVolatileField(OBJ, FIELD(next)));
    }
}

static void plain_step(unsigned random) {
    switch (random % 8) {
    case 0: MCC_WriteRefFieldNoInc(OBJ, FIELD(next), fresh()); break;
    case 1: MCC_WriteRefField(OBJ, FIELD(next), random & 8 ? OBJ : 0); break;
    case 2: MCC_WriteRefFieldStaticNoInc(&global, MCC_LoadRefField_NaiveRCFast(OBJ, FIELD(next))); break;
    case 3: use_address(MCC_LoadRefStatic(&global)); break;
    default: use_address(MCC_LoadRefField_NaiveRCFast(OBJ, FIELD(next)));
    }
}

/* Weak loads race with weak writes, and with the last release of what they find. */
static void weak_step(unsigned random) {
    if (random % 4 == 0) {
        address_t value = fresh();
        MCC_WriteVolatileWeakField(OBJ, FIELD(weak), value);
        MCC_WriteReferent(OBJ, value);
        MCC_WriteWeakField(OBJ, FIELD(weak), random & 4 ? value : OBJ);
        MCC_WriteRefFieldStaticNoInc(&global, value);
    } else if (random % 4 == 1) {
        MCC_WriteRefFieldStatic(&global, 0);
    } else {
        use_address(MCC_LoadVolatileWeakField(OBJ, FIELD(weak)));
        use_address(MCC_LoadWeakField(OBJ, FIELD(referent)));
    }
}

static void exchange_step(unsigned random) {
    node *value = random % 4 ? new_node(0) : tally_retain(holder);
    use_address((address_t)tally_slot_exchange(holder, &holder->next, value));
    tally_release(value);
    use(tally_slot_load(&holder->next));
}

static void volatile_fields(void) { race_on_fields(volatile_step); }
static void plain_fields(void) { race_on_fields(plain_step); }
static void weak_fields(void) { race_on_fields(weak_step); }
static void exchanges(void) { race_on_fields(exchange_step); }

static tally_slot counter;

static void count_step(unsigned random) {
    (void)random;
    for (bool done = false; !done;) {
        node *old = tally_slot_load(&counter), *next = new_node(old->value + 1);
        done = tally_slot_compare_exchange(NULL, &counter, old, next);
        use(old);
        use(next);
    }
}

static void compare_exchange_loses_no_update(void) {
    tally_slot_give(NULL, &counter, new_node(0));
    race(count_step);
    CHECK_EQ(((node *)counter.object)->value, THREADS * rounds(200) * 100);
    tally_slot_store(NULL, &counter, NULL);
}

int main(void) {
    register_node();
    pthread_barrier_init(&start, NULL, THREADS);
    RUN_CLEAN(volatile_fields);
    RUN_CLEAN(plain_fields);
    RUN_CLEAN(weak_fields);
    RUN_CLEAN(exchanges);
    RUN_CLEAN(compare_exchange_loses_no_update);
}
