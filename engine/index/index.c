#include "engine/index/index.h"

#include <stdlib.h>

enum {
    LEAST_GROWING_OBJECTS = 1024,

    /* A table's shards move at an even pace while it fills from the first share to the second. */
    GROW_FROM_PERCENT = 92,
    GROW_UNTIL_PERCENT = 97,

    /* In a table with many shards, each reports to the shared count once in so many changes. */
    COUNT_BATCH = 8,
    LEAST_SHARD_BITS_TO_BATCH = 5,
};

#define NEVER_GROWS UINT64_MAX

struct index {
    /* Constant. */
    struct index_config config;
    struct index_format format;
    struct index_table *first; /* tables that have been left stay mapped until the index is freed */

    /* Stored under `growth_lock`; seq_cst. */
    _Atomic(struct index_table *) current; /* the oldest that still serves a shard */
    _Atomic uint64_t next_move_at;         /* the count at which the next shard moves */
    _Atomic uint64_t limit;
    uint64_t expected; /* entries that are going to arrive; read under the lock too */

    _Alignas(CACHE_LINE_BYTES) _Atomic int64_t count; /* relaxed */

    /* Held while a shard moves, and during a sweep. It is taken before a shard's lock. */
    _Alignas(CACHE_LINE_BYTES) pthread_mutex_t growth_lock;
};

/* The sizes are counted down from the largest, so that the last step is as long as the others. */
static uint64_t smallest_size_above(uint64_t max_objects, uint64_t objects)
{
    uint64_t size = max_objects;

    while (size / 4 * 3 > objects)
        size = size / 4 * 3;
    return size;
}

uint64_t index_first_capacity(const struct index_config *config)
{
    /* An extension holds only so many bits, which bounds how far a huge index can grow. */
    uint64_t least = MAX(LEAST_GROWING_OBJECTS, config->max_objects >> 21);

    return config->grows ? smallest_size_above(config->max_objects, least) : config->max_objects;
}

static struct index_format format_of(const struct index_config *config)
{
    return index_format_for(index_first_capacity(config), config->max_objects,
                            config->location_bits, config->meta_bytes);
}

size_t index_max_bytes(const struct index_config *config)
{
    struct index_format format = format_of(config);

    return sizeof(struct index) + index_table_bytes(&format, config->max_objects);
}

size_t index_first_bytes(const struct index_config *config)
{
    struct index_format format = format_of(config);

    return sizeof(struct index) + index_table_bytes(&format, index_first_capacity(config));
}

static void schedule_next_move(struct index *index)
{
    const struct index_table *table = index->current;
    uint64_t from = table->objects * GROW_FROM_PERCENT / 100;
    uint64_t until = table->objects * GROW_UNTIL_PERCENT / 100;

    if (until < index->expected)
        from = until = 0;
    index->next_move_at = table->objects >= index->limit
                              ? NEVER_GROWS
                              : from + ((until - from) * table->moved_shards >> table->shard_bits);
}

struct index *index_new(const struct index_config *config)
{
    struct index *index = aligned_alloc(CACHE_LINE_BYTES, sizeof *index);
    if (!index)
        return NULL;

    *index = (struct index){
        .config = *config, .format = format_of(config), .limit = config->max_objects};
    pthread_mutex_init(&index->growth_lock, NULL);
    index->first = index_table_new(&index->format, index_first_capacity(config));
    if (!index->first) {
        free(index);
        return NULL;
    }

    index->current = index->first;
    schedule_next_move(index);
    return index;
}

void index_free(struct index *index)
{
    for (struct index_table *table = index ? index->first : NULL; table;) {
        struct index_table *next = table->next;

        index_table_free(table);
        table = next;
    }
    free(index);
}

unsigned index_lock_bits(const struct index *index)
{
    return index->format.prefix_bits;
}

/* ---- Counts and sizes ---- */

uint64_t index_count_estimate(struct index *index)
{
    int64_t count = atomic_load_explicit(&index->count, memory_order_relaxed);

    return (uint64_t)MAX(count, 0);
}

uint64_t index_count(struct index *index)
{
    int64_t count = atomic_load_explicit(&index->count, memory_order_relaxed);

    for (const struct index_table *table = index->current; table; table = table->next) {
        for (uint64_t shard = 0; shard < bit(table->shard_bits); shard++)
            count += atomic_load_explicit(&table->shards[shard].uncounted, memory_order_relaxed);
    }
    return (uint64_t)MAX(count, 0);
}

