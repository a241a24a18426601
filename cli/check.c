#include <stdlib.h>

#include "cli/devices.h"

static int report(const struct inspection *inspection, struct device_report *output)
{
    const struct scrub_findings *contents = &inspection->contents;
    const struct {
        const char *name;
        uint64_t count;
    } faults[] = {
        {"degraded_segments", inspection->degraded_segments},
        {"damaged_superblocks", inspection->damaged_superblocks},
        {"damaged_journal_sectors", inspection->damaged_journal_sectors},
        {"damaged_summaries", contents->damaged_summaries},
        {"damaged_objects", contents->damaged_objects},
        {"mendable_records", contents->mendable_records},
        {"inconsistent_parity_rows", contents->inconsistent_stripes},
    };
    bool is_sound = inspection->is_warm && !inspection->lost_devices;

    device_report_word(output, "state", inspection->state);
    device_report_devices(output, inspection);
    device_report_count(output, "segments", inspection->segments);
    device_report_count(output, "objects", contents->objects);
    device_report_size(output, "keys_and_values_bytes", contents->object_bytes);
    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        device_report_count(output, faults[i].name, faults[i].count);
        is_sound = is_sound && !faults[i].count;
    }

    device_report_word(output, "result", is_sound ? "sound" : "damaged");
    return is_sound ? 0 : EXIT_FAILURE;
}

static int run(const struct arguments *arguments)
{
    return devices_inspect(arguments, INSPECT_CONTENTS, report);
}

const struct command check_command = {
    .name = "check",
    .summary = "verify every live record, the journal and the parity; writes nothing",
    .description =
        "Name all of the cache's devices; the cache must not be open. The exit status is\n"
        "1 if anything is damaged or missing. A damaged cache still opens, and misses\n"
        "what it cannot serve whole.",
    .example = "weir check /dev/nvme1n1 /dev/nvme2n1 /dev/nvme3n1",
    .operand = "DEVICE",
    .takes_many_operands = true,
    .run = run,
};
