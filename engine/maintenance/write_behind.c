#include "engine/maintenance/write_behind.h"

#include "engine/write/demote.h"
#include "engine/write/flash_insert.h"

#define LONGEST_DELAY_NS (40 * NS_PER_SECOND)

enum { PADDING_BYTES_PER_SECOND = 64 << 10 };

void write_behind_on_tick(struct write_behind *behind, struct write_path *path, uint64_t now_ns)
{
    if (!path->object_map->journal || path->has_write_budget || behind->is_in_pass)
        return;

    uint64_t sets = counters_total(write_path_counters(path), COUNT_SETS);
    bool has_paused = sets == behind->seen_sets;

    behind->seen_sets = sets;
    if (!has_paused && !behind->dirty_since_ns)
        behind->dirty_since_ns = now_ns;
    if (behind->dirty_since_ns && ((has_paused && now_ns >= behind->next_pause_pass_ns) ||
                                   now_ns >= behind->dirty_since_ns + LONGEST_DELAY_NS)) {
        behind->is_in_pass = true;
        behind->next_block = 0;
        behind->dirty_since_ns = 0;
    }
}

/* A full cache needs this too: it leaves its DRAM to admission, but what that has accepted should
 * not wait in a write buffer for long. */
static void end_pass(struct write_behind *behind, struct write_path *path)
{
    struct counters *counters = write_path_counters(path);
    uint64_t padding = counters_total(counters, COUNT_PADDING_BYTES_WRITTEN);

    log_flush(path->reclaimer->log);
    padding = counters_total(counters, COUNT_PADDING_BYTES_WRITTEN) - padding;
    behind->next_pause_pass_ns =
        monotonic_ns() + padding * NS_PER_SECOND / PADDING_BYTES_PER_SECOND;
    behind->is_in_pass = false;
}

bool write_behind_step(struct write_behind *behind, struct write_path *path)
{
    struct object_map *map = path->object_map;

    if (!behind->is_in_pass)
        return false;

    if (behind->next_block < map->dram->arena->block_count && !flash_insert_is_filtering(path) &&
        reclaimer_has_ample_room(path->reclaimer) && volume_usable(map->table->volume))
        demote_write_behind(path, behind->next_block++);
    else
        end_pass(behind, path);
    return behind->is_in_pass;
}
