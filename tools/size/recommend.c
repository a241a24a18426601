#include "tools/size/recommend.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/units.h"
#include "tools/lib/report/terminal.h"

#define LEAST_DEVICE_BYTES (2 * MIB)
#define NEAR_THE_BEST 0.005
#define NO_GAIN 0.0005

/* A search starts at this part of the working set, and may end at a plateau past this multiple. */
enum { FIRST_PART = 16, AMPLE_MULTIPLE = 3, MOST_DOUBLINGS = 48 };

/* The first is enough for new objects to earn their hits. The others are for a write budget that
 * keeps flash from being of use. */
static const double fifo_shares[] = {0.02, 0.125, 0.5, 4};

struct search {
    const struct workload *workload;
    struct configuration configuration;
    struct trial best;
};

static int try_device(struct search *search, uint64_t device_bytes, struct trial *trial)
{
    terminal_status("trying a device of %s", format_size(device_bytes).text);
    search->configuration.device_bytes = device_bytes;

    int rc = trial_run(search->workload, &search->configuration, trial);
    if (rc == 0 && (!search->best.device_bytes || trial->hit_ratio > search->best.hit_ratio))
        search->best = *trial;
    return rc;
}

/* Doubles the device until it reaches the target, stops gaining, or is refused. Sets `*short_bytes`
 * to the last size that fell short, or 0. */
static int climb(struct search *search, double target, uint64_t *short_bytes)
{
    const struct workload *workload = search->workload;
    double share = search->configuration.fifo_share;
    uint64_t bytes =
        MAX((uint64_t)(workload->peak.bytes / FIRST_PART / (1 + share)), LEAST_DEVICE_BYTES);
    struct trial trial = {0};

    *short_bytes = 0;
    for (unsigned step = 0; step < MOST_DOUBLINGS; step++) {
        double before = trial.hit_ratio;

        int rc = try_device(search, bytes = round_size(bytes), &trial);

        /* A given memory may be too little for the first size, but not for a smaller one. */
        if (rc == -EINVAL && !*short_bytes && bytes > LEAST_DEVICE_BYTES) {
            bytes = MAX(bytes / 2, LEAST_DEVICE_BYTES);
            continue;
        }
        if (rc < 0)
            return rc == -EINVAL && *short_bytes ? 0 : rc;

        bool is_ample = (double)bytes * (1 + share) > AMPLE_MULTIPLE * workload->peak.bytes &&
                        bytes > 4 * profile_size_at(workload->profile, 1);
        if (trial.hit_ratio >= target || (step && is_ample && trial.hit_ratio - before < NO_GAIN))
            return 0;
        *short_bytes = bytes;
        bytes *= 2;
    }
    return 0;
}

/* Narrows down the smallest device that reaches the target, as `*enough` does. */
static int descend(struct search *search, double target, uint64_t short_bytes, struct trial *enough)
{
    for (;;) {
        uint64_t middle =
            round_size(MAX((short_bytes + enough->device_bytes) / 2, LEAST_DEVICE_BYTES));
        struct trial trial;

        if (middle >= enough->device_bytes)
            middle = round_size(MAX(short_bytes + 1, LEAST_DEVICE_BYTES));
        if (middle >= enough->device_bytes)
            return 0;

        int rc = try_device(search, middle, &trial);
        if (rc < 0 && rc != -EINVAL)
            return rc;
        if (rc == 0 && trial.hit_ratio >= target)
            *enough = trial;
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
static int find_obstacle(const struct goal *goal, const struct search *limited,
                         enum obstacle *obstacle)
{
    struct search search = {limited->workload, limited->configuration, {0}};
    uint64_t short_bytes;
    int rc = 0;

    if (goal->write_budget) {
        *obstacle = OBSTACLE_WRITE_BUDGET;
        search.configuration.write_budget = NULL;
        rc = climb(&search, goal->hit_ratio, &short_bytes);
    }
    if (rc == 0 && goal->memory_bytes && !is_clearly_better(&search, limited, goal->hit_ratio)) {
        *obstacle = OBSTACLE_MEMORY;
        search.configuration.memory_bytes = 0;
        rc = climb(&search, goal->hit_ratio, &short_bytes);
    }
    if (!is_clearly_better(&search, limited, goal->hit_ratio))
        *obstacle = OBSTACLE_WORKLOAD;
    return rc;
}

static void write_size(FILE *out, const char *flag, uint64_t bytes)
{
    const char *unit = " KMGT";

    for (; unit[1] && bytes % KIB == 0; unit++)
        bytes /= KIB;
    fprintf(out, "%s=%" PRIu64 "%.*s", flag, bytes, *unit != ' ', unit);
}

static int write_flags(const struct goal *goal, struct advice *advice)
{
    FILE *out = fmemopen(advice->flags, sizeof advice->flags - 1, "w");
    if (!out)
        return fail_no_memory();

    write_size(out, "--memory", advice->trial.memory_bytes);
    write_size(out, " --device-size", advice->trial.device_bytes);
    fprintf(out, " --objects=%" PRIu64, advice->trial.objects);
    if (goal->write_budget) {
        fputs(" --write-budget=", out);
        for (const char *letter = goal->write_budget; *letter; letter++) {
            if (*letter != ' ')
                fputc(*letter, out);
        }
    }
    return fclose(out) ? fail(-EINVAL, "--write-budget is too long") : 0;
}

int advise(const struct goal *goal, const struct workload *workload, struct advice *advice)
{
    size_t share_count = goal->write_budget && !goal->memory_bytes ? COUNT_OF(fifo_shares) : 1;
    struct search chosen = {.workload = workload};
    uint64_t short_bytes = 0;
    int rc = 0;

    for (size_t i = 0; i < share_count && chosen.best.hit_ratio < goal->hit_ratio; i++) {
        struct search search = {
            workload, {0, goal->memory_bytes, fifo_shares[i], goal->write_budget}, {0}};

        rc = climb(&search, goal->hit_ratio, &short_bytes);
        if (rc < 0)
            return rc;
        if (!i || is_clearly_better(&search, &chosen, goal->hit_ratio))
            chosen = search;
    }

    double target = goal->hit_ratio;
    if (chosen.best.hit_ratio < target) {
        rc = find_obstacle(goal, &chosen, &advice->obstacle);
        target = chosen.best.hit_ratio - NEAR_THE_BEST;
        short_bytes = 0;
    }

    advice->best_hit_ratio = chosen.best.hit_ratio;
    advice->trial = chosen.best;
    if (rc == 0)
        rc = descend(&chosen, target, short_bytes, &advice->trial);
    return rc < 0 ? rc : write_flags(goal, advice);
}
