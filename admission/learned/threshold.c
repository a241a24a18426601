#include "admission/learned/threshold.h"

#include <math.h>

#include "base/bytes.h"

/* The base cost, in misses, of writing an object of the mean size. In DRAM it is only a copy. */
#define FLASH_WEAR_COST 1.0
#define DRAM_WEAR_COST 0.1

/* When the log cycle exceeds this many capacities of new objects, writes are already rare, and a
 * few more hits would take many times as many. The wear cost then rises with the square root of the
 * cycle. A steeper rise would stop writes altogether. */
#define LONG_CYCLE 4.0

/* For each 1% more misses than the shadow cache has, the wear cost falls by about a fifth, down to
 * LEAST_DISCOUNT of its base. The prior damps that comparison while there are few misses. */
#define DISCOUNT_STEEPNESS 25.0
#define LEAST_DISCOUNT 0.1
#define STATS_PRIOR_MISSES 100.0
#define LEAST_STATS_MISSES 1000.0

/* The discount ends when the cache writes this many times as much as the shadow cache, since a lack
 * of writes cannot then explain the extra misses. */
#define MOST_DISCOUNTED_WRITES 1.5

/* When sets far outnumber misses, no single write saves much, although together they may prevent
 * most misses. So when misses per set fall below the first share, the wear cost falls in
 * proportion, until they reach the second. */
#define FULL_WEAR_COST_MISS_SHARE 0.5
#define LEAST_MISS_SHARE 0.02

/* Cycle lengths, in capacities of new objects. The first is assumed until the log is full. */
#define FIRST_CYCLE 3.0
#define LONGEST_CYCLE 64.0

/* This share of the capacity is counted as reclaimed with no hits. Without it, a few hot segments
 * could raise the threshold until nothing is written, and no other segment would be reclaimed. */
#define RECLAIMED_PRIOR 0.125

enum { ITERATIONS = 30 };

void threshold_init(struct threshold *threshold, const struct admission_config *config)
{
    *threshold = (struct threshold){.cycle_ticks = FIRST_CYCLE * TICKS_PER_CAPACITY,
                                    .capacity_bytes = (double)MAX(config->capacity_bytes, 1),
                                    .on_flash = config->on_flash,
                                    .counts_bytes = config->counts_bytes};
}

void traffic_add_new_object(struct traffic *traffic, unsigned objects, uint64_t bytes,
                            bool has_free_space, bool is_written)
{
    double weight = (double)MAX(bytes, objects);

    traffic->new_objects += objects;
    traffic->new_object_bytes += weight;
    if (is_written) {
        traffic->written_bytes += has_free_space ? weight * (1 / FIRST_CYCLE) : weight;
        traffic->displacing_bytes += has_free_space ? 0 : weight;
    }
}

static unsigned reinsertion_bin_of(unsigned class_id, unsigned size_bin)
{
    return (class_id - NEW_OBJECT_CLASSES) * SIZE_BINS + size_bin;
}

void traffic_add_reinsertion_candidate(struct traffic *traffic, unsigned class_id, uint64_t bytes,
                                       bool is_reinserted)
{
    unsigned bin = reinsertion_bin_of(class_id, size_bin_of(bytes));
    struct candidate_totals *totals = &traffic->candidates[bin];

    if (totals->objects == 0)
        traffic->used_bins[traffic->used_count++] = (uint16_t)bin;
    totals->objects++;
    totals->bytes += (double)MAX(bytes, 1);
    if (is_reinserted) {
        traffic->written_bytes += (double)bytes;
        traffic->displacing_bytes += (double)bytes;
    }
}

static void move_sum(double *to, double *from)
{
    *to += *from;
    *from = 0;
}

void threshold_merge(struct threshold *threshold, struct traffic *traffic)
{
    struct traffic *recent = &threshold->recent;

    move_sum(&recent->new_objects, &traffic->new_objects);
    move_sum(&recent->new_object_bytes, &traffic->new_object_bytes);
    move_sum(&recent->written_bytes, &traffic->written_bytes);
    move_sum(&recent->displacing_bytes, &traffic->displacing_bytes);
    while (traffic->used_count) {
        unsigned bin = traffic->used_bins[--traffic->used_count];

        move_sum(&recent->candidates[bin].objects, &traffic->candidates[bin].objects);
        move_sum(&recent->candidates[bin].bytes, &traffic->candidates[bin].bytes);
    }
}

double threshold_mean_bytes(const struct threshold *threshold)
{
    return threshold->recent.new_object_bytes / threshold->recent.new_objects;
}

void threshold_measure_cycle(struct threshold *threshold)
{
    double written_share = MAX(threshold->recent.written_bytes / threshold->recent.new_object_bytes,
                               1 / LONGEST_CYCLE);

    threshold->cycle_ticks = MAX(TICKS_PER_CAPACITY / written_share, FIRST_BIN_TICKS);
}