/* Under the shard's lock. */
static void change_count(struct index *index, struct index_table *table, uint64_t shard, int change)
{
    _Atomic int *uncounted = &table->shards[shard].uncounted;

    change += atomic_load_explicit(uncounted, memory_order_relaxed);
    if (abs(change) >= COUNT_BATCH || table->shard_bits < LEAST_SHARD_BITS_TO_BATCH) {
        atomic_fetch_add_explicit(&index->count, change, memory_order_relaxed);
        change = 0;
    }
    atomic_store_explicit(uncounted, change, memory_order_relaxed);
}

uint64_t index_limit(struct index *index)
{
    return index->limit;
}

/* The value between `from` and `to` that matches how many of a table's shards have moved. */
static uint64_t in_proportion(const struct index_table *table, uint64_t from, uint64_t to)
{
    double moved = (double)table->moved_shards / (double)bit(table->shard_bits);

    return (uint64_t)((double)from + ((double)to - (double)from) * moved);
}

uint64_t index_capacity(struct index *index)
{
    const struct index_table *table = index->current;
    const struct index_table *next = table->next;

    return next ? in_proportion(table, table->objects, next->objects) : table->objects;
}

size_t index_bytes(struct index *index)
{
    const struct index_table *table = index->current;
    const struct index_table *next = table->next;
    size_t bytes = index_table_bytes(&index->format, table->objects);

    return sizeof *index +
           (next ? in_proportion(table, bytes, index_table_bytes(&index->format, next->objects))
                 : bytes);
}

/* ---- Growth ---- */

void index_expect(struct index *index, uint64_t objects)
{
    pthread_mutex_lock(&index->growth_lock);
    index->expected = objects;
    schedule_next_move(index);
    pthread_mutex_unlock(&index->growth_lock);
}

bool index_should_grow(struct index *index)
{
    uint64_t due = index->next_move_at;

    return due != NEVER_GROWS && index_count_estimate(index) >= due;
}

/* Returns false if there is no memory for the larger table, or no room in it. */
static bool move_next_shard(struct index *index, struct index_table *table)
{
    uint64_t number = table->moved_shards;
    uint64_t outgrown = MAX(table->objects, index->expected * 100 / GROW_FROM_PERCENT);
    struct index_shard *shard = &table->shards[number];

    if (!table->next)
        table->next = index_table_new(&index->format,
                                      smallest_size_above(index->config.max_objects, outgrown));
    if (!table->next)
        return false;

    pthread_mutex_lock(&shard->lock);
    bool is_copied = index_table_copy_shard(table, number);
    if (is_copied) {
        index->count += atomic_exchange(&shard->uncounted, 0);
        table->moved_shards = number + 1;
        atomic_fetch_add(&table->moves[number], 1);
    }
    pthread_mutex_unlock(&shard->lock);

    if (is_copied)
        index_table_discard_through(table, number);
    return is_copied;
}

bool index_grow(struct index *index)
{
    /* Other threads may add entries during a move, but not so many that a shard overflows. */
    if (index_count_estimate(index) >= index->current->objects)
        pthread_mutex_lock(&index->growth_lock);
    else if (pthread_mutex_trylock(&index->growth_lock) != 0)
        return false;

    struct index_table *table = index->current;
    bool is_due = index_should_grow(index);

    if (is_due && !move_next_shard(index, table))
        index->limit = table->objects;
    if (table->moved_shards == bit(table->shard_bits))
        index->current = table->next;
    schedule_next_move(index);
    pthread_mutex_unlock(&index->growth_lock);
    return is_due;
}

/* ---- Entries ---- */

static inline bool has_moved(const struct index_table *table, uint64_t hash)
{
    return index_table_shard_of(table, hash) < table->moved_shards;
}

static inline struct index_table *table_for(struct index *index, uint64_t hash)
{
    struct index_table *table = index->current;

    while (has_moved(table, hash))
        table = table->next;
    return table;
}

static inline struct index_probe probe_for(const struct index_table *table, uint64_t hash)
{
    return index_table_probe(table, fingerprint_of(&table->format, hash));
}

static inline void prefetch_buckets(const struct index_table *table,
                                    const struct index_probe *probe)
{
    for (unsigned side = 0; side < 2; side++) {
        uint64_t first = index_table_first_slot(table, probe->shard, probe->buckets[side]);

        __builtin_prefetch(table->slots + first);
        __builtin_prefetch((uint8_t *)table->extensions + first * table->extension_bytes);
    }
}

void index_prefetch(struct index *index, uint64_t hash)
{
    const struct index_table *table = table_for(index, hash);
    struct index_probe probe = probe_for(table, hash);

    prefetch_buckets(table, &probe);
}

void index_prefetch_to_change(struct index *index, uint64_t hash)
{
    struct index_table *table = table_for(index, hash);
    struct index_probe probe = probe_for(table, hash);

    prefetch_buckets(table, &probe);
    prefetch_to_write(&table->shards[probe.shard], 1);
}

