#include "edge/http/fetch/inflight_table.h"

#include "base/thread.h"

/* A hint's cell:  hash (32 bits) | when it ends, in seconds (30 bits) | the hint (2 bits) */
enum { HINT_SECONDS = 60, HINT_BITS = 2, HINT_TIME_MASK = (1 << 30) - 1 };

void inflight_init(struct inflight_table *inflight, struct purge_epochs *purge_epochs)
{
    inflight->purge_epochs = purge_epochs;
    for (size_t i = 0; i < INFLIGHT_BUCKETS; i++)
        mutex_init_spinning(&inflight->buckets[i].lock);
}

static uint64_t hash_of(const struct inflight_table *inflight, const struct name *url)
{
    return purge_epochs_hash(inflight->purge_epochs, url->bytes, url->size);
}

static struct inflight_bucket *bucket_of(struct inflight_table *inflight, const struct name *url)
{
    return &inflight->buckets[hash_of(inflight, url) % INFLIGHT_BUCKETS];
}

uint64_t inflight_completions(struct inflight_table *inflight, const struct name *url)
{
    return bucket_of(inflight, url)->completions;
}

static struct inflight_entry *find_like(const struct inflight_bucket *bucket,
                                        const struct inflight_entry *wanted)
{
    struct inflight_entry *inflight_entry = LIST_FIRST(&bucket->entries);

    while (inflight_entry &&
           (inflight_entry->id != wanted->id || !key_equals(&inflight_entry->key, &wanted->key)))
        inflight_entry = LIST_NEXT(inflight_entry, entry);
    return inflight_entry;
}

static bool join_run(const struct inflight_bucket *bucket, const struct inflight_entry *wanted,
                     struct fanout_reader *reader)
{
    for (const struct inflight_entry *run = LIST_FIRST(&bucket->entries); run && wanted->id;
         run = LIST_NEXT(run, entry)) {
        struct key key;

        key_locate(&key, KEY_SLICE, run->cache_key, wanted->offset / SLICE_BYTES);
        if (key_equals(&key, &wanted->key) &&
            fanout_join_run(run->fanout, reader, wanted->id, wanted->offset))
            return true;
    }
    return false;
}

static void remove_inflight(struct inflight_entry *inflight_entry)
{
    if (inflight_entry && inflight_entry->is_listed) {
        LIST_REMOVE(inflight_entry, entry);
        inflight_entry->is_listed = false;
    }
}

enum join_result inflight_join(struct inflight_table *inflight, const struct name *url,
                               struct inflight_entry *inflight_entry,
                               const struct join_terms *terms)
{
    struct inflight_bucket *bucket = bucket_of(inflight, url);
    enum join_result result = INFLIGHT_LEAD;

    pthread_mutex_lock(&bucket->lock);
    struct inflight_entry *other = find_like(bucket, inflight_entry);
    bool is_joined =
        other && terms->may_join && terms->not_before <= other->started &&
        purge_epochs_last(inflight->purge_epochs, url, (struct string_view){0}) <= other->started &&
        (!terms->reader || fanout_join(other->fanout, terms->reader));
    if (is_joined ||
        (terms->may_join && terms->reader && join_run(bucket, inflight_entry, terms->reader))) {
        result = INFLIGHT_JOINED;
    } else if (terms->may_look_again && bucket->completions != terms->completions) {
        result = INFLIGHT_LOOK_AGAIN;
    } else if (terms->cannot_lead) {
        result = INFLIGHT_NONE;
    } else {
        remove_inflight(other);
        LIST_INSERT_HEAD(&bucket->entries, inflight_entry, entry);
        inflight_entry->is_listed = true;
    }
    pthread_mutex_unlock(&bucket->lock);
    return result;
}

void inflight_leave(struct inflight_table *inflight, const struct name *url,
                    struct inflight_entry *inflight_entry)
{
    struct inflight_bucket *bucket = bucket_of(inflight, url);

    pthread_mutex_lock(&bucket->lock);
    bucket->completions += inflight_entry->is_listed;
    remove_inflight(inflight_entry);
    pthread_mutex_unlock(&bucket->lock);
}

void inflight_set_hint(struct inflight_table *inflight, const struct name *url, enum url_hint hint,
                       uint64_t now_ms)
{
    uint64_t hash = hash_of(inflight, url);
    uint64_t ends = (now_ms / 1000 + HINT_SECONDS) & HINT_TIME_MASK;

    if (hint != HINT_NONE || inflight_hint(inflight, url, now_ms) != HINT_NONE)
        atomic_store_explicit(&inflight->hints[hash % INFLIGHT_HINTS],
                              hash >> 32 << 32 | ends << HINT_BITS | hint, memory_order_relaxed);
}

enum url_hint inflight_hint(struct inflight_table *inflight, const struct name *url,
                            uint64_t now_ms)
{
    uint64_t hash = hash_of(inflight, url);
    uint64_t cell =
        atomic_load_explicit(&inflight->hints[hash % INFLIGHT_HINTS], memory_order_relaxed);
    uint64_t left = ((cell >> HINT_BITS) - now_ms / 1000) & HINT_TIME_MASK;

    return cell >> 32 == hash >> 32 && left <= HINT_SECONDS + 1
               ? (enum url_hint)(cell & ((1 << HINT_BITS) - 1))
               : HINT_NONE;
}
