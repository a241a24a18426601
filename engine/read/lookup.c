#include "engine/read/lookup.h"

#include <errno.h>

/* A flash object is copied to DRAM at its third hit. */
enum { HOT_HITS = 2 };

enum { NEEDS_FETCH = 1, HAS_EXPIRED = 2, HAS_MOVED = 3 };

enum { MAX_LOOKS = 4 };

/* Returns 0 if this is the key's record and has not expired. */
static int check(struct lookup *lookup, const struct record *record, uint32_t *ttl_seconds)
{
    struct services *services = lookup->sources->catalog->services;

    if (record->key_size != lookup->key_size ||
        memcmp(record->key, lookup->key, lookup->key_size) != 0) {
        count(&services->counters, COUNT_KEY_COLLISIONS, 1);
        return -ENOENT;
    }

    uint32_t now = record->expiry ? clock_now(&services->clock) : 0;
    if (is_expired(record->expiry, now))
        return HAS_EXPIRED;

    *ttl_seconds = record->expiry - now;
    lookup->expiry = record->expiry;
    lookup->is_head = record->kind == RECORD_HEAD;
    return 0;
}

/* For a record in the FIFO, within a grace period. */
static void note_hit(struct lookup *lookup)
{
    struct steward *steward = lookup->sources->steward;

    index_touch(&lookup->entry);
    if (steward->policy->type->hit)
        steward_note_hit(steward, lookup->sighting.hash, &lookup->entry);
}

static int copy_from_memory(struct lookup *lookup, const uint8_t *bytes, uint32_t size_bound)
{
    /* All its cache lines are asked for at once, rather than after its header has arrived. */
    prefetch(bytes, size_bound);

    struct record record = record_parse(bytes);
    uint32_t ttl_seconds = 0;

    int rc = check(lookup, &record, &ttl_seconds);
    if (rc != 0)
        return rc;

    lookup->value = block_new(record.value_size, 1);
    if (!lookup->value)
        return -ENOMEM;

    memcpy(lookup->value->data, record.value, record.value_size);
    lookup->value->ttl_seconds = ttl_seconds;
    note_hit(lookup);
    return 0;
}

/* Within a grace period. */
static int find(struct lookup *lookup)
{
    struct catalog *catalog = lookup->sources->catalog;

    if (!index_find(catalog->index, lookup->sighting.hash, &lookup->entry))
        return -ENOENT;

    uint64_t place = lookup->sighting.place = lookup->entry.place;
    if (catalog_is_in_fifo(catalog, place))
        return copy_from_memory(lookup, catalog_fifo_entry(catalog, place)->record,
                                place_size_bound(place));

    struct location location = catalog_locate(catalog, place);
    lookup->sighting.sequence = location.segment->sequence;
    if (catalog->segment_memory)
        return copy_from_memory(
            lookup, catalog_segment_memory(catalog, location.segment) + location.span.offset,
            location.span.size);

    uint32_t last_expiry = location.segment->expiry;
    if (last_expiry != NEVER_EXPIRES &&
        is_expired(last_expiry, clock_now(&catalog->services->clock)))
        return HAS_EXPIRED;

    int rc = fetch_plan(&lookup->fetch, lookup->sources->flash, FETCH_FOR_GET, location.segment,
                        location.span);
    if (rc == -ENOENT)
        return HAS_MOVED;
    return rc < 0 ? rc : NEEDS_FETCH;
}

/* A segment is freed only once the index has let go of it, so if the key has been carried over or
 * set anew, another look finds it. */
static int search(struct lookup *lookup)
{
    int rc = HAS_MOVED;

    while (rc == HAS_MOVED && lookup->looks < MAX_LOOKS) {
        atomic_uint *ticket = grace_enter(&lookup->sources->catalog->services->grace);
        rc = find(lookup);
        grace_leave(ticket);
        lookup->looks++;
    }
    return rc;
}

static void conclude(struct lookup *lookup, int result)
{
    struct catalog *catalog = lookup->sources->catalog;

    if (result == HAS_EXPIRED) {
        /* Before the drop: a delete that then finds nothing must commit the time. */
        if (journal_note_time(catalog->journal, clock_now(&catalog->services->clock)))
            doorbell_ring(lookup->sources->intake->doorbell);
        catalog_try_drop(catalog, lookup->sighting, COUNT_EXPIRED_OBJECTS);
    } else if (result == -EBADMSG || result == -EIO) {
        catalog_try_drop(catalog, lookup->sighting, COUNT_LOST_OBJECTS);
    }
    lookup->result = result == 0 || result == -ENOMEM ? result : -ENOENT;
    if (lookup->result == -ENOENT)
        admission_on_miss(lookup->sources->intake->admission, lookup->sighting.hash);
}

static int take_fetched(struct lookup *lookup)
{
    struct fetch *fetch = &lookup->fetch;
    struct block *block = fetch->block;

    int rc = check(lookup, &fetch->record, &block->ttl_seconds);
    if (rc != 0) {
        block_release(block);
        return rc;
    }

    note_hit(lookup);
    if (fetch->read_devices && lookup->entry.hits >= HOT_HITS)
        intake_offer_copy(lookup->sources->intake, &fetch->record, lookup->sighting);

    block->data += fetch->record.value - block->data;
    block->size = fetch->record.value_size;
    lookup->value = block;
    lookup->from_flash = fetch->read_devices;
    return 0;
}

static void on_fetched(struct fetch *fetch)
{
    struct lookup *lookup = CONTAINER_OF(fetch, struct lookup, fetch);
    int rc = fetch->result < 0 ? fetch->result : take_fetched(lookup);

    if (fetch->result == -ENOENT && fetch->queue)
        rc = search(lookup);
    if (rc == NEEDS_FETCH) {
        fetch_start(fetch, fetch->queue, on_fetched);
        return;
    }

    conclude(lookup, rc);
    if (lookup->done)
        lookup->done(lookup);
}

void lookup_start(struct lookup *lookup, struct io_queue *queue,
                  void (*done)(struct lookup *lookup))
{
    lookup->done = done;
    fetch_start(&lookup->fetch, queue, on_fetched);
}

void lookup_aim(struct lookup *lookup, const struct sources *sources, const void *key,
                uint32_t key_size)
{
    lookup->sources = sources;
    lookup->key = key;
    lookup->key_size = key_size;
    lookup->sighting =
        (struct sighting){.hash = hash_bytes(&sources->catalog->services->secret, key, key_size)};
    index_prefetch(sources->catalog->index, lookup->sighting.hash);
}

bool lookup_begin(struct lookup *lookup)
{
    lookup->from_flash = false;
    lookup->looks = 0;
    admission_on_get(lookup->sources->intake->admission, lookup->sighting.hash);

    int rc = search(lookup);
    if (rc != NEEDS_FETCH)
        conclude(lookup, rc);
    else if (!lookup->fetch.read_devices)
        lookup_start(lookup, NULL, NULL);
    else
        return false;
    return true;
}
