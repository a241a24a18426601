/* Kinds: the classes of objects that forecasts are made for, by all that is known of one without
 * DRAM of its own: where it is, its hits there, and what the history says of its key. */
#pragma once

#include "admission/learned/frequency_ghost.h"

enum { KIND_COUNTS = 5, KIND_AGES = 4 };

/* Unknown; set again without a miss, by two counts; missed. */
enum { KIND_PASTS = 1 + 2 * KIND_AGES + KIND_COUNTS * KIND_AGES };

/* Newcomers, hit or not, come first. The rest are survivors at the log's tail, with 0 to 3 hits. */
enum { NEWCOMER_KINDS = 2 * KIND_PASTS, KINDS = NEWCOMER_KINDS + 4 * KIND_COUNTS };

/* Kinds of one family are taken to be alike until they are seen to differ. */
enum family {
    FAMILY_UNKNOWN,
    FAMILY_UNKNOWN_AND_HIT,
    FAMILY_MISSED,
    FAMILY_MISSED_AND_HIT,
    FAMILY_OVERWRITTEN,
    FAMILY_SURVIVOR,
    FAMILY_SURVIVOR_HIT,
    KIND_FAMILIES
};

enum { SIZE_BANDS = 16 };

unsigned kind_of_newcomer(struct past past, unsigned hits);
unsigned kind_of_survivor(struct past past, unsigned hits);

enum family kind_family(unsigned kind);

unsigned size_band(uint64_t bytes);
