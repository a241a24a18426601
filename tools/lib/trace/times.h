/* Reads the times of one file. What the settings leave open, it works out from the file: the unit
 * of numbers, and whether the day or the month comes first. */
#pragma once

#include "tools/lib/trace/date.h"
#include "tools/lib/trace/notes.h"
#include "tools/lib/trace/trace_types.h"

/* Starts zeroed, but for the first three fields. */
struct times {
    const struct trace_settings *settings;
    uint64_t ticks_per_second; /* the format's own unit, or 0 */
    bool needs_true_dates;     /* the file is merged with others */

    enum date_order order;
    unsigned unordered_day; /* the one written_day so far, while the order is unknown */
    const char *guessed_unit;
    bool saw_numbers;
    bool saw_dates;
    bool may_count_days; /* every number so far could be a spreadsheet's date */
    bool counts_days;

    /* What times_survey has seen. */
    unsigned surveyed;
    unsigned clock_times;
};

/* Whether a file's first time can only be read rightly in the light of later ones. */
bool times_need_survey(const struct times *times, const char *first);

/* Shows it the file's times, from the first, for as long as it returns true. */
bool times_survey(struct times *times, const char *text);

/* -EINVAL: the text is no time. -EDOM: it could be two. */
int times_read(struct times *times, const char *text, struct date *time);

void times_add_notes(const struct times *times, const char *file, struct notes *notes);
