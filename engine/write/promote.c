#include "engine/write/promote.h"

static void copy_into_main(struct write_path *path, const struct record *record,
                           struct record_ref source, struct shared_buffer *external, uint64_t state)
{
    struct object_map *map = path->object_map;
    struct index_entry found;

    struct dram_head *head = dram_try_lock_head(map->dram);
    if (!head)
        return;

    struct dram_entry *copy =
        dram_append(map->dram, head, DRAM_FOR_PROMOTION, record, external, state);
    if (copy && object_map_try_confirm(map, source, &found)) {
        index_update(&found, object_map_dram_location(map, copy), 0);
        index_unlock(map->index, source.hash);
        count(write_path_counters(path), COUNT_DRAM_COPIES, 1);
    }
    dram_unlock_head(head);
}

void promote_offer(struct write_path *path, const struct record *record, struct record_ref source,
                   unsigned hits)
{
    static _Thread_local uint64_t draws;
    struct dram_tier *dram = path->object_map->dram;
    struct dram_object object = {.hash = source.hash, .hits = hits, .is_clean = true};
    struct shared_buffer *external = NULL;

    if (!dram_policy_promotes(dram->policy, &object, record_object_bytes(record), draws++) ||
        !dram_accepts(dram, record))
        return;

    if (!dram_needs_external(dram, record) ||
        (external = shared_buffer_copy(record->value, record->value_size)))
        copy_into_main(path, record, source, external,
                       source.location | DRAM_WAS_WRITTEN | dram_state_of_class(object.class));
    shared_buffer_release(external);

    if (!dram_has_room(dram, 0) && !path->wants_room && !atomic_exchange(&path->wants_room, true))
        notifier_signal(path->notifier);
}
