/* A list that one thread replaces while another reads it. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include <tally.h>

typedef struct {
    long value;
    tally_slot rest;
} cell;

static tally_slot current;

static void *read_lists(void *unused) {
    tally_activation *activation = tally_activation_enter();
    for (int i = 0; i < 1000; i++) {
        /* Our count on the head keeps the whole list, whatever the writer does. */
        cell *head = tally_slot_load(&current);
        long length = 0;
        for (cell *at = head; at; at = at->rest.object) length++;
        if (head && head->value != length) abort();
        tally_release(head);
    }
    tally_activation_leave(activation);
    return unused;
}

int main(void) {
    const tally_type *cell_type = tally_type_register(&(tally_type_info){
        .struct_size = sizeof(tally_type_info),
        .name = "cell",
        .size = sizeof(cell),
        .strong_offsets = (size_t[]){offsetof(cell, rest)},
        .strong_count = 1,
    });
    pthread_t reader;
    if (!cell_type || pthread_create(&reader, NULL, read_lists, NULL)) return 1;

    for (long length = 1; length <= 1000; length++) {
        cell *head = tally_new(cell_type);
        if (!head) {
            fprintf(stderr, "%s\n", tally_last_error_message());
            return 1;
        }
        head->value = length;
        tally_slot_give(head, &head->rest, tally_slot_load(&current));
        tally_slot_give(NULL, &current, head);
    }
    pthread_join(reader, NULL);

    tally_slot_store(NULL, &current, NULL); /* Releases every cell. */
    tally_drain();
    tally_stats stats = {.struct_size = sizeof stats};
    tally_get_stats(&stats);
    printf("libtally %s: %zu objects left\n", tally_version(), stats.live_objects);
    return stats.live_objects != 0;
}
