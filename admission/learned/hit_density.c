#include "admission/learned/hit_density.h"

#include <math.h>

#include "base/bytes.h"

/* How much evidence a first assumption counts for: in objects followed through a bin, or in gets.
 */
#define FAMILY_PRIOR_EXPOSURE 20.0
#define KIND_PRIOR_EXPOSURE 20.0
#define KIND_PRIOR_GETS 3.0
#define BAND_PRIOR_GETS 10.0

/* Where nothing has been seen yet, each bin is taken to have this many times the last one's gets.
 * Doubt favours what is written already: newcomers are taken to cool, and survivors not to. */
#define NEWCOMER_TREND 0.7
#define SURVIVOR_TREND 2.0

/* Without evidence, a key that was hit or came back is expected again, as by the ghost rule. */
#define UNKNOWN_FIRST_RATE 0.01
#define KNOWN_FIRST_RATE 0.7

static unsigned bin_of(uint32_t age)
{
    return MIN(log2_floor(age / (FIRST_BIN_TICKS / 2)), OUTLOOK_BINS - 1);
}

static uint32_t bin_end(unsigned bin)
{
    return (uint32_t)FIRST_BIN_TICKS << bin;
}

static uint32_t bin_width(unsigned bin)
{
    return bin ? bin_end(bin) / 2 : bin_end(bin);
}

void outlook_learn(void *context, struct stretch stretch)
{
    struct outlook *outlook = context;
    unsigned kind = stretch.label / SIZE_BANDS;
    unsigned last = bin_of(stretch.to_age);
    double expected_gets = 0;

    for (unsigned bin = bin_of(stretch.from_age); bin <= last; bin++) {
        uint32_t end = bin < last ? bin_end(bin) : stretch.to_age;
        double exposure = (double)(end - stretch.from_age) / bin_width(bin);

        outlook->bins[kind][bin].exposure += exposure;
        expected_gets += exposure * outlook->rates[kind][bin];
        stretch.from_age = end;
    }

    double gets = stretch.ending == ENDED_BY_GET;
    outlook->bins[kind][last].gets += gets;
    outlook->bins[kind][last].changes += stretch.ending == ENDED_BY_CHANGE;

    struct band *band = &outlook->bands[kind_family(kind)][stretch.label % SIZE_BANDS];
    band->gets += gets;
    band->expected_gets += expected_gets;
}

struct rates {
    double gets[OUTLOOK_BINS];
    double changes[OUTLOOK_BINS];
};

static void rate_family(unsigned family, const struct age_bin *bins, struct rates *rates)
{
    double gets = family == FAMILY_UNKNOWN || family == FAMILY_SURVIVOR ? UNKNOWN_FIRST_RATE
                                                                        : KNOWN_FIRST_RATE;
    double trend = family >= FAMILY_SURVIVOR ? SURVIVOR_TREND : NEWCOMER_TREND;
    double changes = 0;

    for (unsigned bin = 0; bin < OUTLOOK_BINS; bin++) {
        double exposure = bins[bin].exposure + FAMILY_PRIOR_EXPOSURE;

        gets = (bins[bin].gets + FAMILY_PRIOR_EXPOSURE * gets * trend) / exposure;
        changes = (bins[bin].changes + FAMILY_PRIOR_EXPOSURE * changes) / exposure;
        rates->gets[bin] = gets;
        rates->changes[bin] = changes;
    }
}

static void rate_kind(const struct age_bin *bins, const struct rates *family, struct rates *rates)
{
    double gets = KIND_PRIOR_GETS;
    double expected_gets = gets;

    for (unsigned bin = 0; bin < OUTLOOK_BINS; bin++) {
        gets += bins[bin].gets;
        expected_gets += bins[bin].exposure * family->gets[bin];
    }
    for (unsigned bin = 0; bin < OUTLOOK_BINS; bin++) {
        double exposure = bins[bin].exposure + KIND_PRIOR_EXPOSURE;
        double assumed = family->gets[bin] * gets / expected_gets;

        rates->gets[bin] = (bins[bin].gets + KIND_PRIOR_EXPOSURE * assumed) / exposure;
        rates->changes[bin] =
            (bins[bin].changes + KIND_PRIOR_EXPOSURE * family->changes[bin]) / exposure;
    }
}

