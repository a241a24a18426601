#include "tools/sim/experiment/sim_metrics.h"

#include <math.h>

#include "tools/lib/report/ratio.h"
#include "tools/sim/cluster/cluster_model.h"

/* The kinds of cache that a metric applies to. */
enum {
    OF_EXPIRY = 1, /* object policies */
    OF_MODELS = 2,
    OF_CLUSTERS = 4,
    OF_FLASH_MODELS = OF_MODELS | OF_CLUSTERS,
    OF_ALL = OF_EXPIRY | OF_FLASH_MODELS,
};

static const struct {
    const char *key;
    const char *heading; /* NULL: only in JSON and CSV */
    unsigned applies_to;
} metrics[METRIC_COUNT] = {
    [METRIC_POLICY] = {"policy", "policy", OF_ALL},
    [METRIC_EXPIRY] = {"expiry", "expiry", OF_EXPIRY},
    [METRIC_SIZE] = {"size", "size", OF_ALL},
    [METRIC_PERCENT] = {"size_percent", "share", OF_ALL},
    [METRIC_REQUESTS] = {"requests", NULL, OF_ALL},
    [METRIC_MISSES] = {"misses", "misses", OF_ALL},
    [METRIC_MISS_RATIO] = {"miss_ratio", "miss ratio", OF_ALL},
    [METRIC_BYTE_MISS_RATIO] = {"byte_miss_ratio", "byte miss ratio", OF_ALL},
    [METRIC_EVICTIONS] = {"evictions", NULL, OF_EXPIRY | OF_MODELS},
    [METRIC_FLASH_BYTES] = {"flash_bytes_written", "flash writes", OF_FLASH_MODELS},
    [METRIC_AMPLIFICATION] = {"write_amplification", "written/set", OF_FLASH_MODELS},
    [METRIC_EXPIRATIONS] = {"expirations", "expired", OF_EXPIRY},
    [METRIC_PROBES] = {"expiry_probes", "probes", OF_EXPIRY},
    [METRIC_QUEUE_UPDATES] = {"expiry_queue_updates", "updates", OF_EXPIRY},
    [METRIC_QUEUE_ENTRIES] = {"peak_queue_entries", "entries", OF_EXPIRY},
    [METRIC_OVERDUE] = {"mean_overdue_seconds", "overdue", OF_EXPIRY},
    [METRIC_KEPT] = {"kept_ratio", "kept", OF_FLASH_MODELS},
    [METRIC_KEPT_AMPLIFICATION] = {"kept_write_amplification", "written/kept", OF_FLASH_MODELS},
    [METRIC_WRITE_IMBALANCE] = {"write_imbalance", "most/least", OF_CLUSTERS},
    [METRIC_MISS_STEP] = {"miss_step", "miss step", OF_CLUSTERS},
    [METRIC_REDUNDANCY] = {"redundancy", "redundancy", OF_CLUSTERS},
};

/* How many times `base` the value is. Nothing is as much as nothing. */
static double multiple(uint64_t value, uint64_t base)
{
    return base ? ratio(value, base) : value ? INFINITY : 1;
}

static struct table_value miss_step(const struct sim_counts *counts)
{
    if (!counts->has_lost_servers)
        return table_absent();
    return table_real(multiple(counts->misses_after_loss, counts->misses_without_loss) - 1);
}

struct table_value sim_metric(const struct experiment *experiment, size_t cache, enum metric_id id)
{
    const struct sim_plan *plan = &experiment->plan;
    const struct sim_plan_variant *variant = &plan->variants[cache / plan->size_count];
    const struct sim_plan_size *size = &plan->sizes[cache % plan->size_count];
    const struct sim_counts *counts = &experiment->counts[cache];
    unsigned kind = plan->cluster.servers    ? OF_CLUSTERS
                    : variant->policy->model ? OF_MODELS
                                             : OF_EXPIRY;

    if (!(metrics[id].applies_to & kind))
        return table_absent();

