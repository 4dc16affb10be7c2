/* No call disturbs errno or dlerror, even if every call of the allocator changes errno. */
// flags: -ldl
// valgrind: no, it has an allocator of its own
#include "node.h"

#include <dlfcn.h>
#include <errno.h>
#include <unistd.h>

void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t);
void *__libc_memalign(size_t, size_t), __libc_free(void *);

void *malloc(size_t size) { return errno = ENOMEM, __libc_malloc(size); }
void *calloc(size_t count, size_t size) { return errno = ENOMEM, __libc_calloc(count, size); }
void *realloc(void *block, size_t size) { return errno = ENOMEM, __libc_realloc(block, size); }
void free(void *block) { errno = ENOMEM, __libc_free(block); }

int posix_memalign(void **block, size_t align, size_t size) {
    errno = ENOMEM;
    return (*block = __libc_memalign(align, size)) ? 0 : ENOMEM;
}

#define KEEPS(call) (errno = EDOM, (void)(call), CHECK_EQ(errno, EDOM))

static void *use_everything(void *unused) {
    static tally_slot slot;
    const tally_type *large;
    KEEPS(large = plain_type(100000, 0));
    KEEPS(tally_release(tally_new(large)));
    KEEPS(tally_new(NULL));

    tally_activation *act;
    KEEPS(act = tally_activation_enter());
    for (int i = 0; i < 1000; i++) {
        KEEPS(tally_slot_store(NULL, &slot, tally_hold(act, new_node(0))));
        KEEPS(use(tally_slot_load(&slot)));
    }
    KEEPS(tally_slot_store(NULL, &slot, NULL));
    KEEPS(tally_activation_leave(act));

    node *head = NULL;
    for (int i = 0; i < 200000; i++) {
        node *rest = head;
        KEEPS(head = new_node(0));
        KEEPS(tally_slot_give(head, &head->next, rest));
    }
    KEEPS(tally_release(head));
    KEEPS(tally_queue_free(tally_queue_new()));
    KEEPS((tally_drain(), tally_trim(), stats()));
    return unused;
}

static void the_first_use_keeps_both(void) {
    CHECK(!dlopen("/no/such/library.so", RTLD_NOW));
    KEEPS(register_node());
    use_everything(NULL);
    const char *text = dlerror();
    CHECK(text && strstr(text, "/no/such"));
}

static void so_does_a_new_thread_s(void) { join(spawn(use_everything, NULL)); }

static void so_does_a_line_that_cannot_be_written(void) {
    int saved = dup(STDERR_FILENO);
    close(STDERR_FILENO);
    errno = EDOM;
    tally_print_leaks();
    int after = errno;
    dup2(saved, STDERR_FILENO);
    CHECK_EQ(after, EDOM);
}

int main(void) {
    RUN_CLEAN(the_first_use_keeps_both);
    RUN_CLEAN(so_does_a_new_thread_s);
    RUN_CLEAN(so_does_a_line_that_cannot_be_written);
}
