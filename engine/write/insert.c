#include "engine/write/insert.h"

#include "base/error.h"
#include "engine/write/demote.h"
#include "engine/write/flash_insert.h"

int insert_make_index_room(struct write_path *path, uint64_t hash, bool may_wait)
{
    struct object_map *map = path->object_map;
    struct index_entry found;

    if (index_growth_step(&map->growth) && !dram_has_room(map->dram, 0))
        path->wants_room = true;
    if (!object_map_is_full(map) || index_find(map->index, hash, &found))
        return 0;
    return reclaimer_make_index_room(path->reclaimer, may_wait);
}

/* The head stays locked until the index points at the entry, so that no drain sees it before. */
static int try_append(struct object_map *map, const struct record *record,
                      struct shared_buffer *external, uint64_t state, const struct watch *condition)
{
    struct dram_head *head = dram_lock_head(map->dram);
    struct dram_entry *entry = dram_append(map->dram, head, DRAM_FOR_SET, record, external, state);
    int rc = entry ? -ECANCELED : -ENOSPC;

    if (entry && object_map_begin_change(map, record->hash, condition)) {
        object_map_publish(map, record->hash, object_map_dram_location(map, entry));
        object_map_end_change(map, record->hash);
        rc = 0;
    }
    dram_unlock_head(head);
    return rc;
}

/* -ENOSPC: even the empty tier has no room, because callers have pinned too much of it. */
static int insert_in_dram(struct write_path *path, const struct record *record,
                          struct shared_buffer *external, uint64_t state, struct set_terms terms)
{
    struct object_map *map = path->object_map;
    bool may_drain = !terms.never_waits;
    unsigned rounds = 0;
    int rc = 0;

    if (!external && dram_needs_external(map->dram, record))
        external = shared_buffer_copy(record->value, record->value_size);
    else if (external)
        shared_buffer_hold(external);
    if (!external && dram_needs_external(map->dram, record))
        return fail_no_memory();

    dram_policy_on_set(map->dram->policy, record->hash, record_object_bytes(record));
    if (may_drain && path->wants_room)
        demote_until_room(path);
    while ((rc = try_append(map, record, external, state, terms.condition)) == -ENOSPC &&
           may_drain && demote_one_segment(path, &rounds))
        continue;

    shared_buffer_release(external);
    return rc == -ENOSPC && !may_drain ? -EAGAIN : rc;
}

/* -ENODEV: no device is left. */
static int insert_in_log(struct write_path *path, const struct record *record,
                         const struct watch *condition)
{
    struct reclaimer *reclaimer = path->reclaimer;
    uint32_t now = record->expiry ? write_path_now(path) : 0;
    unsigned stream = stream_selector_choose(&reclaimer->streams, record->expiry, now);
    struct log_partition *partition = log_lock(reclaimer->log);

    int rc = reclaimer_prepare_append(reclaimer, partition, stream, record, NULL);
    if (rc == 0)
        rc = flash_insert_publish(path, partition, stream, record, condition);
    log_unlock(partition);
    return rc;
}

static int insert_unless_dropped(struct write_path *path, const struct record *record,
                                 struct shared_buffer *external, const struct watch *condition,
                                 enum counter reason)
{
    int rc = dram_accepts(path->object_map->dram, record)
                 ? insert_in_dram(path, record, external, dram_state_of_class(DRAM_CLASS_REFUSED),
                                  (struct set_terms){.condition = condition})
                 : -ENOSPC;

    return rc == -ENOSPC ? flash_insert_drop(path, record->hash, record_object_bytes(record),
                                             reason, condition)
                         : rc;
}

/* Asks admission at once. What it refuses, or no device is left to take, still gets a stay in DRAM.
 */
static int insert_past_dram(struct write_path *path, const struct record *record,
                            struct set_terms terms, bool is_ghost_hit)
{
    enum admission_decision decision =
        flash_insert_decide_now(path, record, record_object_bytes(record), terms, is_ghost_hit);
    int rc = decision == DECISION_ADMIT ? insert_in_log(path, record, terms.condition) : -ENODEV;

    if (rc != -ENODEV)
        return rc;
    return insert_unless_dropped(
        path, record, NULL, terms.condition,
        decision == DECISION_ADMIT ? COUNT_LOST_OBJECTS : flash_insert_refusal_counter(decision));
}

int insert_record(struct write_path *path, const struct record *record, struct set_terms terms)
{
    struct object_map *map = path->object_map;
    bool may_wait = !terms.never_waits;

    /* Only a write budget can refuse an object that leaves DRAM as DRAM_IS_KEPT. */
    bool is_kept_later = terms.keeps && !may_wait && !path->has_write_budget;
    bool skips_dram = (terms.keeps && !is_kept_later) || !dram_accepts(map->dram, record);

    index_prefetch_to_change(map->index, record->hash);
    int rc =
        skips_dram && !may_wait ? -EAGAIN : insert_make_index_room(path, record->hash, may_wait);
    if (rc < 0)
        return rc;

    flash_insert_on_set(path, record, record_object_bytes(record));
    bool is_ghost_hit = admission_take_ghost_hit(path->admission, record->hash);
    if (skips_dram || (is_ghost_hit && may_wait))
        return insert_past_dram(path, record, terms, is_ghost_hit);

    /* A ghost hit that must not wait for the log takes its admission along through DRAM. */
    rc =
        insert_in_dram(path, record, NULL, is_ghost_hit || is_kept_later ? DRAM_IS_KEPT : 0, terms);
    return rc == -ENOSPC ? insert_past_dram(path, record, terms, false) : rc;
}

int insert_large_overwrite(struct write_path *path, const struct record *record,
                           struct set_terms terms)
{
    struct inheritance old = object_map_inheritance(path->object_map, record->hash);
    bool is_hot = old.hits >= (old.is_bound_for_flash ? 1 : DRAM_MAX_HITS);

    if (!is_hot || terms.keeps || !reclaimer_cache_is_full(path->reclaimer) ||
        !dram_accepts(path->object_map->dram, record))
        return -ENOSPC;

    flash_insert_on_set(path, record, record_object_bytes(record));
    return insert_in_dram(path, record, NULL, DRAM_IS_KEPT, terms);
}

int insert_refused(struct write_path *path, const struct record *record,
                   struct shared_buffer *external, const struct watch *condition,
                   enum counter reason)
{
    (void)insert_make_index_room(path, record->hash, true);
    return insert_unless_dropped(path, record, external, condition, reason);
}
