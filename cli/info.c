#include "cli/devices.h"

static int report(const struct inspection *inspection, struct figures *figures)
{
    struct geometry geometry = inspection->geometry;

    figures_word(figures, "cache_id", inspection->cache_id);
    figures_count(figures, "format_version", FORMAT_VERSION);
    figures_word(figures, "state", inspection->state);
    figures_count(figures, "opens", inspection->opens);
    figures_devices(figures, inspection);
    figures_count(figures, "stripe", geometry.code.data);
    figures_count(figures, "parity", geometry.code.parity);
    figures_size(figures, "segment_size_bytes",
                 (uint64_t)geometry.extent_bytes * geometry.code.data);
    figures_size(figures, "capacity_bytes", inspection->capacity_bytes);
    figures_size(figures, "used_bytes", inspection->segment_bytes_used);
    figures_count(figures, "segments", inspection->segments);
    figures_count(figures, "degraded_segments", inspection->degraded_segments);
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
