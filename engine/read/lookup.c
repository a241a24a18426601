#include "engine/read/lookup.h"

#include <errno.h>

#include "engine/write/promote.h"

/* A smaller value is copied faster than it is pinned. */
enum { LEAST_PINNED_BYTES = 1024 };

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

/* For a record in DRAM, the caller is in a grace period. */
static void count_hit(struct lookup *lookup)
{
    struct eviction_host *eviction_host = lookup->read_context->eviction_host;

    index_touch(&lookup->entry);
    if (eviction_host->policy->type->hit)
        eviction_host_on_hit(eviction_host, lookup->record_ref.hash, &lookup->entry);
}

static void release_buffer(void *buffer)
{
    shared_buffer_release(buffer);
}

static void unpin(void *block)
{
    arena_unpin(block);
}

/* An external value is always borrowed, because it may be too large to copy in a grace period. */
static struct shared_buffer *take_value(const struct lookup *lookup, const struct record *record,
                                        struct arena *arena, struct shared_buffer *external)
{
    if (external)
        return shared_buffer_borrow(record->value, record->value_size, release_buffer,
                                    shared_buffer_hold(external));

    struct arena_block *block = lookup->may_pin && record->value_size >= LEAST_PINNED_BYTES
                                    ? arena_pin(arena, record->value)
                                    : NULL;
    return block ? shared_buffer_borrow(record->value, record->value_size, unpin, block)
                 : shared_buffer_copy(record->value, record->value_size);
}

static int take_from_memory(struct lookup *lookup, const struct record *record, struct arena *arena,
                            struct shared_buffer *external)
{
    uint32_t ttl_seconds = 0;

    int rc = check(lookup, record, &ttl_seconds);
    if (rc != 0)
        return rc;

    lookup->value = take_value(lookup, record, arena, external);
    if (!lookup->value)
        return -ENOMEM;

    lookup->value->ttl_seconds = ttl_seconds;
    count_hit(lookup);
    return 0;
}

/* The record's cache lines are asked for at once, rather than after its header has arrived. */
static void prefetch_record(const struct lookup *lookup, const void *bytes, uint64_t location)
{
    uint32_t size = location_size_bound(location);

    prefetch(bytes, (lookup->may_pin && size > LEAST_PINNED_BYTES ? 0 : size) + CACHE_LINE_BYTES);
}

static int find_in_tier(struct lookup *lookup, struct object_map *map, uint64_t location)
{
    const struct dram_entry *entry = object_map_dram_entry(map, location);
    struct record record;

    prefetch_record(lookup, entry, location);
    struct shared_buffer *external = dram_entry_read(entry, &record);
    return take_from_memory(lookup, &record, map->dram->arena, external);
}

static int find_in_memory_log(struct lookup *lookup, struct object_map *map,
                              struct segment_span place)
{
    const uint8_t *bytes = object_map_segment_memory(map, place.segment) + place.span.offset;

    prefetch_record(lookup, bytes, lookup->entry.location);
    struct record record = record_parse(bytes);
    return take_from_memory(lookup, &record, map->table->arena, NULL);
}

/* Within a grace period. */
static int find(struct lookup *lookup)
{
    struct object_map *map = lookup->read_context->object_map;

    if (!index_find(map->index, lookup->record_ref.hash, &lookup->entry))
        return -ENOENT;

    uint64_t location = lookup->record_ref.location = lookup->entry.location;
    if (object_map_is_in_dram(map, location))
        return find_in_tier(lookup, map, location);

    struct segment_span segment_span = object_map_locate(map, location);
    lookup->record_ref.sequence = segment_span.segment->sequence;
    if (!map->journal)
        return find_in_memory_log(lookup, map, segment_span);
    if (segment_span.segment->is_hidden)
        return -ENOENT;

    uint32_t last_expiry = segment_span.segment->expiry;
    if (last_expiry != NEVER_EXPIRES && is_expired(last_expiry, clock_now(&map->env->clock)))
        return HAS_EXPIRED;

    int rc = stripe_read_plan(&lookup->stripe_read, lookup->read_context->flash, READ_FOR_GET,
                              segment_span.segment, segment_span.span);
    if (rc == -ENOENT)
        return HAS_MOVED;
    return rc < 0 ? rc : NEEDS_READ;
}

