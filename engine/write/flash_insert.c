#include "engine/write/flash_insert.h"

#include <errno.h>

static uint32_t seconds_left(const struct record *record, uint32_t now)
{
    return record->expiry ? MAX(record->expiry, now + 1) - now : 0;
}

void flash_insert_on_set(struct write_path *path, const struct record *record, uint64_t bytes)
{
    admission_on_set(path->admission, record->hash, bytes,
                     record->expiry ? seconds_left(record, write_path_now(path)) : 0);
}

uint64_t flash_bytes_written(struct write_path *path)
{
    uint64_t written_bytes = 0;

    for (enum counter kind = COUNT_VALUE_BYTES_WRITTEN; kind <= COUNT_REBUILD_BYTES_WRITTEN; kind++)
        written_bytes += counters_total(write_path_counters(path), kind);
    return written_bytes;
}

struct log_partition *flash_insert_lock(struct write_path *path, uint32_t now)
{
    reclaimer_poll(path->reclaimer, now);

    uint64_t written_bytes = path->has_write_budget ? flash_bytes_written(path) : 0;
    struct log_partition *partition = log_lock(path->reclaimer->log);
    admission_set_time(path->admission, log_partition_number(partition), now, written_bytes);
    return partition;
}

bool flash_insert_is_filtering(struct write_path *path)
{
    return reclaimer_cache_is_full(path->reclaimer) ||
           admission_filters_free_space(path->admission);
}

enum admission_decision flash_insert_decide(struct write_path *path,
                                            struct log_partition *partition,
                                            struct candidate *candidate)
{
    candidate->has_free_space = !reclaimer_cache_is_full(path->reclaimer);

    enum admission_decision decision =
        admission_decide(path->admission, log_partition_number(partition), candidate);
    if (candidate->is_ghost_hit)
        count(write_path_counters(path), COUNT_GHOST_HITS, 1);
    return decision;
}

/* Such a value has had no chance to be hit, so it inherits a place on flash even from a value that
 * was never read. */
enum admission_decision flash_insert_decide_now(struct write_path *path,
                                                const struct record *record, uint64_t bytes,
                                                struct set_terms terms, bool is_ghost_hit)
{
    uint32_t now = write_path_now(path);
    struct inheritance inheritance = object_map_inheritance(path->object_map, record->hash);
    struct candidate candidate = {
        .hash = record->hash,
        .bytes = bytes,
        .hits = inheritance.hits,
        .seconds_left = seconds_left(record, now),
        .standing = terms.keeps                      ? STANDING_FORCED
                    : inheritance.is_bound_for_flash ? STANDING_INHERITED
                                                     : STANDING_NONE,
        .is_ghost_hit = is_ghost_hit,
    };

    struct log_partition *partition = flash_insert_lock(path, now);
    enum admission_decision decision = flash_insert_decide(path, partition, &candidate);
    log_unlock(partition);
    return decision;
}

void flash_insert_on_remainder(struct write_path *path, uint64_t bytes,
                               enum admission_decision decision)
{
    struct log_partition *partition = log_lock(path->reclaimer->log);

    admission_on_remainder(path->admission, log_partition_number(partition), bytes, decision);
    log_unlock(partition);
}

enum counter flash_insert_refusal_counter(enum admission_decision decision)
{
    return decision == DECISION_SHORT_LIVED   ? COUNT_SHORT_LIVED_OBJECTS
           : decision == DECISION_OVER_BUDGET ? COUNT_OVER_BUDGET_OBJECTS
                                              : COUNT_REJECTED_OBJECTS;
}

int flash_insert_drop(struct write_path *path, uint64_t hash, uint64_t bytes, enum counter reason,
                      const struct watch *condition)
{
    int rc = object_map_remove(path->object_map, hash, condition, COUNT_REPLACED_OBJECTS);
    if (rc < 0)
        return rc;

    count(write_path_counters(path), reason, 1);
    count(write_path_counters(path), COUNT_FILTERED_BYTES, bytes);
    if (reason == COUNT_REJECTED_OBJECTS)
        count(write_path_counters(path), COUNT_REJECTED_BYTES, bytes);
    return SET_DROPPED;
}

struct appended flash_insert_append(struct write_path *path, struct log_partition *partition,
                                    unsigned stream, const struct record *record)
{
    if (path->object_map->journal) {
        uint64_t value_bytes = record->kind == RECORD_MANIFEST ? 0 : record->value_size;

        count(write_path_counters(path), COUNT_ADMITTED_BYTES, record->key_size + value_bytes);
        count(write_path_counters(path), COUNT_ADMITTED_OBJECTS, record_has_key(record->kind));
    }
    return log_append(partition, stream, record, BYTES_VALUE);
}

uint64_t flash_insert_location(const struct write_path *path, const struct record *record,
                               struct appended appended)
{
    uint64_t location =
        object_map_segment_location(path->object_map, appended.segment, appended.span);

    return record->kind == RECORD_MANIFEST ? location_flag_manifest(location) : location;
}

/* The condition is checked before the append, or else a crash could make a refused value the key's.
 */
int flash_insert_publish(struct write_path *path, struct log_partition *partition, unsigned stream,
                         const struct record *record, const struct watch *condition)
{
    struct object_map *map = path->object_map;

    if (!object_map_begin_change(map, record->hash, condition))
        return -ECANCELED;

    struct appended appended = flash_insert_append(path, partition, stream, record);
    object_map_publish(map, record->hash, flash_insert_location(path, record, appended));
    eviction_host_on_written(path->reclaimer->eviction_host, record, appended);
    object_map_end_change(map, record->hash);
    return 0;
}