    uint64_t kept_bytes = counts->set_bytes - counts->filtered_bytes;
    const struct table_value all[METRIC_COUNT] = {
        [METRIC_POLICY] = table_text(variant->policy_text),
        [METRIC_EXPIRY] = table_text(variant->expiry_text),
        [METRIC_SIZE] =
            plan->unit == SIM_BYTES ? table_bytes(size->capacity) : table_count(size->capacity),
        [METRIC_PERCENT] = size->percent > 0 ? table_real(size->percent) : table_absent(),
        [METRIC_REQUESTS] = table_count(counts->requests),
        [METRIC_MISSES] = table_count(counts->misses),
        [METRIC_MISS_RATIO] = table_real(ratio(counts->misses, counts->requests)),
        [METRIC_BYTE_MISS_RATIO] = table_real(ratio(counts->missed_bytes, counts->request_bytes)),
        [METRIC_EVICTIONS] = table_count(counts->evictions),
        [METRIC_FLASH_BYTES] = table_bytes(counts->flash_bytes_written),
        [METRIC_AMPLIFICATION] = table_real(ratio(counts->flash_bytes_written, counts->set_bytes)),
        [METRIC_EXPIRATIONS] = table_count(counts->expirations),
        [METRIC_PROBES] = table_count(counts->expiry_probes),
        [METRIC_QUEUE_UPDATES] = table_count(counts->expiry_queue_updates),
        [METRIC_QUEUE_ENTRIES] = table_count(counts->peak_queue_entries),
        [METRIC_OVERDUE] = table_real(ratio(counts->overdue_seconds, counts->expirations)),
        [METRIC_KEPT] = table_real(ratio(kept_bytes, counts->set_bytes)),
        [METRIC_KEPT_AMPLIFICATION] = table_real(ratio(counts->flash_bytes_written, kept_bytes)),
        [METRIC_WRITE_IMBALANCE] =
            table_real(multiple(counts->most_server_bytes, counts->least_server_bytes)),
        [METRIC_MISS_STEP] = miss_step(counts),
        [METRIC_REDUNDANCY] = table_text(redundancy_name(variant->redundancy)),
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
    if (experiment->plan.cluster.servers &&
        (id == METRIC_AMPLIFICATION || id == METRIC_KEPT || id == METRIC_KEPT_AMPLIFICATION))
        return false; /* they would make the table too wide */

    for (size_t cache = 0; cache < experiment_cache_count(experiment); cache++) {
        if (sim_metric(experiment, cache, id).kind != VALUE_ABSENT)
            return true;
    }
    return false;
}

static struct table_value value_by_policy(const void *experiment, size_t row, size_t column)
{
    return sim_metric(experiment, row, (enum metric_id)column);
}

/* Programs may read CSV by position, so the redundancy is its last column. */
static enum metric_id metric_by_size(size_t column)
{
    return column ? (enum metric_id)(column - 1) : METRIC_REDUNDANCY;
}

static struct table_value value_by_size(const void *experiment, size_t row, size_t column)
{
    const struct sim_plan *plan = &((const struct experiment *)experiment)->plan;
    size_t cache = row % plan->variant_count * plan->size_count + row / plan->variant_count;

    return sim_metric(experiment, cache, metric_by_size(column));
}

static struct cell as_percent(double percent)
{
    return cell_printf("%g%%", percent);
}

static struct cell as_share(double share)
{
    return cell_printf("%.1f%%", 100 * share);
}

static struct cell as_change(double change)
{
    return cell_printf("%+.1f%%", 100 * change);
}

static struct cell as_seconds(double seconds)
{
    return cell_printf("%.1f s", seconds);
}

struct table sim_table_by_policy(const struct experiment *experiment)
{
    struct table table = {.column_count = METRIC_COUNT,
                          .row_count = experiment_cache_count(experiment),
                          .value_at = value_by_policy,
                          .source = experiment};

    for (enum metric_id id = 0; id < METRIC_COUNT; id++) {
        table.columns[id].key = metrics[id].key;
        table.columns[id].heading =
            sim_metric_is_shown(experiment, id) ? metrics[id].heading : NULL;
    }
    table.columns[METRIC_POLICY].is_left_aligned = true;
    table.columns[METRIC_EXPIRY].is_left_aligned = true;
    table.columns[METRIC_REDUNDANCY].is_left_aligned = true;
    table.columns[METRIC_MISS_STEP].format = as_change;
    table.columns[METRIC_PERCENT].format = as_percent;
    table.columns[METRIC_KEPT].format = as_share;
    table.columns[METRIC_OVERDUE].format = as_seconds;
    return table;
}

struct table sim_table_by_size(const struct experiment *experiment)
{
    const struct table by_policy = sim_table_by_policy(experiment);
    struct table table = by_policy;

    for (size_t column = 0; column < METRIC_COUNT; column++)
        table.columns[column] = by_policy.columns[metric_by_size(column)];
    table.value_at = value_by_size;
    table.rows_per_group = experiment->plan.variant_count;
    return table;
}
