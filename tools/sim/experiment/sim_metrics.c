#include "tools/sim/experiment/sim_metrics.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/units.h"
#include "tools/lib/report/ratio.h"

enum audience { OF_ALL, OF_FLASH_MODELS, OF_EXPIRY };

static const struct {
    const char *key;
    const char *heading; /* NULL: not in tables */
    enum audience audience;
} figures[FIGURE_COUNT] = {
    [FIGURE_POLICY] = {"policy", "policy", OF_ALL},
    [FIGURE_EXPIRY] = {"expiry", "expiry", OF_EXPIRY},
    [FIGURE_SIZE] = {"size", "size", OF_ALL},
    [FIGURE_PERCENT] = {"size_percent", "share", OF_ALL},
    [FIGURE_REQUESTS] = {"requests", NULL, OF_ALL},
    [FIGURE_MISSES] = {"misses", "misses", OF_ALL},
    [FIGURE_MISS_RATIO] = {"miss_ratio", "miss ratio", OF_ALL},
    [FIGURE_BYTE_MISS_RATIO] = {"byte_miss_ratio", "byte miss ratio", OF_ALL},
    [FIGURE_EVICTIONS] = {"evictions", NULL, OF_ALL},
    [FIGURE_FLASH_BYTES] = {"flash_bytes_written", "flash writes", OF_FLASH_MODELS},
    [FIGURE_AMPLIFICATION] = {"write_amplification", "written/set", OF_FLASH_MODELS},
    [FIGURE_EXPIRATIONS] = {"expirations", "expired", OF_EXPIRY},
    [FIGURE_PROBES] = {"expiry_probes", "probes", OF_EXPIRY},
    [FIGURE_QUEUE_UPDATES] = {"expiry_queue_updates", "updates", OF_EXPIRY},
    [FIGURE_QUEUE_ENTRIES] = {"peak_queue_entries", "entries", OF_EXPIRY},
    [FIGURE_OVERDUE] = {"mean_overdue_seconds", "overdue", OF_EXPIRY},
};

const char *sim_figure_key(enum figure_id id)
{
    return figures[id].key;
}

const char *sim_figure_heading(enum figure_id id)
{
    return figures[id].heading;
}

static struct sim_figure text(const char *value)
{
    return (struct sim_figure){.kind = FIGURE_TEXT, .text = value};
}

static struct sim_figure count(uint64_t value)
{
    return (struct sim_figure){.kind = FIGURE_WHOLE, .whole = value, .real = (double)value};
}

static struct sim_figure bytes(uint64_t value)
{
    return (struct sim_figure){.kind = FIGURE_BYTES, .whole = value, .real = (double)value};
}

static struct sim_figure real(double value)
{
    return (struct sim_figure){.kind = FIGURE_REAL, .real = value};
}

struct sim_figure sim_figure(const struct study *study, size_t cache, enum figure_id id)
{
    const struct sim_plan *plan = &study->plan;
    const struct sim_plan_variant *variant = &plan->variants[cache / plan->size_count];
    const struct sim_plan_size *size = &plan->sizes[cache % plan->size_count];
    const struct sim_counts *counts = &study->counts[cache];

    if (figures[id].audience == (variant->policy->model ? OF_EXPIRY : OF_FLASH_MODELS))
        return (struct sim_figure){.kind = FIGURE_ABSENT};

    const struct sim_figure all[FIGURE_COUNT] = {
        [FIGURE_POLICY] = text(variant->policy_text),
        [FIGURE_EXPIRY] = text(variant->expiry_text),
        [FIGURE_SIZE] = plan->unit == SIM_BYTES ? bytes(size->capacity) : count(size->capacity),
        [FIGURE_PERCENT] = {size->percent > 0 ? FIGURE_REAL : FIGURE_ABSENT, .real = size->percent},
        [FIGURE_REQUESTS] = count(counts->requests),
        [FIGURE_MISSES] = count(counts->misses),
        [FIGURE_MISS_RATIO] = real(ratio(counts->misses, counts->requests)),
        [FIGURE_BYTE_MISS_RATIO] = real(ratio(counts->missed_bytes, counts->request_bytes)),
        [FIGURE_EVICTIONS] = count(counts->evictions),
        [FIGURE_FLASH_BYTES] = bytes(counts->flash_bytes_written),
        [FIGURE_AMPLIFICATION] = real(ratio(counts->flash_bytes_written, counts->set_bytes)),
        [FIGURE_EXPIRATIONS] = count(counts->expirations),
        [FIGURE_PROBES] = count(counts->expiry_probes),
        [FIGURE_QUEUE_UPDATES] = count(counts->expiry_queue_updates),
        [FIGURE_QUEUE_ENTRIES] = count(counts->peak_queue_entries),
        [FIGURE_OVERDUE] = real(ratio(counts->overdue_seconds, counts->expirations)),
    };
    return all[id];
}

bool sim_figure_is_shown(const struct study *study, enum figure_id id)
{
    if (!figures[id].heading ||
        (figures[id].audience == OF_EXPIRY && !study->plan.compares_expiries))
        return false;
    if (id == FIGURE_BYTE_MISS_RATIO)
        return study->traits.has_sizes;

    for (size_t cache = 0; cache < study_cache_count(study); cache++) {
        if (sim_figure(study, cache, id).kind != FIGURE_ABSENT)
            return true;
    }
    return false;
}

struct sim_cell sim_figure_cell(const struct study *study, size_t row, enum figure_id id)
{
    const struct sim_plan *plan = &study->plan;
    size_t cache = row % plan->variant_count * plan->size_count + row / plan->variant_count;
    struct sim_figure figure = sim_figure(study, cache, id);
    struct sim_cell cell = {"-"};

    if (figure.kind == FIGURE_TEXT)
        snprintf(cell.text, sizeof cell.text, "%s", figure.text);
    else if (figure.kind == FIGURE_WHOLE)
        snprintf(cell.text, sizeof cell.text, "%" PRIu64, figure.whole);
    else if (figure.kind == FIGURE_BYTES)
        snprintf(cell.text, sizeof cell.text, "%s", format_size(figure.whole).text);
    else if (figure.kind == FIGURE_REAL)
        snprintf(cell.text, sizeof cell.text,
                 id == FIGURE_PERCENT   ? "%g%%"
                 : id == FIGURE_OVERDUE ? "%.1f s"
                                        : "%.4f",
                 figure.real);
    return cell;
}
