#include "edge/http/store/sendfile_cache.h"

#include <stdlib.h>

#include "base/thread.h"
#include "edge/net/memory_quota.h"

/* Below that size a copy costs less than the second system call. */
enum { LEAST_BODY_BYTES = 32 * 1024, REMIND_MS = 10000, IDLE_MS = 10000, SWEPT_SETS = 16 };

struct hot_entry {
    struct entry entry;
    uint64_t used_ms;
    uint64_t reminded_ms;
    struct key key;
};

static struct sendfile_cache_set *set_of(struct sendfile_cache *sendfile_cache, uint64_t hash)
{
    return &sendfile_cache->sets[hash % SENDFILE_CACHE_SETS];
}

/* ---- Under a set's lock ---- */

/* The way that has the key or, for NULL, a free one; SENDFILE_CACHE_WAYS if there is none. */
static size_t find_way(const struct sendfile_cache_set *set, const struct key *key)
{
    size_t way = 0;

    while (way < SENDFILE_CACHE_WAYS &&
           (key ? !set->hot_entry[way] || !key_equals(&set->hot_entry[way]->key, key)
                : !!set->hot_entry[way]))
        way++;
    return way;
}

static void free_hot_entry(struct hot_entry *hot_entry)
{
    if (hot_entry) {
        memory_quota_take(hot_entry->entry.head_chunk->size);
        entry_release(&hot_entry->entry);
    }
    free(hot_entry);
}

static void remove_way(struct sendfile_cache_set *set, size_t way)
{
    free_hot_entry(set->hot_entry[way]);
    set->hot_entry[way] = NULL;
    atomic_fetch_sub_explicit(&set->count, 1, memory_order_relaxed);
}

static void remove_idle(struct sendfile_cache_set *set, uint64_t now_ms)
{
    for (size_t way = 0; way < SENDFILE_CACHE_WAYS; way++) {
        if (set->hot_entry[way] && now_ms > set->hot_entry[way]->used_ms + IDLE_MS)
            remove_way(set, way);
    }
}

/* Records an offer, and returns whether the key was offered before. */
static bool is_offered_again(struct sendfile_cache_set *set, uint64_t hash)
{
    for (size_t way = 0; way < SENDFILE_CACHE_WAYS; way++) {
        if (set->offered[way] == hash)
            return true;
    }
    memmove(set->offered + 1, set->offered, sizeof set->offered - sizeof *set->offered);
    set->offered[0] = hash;
    return false;
}

static bool has_place(struct sendfile_cache_set *set, const struct key *key,
                      struct sendfile_guard guard)
{
    return set->changes == guard.changes && find_way(set, key) == SENDFILE_CACHE_WAYS &&
           find_way(set, NULL) < SENDFILE_CACHE_WAYS;
}

/* ---- The calls ---- */

bool sendfile_cache_find(struct sendfile_cache *sendfile_cache, const struct key *key,
                         uint64_t now_ms, struct entry *entry, struct sendfile_guard *guard)
{
    guard->hash = hash_bytes(&sendfile_cache->secret, key->bytes, key->size);

    struct sendfile_cache_set *set = set_of(sendfile_cache, guard->hash);
    guard->changes = set->changes;
    guard->is_in_sendfile_cache = false;
    if (!atomic_load_explicit(&set->count, memory_order_relaxed))
        return false;

    pthread_mutex_lock(&set->lock);
    size_t way = find_way(set, key);
    struct hot_entry *hot_entry = way < SENDFILE_CACHE_WAYS ? set->hot_entry[way] : NULL;
    bool is_given = hot_entry && now_ms < hot_entry->reminded_ms + REMIND_MS;
    if (is_given)
        *entry = entry_copy(&hot_entry->entry);
    else if (hot_entry)
        hot_entry->reminded_ms = now_ms;
    if (hot_entry)
        hot_entry->used_ms = now_ms;
    guard->is_in_sendfile_cache = hot_entry != NULL;

    /* The entry is soon offered again, and is then copied to the newest arena. */
    if (hot_entry && !is_given && arena_is_sparse(hot_entry->entry.body_chunk->arena))
        remove_way(set, way);
    pthread_mutex_unlock(&set->lock);
    return is_given;
}

