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

static void zipf_init(struct picker *picker)
{
    double exponent = picker->skew->parameter;

    picker->zipf_low_area = zipf_least_area(exponent, 1);
    picker->zipf_high_area = zipf_area(exponent, (double)picker->blocks + 0.5);
    picker->zipf_sure_distance = 2 - zipf_x(exponent, zipf_least_area(exponent, 2));
}

static uint64_t zipf_rank(const struct picker *picker, struct dice *dice)
{
    double exponent = picker->skew->parameter;
    double span = picker->zipf_high_area - picker->zipf_low_area;

    for (;;) {
        double area = picker->zipf_low_area + span * dice_fraction(dice_roll(dice));
        double x = zipf_x(exponent, area);
        int64_t rank = x < (double)picker->blocks ? (int64_t)(x + 0.5) : (int64_t)picker->blocks;

        if (rank <= 1)
            return 0;
        if ((double)rank - x <= picker->zipf_sure_distance ||
            area >= zipf_least_area(exponent, (double)rank))
            return (uint64_t)rank - 1;
    }
}

/* With an input of h, a share h of the blocks gets 1 - h of the accesses. */
static uint64_t pareto_rank(const struct picker *picker, struct dice *dice)
{
    double place = pow(dice_fraction(dice_roll(dice)), picker->pareto_exponent);
    return (uint64_t)(place * (double)(picker->blocks - 1));
}

/* The shape that fio gives: a bell with a deviation of a twelfth of the blocks, widened by even
 * noise across the given percentage of them, or half at most. */
static uint64_t normal_rank(const struct picker *picker, struct dice *dice)
{
    double noise_width = fmin(picker->skew->parameter / 100, 0.5);

    for (;;) {
        double radius = sqrt(-2 * log(1 - dice_fraction(dice_roll(dice))));
        double bell = radius * cos(2 * M_PI * dice_fraction(dice_roll(dice))) / 12;
        double place = 0.5 + bell + noise_width * (dice_fraction(dice_roll(dice)) - 0.5);

        if (place >= 0 && place < 1)
            return (uint64_t)(place * (double)(picker->blocks - 1));
    }
}

unsigned picker_part(const struct split *split, double fraction)
{
    unsigned part = 0;

    while (part + 1 < split->count && fraction >= split->parts[part].share)
        fraction -= split->parts[part++].share;
    return part;
}

static uint64_t zoned_block(const struct picker *picker, struct dice *dice)
{
    const struct split *zones = &picker->skew->zones;
    unsigned zone = picker_part(zones, dice_fraction(dice_roll(dice)));
    double units = (double)zones->parts[zone].value * dice_fraction(dice_roll(dice));

    for (unsigned i = 0; i < zone; i++)
        units += (double)zones->parts[i].value;

    uint64_t block = (uint64_t)(units * picker->blocks_per_zone_unit);
    return block < picker->blocks ? block : picker->blocks - 1;
}

void picker_init(struct picker *picker, const struct skew *skew, uint64_t blocks,
                 uint64_t block_bytes)
{
    *picker = (struct picker){
        .skew = skew,
        .blocks = blocks,
        .blocks_per_zone_unit =
            skew->kind == SKEW_ZONED ? (double)blocks / 100 : 1 / (double)block_bytes,
        .rotation = (uint64_t)(skew->center * (double)(blocks - 1)),
    };
    shuffle_init(&picker->scatter, blocks, 0);
    if (skew->kind == SKEW_ZIPF)
        zipf_init(picker);
    if (skew->kind == SKEW_PARETO)
        picker->pareto_exponent = log(skew->parameter) / log1p(-skew->parameter);
}

static uint64_t block_of_rank(const struct picker *picker, uint64_t rank)
{
    uint64_t block = shuffle_at(&picker->scatter, rank) + picker->rotation;
    return block < picker->blocks ? block : block - picker->blocks;
}

uint64_t picker_next(const struct picker *picker, struct dice *dice)
{
    switch (picker->skew->kind) {
    case SKEW_UNIFORM:
        return hash_reduce(dice_roll(dice), picker->blocks);
    case SKEW_ZIPF:
        return block_of_rank(picker, zipf_rank(picker, dice));
    case SKEW_PARETO:
        return block_of_rank(picker, pareto_rank(picker, dice));
    case SKEW_NORMAL:
        return block_of_rank(picker, normal_rank(picker, dice));
    default:
        return zoned_block(picker, dice);
    }
}
