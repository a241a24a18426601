/* Reads back the journal that the last run left, taking the best copy of each sector. */
#pragma once

#include "flash/journal/journal_format.h"

/* The size of the largest read. */
enum { JOURNAL_MOST_READ_BYTES = 1 << 20 };

struct journal_reading {
    uint64_t trusted_from; /* no damage follows this position; UINT64_MAX if the end is damaged */
    uint64_t damaged_sectors;
};

/* `ordinal` counts entries from 1. Each call of journal_read visits the same entries, unless a
 * device changes its answers; `trusted_from` then tells. */
typedef void entry_visitor(void *context, const struct entry *entry, uint64_t ordinal);

/* Fails only when out of memory. */
int journal_read(const struct volume *volume, struct io_queue *queue, entry_visitor *visit,
                 void *context, struct journal_reading *reading);
