/* Sorts objects into the classes that hit densities are learned for. A class uses only what is
 * known without extra DRAM for each object: whether the object is new or a reinsertion candidate,
 * its hits, and its key's history in the frequency ghost. */
#pragma once

#include "admission/learned/frequency_ghost.h"

enum { COUNT_CLASSES = 5, AGE_CLASSES = 4 };

/* A key is unknown (one class), was set again without a miss (by low or high count, and by age), or
 * was missed (by count and age). */
enum { HISTORY_CLASSES = 1 + 2 * AGE_CLASSES + COUNT_CLASSES * AGE_CLASSES };

/* New objects come first, by history and by whether they were hit in DRAM. Reinsertion candidates
 * follow, by their 0 to 3 hits and their count. */
enum {
    NEW_OBJECT_CLASSES = 2 * HISTORY_CLASSES,
    OBJECT_CLASSES = NEW_OBJECT_CLASSES + 4 * COUNT_CLASSES
};

/* The classes of a group share a prior, so a class with few observations behaves like its group. */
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

/* Size bins double in width. The first ends at 64 bytes, and the last starts at 1 MiB. */
unsigned size_bin_of(uint64_t bytes);
