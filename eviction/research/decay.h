/* Decayed scores: each reference adds 1 to an object's score, which halves with every half-life.
 * The half-life follows the workload, as a multiple of the mean gap between references to an
 * object.
 *
 * Scores are handled as logarithms to base 2, since an old one is too small for any float. A new
 * object's is 0. Time is in any unit. */
#pragma once

#include <math.h>

/* The paper calls these c and eta, and gives no values. A c from 1 to 8 is safe. Beyond that it
 * feeds on itself: a longer half-life keeps older objects, whose hits lengthen the mean gap. */
#define DECAY_GAPS_PER_HALF_LIFE 4.0
#define DECAY_GAP_WEIGHT (1.0 / 1024)

/* Adds one gap to the moving average, which starts at 0. */
static inline double decay_mean_gap(double mean_gap, double gap)
{
    return mean_gap + DECAY_GAP_WEIGHT * (gap - mean_gap);
}

static inline double decay_half_life(double mean_gap)
{
    return fmax(DECAY_GAPS_PER_HALF_LIFE * mean_gap, 1);
}

/* Returns the score after a reference that comes `half_lives` after the one before. */
static inline double decay_add_reference(double score, double half_lives)
{
    return log2(exp2(score - half_lives) + 1);
}
