/*
 * What a compiler might emit for this program, with closures, strings and arrays on four threads.
 *
 *     var log: [String] = []                                       // atomic
 *
 *     fn greeter(greeting: String) -> fn(String) -> String { |name| greeting + ", " + name }
 *     fn compose(f, g) { |x| g(f(x)) }
 *     fn map(items: [String], f) { var out = []; for item in items { out.push(f(item)) }; out }
 *
 *     fn main() {
 *         let names = ["Ada", "Grace", "Edsger"]
 *         let shout = compose(greeter("Hello"), |text| text + "!")
 *         parallel 4 times { repeat 50 times { let last = map(names, shout)[2]; atomically log.push(last) } }
 *         print(log.length, log[0])
 *     }
 *
 * Arguments are borrowed and results are owned. Strings and arrays are values: an operation that
 * consumes one changes it in place if nobody else has it, and otherwise works on a copy.
 */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <tally.h>

/* ---- The language's runtime: three types serve every string, array and closure ----------------- */

typedef char *string;
typedef tally_slot *array;

typedef struct closure {
    void *(*code)(const struct closure *self, void *argument);
    tally_slot captures[];
} closure;

static const tally_type *string_type, *array_type, *closure_type;

static void *checked(void *result) {
    if (!result) {
        fprintf(stderr, "%s\n", tally_last_error_message());
        exit(EXIT_FAILURE);
    }
    return result;
}

static const tally_type *array_of(const char *name, size_t fixed_size, bool references) {
    return checked((void *)tally_type_register(&(tally_type_info){
        .struct_size = sizeof(tally_type_info),
        .name = name,
        .size = fixed_size,
        .element_size = references ? sizeof(tally_slot) : 1,
        .element_strong_offsets = (size_t[]){0},
        .element_strong_count = references,
    }));
}

/* Consumes `left`. */
static string append(string left, const char *right, size_t length) {
    size_t start = tally_length(left);
    left = checked(tally_resize(left, start + length));
    memcpy(left + start, right, length);
    return left;
}

#define EMPTY(type) checked(tally_new_array(type, 0))
#define LITERAL(text) append(EMPTY(string_type), text, sizeof text - 1)

/* Consumes both. Nobody else has the result yet, so a plain write will do. */
static array push(array items, void *item) {
    size_t length = tally_length(items);
    items = checked(tally_resize(items, length + 1));
    items[length].object = item;
    return items;
}

/* Consumes the captures. */
static closure *close_over(void *(*code)(const closure *, void *), size_t count, void *captures[]) {
    closure *made = checked(tally_new_array(closure_type, count));
    made->code = code;
    for (size_t i = 0; i < count; i++) made->captures[i].object = captures[i];
    return made;
}

static void *call(const closure *f, void *argument) { return f->code(f, argument); }

/* ---- The program ------------------------------------------------------------------------------- */

static tally_slot global_log;

static void *greeter_lambda(const closure *self, void *name) {
    string text = append(tally_retain(self->captures[0].object), ", ", 2); /* Shared, so copied. */
    return append(text, name, tally_length(name));                         /* Ours, so grown. */
}

static closure *greeter(string greeting) {
    return close_over(greeter_lambda, 1, (void *[]){tally_retain(greeting)});
}

static void *compose_lambda(const closure *self, void *x) {
    void *inner = call(self->captures[0].object, x);
    void *result = call(self->captures[1].object, inner);
    tally_release(inner);
    return result;
}

static closure *compose(closure *f, closure *g) {
    return close_over(compose_lambda, 2, (void *[]){tally_retain(f), tally_retain(g)});
}

static array map(array items, closure *f) {
    array out = EMPTY(array_type);
    for (size_t i = 0; i < tally_length(items); i++) out = push(out, call(f, items[i].object));
    return out;
}

static void *main_lambda(const closure *self, void *text) {
    (void)self;
    return append(tally_retain(text), "!", 1);
}

static void *main_parallel(const closure *self, void *unused) {
    for (int turn = 0; turn < 50; turn++) {
        tally_activation *scope = checked(tally_activation_enter());
        array greetings = map(self->captures[0].object, self->captures[1].object);
        string last = ((array)checked(tally_hold(scope, greetings)))[2].object;
        for (bool done = false; !done;) {
            array seen = tally_slot_load(&global_log);
            array longer = push(tally_retain(seen), tally_retain(last));
            done = tally_slot_compare_exchange(NULL, &global_log, seen, longer);
            tally_release(longer);
            tally_release(seen);
        }
        tally_activation_leave(scope);
    }
    return unused;
}

static void *run_thread(void *body) { return call(body, NULL); }

static bool program(void) {
    tally_activation *scope = checked(tally_activation_enter());
#define LOCAL(owned) checked(tally_hold(scope, owned))
    array names = EMPTY(array_type);
    names = LOCAL(push(push(push(names, LITERAL("Ada")), LITERAL("Grace")), LITERAL("Edsger")));
    closure *greet = LOCAL(greeter(LOCAL(LITERAL("Hello"))));
    closure *shout = LOCAL(compose(greet, LOCAL(close_over(main_lambda, 0, NULL))));
    closure *body = LOCAL(close_over(main_parallel, 2, (void *[]){tally_retain(names), tally_retain(shout)}));

    pthread_t threads[4];
    for (int i = 0; i < 4; i++) {
        if (pthread_create(&threads[i], NULL, run_thread, body)) exit(EXIT_FAILURE);
    }
    for (int i = 0; i < 4; i++) pthread_join(threads[i], NULL);

    array entries = LOCAL(tally_slot_load(&global_log));
    printf("%zu %s\n", tally_length(entries), (string)entries[0].object);
    bool is_right = tally_length(entries) == 200 && !strcmp(entries[0].object, "Hello, Edsger!");
    tally_activation_leave(scope);
    return is_right;
}

int main(void) {
    string_type = array_of("String", 0, false);
    array_type = array_of("Array", 0, true);
    closure_type = array_of("closure", offsetof(closure, captures), true);

    tally_slot_give(NULL, &global_log, EMPTY(array_type));
    bool is_right = program();
    tally_slot_store(NULL, &global_log, NULL);

    tally_stats stats = {.struct_size = sizeof stats};
    tally_drain();
    tally_get_stats(&stats);
    return is_right && stats.live_objects == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
