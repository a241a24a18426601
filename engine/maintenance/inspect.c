#include "engine/maintenance/inspect.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/error.h"
#include "engine/config/memory_plan.h"
#include "flash/log/journal_replay.h"

#define SCRATCH_BYTES (64 * MIB)

enum { SMALLEST_LISTED_BYTES = RECORD_CHECKSUM_BYTES + RECORD_HEADER_BYTES + RECORD_ALIGNMENT };

static const char *state_of_device(const struct volume *volume, const struct device *device)
{
    if (!device)
        return "missing";

    for (unsigned member = 0; member < volume->member_limit; member++) {
        if (volume->members[member] == device)
            return device->failed ? "failed" : "active";
    }
    return "not a member";
}

static void describe_volume(struct volume *volume, const weir_options *options,
                            struct inspection *inspection)
{
    const struct previous_run *previous_run = &volume->previous_run;

    *inspection = (struct inspection){
        .state = previous_run->clean       ? "closed"
                 : previous_run->power_cut ? "cut off"
                                           : "open or killed",
        .geometry = volume->geometry,
        .capacity_bytes = volume_capacity_bytes(volume),
        .opens = volume->epoch - 1,
        .lost_devices = volume_lost_members(volume),
        .retired_devices = volume->retired_devices,
        .is_complete =
            previous_run->warm && !superblock_members(&volume->superblock, MEMBER_MISSING),
        .device_count = options->path_count,
        .is_warm = previous_run->warm && volume_usable(volume),
        .damaged_superblocks = volume->damaged_superblocks,
    };
    for (size_t i = 0; i < sizeof volume->superblock.cache_id; i++)
        (void)snprintf(inspection->cache_id + 2 * i, 3, "%02x", volume->superblock.cache_id[i]);
    for (unsigned i = 0; i < options->path_count; i++) {
        const struct device *device = volume->devices[i];
        inspection->devices[i] = (struct inspected_device){
            options->paths[i], state_of_device(volume, device), device ? device->size : 0};
    }
}

static void count_segments(const struct segment_table *table, struct inspection *inspection)
{
    for (const struct segment *segment = table->oldest; segment; segment = segment->newer) {
        unsigned lost_chunks = count_bits(segment_table_lost_chunks(table, segment));

        inspection->segments++;
        inspection->segment_bytes_used += segment->appended;
        inspection->most_objects += segment->has_unsummarized
                                        ? segment->appended / SMALLEST_LISTED_BYTES
                                        : segment->records;
        inspection->degraded_segments += lost_chunks > 0;
        inspection->segments_beyond_parity += lost_chunks > segment->ec.parity;
    }
}

static int inspect_segments(struct volume *volume, enum inspection_depth depth,
                            struct inspection_progress progress, struct inspection *inspection)
{
    struct segment_table *table =
        segment_table_new(volume, volume->geometry, volume->segment_slots);
    struct replay_findings findings = {0};
    struct journal_replay *replay = NULL;
    struct segment *segment = NULL;
    const struct live_bitmap *dead = NULL;

    int rc =
        table ? journal_replay_new(volume, volume->queue, table, SCRATCH_BYTES, &findings, &replay)
              : fail_no_memory();
    if (rc == 0)
        count_segments(table, inspection);
    inspection->stamp = findings.stamp;
    inspection->damaged_journal_sectors = findings.damaged_sectors;

    for (uint64_t done = 0; depth == INSPECT_CONTENTS && rc == 0 &&
                            (rc = journal_replay_next(replay, &segment, &dead)) == 1;) {
        rc = scrub_segment(volume, volume->queue, table, segment, dead, &inspection->contents);
        if (progress.report)
            progress.report(++done, inspection->segments);
    }
    journal_replay_free(replay);
    segment_table_free(table);
    return rc;
}

int inspect(const weir_options *options, enum inspection_depth depth,
            struct inspection_progress progress, struct inspection *inspection)
{
    struct assembly_config config;
    struct volume *volume = NULL;

    if (!options->path_count)
        return fail(-EINVAL, "no device is named");

    struct env *env = aligned_alloc(CACHE_LINE_BYTES, sizeof *env);
    if (!env)
        return fail_no_memory();

    memset(env, 0, sizeof *env);
    env->logger = options_logger(&options->log);
    int rc = options_assembly(options, &env->logger, &config);
    config.access = depth == INSPECT_SHAPE ? DEVICE_PEEK : DEVICE_READ;
    config.keep_after_power_cut = true;
    config.erase = false;

    if (rc == 0)
        rc = volume_open(&config, env, &volume);
    if (rc == 0)
        describe_volume(volume, options, inspection);
    if (rc == 0 && inspection->is_warm)
        rc = inspect_segments(volume, depth, progress, inspection);

    volume_close(volume, false);
    free(env);
    return rc;
}
