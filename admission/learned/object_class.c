#include "admission/learned/object_class.h"

#include "base/bytes.h"

enum { FIRST_MISSED_CLASS = 1 + 2 * AGE_CLASSES };

static unsigned count_class(struct key_history history)
{
    static const uint8_t classes[KEY_HISTORY_MAX_COUNT + 1] = {0, 0, 1, 2, 3, 3, 4, 4};

    return classes[history.count];
}

static unsigned history_class(struct key_history history)
{
    unsigned age = (unsigned)clamp(history.age, 1, AGE_CLASSES) - 1;

    if (!history.count)
        return 0;
    if (!history.was_missed)
        return 1 + (history.count > 2 ? AGE_CLASSES : 0U) + age;
    return FIRST_MISSED_CLASS + count_class(history) * AGE_CLASSES + age;
}

unsigned class_of_new_object(struct key_history history, unsigned hits)
{
    return (hits ? HISTORY_CLASSES : 0) + history_class(history);
}

unsigned class_of_reinsertion(struct key_history history, unsigned hits)
{
    return NEW_OBJECT_CLASSES + MIN(hits, 3) * COUNT_CLASSES + count_class(history);
}

enum class_group group_of_class(unsigned class_id)
{
    unsigned history = class_id % HISTORY_CLASSES;
    bool was_hit = class_id >= HISTORY_CLASSES;

    if (class_id >= NEW_OBJECT_CLASSES)
        return class_id < NEW_OBJECT_CLASSES + COUNT_CLASSES ? GROUP_REINSERTION
                                                             : GROUP_REINSERTION_HIT;
    if (!history)
        return was_hit ? GROUP_UNKNOWN_AND_HIT : GROUP_UNKNOWN;
    if (history < FIRST_MISSED_CLASS)
        return GROUP_OVERWRITTEN;
    return was_hit ? GROUP_MISSED_AND_HIT : GROUP_MISSED;
}

unsigned size_bin_of(uint64_t bytes)
{
    return MIN(log2_floor(bytes / 32), SIZE_BINS - 1);
}
