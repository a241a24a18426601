#include "tools/lib/trace/times.h"

#include <string.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/error.h"
#include "tools/lib/trace/number.h"

/* A spreadsheet counts days from 1899-12-30. These are 1970, 1990 and 2050. */
enum { EPOCH_DAY = 25569, FIRST_LIKELY_DAY = 32874, LAST_LIKELY_DAY = 54789 };
enum { SECONDS_PER_DAY = 86400, SURVEYED_NUMBERS = 1000, TELLING_CLOCK_TIMES = 3 };

/* 2001 and 2065, as seconds since 1970; and 1970, as seconds since 1601. */
#define FIRST_LIKELY_SECONDS UINT64_C(1000000000)
#define LAST_LIKELY_SECONDS UINT64_C(3000000000)
#define WINDOWS_EPOCH_SECONDS UINT64_C(11644473600)

static bool has_unit(const struct times *times)
{
    return times->ticks_per_second || times->settings->ticks_per_second ||
           times->settings->counts_days;
}

static bool is_likely_day(struct decimal number)
{
    return number.whole >= FIRST_LIKELY_DAY && number.whole <= LAST_LIKELY_DAY;
}

bool times_need_survey(const struct times *times, const char *first)
{
    struct decimal number;
    struct date date;

    if (times->settings->time_format)
        return false;
    if (number_read_decimal(first, &number))
        return !has_unit(times) && is_likely_day(number);
    return date_read(first, DATE_ORDER_UNKNOWN, &date) && date.needs_order && !date.only_order;
}

/* A fraction of a day, to six decimals or more, lies within 0.0432 s of a whole second. A fraction
 * of a second does so less than once in ten, unless it is short or round. */
static bool survey_number(struct times *times, struct decimal number)
{
    uint64_t past_ns = (uint64_t)number.billionths * SECONDS_PER_DAY % NS_PER_SECOND;
    bool is_long = number.billionths % 100000 != 0;
    bool fits =
        is_likely_day(number) && (!is_long || MIN(past_ns, NS_PER_SECOND - past_ns) <= 43200000);

    times->clock_times += is_long;
    times->counts_days = fits && times->clock_times >= TELLING_CLOCK_TIMES;
    return fits && ++times->surveyed < SURVEYED_NUMBERS;
}

bool times_survey(struct times *times, const char *text)
{
    struct decimal number;
    struct date date;

    if (number_read_decimal(text, &number))
        return survey_number(times, number);
    if (date_read(text, DATE_ORDER_UNKNOWN, &date))
        times->order = date.only_order;
    return !times->order;
}

/* Takes a number for a date in this century, if some unit makes it one. */
static void guess_unit(struct times *times, struct decimal first)
{
    static const struct {
        const char *name;
        uint64_t ticks_per_second;
        uint64_t epoch_seconds;
    } units[] = {
        {"ms", 1000, 0},        {"us", 1000000, 0},
        {"100ns", 10000000, 0}, {"100ns", 10000000, WINDOWS_EPOCH_SECONDS},
        {"ns", 1000000000, 0},
    };

    times->may_count_days = true;
    for (size_t i = 0; i < COUNT_OF(units); i++) {
        uint64_t seconds = first.whole / units[i].ticks_per_second - units[i].epoch_seconds;

        if (seconds >= FIRST_LIKELY_SECONDS && seconds <= LAST_LIKELY_SECONDS) {
            times->ticks_per_second = units[i].ticks_per_second;
            times->guessed_unit = units[i].name;
        }
    }
}

static int read_days(struct decimal days, struct date *time)
{
    if (days.whole > UINT32_MAX)
        return fail(-EINVAL, "too large for a spreadsheet's date (see --time-unit)");

    /* Lower numbers are times of day or durations, and need no origin. */
    uint64_t whole = days.whole >= EPOCH_DAY ? days.whole - EPOCH_DAY : days.whole;
    uint64_t ns = (uint64_t)days.billionths * SECONDS_PER_DAY;
    time->seconds = whole * SECONDS_PER_DAY + (ns + NS_PER_SECOND / 2) / NS_PER_SECOND;
    return 0;
}

