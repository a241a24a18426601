#include "edge/admin/metrics_source.h"

#include <inttypes.h>
#include <stdio.h>

const double forecast_scales[FORECAST_COUNT] = {0.5, 1, 2, 4};

uint64_t gauges_stat(const struct gauges *gauges, const char *name)
{
    uint64_t value = 0;

    return weir_stat(gauges->cache, name, &value) == 0 ? value : 0;
}

uint64_t gauges_device_stat(const struct gauges *gauges, uint64_t device, const char *name)
{
    char whole[64];

    (void)snprintf(whole, sizeof whole, "device.%" PRIu64 ".%s", device, name);
    return gauges_stat(gauges, whole);
}

struct view gauges_device_path(const struct gauges *gauges, uint64_t device)
{
    struct view rest = view_of(gauges->devices ? gauges->devices : "");

    for (; device; device--)
        (void)view_split(&rest, ',');
    return view_trim(view_split(&rest, ','));
}

bool gauges_forecast(const struct gauges *gauges, double scale, double *hit_ratio)
{
    double capacity_bytes = (double)gauges_stat(gauges, "capacity_bytes") * scale;

    return weir_expected_hit_ratio(gauges->cache, (uint64_t)capacity_bytes, hit_ratio) == 0;
}

uint64_t gauges_stalled_clients(const struct gauges *gauges)
{
    uint64_t total = 0;

    for (size_t number = 0; number < gauges->settings->threads; number++)
        total += shift_worker(gauges->shift, number)->links.dropped;
    return total;
}