bool index_find(struct index *index, uint64_t hash, struct index_entry *entry)
{
    for (;;) {
        struct index_table *table = table_for(index, hash);
        struct index_probe probe = probe_for(table, hash);

        prefetch_buckets(table, &probe);

        unsigned moves = table->moves[probe.shard];
        bool is_found = index_table_find(table, &probe, entry);
        if (moves == table->moves[probe.shard] && !has_moved(table, hash))
            return is_found;
    }
}

static uint64_t number_of(const struct index_entry *entry)
{
    return (uint64_t)(entry->slot - entry->table->slots);
}

uint32_t index_meta(const struct index_entry *entry)
{
    return index_load_narrow(entry->table->metas, entry->table->format.meta_bytes,
                             number_of(entry));
}

void index_set_meta(const struct index_entry *entry, uint32_t meta)
{
    index_store_narrow(entry->table->metas, entry->table->format.meta_bytes, number_of(entry),
                       meta);
}

static pthread_mutex_t *lock_of(struct index_table *table, uint64_t hash)
{
    return &table->shards[index_table_shard_of(table, hash)].lock;
}

/* A shard may move while its lock is awaited, and the lock then covers nothing. */
static bool keep_if_current(struct index_table *table, uint64_t hash)
{
    if (!has_moved(table, hash))
        return true;

    pthread_mutex_unlock(lock_of(table, hash));
    return false;
}

void index_lock(struct index *index, uint64_t hash)
{
    struct index_table *table = NULL;

    do {
        table = table_for(index, hash);
        pthread_mutex_lock(lock_of(table, hash));
    } while (!keep_if_current(table, hash));
}

bool index_try_lock(struct index *index, uint64_t hash)
{
    struct index_table *table = table_for(index, hash);

    return pthread_mutex_trylock(lock_of(table, hash)) == 0 && keep_if_current(table, hash);
}

void index_unlock(struct index *index, uint64_t hash)
{
    pthread_mutex_unlock(lock_of(table_for(index, hash), hash));
}

bool index_confirm(struct index *index, uint64_t hash, struct index_entry *entry)
{
    uint64_t location = entry->location;
    uint64_t word = *entry->slot;

    if (has_moved(entry->table, hash) || (word ^ entry->word) > INDEX_MAX_HITS)
        return index_find(index, hash, entry) && entry->location == location;

    entry->word = word;
    entry->hits = (unsigned)(word & INDEX_MAX_HITS);
    return true;
}

uint64_t index_insert(struct index *index, uint64_t hash, uint64_t location)
{
    struct index_table *table = table_for(index, hash);
    struct index_probe probe = probe_for(table, hash);

    if (!index_table_insert(table, &probe, location << INDEX_HIT_BITS, 0))
        return index_table_displace(table, &probe, location << INDEX_HIT_BITS);

    change_count(index, table, probe.shard, 1);
    return 0;
}

void index_update(const struct index_entry *entry, uint64_t location, unsigned hits)
{
    uint64_t tag = align_down(entry->word, bit(entry->table->format.tag_shift));

    atomic_store_explicit(entry->slot, tag | location << INDEX_HIT_BITS | hits,
                          memory_order_release);
}

void index_remove(struct index *index, const struct index_entry *entry)
{
    struct index_table *table = entry->table;

    atomic_store_explicit(entry->slot, 0, memory_order_release);
    change_count(index, table, number_of(entry) / INDEX_BUCKET_SLOTS / table->shard_buckets, -1);
}

static void sweep_shards(struct index_table *table, uint64_t first, uint64_t end,
                         void (*visit)(void *context, const struct index_entry *entry),
                         void *context)
{
    for (uint64_t shard = first; shard < end; shard++) {
        pthread_mutex_lock(&table->shards[shard].lock);
        for (uint64_t number = index_table_first_slot(table, shard, 0);
             number < index_table_first_slot(table, shard + 1, 0); number++) {
            struct index_entry entry = index_table_entry(table, number, table->slots[number]);

            if (entry.word)
                visit(context, &entry);
        }
        pthread_mutex_unlock(&table->shards[shard].lock);
    }
}

void index_sweep(struct index *index, void (*visit)(void *context, const struct index_entry *entry),
                 void *context)
{
    pthread_mutex_lock(&index->growth_lock);
    struct index_table *table = index->current;
    struct index_table *next = table->next;

    if (next)
        sweep_shards(next, 0, table->moved_shards << (next->shard_bits - table->shard_bits), visit,
                     context);
    sweep_shards(table, table->moved_shards, bit(table->shard_bits), visit, context);
    pthread_mutex_unlock(&index->growth_lock);
}
