/* What the snippets in docs/tokens.md take for granted. */
// pkg-config: gobject-2.0
#include <glib-object.h>
#include <stdio.h>
#include <tally.h>

static void unref(void *value, size_t length, void *context) {
    (void)length, (void)context;
    g_object_unref(value);
}

int main(void) {
    {
#include "1.inc"
    }
    tally_payload_info info = {.struct_size = sizeof info, .element_size = 1, .destroy_payload = unref};
    tally_port *port = tally_port_new(&info, 1);
    GObject *frame = g_object_new(G_TYPE_OBJECT, NULL);
#include "2.inc"
    tally_port_free(port);
    guint left = frame->ref_count;
    g_object_unref(frame);
    return left != 1 || tally_last_error();
}
