/* Remembers which keys were set or deleted while a recovery was under way, so that their old
 * records are not recovered. It holds key tombstones (see flash/journal/journal_format.h): those of
 * this open, and those that earlier, interrupted recoveries left in the journal.
 *
 * It is a Bloom filter of a fixed size. A rare false "yes" loses one object, and nothing else. */
#pragma once

#include "flash/journal/journal_format.h"

enum { CHANGED_KEYS_LEAST_BYTES = 64 << 10 };

struct changed_keys {
    _Atomic uint64_t *words; /* relaxed; a key's index lock orders its bits */
    size_t bytes;
    atomic_bool has_any; /* seq_cst */

    /* The epochs that the tombstones may have, in no order. Constant once it is shared. */
    uint32_t *epochs;
    uint32_t epoch_count;
};

/* Returns NULL when out of memory. */
struct changed_keys *changed_keys_new(size_t bytes);
void changed_keys_free(struct changed_keys *keys);

/* Allows tombstones of this epoch to be added. Returns false when out of memory. */
bool changed_keys_allow_epoch(struct changed_keys *keys, uint32_t epoch);

void changed_keys_add(struct changed_keys *keys, uint64_t key_tombstone);

void changed_keys_prefetch(const struct changed_keys *keys, uint64_t hash);

/* Reports whether a tombstone covers this key's records in a segment that was begun in `epoch`. */
bool changed_keys_cover(const struct changed_keys *keys, uint64_t hash, uint32_t epoch);
