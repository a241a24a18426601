#include "engine/read/lookup.h"

#include <errno.h>

/* A flash object is copied to DRAM at its third hit. */
enum { HOT_HITS = 2 };

enum { NEEDS_READ = 1, HAS_EXPIRED = 2, HAS_MOVED = 3 };

enum { MAX_LOOKS = 4 };

/* Returns 0 if this is the key's record and has not expired. */
static int check(struct lookup *lookup, const struct record *record, uint32_t *ttl_seconds)
{
    struct env *env = lookup->read_context->object_map->env;

    if (record->key_size != lookup->key_size ||
        memcmp(record->key, lookup->key, lookup->key_size) != 0) {
        count(&env->counters, COUNT_KEY_COLLISIONS, 1);
        return -ENOENT;
    }

    uint32_t now = record->expiry ? clock_now(&env->clock) : 0;
    if (is_expired(record->expiry, now))
        return HAS_EXPIRED;

    *ttl_seconds = record->expiry - now;
    lookup->expiry = record->expiry;
    lookup->is_manifest = record->kind == RECORD_MANIFEST;
    return 0;
}

/* For a record in the FIFO, within a grace period. */
static void note_hit(struct lookup *lookup)
{
    struct eviction_host *eviction_host = lookup->read_context->eviction_host;

    index_touch(&lookup->entry);
    if (eviction_host->policy->type->hit)
        eviction_host_on_hit(eviction_host, lookup->record_ref.hash, &lookup->entry);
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

    lookup->value = shared_buffer_new(record.value_size, 1);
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
    struct object_map *object_map = lookup->read_context->object_map;

    if (!index_find(object_map->index, lookup->record_ref.hash, &lookup->entry))
        return -ENOENT;

    uint64_t location = lookup->record_ref.location = lookup->entry.location;
    if (object_map_is_in_fifo(object_map, location))
        return copy_from_memory(lookup, object_map_fifo_entry(object_map, location)->record,
                                location_size_bound(location));

    struct segment_span segment_span = object_map_locate(object_map, location);
    lookup->record_ref.sequence = segment_span.segment->sequence;
    if (object_map->segment_memory)
        return copy_from_memory(lookup,
                                object_map_segment_memory(object_map, segment_span.segment) +
                                    segment_span.span.offset,
                                segment_span.span.size);

    uint32_t last_expiry = segment_span.segment->expiry;
    if (last_expiry != NEVER_EXPIRES && is_expired(last_expiry, clock_now(&object_map->env->clock)))
        return HAS_EXPIRED;

    int rc = stripe_read_plan(&lookup->stripe_read, lookup->read_context->flash, READ_FOR_GET,
                              segment_span.segment, segment_span.span);
    if (rc == -ENOENT)
        return HAS_MOVED;
    return rc < 0 ? rc : NEEDS_READ;
}

/* A segment is freed only once the index has let go of it, so if the key has been carried over or
 * set anew, another look finds it. */
static int search(struct lookup *lookup)
{
    int rc = HAS_MOVED;

    while (rc == HAS_MOVED && lookup->looks < MAX_LOOKS) {
        atomic_uint *guard = grace_enter(&lookup->read_context->object_map->env->grace);
        rc = find(lookup);
        grace_leave(guard);
        lookup->looks++;
    }
    return rc;
}

static void conclude(struct lookup *lookup, int result)
{
    struct object_map *object_map = lookup->read_context->object_map;

    if (result == HAS_EXPIRED) {
        /* Before the drop: a delete that then finds nothing must commit the time. */
        if (journal_note_time(object_map->journal, clock_now(&object_map->env->clock)))
            notifier_signal(lookup->read_context->write_path->notifier);
        object_map_try_drop(object_map, lookup->record_ref, COUNT_EXPIRED_OBJECTS);
    } else if (result == -EBADMSG || result == -EIO) {
        object_map_try_drop(object_map, lookup->record_ref, COUNT_LOST_OBJECTS);
    }
    lookup->result = result == 0 || result == -ENOMEM ? result : -ENOENT;
    if (lookup->result == -ENOENT)
        admission_on_miss(lookup->read_context->write_path->admission, lookup->record_ref.hash);
}

static int take_fetched(struct lookup *lookup)
{
    struct stripe_read *stripe_read = &lookup->stripe_read;
    struct shared_buffer *shared = stripe_read->shared;

    int rc = check(lookup, &stripe_read->record, &shared->ttl_seconds);
    if (rc != 0) {
        shared_buffer_release(shared);
        return rc;
    }

    note_hit(lookup);
    if (stripe_read->read_devices && lookup->entry.hits >= HOT_HITS)
        write_path_offer_copy(lookup->read_context->write_path, &stripe_read->record,
                              lookup->record_ref);

    shared->data += stripe_read->record.value - shared->data;
    shared->size = stripe_read->record.value_size;
    lookup->value = shared;
    lookup->from_flash = stripe_read->read_devices;
    return 0;
}

static void on_fetched(struct stripe_read *stripe_read)
{
    struct lookup *lookup = CONTAINER_OF(stripe_read, struct lookup, stripe_read);
    int rc = stripe_read->result < 0 ? stripe_read->result : take_fetched(lookup);

    if (stripe_read->result == -ENOENT && stripe_read->queue)
        rc = search(lookup);
    if (rc == NEEDS_READ) {
        stripe_read_start(stripe_read, stripe_read->queue, on_fetched);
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
    stripe_read_start(&lookup->stripe_read, queue, on_fetched);
}

void lookup_prepare(struct lookup *lookup, const struct read_context *read_context, const void *key,
                    uint32_t key_size)
{
    lookup->read_context = read_context;
    lookup->key = key;
    lookup->key_size = key_size;
    lookup->record_ref = (struct record_ref){
        .hash = hash_bytes(&read_context->object_map->env->secret, key, key_size)};
    index_prefetch(read_context->object_map->index, lookup->record_ref.hash);
}

bool lookup_begin(struct lookup *lookup)
{
    lookup->from_flash = false;
    lookup->looks = 0;
    admission_on_get(lookup->read_context->write_path->admission, lookup->record_ref.hash);

    int rc = search(lookup);
    if (rc != NEEDS_READ)
        conclude(lookup, rc);
    else if (!lookup->stripe_read.read_devices)
        lookup_start(lookup, NULL, NULL);
    else
        return false;
    return true;
}
