#include "engine/maintenance/inspect.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/error.h"
#include "engine/config/memory_plan.h"
#include "flash/log/journal_replay.h"

#define SCRATCH_BYTES (64 * MIB)

enum { SMALLEST_LISTED_BYTES = RECORD_SEAL_BYTES + RECORD_HEADER_BYTES + RECORD_ALIGNMENT };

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
    const struct legacy *legacy = &volume->legacy;

    *inspection = (struct inspection){
        .state = legacy->clean       ? "closed"
                 : legacy->power_cut ? "cut off"
                                     : "open or killed",
        .geometry = volume->geometry,
        .capacity_bytes = budget_flash_capacity(volume),
        .opens = volume->epoch - 1,
        .lost_devices = volume_lost_members(volume),
        .retired_devices = volume->retired_devices,
        .is_complete = legacy->warm && !superblock_members(&volume->superblock, MEMBER_MISSING),
        .device_count = options->path_count,
        .is_warm = legacy->warm && volume_usable(volume),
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

static void count_segments(const struct table *table, struct inspection *inspection)
{
    for (const struct segment *segment = table->oldest; segment; segment = segment->newer) {
        unsigned lost_chunks = count_bits(table_lost_chunks(table, segment));

        inspection->segments++;
        inspection->segment_bytes_used += segment->appended;
        inspection->most_objects +=
            segment->has_tail ? segment->appended / SMALLEST_LISTED_BYTES : segment->records;
        inspection->degraded_segments += lost_chunks > 0;
        inspection->segments_beyond_parity += lost_chunks > segment->code.parity;
    }
}

static int inspect_segments(struct volume *volume, enum inspection_depth depth,
                            struct inspection_progress progress, struct inspection *inspection)
{
    struct table *table = table_new(volume, volume->geometry, volume->segment_slots);
    struct restore_findings findings = {0};
    struct restore *restore = NULL;
    struct segment *segment = NULL;
    const struct granules *dead = NULL;

    int rc = table ? restore_new(volume, volume->queue, table, SCRATCH_BYTES, &findings, &restore)
                   : fail_no_memory();
    if (rc == 0)
        count_segments(table, inspection);
    inspection->stamp = findings.stamp;
    inspection->damaged_journal_sectors = findings.damaged_sectors;

    for (uint64_t done = 0; depth == INSPECT_CONTENTS && rc == 0 &&
                            (rc = restore_next(restore, &segment, &dead)) == 1;) {
        rc = audit_segment(volume, volume->queue, table, segment, dead, &inspection->contents);
        if (progress.report)
            progress.report(++done, inspection->segments);
    }
    restore_free(restore);
    table_free(table);
    return rc;
}

int inspect(const weir_options *options, enum inspection_depth depth,
            struct inspection_progress progress, struct inspection *inspection)
{
    struct assembly_config config;
    struct volume *volume = NULL;

    if (!options->path_count)
        return fail(-EINVAL, "no device is named");

    struct services *services = aligned_alloc(CACHE_LINE_BYTES, sizeof *services);
    if (!services)
        return fail_no_memory();

    memset(services, 0, sizeof *services);
    services->notices = options_notices(&options->log);
    int rc = options_assembly(options, &services->notices, &config);
    config.access = depth == INSPECT_SHAPE ? DEVICE_PEEK : DEVICE_READ;
    config.keep_after_power_cut = true;
    config.erase = false;

    if (rc == 0)
        rc = volume_open(&config, services, &volume);
    if (rc == 0)
        describe_volume(volume, options, inspection);
    if (rc == 0 && inspection->is_warm)
        rc = inspect_segments(volume, depth, progress, inspection);

    volume_close(volume, false);
    free(services);
    return rc;
}