/* A segment is freed only once the index no longer reaches it, so if the key has been reinserted or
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

static void finish(struct lookup *lookup, int result)
{
    struct object_map *map = lookup->read_context->object_map;

    if (result == HAS_EXPIRED) {
        /* Before the drop: a delete that then finds nothing must commit the time. */
        if (journal_note_time(map->journal, clock_now(&map->env->clock)))
            notifier_signal(lookup->read_context->write_path->notifier);
        object_map_try_drop(map, lookup->record_ref, COUNT_EXPIRED_OBJECTS);
    } else if (result == -EBADMSG || result == -EIO) {
        object_map_try_drop(map, lookup->record_ref, COUNT_LOST_OBJECTS);
    }
    lookup->result = result == 0 || result == -ENOMEM ? result : -ENOENT;
    if (lookup->result == -ENOENT)
        admission_on_miss(lookup->read_context->write_path->admission, lookup->record_ref.hash);
}

static int take_from_flash(struct lookup *lookup)
{
    struct stripe_read *stripe_read = &lookup->stripe_read;
    struct shared_buffer *shared = stripe_read->shared;

    int rc = check(lookup, &stripe_read->record, &shared->ttl_seconds);
    if (rc != 0) {
        shared_buffer_release(shared);
        return rc;
    }

    count_hit(lookup);
    if (stripe_read->read_devices && !lookup->is_manifest)
        promote_offer(lookup->read_context->write_path, &stripe_read->record, lookup->record_ref,
                      lookup->entry.hits);

    shared->data += stripe_read->record.value - shared->data;
    shared->size = stripe_read->record.value_size;
    lookup->value = shared;
    lookup->from_flash = stripe_read->read_devices;
    return 0;
}

static void on_read(struct stripe_read *stripe_read)
{
    struct lookup *lookup = CONTAINER_OF(stripe_read, struct lookup, stripe_read);
    int rc = stripe_read->result < 0 ? stripe_read->result : take_from_flash(lookup);

    if (stripe_read->result == -ENOENT && stripe_read->queue)
        rc = search(lookup);
    if (rc == NEEDS_READ) {
        stripe_read_start(stripe_read, stripe_read->queue, on_read);
        return;
    }

    finish(lookup, rc);
    if (lookup->done)
        lookup->done(lookup);
}

void lookup_start(struct lookup *lookup, struct io_queue *queue,
                  void (*done)(struct lookup *lookup))
{
    lookup->done = done;
    stripe_read_start(&lookup->stripe_read, queue, on_read);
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
        finish(lookup, rc);
    else if (!lookup->stripe_read.read_devices)
        lookup_start(lookup, NULL, NULL);
    else
        return false;
    return true;
}

/* On flash, an object counts as present until its whole segment has expired. */
bool lookup_contains(const struct read_context *read_context, const void *key, uint32_t key_size)
{
    struct object_map *map = read_context->object_map;
    uint64_t hash = hash_bytes(&map->env->secret, key, key_size);
    struct record record = {.key = key, .key_size = key_size};
    struct index_entry entry;

    atomic_uint *guard = grace_enter(&map->env->grace);
    bool is_found = index_find(map->index, hash, &entry);
    if (is_found && object_map_is_in_dram(map, entry.location)) {
        record = record_parse(object_map_dram_entry(map, entry.location)->record);
    } else if (is_found) {
        struct segment_span place = object_map_locate(map, entry.location);

        is_found = !place.segment->is_hidden;
        record.expiry = place.segment->expiry;
        if (!map->journal)
            record =
                record_parse(object_map_segment_memory(map, place.segment) + place.span.offset);
    }
    is_found = is_found && record.key_size == key_size && memcmp(record.key, key, key_size) == 0;
    grace_leave(guard);
    return is_found && !is_expired(record.expiry, clock_now(&map->env->clock));
}
