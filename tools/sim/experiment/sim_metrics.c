#include "tools/sim/experiment/sim_metrics.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/units.h"
#include "tools/lib/report/ratio.h"

enum applies_to { OF_ALL, OF_FLASH_MODELS, OF_EXPIRY };

static const struct {
    const char *key;
    const char *heading; /* NULL: not in tables */
    enum applies_to applies_to;
} metrics[METRIC_COUNT] = {
    [METRIC_POLICY] = {"policy", "policy", OF_ALL},
    [METRIC_EXPIRY] = {"expiry", "expiry", OF_EXPIRY},
    [METRIC_SIZE] = {"size", "size", OF_ALL},
    [METRIC_PERCENT] = {"size_percent", "share", OF_ALL},
    [METRIC_REQUESTS] = {"requests", NULL, OF_ALL},
    [METRIC_MISSES] = {"misses", "misses", OF_ALL},
    [METRIC_MISS_RATIO] = {"miss_ratio", "miss ratio", OF_ALL},
    [METRIC_BYTE_MISS_RATIO] = {"byte_miss_ratio", "byte miss ratio", OF_ALL},
    [METRIC_EVICTIONS] = {"evictions", NULL, OF_ALL},
    [METRIC_FLASH_BYTES] = {"flash_bytes_written", "flash writes", OF_FLASH_MODELS},
    [METRIC_AMPLIFICATION] = {"write_amplification", "written/set", OF_FLASH_MODELS},
    [METRIC_EXPIRATIONS] = {"expirations", "expired", OF_EXPIRY},
    [METRIC_PROBES] = {"expiry_probes", "probes", OF_EXPIRY},
    [METRIC_QUEUE_UPDATES] = {"expiry_queue_updates", "updates", OF_EXPIRY},
    [METRIC_QUEUE_ENTRIES] = {"peak_queue_entries", "entries", OF_EXPIRY},
    [METRIC_OVERDUE] = {"mean_overdue_seconds", "overdue", OF_EXPIRY},
};

const char *sim_metric_key(enum metric_id id)
{
    return metrics[id].key;
}

const char *sim_metric_heading(enum metric_id id)
{
    return metrics[id].heading;
}

static struct sim_metric text(const char *value)
{
    return (struct sim_metric){.kind = METRIC_TEXT, .text = value};
}

static struct sim_metric count(uint64_t value)
{
    return (struct sim_metric){.kind = METRIC_WHOLE, .whole = value, .real = (double)value};
}

static struct sim_metric bytes(uint64_t value)
{
    return (struct sim_metric){.kind = METRIC_BYTES, .whole = value, .real = (double)value};
}

static struct sim_metric real(double value)
{
    return (struct sim_metric){.kind = METRIC_REAL, .real = value};
}

struct sim_metric sim_metric(const struct experiment *experiment, size_t cache, enum metric_id id)
{
    const struct sim_plan *plan = &experiment->plan;
    const struct sim_plan_variant *variant = &plan->variants[cache / plan->size_count];
    const struct sim_plan_size *size = &plan->sizes[cache % plan->size_count];
    const struct sim_counts *counts = &experiment->counts[cache];

    if (metrics[id].applies_to == (variant->policy->model ? OF_EXPIRY : OF_FLASH_MODELS))
        return (struct sim_metric){.kind = METRIC_ABSENT};

    const struct sim_metric all[METRIC_COUNT] = {
        [METRIC_POLICY] = text(variant->policy_text),
        [METRIC_EXPIRY] = text(variant->expiry_text),
        [METRIC_SIZE] = plan->unit == SIM_BYTES ? bytes(size->capacity) : count(size->capacity),
        [METRIC_PERCENT] = {size->percent > 0 ? METRIC_REAL : METRIC_ABSENT, .real = size->percent},
        [METRIC_REQUESTS] = count(counts->requests),
        [METRIC_MISSES] = count(counts->misses),
        [METRIC_MISS_RATIO] = real(ratio(counts->misses, counts->requests)),
        [METRIC_BYTE_MISS_RATIO] = real(ratio(counts->missed_bytes, counts->request_bytes)),
        [METRIC_EVICTIONS] = count(counts->evictions),
        [METRIC_FLASH_BYTES] = bytes(counts->flash_bytes_written),
        [METRIC_AMPLIFICATION] = real(ratio(counts->flash_bytes_written, counts->set_bytes)),
        [METRIC_EXPIRATIONS] = count(counts->expirations),
        [METRIC_PROBES] = count(counts->expiry_probes),
        [METRIC_QUEUE_UPDATES] = count(counts->expiry_queue_updates),
        [METRIC_QUEUE_ENTRIES] = count(counts->peak_queue_entries),
        [METRIC_OVERDUE] = real(ratio(counts->overdue_seconds, counts->expirations)),
    };
    return all[id];
}

bool sim_metric_is_shown(const struct experiment *experiment, enum metric_id id)
{
    if (!metrics[id].heading ||
        (metrics[id].applies_to == OF_EXPIRY && !experiment->plan.compares_expiries))
        return false;
    if (id == METRIC_BYTE_MISS_RATIO)
        return experiment->traits.has_sizes;

    for (size_t cache = 0; cache < experiment_cache_count(experiment); cache++) {
        if (sim_metric(experiment, cache, id).kind != METRIC_ABSENT)
            return true;
    }
    return false;
}

struct sim_cell sim_metric_cell(const struct experiment *experiment, size_t row, enum metric_id id)
{
    const struct sim_plan *plan = &experiment->plan;
    size_t cache = row % plan->variant_count * plan->size_count + row / plan->variant_count;
    struct sim_metric metric = sim_metric(experiment, cache, id);
    struct sim_cell cell = {"-"};

    if (metric.kind == METRIC_TEXT)
        snprintf(cell.text, sizeof cell.text, "%s", metric.text);
    else if (metric.kind == METRIC_WHOLE)
        snprintf(cell.text, sizeof cell.text, "%" PRIu64, metric.whole);
    else if (metric.kind == METRIC_BYTES)
        snprintf(cell.text, sizeof cell.text, "%s", format_size(metric.whole).text);
    else if (metric.kind == METRIC_REAL)
        snprintf(cell.text, sizeof cell.text,
                 id == METRIC_PERCENT   ? "%g%%"
                 : id == METRIC_OVERDUE ? "%.1f s"
                                        : "%.4f",
                 metric.real);
    return cell;
}