static void sweep(struct sendfile_cache *sendfile_cache, uint64_t now_ms)
{
    size_t first =
        atomic_fetch_add_explicit(&sendfile_cache->hand, SWEPT_SETS, memory_order_relaxed);

    for (size_t i = 0; i < SWEPT_SETS; i++) {
        struct sendfile_cache_set *set = set_of(sendfile_cache, first + i);

        pthread_mutex_lock(&set->lock);
        remove_idle(set, now_ms);
        pthread_mutex_unlock(&set->lock);
    }
}

static struct hot_entry *make_hot_entry(struct sendfile_cache *sendfile_cache,
                                        const struct key *key, uint64_t now_ms,
                                        const struct entry *entry)
{
    struct chunk *body = chunk_in_arena(&sendfile_cache->arenas, entry->body.at, entry->body.size);
    struct hot_entry *hot_entry = body ? malloc(sizeof *hot_entry) : NULL;

    if (!hot_entry ||
        !entry_from_head(&hot_entry->entry, entry->facts, entry->fields, entry->tags)) {
        chunk_release(body);
        free(hot_entry);
        return NULL;
    }

    /* The memory quota is for requests in flight, and a head may stay here indefinitely. */
    memory_quota_return(hot_entry->entry.head_chunk->size);
    hot_entry->entry.body_chunk = body;
    hot_entry->entry.body = (struct string_view){(char *)body->data, body->size};
    hot_entry->used_ms = hot_entry->reminded_ms = now_ms;
    hot_entry->key = *key;
    return hot_entry;
}

void sendfile_cache_offer(struct sendfile_cache *sendfile_cache, const struct key *key,
                          uint64_t now_ms, const struct entry *entry, struct sendfile_guard guard)
{
    struct sendfile_cache_set *set = set_of(sendfile_cache, guard.hash);

    if (entry->facts.kind != ENTRY_INLINE || entry->body.size < LEAST_BODY_BYTES ||
        entry->fields.size + entry->tags.size > entry->body.size / 8)
        return;

    pthread_mutex_lock(&set->lock);
    remove_idle(set, now_ms);
    bool is_wanted = is_offered_again(set, guard.hash) && has_place(set, key, guard);
    pthread_mutex_unlock(&set->lock);

    /* Only idle entries are evicted, so that the arenas do not churn. */
    struct hot_entry *hot_entry =
        is_wanted ? make_hot_entry(sendfile_cache, key, now_ms, entry) : NULL;
    if (is_wanted && !hot_entry)
        sweep(sendfile_cache, now_ms);
    if (!hot_entry)
        return;

    pthread_mutex_lock(&set->lock);
    if (has_place(set, key, guard)) {
        set->hot_entry[find_way(set, NULL)] = hot_entry;
        atomic_fetch_add_explicit(&set->count, 1, memory_order_relaxed);
        hot_entry = NULL;
    }
    pthread_mutex_unlock(&set->lock);
    free_hot_entry(hot_entry);
}

void sendfile_cache_forget(struct sendfile_cache *sendfile_cache, const struct key *key)
{
    struct sendfile_cache_set *set =
        set_of(sendfile_cache, hash_bytes(&sendfile_cache->secret, key->bytes, key->size));

    pthread_mutex_lock(&set->lock);
    size_t way = find_way(set, key);
    if (way < SENDFILE_CACHE_WAYS)
        remove_way(set, way);
    set->changes++;
    pthread_mutex_unlock(&set->lock);
}

int sendfile_cache_init(struct sendfile_cache *sendfile_cache, uint64_t max_bytes)
{
    arenas_init(&sendfile_cache->arenas, max_bytes);
    for (size_t i = 0; i < SENDFILE_CACHE_SETS; i++)
        mutex_init_spinning(&sendfile_cache->sets[i].lock);
    return random_bytes(&sendfile_cache->secret, sizeof sendfile_cache->secret);
}

void sendfile_cache_close(struct sendfile_cache *sendfile_cache)
{
    for (size_t i = 0; i < SENDFILE_CACHE_SETS; i++)
        remove_idle(&sendfile_cache->sets[i], UINT64_MAX);
    arenas_close(&sendfile_cache->arenas);
}