/* An object that changes first has wasted its whole turn. */
static void find_yields(const struct rates *rates, float *yields)
{
    double waiting = 1;
    double hit = 0;
    double hit_ticks = 0;

    for (unsigned bin = 0; bin < OUTLOOK_BINS; bin++) {
        double rate = rates->gets[bin] + rates->changes[bin] + 1e-9;
        double ended = waiting * (1 - exp(-rate));
        double gets = ended * rates->gets[bin] / rate;
        double mean_wait = 1 / (2 + rate / 2); /* within the bin, nearly */

        waiting -= ended;
        hit += gets;
        hit_ticks += gets * (bin_end(bin) - bin_width(bin) * (1 - mean_wait));
        yields[bin] = (float)(hit / (1 - hit + hit_ticks / bin_end(bin)));
    }
}

/* Short waits are seen soon, so what is known of them is renewed soonest. */
static void fade(struct outlook *outlook, double ticks, double turn_ticks)
{
    for (unsigned bin = 0; bin < OUTLOOK_BINS; bin++) {
        double kept = exp2(-ticks / MAX(turn_ticks / 2, 2.0 * bin_end(bin)));

        for (unsigned kind = 0; kind < KINDS; kind++) {
            struct age_bin *faded = &outlook->bins[kind][bin];

            faded->gets = outlook_fade(faded->gets, kept);
            faded->changes = outlook_fade(faded->changes, kept);
            faded->exposure = outlook_fade(faded->exposure, kept);
        }
    }

    double kept = exp2(-ticks / (2 * turn_ticks));
    for (unsigned family = 0; family < KIND_FAMILIES; family++) {
        for (unsigned band = 0; band < SIZE_BANDS; band++) {
            struct band *faded = &outlook->bands[family][band];

            faded->gets = outlook_fade(faded->gets, kept);
            faded->expected_gets = outlook_fade(faded->expected_gets, kept);
        }
    }
}

static void rate_bands(struct outlook *outlook, unsigned family)
{
    const struct band *bands = outlook->bands[family];
    double gets = BAND_PRIOR_GETS;
    double expected_gets = BAND_PRIOR_GETS;

    for (unsigned band = 0; band < SIZE_BANDS; band++) {
        gets += bands[band].gets;
        expected_gets += bands[band].expected_gets;
    }
    for (unsigned band = 0; band < SIZE_BANDS; band++)
        outlook->band_factors[family][band] =
            (float)((bands[band].gets + BAND_PRIOR_GETS) /
                    (bands[band].expected_gets * gets / expected_gets + BAND_PRIOR_GETS));
}

void outlook_update(struct outlook *outlook, double ticks, double turn_ticks)
{
    struct age_bin sums[KIND_FAMILIES][OUTLOOK_BINS] = {0};
    struct rates families[KIND_FAMILIES];

    fade(outlook, ticks, turn_ticks);
    for (unsigned kind = 0; kind < KINDS; kind++) {
        for (unsigned bin = 0; bin < OUTLOOK_BINS; bin++) {
            struct age_bin *sum = &sums[kind_family(kind)][bin];

            sum->gets += outlook->bins[kind][bin].gets;
            sum->changes += outlook->bins[kind][bin].changes;
            sum->exposure += outlook->bins[kind][bin].exposure;
        }
    }
    for (unsigned family = 0; family < KIND_FAMILIES; family++) {
        rate_family(family, sums[family], &families[family]);
        rate_bands(outlook, family);
    }

    for (unsigned kind = 0; kind < KINDS; kind++) {
        struct rates rates;

        rate_kind(outlook->bins[kind], &families[kind_family(kind)], &rates);
        for (unsigned bin = 0; bin < OUTLOOK_BINS; bin++)
            outlook->rates[kind][bin] = (float)rates.gets[bin];
        find_yields(&rates, outlook->yields[kind]);
        outlook->turn_yields[kind] = (float)outlook_yield_within(outlook, kind, turn_ticks);
    }
}

double outlook_yield_within(const struct outlook *outlook, unsigned kind, double ticks)
{
    const float *yields = outlook->yields[kind];
    uint32_t age = (uint32_t)MIN(ticks, OLDEST_AGE);
    unsigned bin = bin_of(age);
    double earlier = bin ? yields[bin - 1] : 0;

    return yields[bin] - (yields[bin] - earlier) * (bin_end(bin) - age) / bin_width(bin);
}
