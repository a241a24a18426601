/* The outlook: from the waits of sampled objects, how many hits a write of each kind of object
 * earns.
 *
 * A write holds its space for a whole turn of the log. If the object is next wanted at t, the write
 * saves one miss; and refusing it would only have put the write off until t. So its *yield* is
 * P(t < turn) / E[min(t, turn) / turn]: the hit density of LHD, in hits for each turn. */
#pragma once

#include "admission/learned/object_class.h"
#include "admission/learned/reuse_sampler.h"

/* Time is the bytes of newcomers, in ticks. */
enum { TICKS_PER_CAPACITY = 1024, OUTLOOK_BINS = 14, FIRST_BIN_TICKS = 32 };
enum { OLDEST_AGE = FIRST_BIN_TICKS << (OUTLOOK_BINS - 1) };

/* Of the ages up to twice those of the bin before. */
struct age_bin {
    double gets;
    double changes;
    double exposure; /* in widths of the bin */
};

struct band {
    double gets;
    double expected_gets;
};

/* Starts zeroed. One thread at a time. */
struct outlook {
    struct age_bin bins[KINDS][OUTLOOK_BINS];
    float rates[KINDS][OUTLOOK_BINS];  /* gets for each unit of exposure */
    float yields[KINDS][OUTLOOK_BINS]; /* if a turn ended with the bin */
    float turn_yields[KINDS];

    /* How much more often than its kinds predict a band of sizes is wanted. */
    struct band bands[KIND_FAMILIES][SIZE_BANDS];
    float band_factors[KIND_FAMILIES][SIZE_BANDS];
};

/* Fades evidence, and ends it before it becomes so small a number that arithmetic slows down. */
static inline double outlook_fade(double evidence, double kept)
{
    return evidence > 1e-6 ? evidence * kept : 0;
}

static inline uint16_t outlook_label(unsigned kind, unsigned band)
{
    return (uint16_t)(kind * SIZE_BANDS + band);
}

/* A stretch_visitor, for waits with such labels. */
void outlook_learn(void *context, struct stretch stretch);

/* Lets `ticks` pass, in which old evidence fades, and makes new forecasts for turns of this length.
 */
void outlook_update(struct outlook *outlook, double ticks, double turn_ticks);

/* The yield in a turn of any length. */
double outlook_yield_within(const struct outlook *outlook, unsigned kind, double ticks);

static inline float outlook_size_factor(const struct outlook *outlook, unsigned kind, unsigned band)
{
    return outlook->band_factors[kind_family(kind)][band];
}
