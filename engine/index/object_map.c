#include "engine/index/object_map.h"

#include <errno.h>
#include <stdlib.h>

struct dead_head {
    struct dead_head *next;
    struct sighting sighting;
};

/* Gets come here too, so it takes no lock. Without memory, the pieces wait for eviction. */
static void note_dead_head(struct catalog *catalog, struct sighting head)
{
    struct dead_head *dead = malloc(sizeof *dead);
    if (!dead)
        return;

    *dead = (struct dead_head){catalog->dead_heads, head};
    catalog->dead_head_count++;
    while (!atomic_compare_exchange_weak(&catalog->dead_heads, &dead->next, dead))
        continue;
}

/* Only one thread pops, so the top cannot be freed and come back during the exchange. */
bool catalog_take_dead_head(struct catalog *catalog, struct sighting *head)
{
    struct dead_head *dead = catalog->dead_heads;

    while (dead && !atomic_compare_exchange_weak(&catalog->dead_heads, &dead, dead->next))
        continue;
    if (!dead)
        return false;

    *head = dead->sighting;
    catalog->dead_head_count--;
    free(dead);
    return true;
}

void catalog_free_dead_heads(struct catalog *catalog)
{
    struct sighting head;

    while (catalog_take_dead_head(catalog, &head))
        continue;
}

/* Letting go of a record takes two steps around the change of its slot.
 *
 * The journal is told before: once the slot has changed, a delete that finds nothing is
 * acknowledged. And `has_dead` is set before that, for a snapshot that the journal's entry
 * precedes. */
static void invalidate(struct catalog *catalog, uint64_t logged)
{
    if (!logged)
        return;

    struct location location = catalog_locate(catalog, logged);
    if (!location.segment->has_dead)
        location.segment->has_dead = true;
    journal_invalidate(catalog->journal, location.segment->slot, location.span.offset);
}

/* The segment is told after: one that counts as empty is reused without a look at the index. */
static void release(struct catalog *catalog, uint64_t logged, enum counter reason)
{
    count(&catalog->services->counters, reason, 1);
    if (!logged)
        return;

    struct segment *segment = catalog_locate(catalog, logged).segment;
    if (place_is_head(logged))
        note_dead_head(catalog, (struct sighting){.place = logged, .sequence = segment->sequence});
    if (atomic_fetch_sub(&segment->live, 1) == 1)
        catalog->has_empty_segment = true;
}

static void let_go_of_displaced(struct catalog *catalog, uint64_t logged)
{
    invalidate(catalog, logged);
    release(catalog, logged, COUNT_DISPLACED_OBJECTS);
}

static void insert(struct catalog *catalog, uint64_t hash, uint64_t place)
{
    /* A displaced FIFO entry is the drainer's to reuse from the moment that its slot changes. */
    atomic_uint *ticket = grace_enter(&catalog->services->grace);
    uint64_t displaced = index_insert(catalog->index, hash, place);
    uint64_t logged = displaced ? catalog_logged_place(catalog, displaced) : 0;
    grace_leave(ticket);

    if (displaced)
        let_go_of_displaced(catalog, logged);
}

static void replace(struct catalog *catalog, const struct index_entry *old, uint64_t hash,
                    uint64_t place)
{
    /* On flash no key is at hand, and a collision passes for an overwrite. */
    bool is_another = catalog_is_in_fifo(catalog, old->place) &&
                      catalog_fifo_entry(catalog, old->place)->hash != hash;
    uint64_t logged = catalog_logged_place(catalog, old->place);

    invalidate(catalog, logged);
    index_update(catalog->index, old, place, old->hits);
    release(catalog, logged, is_another ? COUNT_DISPLACED_OBJECTS : COUNT_REPLACED_OBJECTS);
}

bool catalog_begin_change(struct catalog *catalog, uint64_t hash, const struct watch *condition)
{
    index_lock(catalog->index, hash);
    if (!condition || condition->is_intact)
        return true;

    index_unlock(catalog->index, hash);
    return false;
}

void catalog_end_change(struct catalog *catalog, uint64_t hash)
{
    watches_note_change(&catalog->watches, hash);
    index_unlock(catalog->index, hash);
}

void catalog_publish(struct catalog *catalog, uint64_t hash, uint64_t place)
{
    bool is_in_fifo = catalog_is_in_fifo(catalog, place);
    struct index_entry old;

    if (!is_in_fifo)
        catalog_locate(catalog, place).segment->live++;

    if (index_find(catalog->index, hash, &old))
        replace(catalog, &old, hash, place);
    else
        insert(catalog, hash, place);
    if (is_in_fifo)
        atomic_store_explicit(&catalog_fifo_entry(catalog, place)->origin, 0, memory_order_release);
}

void catalog_adopt(struct catalog *catalog, uint64_t hash, struct segment *segment,
                   struct span span)
{
    uint64_t displaced =
        index_insert(catalog->index, hash, catalog_segment_place(catalog, segment, span));

    atomic_store_explicit(&segment->live, segment->live + 1, memory_order_relaxed);
    if (displaced)
        let_go_of_displaced(catalog, displaced);
}

void catalog_drop_locked(struct catalog *catalog, const struct index_entry *entry,
                         enum counter reason)
{
    uint64_t logged = catalog_logged_place(catalog, entry->place);

    invalidate(catalog, logged);
    index_remove(catalog->index, entry);
    release(catalog, logged, reason);
}

int catalog_remove(struct catalog *catalog, uint64_t hash, const struct watch *condition,
                   enum counter reason)
{
    struct index_entry entry;

    if (!catalog_begin_change(catalog, hash, condition))
        return -ECANCELED;

