#include "bench/load/key_distribution.h"

#include <math.h>

/* Zipf, exactly and for any exponent s, by Hörmann and Derflinger's rejection-inversion: a point
 * is drawn under the curve x^-s by inverting its area. Rank k owns the strip from k - 0.5 to
 * k + 0.5, whose area is a little more than k^-s; a point in the excess is drawn again. */

static double zipf_area(double exponent, double x)
{
    double power = 1 - exponent;
    return fabs(power) < 1e-6 ? log(x) : (pow(x, power) - 1) / power;
}

static double zipf_x(double exponent, double area)
{
    double power = 1 - exponent;
    return fabs(power) < 1e-6 ? exp(area) : pow(fmax(1 + area * power, 0), 1 / power);
}

static double zipf_least_area(double exponent, double rank)
{
    return zipf_area(exponent, rank + 0.5) - pow(rank, -exponent);
}

static void zipf_init(struct key_distribution *distribution)
{
    double exponent = distribution->skew->parameter;

    distribution->zipf_low_area = zipf_least_area(exponent, 1);
    distribution->zipf_high_area = zipf_area(exponent, (double)distribution->blocks + 0.5);
    distribution->zipf_sure_distance = 2 - zipf_x(exponent, zipf_least_area(exponent, 2));
}

static uint64_t zipf_rank(const struct key_distribution *distribution, struct rng *rng)
{
    double exponent = distribution->skew->parameter;
    double span = distribution->zipf_high_area - distribution->zipf_low_area;

    for (;;) {
        double area = distribution->zipf_low_area + span * rng_fraction(rng_next(rng));
        double x = zipf_x(exponent, area);
        int64_t rank =
            x < (double)distribution->blocks ? (int64_t)(x + 0.5) : (int64_t)distribution->blocks;

        if (rank <= 1)
            return 0;
        if ((double)rank - x <= distribution->zipf_sure_distance ||
            area >= zipf_least_area(exponent, (double)rank))
            return (uint64_t)rank - 1;
    }
}

/* With an input of h, a share h of the blocks gets 1 - h of the accesses. */
static uint64_t pareto_rank(const struct key_distribution *distribution, struct rng *rng)
{
    double place = pow(rng_fraction(rng_next(rng)), distribution->pareto_exponent);
    return (uint64_t)(place * (double)(distribution->blocks - 1));
}

/* The shape that fio gives: a bell with a deviation of a twelfth of the blocks, widened by even
 * noise across the given percentage of them, or half at most. */
static uint64_t normal_rank(const struct key_distribution *distribution, struct rng *rng)
{
    double noise_width = fmin(distribution->skew->parameter / 100, 0.5);

    for (;;) {
        double radius = sqrt(-2 * log(1 - rng_fraction(rng_next(rng))));
        double bell = radius * cos(2 * M_PI * rng_fraction(rng_next(rng))) / 12;
        double place = 0.5 + bell + noise_width * (rng_fraction(rng_next(rng)) - 0.5);

        if (place >= 0 && place < 1)
            return (uint64_t)(place * (double)(distribution->blocks - 1));
    }
}

unsigned split_choose_part(const struct split *split, double fraction)
{
    unsigned part = 0;

    while (part + 1 < split->count && fraction >= split->parts[part].share)
        fraction -= split->parts[part++].share;
    return part;
}

static uint64_t zoned_block(const struct key_distribution *distribution, struct rng *rng)
{
    const struct split *zones = &distribution->skew->zones;
    unsigned zone = split_choose_part(zones, rng_fraction(rng_next(rng)));
    double units = (double)zones->parts[zone].value * rng_fraction(rng_next(rng));

    for (unsigned i = 0; i < zone; i++)
        units += (double)zones->parts[i].value;

    uint64_t block = (uint64_t)(units * distribution->blocks_per_zone_unit);
    return block < distribution->blocks ? block : distribution->blocks - 1;
}

void key_distribution_init(struct key_distribution *distribution, const struct skew *skew,
                           uint64_t blocks, uint64_t block_bytes)
{
    *distribution = (struct key_distribution){
        .skew = skew,
        .blocks = blocks,
        .blocks_per_zone_unit =
            skew->kind == SKEW_ZONED ? (double)blocks / 100 : 1 / (double)block_bytes,
        .rotation = (uint64_t)(skew->center * (double)(blocks - 1)),
    };
    shuffle_init(&distribution->scatter, blocks, 0);
    if (skew->kind == SKEW_ZIPF)
        zipf_init(distribution);
    if (skew->kind == SKEW_PARETO)
        distribution->pareto_exponent = log(skew->parameter) / log1p(-skew->parameter);
}

static uint64_t block_of_rank(const struct key_distribution *distribution, uint64_t rank)
{
    uint64_t block = shuffle_at(&distribution->scatter, rank) + distribution->rotation;
    return block < distribution->blocks ? block : block - distribution->blocks;
}

uint64_t key_distribution_next(const struct key_distribution *distribution, struct rng *rng)
{
    switch (distribution->skew->kind) {
    case SKEW_UNIFORM:
        return hash_reduce(rng_next(rng), distribution->blocks);
    case SKEW_ZIPF:
        return block_of_rank(distribution, zipf_rank(distribution, rng));
    case SKEW_PARETO:
        return block_of_rank(distribution, pareto_rank(distribution, rng));
    case SKEW_NORMAL:
        return block_of_rank(distribution, normal_rank(distribution, rng));
    default:
        return zoned_block(distribution, rng);
    }
}