static double wear_cost_of(const struct threshold *threshold)
{
    double miss_cost = threshold->counts_bytes ? threshold_mean_bytes(threshold) : 1;
    double per_byte = miss_cost / threshold_mean_bytes(threshold);

    if (!threshold->on_flash)
        return DRAM_WEAR_COST * per_byte;

    double rate_factor = sqrt(MAX(threshold->cycle_ticks / TICKS_PER_CAPACITY / LONG_CYCLE, 1));
    double prior = STATS_PRIOR_MISSES * miss_cost;
    double excess_misses = (threshold->stats.real_misses - threshold->stats.shadow_misses) /
                           (threshold->stats.shadow_misses + prior);
    double write_ratio = threshold->recent.displacing_bytes / threshold->capacity_bytes /
                         (threshold->stats.shadow_cycles + 1e-9);
    double write_headroom =
        (MOST_DISCOUNTED_WRITES - MAX(write_ratio, 1)) / (MOST_DISCOUNTED_WRITES - 1);
    double discount = exp(-DISCOUNT_STEEPNESS * MAX(excess_misses, 0) * MAX(write_headroom, 0));
    double miss_share = (threshold->stats.shadow_misses + prior) / (threshold->stats.sets + prior);
    double scale = MIN(MAX(miss_share, LEAST_MISS_SHARE) / FULL_WEAR_COST_MISS_SHARE, 1);
    return FLASH_WEAR_COST * per_byte * rate_factor * MAX(discount, LEAST_DISCOUNT) * scale;
}

/* Solves the equation in threshold.h by fixed-point iteration. */
static double solve_threshold(const struct threshold *threshold,
                              const struct hit_density_model *model)
{
    struct {
        double bytes;
        double density; /* per byte */
    } bins[REINSERTION_BINS];
    size_t count = 0;
    double reclaimed_bytes = 0;

    for (unsigned class_id = NEW_OBJECT_CLASSES; class_id < OBJECT_CLASSES; class_id++) {
        for (unsigned size_bin = 0; size_bin < SIZE_BINS; size_bin++) {
            struct candidate_totals totals =
                threshold->recent.candidates[reinsertion_bin_of(class_id, size_bin)];
            if (totals.bytes < 1)
                continue;

            bins[count].bytes = totals.bytes;
            bins[count++].density = RELAXED_LOAD(model->cycle_densities[class_id]) *
                                    hit_density_size_factor(model, class_id, size_bin) *
                                    (threshold->counts_bytes ? 1 : totals.objects / totals.bytes);
            reclaimed_bytes += totals.bytes;
        }
    }

    /* Objects that died before their segment was reclaimed lose no hits, but count in the mean. */
    reclaimed_bytes = MAX(reclaimed_bytes, threshold->recent.displacing_bytes) +
                      RECLAIMED_PRIOR * threshold->capacity_bytes;
    double value = threshold->wear_cost;
    for (unsigned round = 0; round < ITERATIONS; round++) {
        double lost_hits = 0;

        for (size_t i = 0; i < count; i++)
            lost_hits += bins[i].bytes * MIN(bins[i].density, value);
        value = threshold->wear_cost + lost_hits / reclaimed_bytes;
    }
    return value;
}

static void decay(struct threshold *threshold, double decay_factor)
{
    threshold->recent.new_objects *= decay_factor;
    threshold->recent.new_object_bytes *= decay_factor;
    threshold->recent.written_bytes *= decay_factor;
    threshold->recent.displacing_bytes *= decay_factor;
    threshold->stats.shadow_cycles *= decay_factor;

    /* A comparison of few misses is mostly noise, so it does not decay until it has enough. */
    double miss_cost = threshold->counts_bytes ? threshold_mean_bytes(threshold) : 1;
    if (MAX(threshold->stats.real_misses, threshold->stats.sets * LEAST_MISS_SHARE) >
        LEAST_STATS_MISSES * miss_cost) {
        threshold->stats.real_misses *= decay_factor;
        threshold->stats.shadow_misses *= decay_factor;
        threshold->stats.sets *= decay_factor;
    }

    for (unsigned bin = 0; bin < REINSERTION_BINS; bin++) {
        struct candidate_totals *totals = &threshold->recent.candidates[bin];

        *totals = (struct candidate_totals){hit_density_decay(totals->objects, decay_factor),
                                            hit_density_decay(totals->bytes, decay_factor)};
    }
}

void threshold_update(struct threshold *threshold, const struct hit_density_model *model,
                      struct shadow_stats stats, double decay_factor)
{
    threshold->stats.real_misses += stats.real_misses;
    threshold->stats.shadow_misses += stats.shadow_misses;
    threshold->stats.sets += stats.sets;
    threshold->stats.shadow_cycles += stats.shadow_cycles;
    threshold->wear_cost = wear_cost_of(threshold);
    threshold->value = solve_threshold(threshold, model);
    decay(threshold, decay_factor);
}