    if (index_find(catalog->index, hash, &entry))
        catalog_drop_locked(catalog, &entry, reason);
    catalog_end_change(catalog, hash);
    return 0;
}

/* Returns with the lock held, if the sighting is still true. */
static bool try_confirm(struct catalog *catalog, struct sighting sighting,
                        struct index_entry *entry)
{
    if (catalog_is_in_fifo(catalog, sighting.place) ||
        !index_try_lock(catalog->index, sighting.hash))
        return false;
    if (index_find(catalog->index, sighting.hash, entry) && entry->place == sighting.place &&
        catalog_locate(catalog, sighting.place).segment->sequence == sighting.sequence)
        return true;

    index_unlock(catalog->index, sighting.hash);
    return false;
}

void catalog_try_drop(struct catalog *catalog, struct sighting sighting, enum counter reason)
{
    struct index_entry entry;

    if (!try_confirm(catalog, sighting, &entry))
        return;

    struct location location = catalog_locate(catalog, sighting.place);

    /* What has expired needs no entry in the journal, because the clock never runs backwards. */
    location.segment->has_dead = true;
    if (reason == COUNT_EXPIRED_OBJECTS ||
        journal_try_invalidate(catalog->journal, location.segment->slot, location.span.offset)) {
        index_remove(catalog->index, &entry);
        release(catalog, entry.place, reason);
    }
    index_unlock(catalog->index, sighting.hash);
}

bool catalog_try_shadow(struct catalog *catalog, struct sighting sighting, struct fifo_entry *copy)
{
    struct index_entry entry;

    if (!try_confirm(catalog, sighting, &entry)) {
        atomic_store_explicit(&copy->origin, 0, memory_order_release);
        return false;
    }

    index_update(catalog->index, &entry, catalog_fifo_place(catalog, copy), 0);
    atomic_store_explicit(&copy->origin, sighting.place, memory_order_release);
    index_unlock(catalog->index, sighting.hash);
    return true;
}

/* By address, because a summary does not tell which records are marked as heads. */
bool catalog_find_holder(struct catalog *catalog, uint64_t hash, uint64_t place,
                         struct index_entry *entry)
{
    return index_find(catalog->index, hash, entry) &&
           place_address(catalog_logged_place(catalog, entry->place)) == place_address(place);
}

bool catalog_holds(struct catalog *catalog, uint64_t hash, uint64_t place)
{
    struct index_entry entry;

    index_lock(catalog->index, hash);
    bool held = catalog_find_holder(catalog, hash, place, &entry);
    index_unlock(catalog->index, hash);
    return held;
}

void catalog_move_locked(struct catalog *catalog, const struct index_entry *holder, uint64_t place,
                         unsigned hits)
{
    struct segment *old =
        catalog_locate(catalog, catalog_logged_place(catalog, holder->place)).segment;

    catalog_locate(catalog, place).segment->live++;
    if (catalog_is_in_fifo(catalog, holder->place))
        atomic_store_explicit(&catalog_fifo_entry(catalog, holder->place)->origin, place,
                              memory_order_relaxed);
    else
        index_update(catalog->index, holder, place, hits);
    old->live--;
}

static bool forget_locked(struct catalog *catalog, const struct index_entry *entry,
                          struct segment *segment)
{
    bool has_copy = catalog_is_in_fifo(catalog, entry->place);

    if (has_copy)
        atomic_store_explicit(&catalog_fifo_entry(catalog, entry->place)->origin, 0,
                              memory_order_relaxed);
    else
        index_remove(catalog->index, entry);
    segment->live--;
    return !has_copy;
}

bool catalog_forget(struct catalog *catalog, uint64_t hash, uint64_t place)
{
    struct index_entry entry;
    bool ended = false;

    index_lock(catalog->index, hash);
    if (catalog_find_holder(catalog, hash, place, &entry))
        ended = forget_locked(catalog, &entry, catalog_locate(catalog, place).segment);
    index_unlock(catalog->index, hash);
    return ended;
}

struct sweep {
    struct catalog *catalog;
    uint64_t ended;
};

static void forget_if_doomed(void *context, const struct index_entry *entry)
{
    struct sweep *sweep = context;
    uint64_t logged = catalog_logged_place(sweep->catalog, entry->place);
    struct segment *segment = logged ? catalog_locate(sweep->catalog, logged).segment : NULL;

    if (segment && segment->doomed)
        sweep->ended += forget_locked(sweep->catalog, entry, segment);
}

uint64_t catalog_forget_doomed(struct catalog *catalog)
{
    struct sweep sweep = {catalog, 0};

    index_sweep(catalog->index, forget_if_doomed, &sweep);
    return sweep.ended;
}

static void drop_if_unreadable(void *context, const struct index_entry *entry)
{
    struct catalog *catalog = context;
    if (catalog_is_in_fifo(catalog, entry->place))
        return;

    struct location location = catalog_locate(catalog, entry->place);
    uint64_t lost = table_lost_chunks(catalog->table, location.segment);
    if (count_bits(lost) <= location.segment->code.parity)
        return;

    uint32_t last = (location.span.offset + location.span.size - 1) / CHUNK_BYTES;
    for (uint32_t chunk = location.span.offset / CHUNK_BYTES; chunk <= last; chunk++) {
        if (lost & bit(chunk % location.segment->code.data)) {
            catalog_drop_locked(catalog, entry, COUNT_LOST_OBJECTS);
            return;
        }
    }
}

void catalog_drop_unreadable(struct catalog *catalog)
{
    index_sweep(catalog->index, drop_if_unreadable, catalog);
}
