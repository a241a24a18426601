/* The damage that reads have found and got around with parity, until the rebuild thread writes the
 * correct bytes back. The list is small and a reader never waits for it. A report that is dropped
 * is made again by the next read of the same bytes. Every call is safe from any thread. */
#pragma once

#include <pthread.h>

#include "flash/format/segment.h"

enum { DAMAGE_LIST_CAPACITY = 256 };

/* A range of one extent. */
struct damage {
    const struct segment *segment;
    uint64_t sequence; /* the segment's, at the read */
    uint64_t sources;  /* a mask of the chunks from which a record was correctly reconstructed */
    uint32_t start;    /* with `end`, offsets in the extent, in whole pages */
    uint32_t end;
    uint8_t chunk;
    bool is_unreadable; /* the device returned an error; otherwise it returned wrong bytes */
};

struct damage_list {
    pthread_mutex_t lock; /* guards the rest; no other lock is taken under it */
    unsigned count;
    struct damage entries[DAMAGE_LIST_CAPACITY];
};

/* Returns NULL when out of memory. Release it with free(). */
struct damage_list *damage_list_new(void);

void damage_list_add(struct damage_list *list, const struct damage *damage);

/* Returns false if the list is empty. */
bool damage_list_take(struct damage_list *list, struct damage *damage);
