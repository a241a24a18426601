/* Keeps a value that was read from the database out of the cache if a write may have replaced it.
 *
 *   writer: begin, delete from the cache, write to the database, end
 *   reader: take a ticket, read from the database, fill the cache if the ticket still holds
 *
 * A fill and a begin exclude each other. So a fill either comes before the writer's delete, which
 * removes it, or finds its ticket void. From the delete to the end the cache lacks the key, which
 * is why a kill between the two writes leaves nothing stale.
 *
 * A fence counts the writes that have begun and ended for the keys that hash to it, and a ticket is
 * its count of ended writes. Keys that share a fence can only make each other skip a fill. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { FENCE_COUNT = 4096 };

struct fence {
    pthread_mutex_t lock;   /* held for a fill, and to raise `begun` */
    _Atomic uint64_t begun; /* writes; both seq_cst */
    _Atomic uint64_t ended;
};

struct fences {
    struct fence each[FENCE_COUNT];
};

void fences_init(struct fences *fences);
void fences_destroy(struct fences *fences);

struct fence *fence_of(struct fences *fences, const char *key, size_t key_size);

void fence_begin_write(struct fence *fence);
void fence_end_write(struct fence *fence);

uint64_t fence_ticket(struct fence *fence);

/* Returns true, to be followed by fence_end_fill, if no write was under way when the ticket was
 * taken and none has begun since. */
bool fence_begin_fill(struct fence *fence, uint64_t ticket);
void fence_end_fill(struct fence *fence);
