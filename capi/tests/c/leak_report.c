/* The leak report finds a cycle, or says that it is off. `capi/test` runs this in both builds. */
#include "node.h"

#include <unistd.h>

typedef struct {
    int count;
    char lines[4][512];
} report;

static void collect(const tally_leak *leak, void *context) {
    report *into = context;
    CHECK(into->count < 4 && leak->struct_size >= sizeof *leak);
    snprintf(into->lines[into->count++], sizeof *into->lines, "%zu objects, %zu bytes: %s at %s",
             leak->objects, leak->bytes, leak->type_name, leak->site);
}

/* What tally_print_leaks writes. */
static const char *printed(tally_status expected) {
    static char text[2048];
    FILE *file = tmpfile();
    int saved = dup(STDERR_FILENO);
    dup2(fileno(file), STDERR_FILENO);
    tally_status status = tally_print_leaks();
    dup2(saved, STDERR_FILENO);
    close(saved);
    CHECK_EQ(status, expected);
    rewind(file);
    text[fread(text, 1, sizeof text - 1, file)] = 0;
    fclose(file);
    return text;
}

int main(void) {
    register_node();
    node *a = new_node(0), *b = new_node(1);
    void *named = tally_new_at(plain_type(16, 0), "100% of parser.y");
    void *unnamed = tally_new_at(plain_type(8, 0), NULL);
    /* A type's one empty array is no leak, whichever call gives it. */
    const tally_type *text = tally_type_register(
        &(tally_type_info){.struct_size = sizeof(tally_type_info), .element_size = 1});
    tally_release(tally_new(text));
    tally_release(tally_new_array(text, 0));
    tally_release(tally_resize(tally_new_array(text, 1), 0));
    tally_slot_give(a, &a->next, b);
    tally_slot_give(b, &b->next, a);

    report found = {0};
#ifdef TALLY_RECORD_SITES
    CHECK_EQ(tally_leak_report(collect, &found), TALLY_OK);
    CHECK_EQ(found.count, 3);
    CHECK(strstr(found.lines[0], "2 objects, 144 bytes: node at ") && strstr(found.lines[0], "node.h:"));
    CHECK_EQ(strcmp(found.lines[1], "1 objects, 32 bytes: plain at 100% of parser.y"), 0);
    CHECK(strstr(found.lines[2], "plain at an unknown site"));
    for (int i = 0; i < 3; i++) CHECK(strstr(printed(TALLY_OK), found.lines[i]));
#else
    CHECK_FAILS(tally_leak_report(collect, &found) < 0, TALLY_ERROR_UNSUPPORTED, "leak-report");
    CHECK_EQ(found.count, 0);
    CHECK(strstr(printed(TALLY_ERROR_UNSUPPORTED), "--features leak-report"));
#endif

    tally_release(named);
    tally_release(unnamed);
    tally_retain(a);
    tally_slot_store(a, &a->next, NULL);
    tally_release(a);
#ifdef TALLY_RECORD_SITES
    CHECK_EQ(strlen(printed(TALLY_OK)), 0);
#endif
    CHECK_EQ(live_objects(), 0);
}
