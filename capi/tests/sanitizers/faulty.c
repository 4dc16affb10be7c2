/* Commits the fault named in argv[1]. With no argument, lists each with its sanitizer and report. */
#include "turns.h"

static void write_and_release(void) {
    given.object->mark++;
    tally_release(given.object);
}

static void race_before_releases(void) {
    given.object = made(plain, 3);
    in_turn(write_and_release, write_and_release);
}

static void count_and_write(void) {
    tally_release(made(plain, 1));
    tally_retain(given.object);
    write_and_release();
    tally_release(made(plain, 1));
}

static void race_among_other_calls(void) {
    given.object = made(plain, 1);
    in_turn(count_and_write, count_and_write);
}

static void publish_and_write(void) {
    tally_slot_store(NULL, &given.slot, given.object);
    given.object->mark++;
}

static void load_and_write(void) { ((box *)tally_slot_load(&given.slot))->mark++; }

static void race_after_publishing(void) {
    given.object = made(plain, 1);
    in_turn(publish_and_write, load_and_write);
}

static void release_and_read(void) {
    tally_release(given.object);
    (void)given.object->mark;
}

static void release(void) { tally_release(given.object); }

static void race_with_finalizer(void) {
    given.object = made(finalized, 2);
    in_turn(release_and_read, release);
}

static void use_after_release(void) {
    given.object = made(plain, 1);
    release_and_read();
}

static void use_after_reuse(void) {
    box *object = made(finalized, 1);
    tally_release(object);
    given.object = made(finalized, 1);
    object->mark++;
}

static void use_of_child(void) {
    box *holder = made(plain, 1), *child = made(aligned, 1);
    tally_slot_give(holder, &holder->child, child);
    tally_release(holder);
    child->mark++;
}

static void use_after_replacement(void) {
    box *object = made(plain, 1);
    tally_slot_give(NULL, &given.slot, object);
    tally_slot_give(NULL, &given.slot, NULL);
    tally_drain();
    object->mark++;
}

static void retain_after_release(void) {
    tally_release(given.object = made(plain, 1));
    tally_retain(given.object);
}

static void release_twice(void) {
    tally_release(given.object = made(plain, 1));
    release();
}

static void use_of_token(void) {
    const tally_token *token = made_token();
    volatile long *value = tally_token_value(token);
    tally_token_release(token);
    (void)*value;
}

static void use_of_field(void) {
    given.runtime = svp_runtime_start(svp_reg_new());
    svp_record *record = made_record();
    volatile char *text = text_of(record);
    svp_record_free(record);
    (void)*text;
}

static void use_after_growth(void) {
    volatile char *text = tally_new_array(string_type(), 5);
    given.object = tally_resize((char *)text, 9000);
    (void)*text;
}

static void overflow(void) { ((volatile char *)made(box_type(1000, 0, NULL), 1))[1000] = 1; }

/* On a thread of its own, so that no stack still has the address. */
static void *lose_ring(void *unused) {
    box *a = made(plain, 1), *b = made(plain, 1);
    tally_slot_store(a, &a->child, b);
    tally_slot_give(b, &b->child, a);
    tally_release(b);
    return unused;
}

static void leak(void) { join(spawn(lose_ring, NULL)); }

#define RACE(fault) {#fault, fault, "thread", "ThreadSanitizer: data race"}
#define FREED(fault) {#fault, fault, "address", "AddressSanitizer: heap-use-after-free"}

static const struct {
    const char *name;
    step commit;
    const char *sanitizer, *report;
} faults[] = {
    RACE(race_before_releases),
    RACE(race_among_other_calls),
    RACE(race_after_publishing),
    RACE(race_with_finalizer),
    FREED(use_after_release),
    FREED(use_after_reuse),
    FREED(use_of_child),
    FREED(use_after_replacement),
    FREED(retain_after_release),
    FREED(release_twice),
    FREED(use_of_token),
    FREED(use_of_field),
    FREED(use_after_growth),
    {"overflow", overflow, "address", "AddressSanitizer: heap-buffer-overflow"},
    {"leak", leak, "address", "LeakSanitizer: detected memory leaks"},
};

int main(int argc, char **argv) {
    register_types();
    for (size_t i = 0; i < sizeof faults / sizeof *faults; i++) {
        if (argc == 1) {
            printf("%s %s %s\n", faults[i].name, faults[i].sanitizer, faults[i].report);
        } else if (!strcmp(argv[1], faults[i].name)) {
            faults[i].commit();
        }
    }
}
