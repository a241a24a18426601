#include "cli/devices.h"

static int report(const struct inspection *inspection, struct device_report *output)
{
    struct geometry geometry = inspection->geometry;

    device_report_word(output, "cache_id", inspection->cache_id);
    device_report_count(output, "format_version", FORMAT_VERSION);
    device_report_word(output, "state", inspection->state);
    device_report_count(output, "opens", inspection->opens);
    device_report_devices(output, inspection);
    device_report_count(output, "stripe", geometry.ec.data);
    device_report_count(output, "parity", geometry.ec.parity);
    device_report_size(output, "segment_size_bytes",
                       (uint64_t)geometry.extent_bytes * geometry.ec.data);
    device_report_size(output, "capacity_bytes", inspection->capacity_bytes);
    device_report_size(output, "used_bytes", inspection->segment_bytes_used);
    device_report_count(output, "segments", inspection->segments);
    device_report_count(output, "degraded_segments", inspection->degraded_segments);
    return 0;
}

static int run(const struct arguments *arguments)
{
    return devices_inspect(arguments, INSPECT_SHAPE, report);
}

const struct command info_command = {
    .name = "info",
    .summary = "describe the cache that devices hold",
    .description =
        "Name all of the cache's devices. Nothing is written, and the cache may be open.",
    .example = "weir info /var/cache/weir.img",
    .operand = "DEVICE",
    .takes_many_operands = true,
    .run = run,
};
