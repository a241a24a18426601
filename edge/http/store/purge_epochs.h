/* A fetch that is in flight during a purge may bring the very response that was purged. To detect
 * that, each purge takes the next serial number and records it under the hash of its URL or tag. A
 * fetch that began before that number is neither stored nor shared. Names that share a cell cost
 * each other a rare extra miss. Safe from any thread. */
#pragma once

#include <stdatomic.h>

#include "edge/http/store/keys.h"

enum { PURGE_EPOCH_CELLS = 1 << 15 };

/* Every atomic is seq_cst. */
struct purge_epochs {
    struct secret secret;
    struct purged_prefixes *prefixes; /* has the serials of purges by prefix and of everything */
    _Atomic uint64_t serial;
    _Atomic uint64_t cells[PURGE_EPOCH_CELLS];

    /* In a cluster, gaining or losing the claim on a bucket acts as a purge of that bucket. */
    bool has_claims;
    struct bucket_claim {
        _Atomic uint64_t number; /* for the validity stamp */
        _Atomic uint64_t serial;
    } claims[BUCKETS];
};

/* `purge_epochs` starts as zeroes. */
int purge_epochs_init(struct purge_epochs *purge_epochs, struct purged_prefixes *prefixes);

/* A hash that no client can foresee, and that differs after a restart. */
uint64_t purge_epochs_hash(const struct purge_epochs *purge_epochs, const void *data, size_t size);

/* The latest serial, which a fetch records before it asks the origin. */
uint64_t purge_epochs_now(struct purge_epochs *purge_epochs);

/* Records a purge of a URL or tag. */
void purge_epochs_raise(struct purge_epochs *purge_epochs, const struct name *name);

/* The serial of the last purge that covers a response with this URL and these tags. */
uint64_t purge_epochs_last(struct purge_epochs *purge_epochs, const struct name *url,
                           struct string_view tags);

/* Gives the bucket another number, unless it has this one. One thread at a time may call it. */
void purge_epochs_set_claim(struct purge_epochs *purge_epochs, unsigned bucket, uint64_t number);

/* NULL outside a cluster, and for a name that is no URL. */
static inline const struct bucket_claim *purge_epochs_claim(const struct purge_epochs *purge_epochs,
                                                            const struct name *name)
{
    return purge_epochs->has_claims && name_is_url(name) ? &purge_epochs->claims[name_bucket(name)]
                                                         : NULL;
}