static int read_number(struct times *times, struct decimal number, struct date *time)
{
    if (!times->saw_numbers && !has_unit(times))
        guess_unit(times, number);
    times->saw_numbers = true;
    times->may_count_days &= is_likely_day(number);
    if (times->counts_days || times->settings->counts_days)
        return read_days(number, time);

    uint64_t ticks = times->settings->ticks_per_second ? times->settings->ticks_per_second
                                                       : times->ticks_per_second;
    *time = (struct date){.seconds = number.whole, .nanoseconds = number.billionths};
    if (ticks > 1) {
        time->seconds = number.whole / ticks;
        time->nanoseconds =
            (uint32_t)((number.whole % ticks * NS_PER_SECOND + number.billionths) / ticks);
    }
    return 0;
}

static int refuse_order(const char *text)
{
    const char *separator = strchr(text, '/') ? "/" : "-";
    const char *colon = strchr(text, ':');
    const char *clock = "";

    if (colon && strpbrk(colon, "AaPp"))
        clock = strchr(colon + 1, ':') ? " %I:%M:%S %p" : " %I:%M %p";
    else if (colon)
        clock = strchr(colon + 1, ':') ? " %H:%M:%S" : " %H:%M";
    return fail(-EDOM,
                "cannot tell whether the day or the month comes first (use --time-format "
                "'%%d%s%%m%s%%Y%s' or --time-format '%%m%s%%d%s%%Y%s')",
                separator, separator, clock, separator, separator, clock);
}

/* Within one day, the order makes no difference. */
static int check_order(struct times *times, const char *text, const struct date *date)
{
    if (!times->unordered_day && !times->order)
        times->order = date->only_order;
    if (!times->unordered_day)
        times->unordered_day = date->written_day;
    if (times->order || (!times->needs_true_dates && date->written_day == times->unordered_day))
        return 0;
    return refuse_order(text);
}

/* Spreadsheets leave out a time of midnight, or the century. Such a date still takes its order from
 * the format. */
static int read_formatted(const char *text, const char *format, struct date *time)
{
    bool is_day_first = strncmp(format, "%d", 2) == 0;

    if (date_read_as(text, format, time))
        return 0;
    if ((is_day_first || strncmp(format, "%m", 2) == 0) &&
        date_read(text, is_day_first ? DATE_DAY_FIRST : DATE_MONTH_FIRST, time) &&
        time->needs_order)
        return 0;
    return fail(-EINVAL, "does not fit --time-format '%.60s', or is before 1970", format);
}

int times_read(struct times *times, const char *text, struct date *time)
{
    struct decimal number;

    *time = (struct date){0};
    if (times->settings->time_format)
        return read_formatted(text, times->settings->time_format, time);
    if (number_read_decimal(text, &number))
        return read_number(times, number, time);

    times->saw_dates = true;
    if (date_read(text, times->order, time))
        return time->needs_order ? check_order(times, text, time) : 0;
    if (times->order && date_read(text, DATE_ORDER_UNKNOWN, time))
        return fail(-EDOM, "the dates before it have the day and the month the other way round");
    if (date_read_as(text, "%H:%M:%S", time))
        return fail(-EINVAL,
                    "has no date (if all are of one day, use --time-format '%%H:%%M:%%S')");
    return fail(-EINVAL, "expected seconds, such as 1700000000 or 12.5, or a date, such as "
                         "2024-01-31T23:59:00Z (--time-format takes any other, as strptime does)");
}

void times_add_notes(const struct times *times, const char *file, struct notes *notes)
{
    const struct trace_settings *settings = times->settings;

    if (settings->requests_per_second > 0)
        return;
    if (times->guessed_unit)
        notes_add(notes, file, 0, "read the times as %s (--time-unit can say otherwise)",
                  times->guessed_unit);
    if (times->counts_days)
        notes_add(notes, file, 0,
                  "read the times as a spreadsheet's dates, which count days (--time-unit s reads "
                  "them as seconds)");
    else if (times->may_count_days)
        notes_add(notes, file, 0,
                  "read the times as seconds, but they may be a spreadsheet's dates, which count "
                  "days (say which with --time-unit excel or --time-unit s)");
    if (!times->saw_numbers && times->saw_dates &&
        (settings->ticks_per_second || settings->counts_days))
        notes_add(notes, file, 0, "the times are dates, so --time-unit has no effect");
}
