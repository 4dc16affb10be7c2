/* Closes the plugin in argv[1] while a thread that used it still runs. It does not link libtally. */
#include "check.h"

#include <dlfcn.h>

static pthread_barrier_t step;
static int (*plugin_work)(void);

static void *use_plugin(void *unused) {
    CHECK_EQ(plugin_work(), 0);
    pthread_barrier_wait(&step);
    pthread_barrier_wait(&step);
    return unused;
}

int main(int argc, char **argv) {
    CHECK_EQ(argc, 2);
    pthread_barrier_init(&step, NULL, 2);
    for (int round = 0; round < 3; round++) {
        void *plugin = dlopen(argv[1], RTLD_NOW);
        CHECK(plugin);
        void *symbol = dlsym(plugin, "plugin_work");
        CHECK(symbol);
        memcpy(&plugin_work, &symbol, sizeof symbol);

        pthread_t thread = spawn(use_plugin, NULL);
        pthread_barrier_wait(&step);
        CHECK_EQ(dlclose(plugin), 0);
        pthread_barrier_wait(&step);
        join(thread);
    }
}

/* For check.h. */
const char *tally_last_error_message(void) {
    const char *message = dlerror();
    return message ? message : "";
}
