/* Grows the index, and admission's tables with it. The memory for both is taken from the DRAM tier
 * or, in a cache without devices, from the log. */
#pragma once

#include "admission/admission.h"
#include "dram/tier.h"
#include "engine/index/index.h"

struct index_growth {
    /* Constant. */
    struct index *index;
    struct admission *admission;
    struct admission_config admission_config;
    struct arena *payer;
    struct dram_policy *policy; /* of the payer, if that is the DRAM tier */
    uint64_t first_bytes;       /* of the index and admission together */
    uint64_t first_dram_bytes;
    uint64_t restored_objects;
    uint64_t most_paid_bytes; /* the memory plan has set aside whatever growth needs beyond this */

    pthread_mutex_t lock;        /* serialises the accounting; taken before the arena's */
    _Atomic uint64_t paid_bytes; /* stored under the lock; seq_cst */
};

/* The objects for which admission's tables are sized. A small cache gains hits by remembering more
 * keys than it holds, and by sampling a larger share of them. That costs at most 300 KiB. */
static inline uint64_t index_growth_admission_objects(uint64_t capacity, uint64_t max_objects)
{
    return MIN(capacity + 65536, max_objects);
}

/* Does one step if one is due, and returns whether it did. The caller holds no lock of the index.
 * The payer may be overdrawn afterwards, until objects have left it. */
bool index_growth_step(struct index_growth *growth);

/* Pays for admission's tables, which a restart has sized for `objects` ahead of the index. Call
 * this before the cache is in use. */
void index_growth_on_restore(struct index_growth *growth, uint64_t objects);

/* What admission and the DRAM tier take now. */
uint64_t index_growth_admission_bytes(struct index_growth *growth);
uint64_t index_growth_dram_bytes(struct index_growth *growth);
