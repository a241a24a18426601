#include "engine/catalog.h"

static uint64_t origin_of(const struct fifo_entry *entry)
{
    return atomic_load_explicit(&entry->origin, memory_order_relaxed);
}

/* The place in a segment that an entry's place stands for; 0 if it is in the FIFO alone. */
static uint64_t logged_place(const struct catalog *catalog, uint64_t place)
{
    uint64_t address = place_address(place);
    return address < catalog->fifo_bytes ? origin_of(fifo_at(catalog->fifo, address)) : place;
}

/* The order matters: a snapshot that the entry precedes must see `has_dead`, and the segment must
 * not be found empty, and reused, before the entry is made. */
static void invalidate(struct catalog *catalog, uint64_t logged)
{
    if (!logged)
        return;

    struct location location = catalog_locate(catalog, logged);
    if (!location.segment->has_dead)
        location.segment->has_dead = true;
    journal_invalidate(catalog->journal, location.segment->slot, location.span.offset);
    if (atomic_fetch_sub(&location.segment->live, 1) == 1)
        catalog->has_empty_segment = true;
}

/* Called before the slot changes: once it has, the drainer may reuse a FIFO entry without taking
 * the lock, and another thread may acknowledge that the key is gone. */
static void let_go(struct catalog *catalog, uint64_t place, enum counter reason)
{
    invalidate(catalog, logged_place(catalog, place));
    count(&catalog->services->counters, reason, 1);
}

static void insert(struct catalog *catalog, uint64_t hash, uint64_t place)
{
    /* Here the slot has to change first, so a grace period protects the FIFO entry instead. */
    atomic_uint *ticket = grace_enter(&catalog->services->grace);
    uint64_t displaced = index_insert(catalog->index, hash, place);
    uint64_t logged = displaced ? logged_place(catalog, displaced) : 0;
    grace_leave(ticket);

    if (displaced) {
        invalidate(catalog, logged);
        count(&catalog->services->counters, COUNT_DISPLACED_OBJECTS, 1);
    }
}

void catalog_publish(struct catalog *catalog, uint64_t hash, uint64_t place)
{
    struct location location = catalog_locate(catalog, place);
    struct index_entry old;

    if (location.segment)
        location.segment->live++;

    index_lock(catalog->index, hash);
    if (index_find(catalog->index, hash, &old)) {
        /* On flash no key is at hand, and a collision passes for an overwrite. */
        struct fifo_entry *entry = catalog_locate(catalog, old.place).entry;

        let_go(catalog, old.place,
               entry && entry->hash != hash ? COUNT_DISPLACED_OBJECTS : COUNT_REPLACED_OBJECTS);
        index_update(catalog->index, &old, place, old.hits);
    } else {
        insert(catalog, hash, place);
    }
    if (location.entry)
        atomic_store_explicit(&location.entry->origin, 0, memory_order_release);
    index_unlock(catalog->index, hash);
}

void catalog_drop_locked(struct catalog *catalog, const struct index_entry *entry,
                         enum counter reason)
{
    let_go(catalog, entry->place, reason);
    index_remove(catalog->index, entry);
}

void catalog_remove(struct catalog *catalog, uint64_t hash, enum counter reason)
{
    struct index_entry entry;

    index_lock(catalog->index, hash);
    if (index_find(catalog->index, hash, &entry))
        catalog_drop_locked(catalog, &entry, reason);
    index_unlock(catalog->index, hash);
}

/* Returns with the lock held, if the sighting is still true. */
static bool try_confirm(struct catalog *catalog, struct sighting sighting,
                        struct index_entry *entry)
{
    struct segment *segment = catalog_locate(catalog, sighting.place).segment;

    if (!segment || !index_try_lock(catalog->index, sighting.hash))
        return false;
    if (index_find(catalog->index, sighting.hash, entry) && entry->place == sighting.place &&
        segment->sequence == sighting.sequence)
        return true;

    index_unlock(catalog->index, sighting.hash);
    return false;
}

void catalog_try_drop(struct catalog *catalog, struct sighting sighting, enum counter reason)
{
    struct index_entry entry;

    if (try_confirm(catalog, sighting, &entry)) {
        catalog_drop_locked(catalog, &entry, reason);
        index_unlock(catalog->index, sighting.hash);
    }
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

bool catalog_holds(struct catalog *catalog, uint64_t hash, uint64_t place)
{
    struct index_entry entry;

    index_lock(catalog->index, hash);
    bool held =
        index_find(catalog->index, hash, &entry) && logged_place(catalog, entry.place) == place;
    index_unlock(catalog->index, hash);
    return held;
}

static bool forget_locked(struct catalog *catalog, const struct index_entry *entry,
                          struct segment *segment)
{
    struct fifo_entry *copy = catalog_locate(catalog, entry->place).entry;

    if (copy)
        atomic_store_explicit(&copy->origin, 0, memory_order_relaxed);
    else
        index_remove(catalog->index, entry);
    segment->live--;
    return !copy;
}

bool catalog_forget(struct catalog *catalog, uint64_t hash, uint64_t place)
{
    struct index_entry entry;
    bool ended = false;

    index_lock(catalog->index, hash);
    if (index_find(catalog->index, hash, &entry) && logged_place(catalog, entry.place) == place)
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
    uint64_t logged = logged_place(sweep->catalog, entry->place);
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
