/* Opens each plugin in argv while threads are running, and has old and new threads use them all. */
#include "check.h"

#include <dlfcn.h>

enum { THREADS = 3, MOST = 16 };

static pthread_barrier_t step;
static int (*work[MOST])(void), (*keeps_own_state[MOST])(pthread_barrier_t *);
static int plugins;

static void *use_new_plugins(void *unused) {
    for (int newest = 0; newest < plugins; newest++) {
        pthread_barrier_wait(&step);
        for (int i = 0; i <= newest; i++) CHECK(keeps_own_state[i](&step));
    }
    return unused;
}

static void *use_all(void *unused) {
    for (int i = 0; i < plugins; i++) CHECK_EQ(work[i](), 0);
    return unused;
}

static void find(void *plugin, const char *name, void *function) {
    void *symbol = dlsym(plugin, name);
    CHECK(symbol);
    memcpy(function, &symbol, sizeof symbol);
}

int main(int argc, char **argv) {
    plugins = argc - 1;
    CHECK(0 < plugins && plugins <= MOST);
    pthread_t threads[THREADS];
    pthread_barrier_init(&step, NULL, THREADS + 1);
    for (int i = 0; i < THREADS; i++) threads[i] = spawn(use_new_plugins, NULL);
    for (int newest = 0; newest < plugins; newest++) {
        void *plugin = dlopen(argv[newest + 1], RTLD_NOW);
        CHECK(plugin);
        find(plugin, "plugin_work", &work[newest]);
        find(plugin, "plugin_keeps_own_state", &keeps_own_state[newest]);
        pthread_barrier_wait(&step);
        for (int i = 0; i <= newest; i++) CHECK(keeps_own_state[i](&step));
    }
    for (int i = 0; i < THREADS; i++) join(threads[i]);
    join(spawn(use_all, NULL));
}

/* For check.h. */
const char *tally_last_error_message(void) {
    const char *message = dlerror();
    return message ? message : "";
}
