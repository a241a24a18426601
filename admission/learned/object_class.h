/* Kinds: the classes of objects that forecasts are made for, by all that is known of one without
 * DRAM of its own: where it is, its hits there, and what the history says of its key. */
#pragma once

#include "admission/learned/frequency_ghost.h"

enum { COUNT_CLASSES = 5, AGE_CLASSES = 4 };

/* Unknown; set again without a miss, by two counts; missed. */
enum { HISTORY_CLASSES = 1 + 2 * AGE_CLASSES + COUNT_CLASSES * AGE_CLASSES };

/* Newcomers, hit or not, come first. The rest are survivors at the log's tail, with 0 to 3 hits. */
enum {
    NEW_OBJECT_CLASSES = 2 * HISTORY_CLASSES,
    OBJECT_CLASSES = NEW_OBJECT_CLASSES + 4 * COUNT_CLASSES
};

/* Kinds of one family are taken to be alike until they are seen to differ. */
enum class_group {
    GROUP_UNKNOWN,
    GROUP_UNKNOWN_AND_HIT,
    GROUP_MISSED,
    GROUP_MISSED_AND_HIT,
    GROUP_OVERWRITTEN,
    GROUP_REINSERTION,
    GROUP_REINSERTION_HIT,
    CLASS_GROUPS
};

enum { SIZE_BINS = 16 };

unsigned class_of_new_object(struct key_history history, unsigned hits);
unsigned class_of_reinsertion(struct key_history history, unsigned hits);

enum class_group group_of_class(unsigned class_id);

unsigned size_bin_of(uint64_t bytes);
