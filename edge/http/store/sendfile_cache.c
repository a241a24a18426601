#include "edge/http/store/sendfile_cache.h"

#include <stdlib.h>

#include "base/thread.h"
#include "edge/net/memory_quota.h"

/* Below that size a copy costs less than the second system call. */
enum { LEAST_BODY_BYTES = 32 * 1024, REMIND_MS = 10000, IDLE_MS = 10000, SWEPT_SETS = 16 };

struct shown {
    struct entry entry;
    uint64_t used_ms;
    uint64_t reminded_ms;
    struct key key;
};

static struct showcase_set *set_of(struct showcase *showcase, uint64_t hash)
{
    return &showcase->sets[hash % SHOWCASE_SETS];
}

/* ---- Under a set's lock ---- */

/* The way that has the key or, for NULL, a free one; SHOWCASE_WAYS if there is none. */
static size_t find_way(const struct showcase_set *set, const struct key *key)
{
    size_t way = 0;

    while (way < SHOWCASE_WAYS &&
           (key ? !set->shown[way] || !key_equals(&set->shown[way]->key, key) : !!set->shown[way]))
        way++;
    return way;
}

static void free_shown(struct shown *shown)
{
    if (shown) {
        ration_take(shown->entry.head_chunk->size);
        entry_release(&shown->entry);
    }
    free(shown);
}

static void remove_way(struct showcase_set *set, size_t way)
{
    free_shown(set->shown[way]);
    set->shown[way] = NULL;
    atomic_fetch_sub_explicit(&set->count, 1, memory_order_relaxed);
}

static void remove_idle(struct showcase_set *set, uint64_t now_ms)
{
    for (size_t way = 0; way < SHOWCASE_WAYS; way++) {
        if (set->shown[way] && now_ms > set->shown[way]->used_ms + IDLE_MS)
            remove_way(set, way);
    }
}

/* Notes an offer, and tells whether there was one before. */
static bool is_offered_again(struct showcase_set *set, uint64_t hash)
{
    for (size_t way = 0; way < SHOWCASE_WAYS; way++) {
        if (set->offered[way] == hash)
            return true;
    }
    memmove(set->offered + 1, set->offered, sizeof set->offered - sizeof *set->offered);
    set->offered[0] = hash;
    return false;
}

static bool has_place(struct showcase_set *set, const struct key *key,
                      struct showcase_ticket ticket)
{
    return set->changes == ticket.changes && find_way(set, key) == SHOWCASE_WAYS &&
           find_way(set, NULL) < SHOWCASE_WAYS;
}

/* ---- The calls ---- */

bool showcase_find(struct showcase *showcase, const struct key *key, uint64_t now_ms,
                   struct entry *entry, struct showcase_ticket *ticket)
{
    ticket->hash = hash_bytes(&showcase->secret, key->bytes, key->size);

    struct showcase_set *set = set_of(showcase, ticket->hash);
    ticket->changes = set->changes;
    ticket->is_shown = false;
    if (!atomic_load_explicit(&set->count, memory_order_relaxed))
        return false;

    pthread_mutex_lock(&set->lock);
    size_t way = find_way(set, key);
    struct shown *shown = way < SHOWCASE_WAYS ? set->shown[way] : NULL;
    bool is_given = shown && now_ms < shown->reminded_ms + REMIND_MS;
    if (is_given)
        *entry = entry_copy(&shown->entry);
    else if (shown)
        shown->reminded_ms = now_ms;
    if (shown)
        shown->used_ms = now_ms;
    ticket->is_shown = shown != NULL;

    /* It is offered again in a moment, and then joins the newest slab. */
    if (shown && !is_given && slab_is_sparse(shown->entry.body_chunk->slab))
        remove_way(set, way);
    pthread_mutex_unlock(&set->lock);
    return is_given;
}

static void sweep(struct showcase *showcase, uint64_t now_ms)
{
    size_t first = atomic_fetch_add_explicit(&showcase->hand, SWEPT_SETS, memory_order_relaxed);

    for (size_t i = 0; i < SWEPT_SETS; i++) {
        struct showcase_set *set = set_of(showcase, first + i);

        pthread_mutex_lock(&set->lock);
        remove_idle(set, now_ms);
        pthread_mutex_unlock(&set->lock);
    }
}

static struct shown *make_shown(struct showcase *showcase, const struct key *key, uint64_t now_ms,
                                const struct entry *entry)
{
    struct chunk *body = chunk_in_slab(&showcase->slabs, entry->body.at, entry->body.size);
    struct shown *shown = body ? malloc(sizeof *shown) : NULL;

    if (!shown || !entry_from_head(&shown->entry, entry->facts, entry->fields, entry->tags)) {
        chunk_release(body);
        free(shown);
        return NULL;
    }

    /* The ration is for what is under way, and a head may stay here for good. */
    ration_return(shown->entry.head_chunk->size);
    shown->entry.body_chunk = body;
    shown->entry.body = (struct view){(char *)body->data, body->size};
    shown->used_ms = shown->reminded_ms = now_ms;
    shown->key = *key;
    return shown;
}

void showcase_offer(struct showcase *showcase, const struct key *key, uint64_t now_ms,
                    const struct entry *entry, struct showcase_ticket ticket)
{
    struct showcase_set *set = set_of(showcase, ticket.hash);

    if (entry->facts.kind != ENTRY_INLINE || entry->body.size < LEAST_BODY_BYTES ||
        entry->fields.size + entry->tags.size > entry->body.size / 8)
        return;

    pthread_mutex_lock(&set->lock);
    remove_idle(set, now_ms);
    bool is_wanted = is_offered_again(set, ticket.hash) && has_place(set, key, ticket);
    pthread_mutex_unlock(&set->lock);

    /* Only what has been idle makes room, so that the slabs do not churn. */
    struct shown *shown = is_wanted ? make_shown(showcase, key, now_ms, entry) : NULL;
    if (is_wanted && !shown)
        sweep(showcase, now_ms);
    if (!shown)
        return;

    pthread_mutex_lock(&set->lock);
    if (has_place(set, key, ticket)) {
        set->shown[find_way(set, NULL)] = shown;
        atomic_fetch_add_explicit(&set->count, 1, memory_order_relaxed);
        shown = NULL;
    }
    pthread_mutex_unlock(&set->lock);
    free_shown(shown);
}

void showcase_forget(struct showcase *showcase, const struct key *key)
{
    struct showcase_set *set =
        set_of(showcase, hash_bytes(&showcase->secret, key->bytes, key->size));

    pthread_mutex_lock(&set->lock);
    size_t way = find_way(set, key);
    if (way < SHOWCASE_WAYS)
        remove_way(set, way);
    set->changes++;
    pthread_mutex_unlock(&set->lock);
}

int showcase_init(struct showcase *showcase, uint64_t max_bytes)
{
    slabs_init(&showcase->slabs, max_bytes);
    for (size_t i = 0; i < SHOWCASE_SETS; i++)
        mutex_init_spinning(&showcase->sets[i].lock);
    return random_bytes(&showcase->secret, sizeof showcase->secret);
}

void showcase_close(struct showcase *showcase)
{
    for (size_t i = 0; i < SHOWCASE_SETS; i++)
        remove_idle(&showcase->sets[i], UINT64_MAX);
    slabs_close(&showcase->slabs);
}
