#include "tools/size/recommend.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/units.h"
#include "tools/lib/report/terminal.h"

#define MIN_DEVICE_BYTES (2 * MIB)
#define NEAR_THE_BEST 0.005
#define NO_GAIN 0.0005

/* A search starts at this part of the working set, and may end at a plateau past this multiple. */
enum { FIRST_PART = 16, AMPLE_MULTIPLE = 3, MAX_DOUBLINGS = 48 };

/* The first share keeps new objects in DRAM long enough to be hit. The larger ones are for a write
 * budget so low that flash is of little use. */
static const double fifo_shares[] = {0.02, 0.125, 0.5, 4};

struct search {
    const struct workload *workload;
    struct configuration configuration;
    struct candidate_result best;
};

static int try_device(struct search *search, uint64_t device_bytes,
                      struct candidate_result *candidate)
{
    terminal_status("trying a device of %s", format_size(device_bytes).text);
    search->configuration.device_bytes = device_bytes;

    int rc = candidate_run(search->workload, &search->configuration, candidate);
    if (rc == 0 && (!search->best.device_bytes || candidate->hit_ratio > search->best.hit_ratio))
        search->best = *candidate;
    return rc;
}

/* Doubles the device until it reaches the target, stops gaining, or is refused. Sets `*short_bytes`
 * to the last size that fell short, or 0. */
static int double_until_reached(struct search *search, double target, uint64_t *short_bytes)
{
    const struct workload *workload = search->workload;
    double share = search->configuration.fifo_share;
    uint64_t bytes =
        MAX((uint64_t)(workload->peak.bytes / FIRST_PART / (1 + share)), MIN_DEVICE_BYTES);
    struct candidate_result candidate = {0};

    *short_bytes = 0;
    for (unsigned step = 0; step < MAX_DOUBLINGS; step++) {
        double before = candidate.hit_ratio;

        int rc = try_device(search, bytes = round_size(bytes), &candidate);

        /* A given memory may be too little for the first size, but not for a smaller one. */
        if (rc == -EINVAL && !*short_bytes && bytes > MIN_DEVICE_BYTES) {
            bytes = MAX(bytes / 2, MIN_DEVICE_BYTES);
            continue;
        }
        if (rc < 0)
            return rc == -EINVAL && *short_bytes ? 0 : rc;

        bool is_ample = (double)bytes * (1 + share) > AMPLE_MULTIPLE * workload->peak.bytes &&
                        bytes > 4 * profile_size_at(workload->profile, 1);
        if (candidate.hit_ratio >= target ||
            (step && is_ample && candidate.hit_ratio - before < NO_GAIN))
            return 0;
        *short_bytes = bytes;
        bytes *= 2;
    }
    return 0;
}

/* Narrows down the smallest device that reaches the target, as `*enough` does. */
static int bisect_device_size(struct search *search, double target, uint64_t short_bytes,
                              struct candidate_result *enough)
{
    for (;;) {
        uint64_t middle =
            round_size(MAX((short_bytes + enough->device_bytes) / 2, MIN_DEVICE_BYTES));
        struct candidate_result candidate;

        if (middle >= enough->device_bytes)
            middle = round_size(MAX(short_bytes + 1, MIN_DEVICE_BYTES));
        if (middle >= enough->device_bytes)
            return 0;

        int rc = try_device(search, middle, &candidate);
        if (rc < 0 && rc != -EINVAL)
            return rc;
        if (rc == 0 && candidate.hit_ratio >= target)
            *enough = candidate;
        else
            short_bytes = middle;
    }
}

static bool is_clearly_better(const struct search *search, const struct search *other,
                              double target)
{
    return search->best.hit_ratio >= fmin(target, other->best.hit_ratio + NEAR_THE_BEST);
}

/* Lifts one limit after the other, until that helps. */
static int find_limiting_factor(const struct goal *goal, const struct search *limited,
                                enum limiting_factor *limited_by)
{
    struct search search = {limited->workload, limited->configuration, {0}};
    uint64_t short_bytes;
    int rc = 0;

    if (goal->write_budget) {
        *limited_by = LIMITED_BY_WRITE_BUDGET;
        search.configuration.write_budget = NULL;
        rc = double_until_reached(&search, goal->hit_ratio, &short_bytes);
    }
    if (rc == 0 && goal->memory_bytes && !is_clearly_better(&search, limited, goal->hit_ratio)) {
        *limited_by = LIMITED_BY_MEMORY;
        search.configuration.memory_bytes = 0;
        rc = double_until_reached(&search, goal->hit_ratio, &short_bytes);
    }
    if (!is_clearly_better(&search, limited, goal->hit_ratio))
        *limited_by = LIMITED_BY_WORKLOAD;
    return rc;
}

static void write_size(FILE *out, const char *flag, uint64_t bytes)
{
    const char *unit = " KMGT";

    for (; unit[1] && bytes % KIB == 0; unit++)
        bytes /= KIB;
    fprintf(out, "%s=%" PRIu64 "%.*s", flag, bytes, *unit != ' ', unit);
}

static int write_flags(const struct goal *goal, struct recommendation *recommendation)
{
    FILE *out = fmemopen(recommendation->flags, sizeof recommendation->flags - 1, "w");
    if (!out)
        return fail_no_memory();

    write_size(out, "--memory", recommendation->candidate.memory_bytes);
    write_size(out, " --device-size", recommendation->candidate.device_bytes);
    fprintf(out, " --objects=%" PRIu64, recommendation->candidate.objects);

    /* These are always named, because weir serve has other defaults than the library. */
    fprintf(out, " --admission=auto --minimize=%s", assumed_minimize(&goal->assumptions));
    if (goal->assumptions.filters_always)
        fputs(" --filter=always", out);
    if (goal->write_budget) {
        fputs(" --write-budget=", out);
        for (const char *letter = goal->write_budget; *letter; letter++) {
            if (*letter != ' ')
                fputc(*letter, out);
        }
    }
    return fclose(out) ? fail(-EINVAL, "--write-budget is too long") : 0;
}

int recommend(const struct goal *goal, const struct workload *workload,
              struct recommendation *recommendation)
{
    size_t share_count = goal->write_budget && !goal->memory_bytes ? COUNT_OF(fifo_shares) : 1;
    struct search chosen = {.workload = workload};
    uint64_t short_bytes = 0;
    int rc = 0;

    for (size_t i = 0; i < share_count && chosen.best.hit_ratio < goal->hit_ratio; i++) {
        struct search search = {
            workload, {0, goal->memory_bytes, fifo_shares[i], goal->write_budget}, {0}};

        rc = double_until_reached(&search, goal->hit_ratio, &short_bytes);
        if (rc < 0)
            return rc;
        if (!i || is_clearly_better(&search, &chosen, goal->hit_ratio))
            chosen = search;
    }

    double target = goal->hit_ratio;
    if (chosen.best.hit_ratio < target) {
        rc = find_limiting_factor(goal, &chosen, &recommendation->limited_by);
        target = chosen.best.hit_ratio - NEAR_THE_BEST;
        short_bytes = 0;
    }

    recommendation->best_hit_ratio = chosen.best.hit_ratio;
    recommendation->candidate = chosen.best;
    if (rc == 0)
        rc = bisect_device_size(&chosen, target, short_bytes, &recommendation->candidate);
    return rc < 0 ? rc : write_flags(goal, recommendation);
}
