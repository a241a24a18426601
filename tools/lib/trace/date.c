#include "tools/lib/trace/date.h"

#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <time.h>

#define DIGITS "0123456789"
#define NARROW_NO_BREAK_SPACE "\xe2\x80\xaf"

enum { MAX_DATE_BYTES = 128 };

/* The parts of a date as they are written. */
struct parts {
    int year, month, day;
    int hour, minute, second;
};

/* Each take_ function returns what follows the part that it takes, and passes a NULL on. strptime
 * would take most of the time that reading a log does. */

static bool is_digit(char character)
{
    return character >= '0' && character <= '9';
}

static const char *take_number(const char *text, size_t fewest, size_t most, int *number)
{
    size_t length = 0;

    for (*number = 0; text && length < most && is_digit(text[length]); length++)
        *number = *number * 10 + text[length] - '0';
    return length >= fewest ? text + length : NULL;
}

static const char *take_one_of(const char *text, const char *characters)
{
    for (; text && *characters; characters++) {
        if (*text == *characters)
            return text + 1;
    }
    return NULL;
}

static const char *take_word(const char *text, const char *word)
{
    return text && strncasecmp(text, word, strlen(word)) == 0 ? text + strlen(word) : NULL;
}

/* Takes a name in full or by its first three letters, and gives its place in the list from 1. */
static const char *take_name(const char *text, const char *const *names, int *place)
{
    for (*place = 1; text && !is_digit(*text) && *names; ++*place, names++) {
        if (strncasecmp(text, *names, 3) == 0)
            return take_word(text, *names) ? text + strlen(*names) : text + 3;
    }
    return NULL;
}

static const char *take_month_name(const char *text, int *month)
{
    static const char *const names[] = {"january",  "february", "march",  "april",     "may",
                                        "june",     "july",     "august", "september", "october",
                                        "november", "december", NULL};

    return take_name(text, names, month);
}

static const char *skip_weekday(const char *text)
{
    static const char *const names[] = {"monday", "tuesday",  "wednesday", "thursday",
                                        "friday", "saturday", "sunday",    NULL};
    int weekday = 0;

    const char *rest = take_name(text, names, &weekday);
    return rest ? rest + strspn(rest, ", ") : text;
}

static const char *take_year(const char *text, int *year)
{
    const char *rest = take_number(text, 2, 4, year);

    if (rest && rest - text == 2)
        *year += *year < 70 ? 2000 : 1900;
    return rest;
}

static void put_in_order(struct parts *parts, enum date_order order, struct date *date)
{
    int first = parts->day;
    int second = parts->month;

    date->needs_order = true;
    date->written_day = (unsigned)((parts->year * 100 + first) * 100 + second);
    date->only_order = first > 12    ? DATE_DAY_FIRST
                       : second > 12 ? DATE_MONTH_FIRST
                                     : DATE_ORDER_UNKNOWN;
    if ((order ? order : date->only_order) != DATE_DAY_FIRST) {
        parts->month = first;
        parts->day = second;
    }
}

static const char *take_day(const char *text, enum date_order order, struct parts *parts,
                            struct date *date)
{
    size_t digits = strspn(text, DIGITS);

    if (digits == 4) {
        text = take_number(text, 4, 4, &parts->year);
        text = take_number(take_one_of(text, "-/."), 1, 2, &parts->month);
        return take_number(take_one_of(text, "-/."), 1, 2, &parts->day);
    }
    if (digits == 8) {
        text = take_number(take_number(text, 4, 4, &parts->year), 2, 2, &parts->month);
        return take_number(text, 2, 2, &parts->day);
    }
    if (digits == 0) {
        text =
            take_number(take_one_of(take_month_name(text, &parts->month), " "), 1, 2, &parts->day);
        return text ? take_number(text + strspn(text, ", "), 4, 4, &parts->year) : NULL;
    }

    text = take_one_of(take_number(text, 1, 2, &parts->day), "-/. ");
    const char *rest = take_month_name(text, &parts->month);
    if (rest)
        return take_year(take_one_of(rest, "-/ "), &parts->year);

    rest = take_year(take_one_of(take_number(text, 1, 2, &parts->month), "-/."), &parts->year);
    if (rest && text[-1] != '.') /* those who write dots put the day first */
        put_in_order(parts, order, date);
    return rest;
}

const char *date_take_fraction(const char *digits, uint32_t *nanoseconds)
{
    *nanoseconds = 0;
    for (uint32_t worth = 100000000; is_digit(*digits); digits++, worth /= 10)
        *nanoseconds += worth * (uint32_t)(*digits - '0');
    return digits;
}

static const char *take_half_of_day(const char *text, int *hour)
{
    const char *word = text + strspn(text, " " NARROW_NO_BREAK_SPACE);
    bool is_afternoon = take_word(word, "pm");

    if (!is_afternoon && !take_word(word, "am"))
        return text;
    if (*hour > 12)
        return NULL;

    *hour = *hour % 12 + (is_afternoon ? 12 : 0);
    return word + 2;
}

static const char *take_time_of_day(const char *text, struct parts *parts, struct date *date)
{
    if (strspn(text, DIGITS) == 6) {
        text = take_number(take_number(text, 2, 2, &parts->hour), 2, 2, &parts->minute);
        text = take_number(text, 2, 2, &parts->second);
    } else {
        text = take_number(text, 1, 2, &parts->hour);
        text = take_number(take_one_of(text, ":"), 2, 2, &parts->minute);
        if (take_one_of(text, ":"))
            text = take_number(text + 1, 2, 2, &parts->second);
    }
    if (take_one_of(text, ".,"))
        text = date_take_fraction(text + 1, &date->nanoseconds);
    return text && *text ? take_half_of_day(text, &parts->hour) : text;
}

static const char *skip_name_of_utc(const char *text)
{
    if (!text || !*text)
        return text;

    text += *text == ' ';
    if (take_word(text, "utc") || take_word(text, "gmt"))
        return text + 3;
    return take_one_of(text, "Zz") ? text + 1 : text;
}

static const char *take_zone(const char *text, int *minutes_east)
{
    int hours = 0;
    int minutes = 0;

    text = skip_name_of_utc(text);
    if (!take_one_of(text, "+-"))
        return text;

    int sign = *text == '-' ? -1 : 1;
    text = take_number(text + 1, 2, 2, &hours);
    if (take_one_of(text, ":012345"))
        text = take_number(text + (*text == ':'), 2, 2, &minutes);
    *minutes_east = sign * (60 * hours + minutes);
    return hours < 24 && minutes < 60 ? skip_name_of_utc(text) : NULL;
}

static bool count_seconds(const struct parts *parts, int64_t seconds_east, struct date *date)
{
    if (parts->year < 1970 || parts->month < 1 || parts->month > 12 || parts->day < 1 ||
        parts->day > 31 || parts->hour > 23 || parts->minute > 59 || parts->second > 60)
        return false;

    /* Years that begin in March have their leap day last. */
    int64_t year = parts->year - (parts->month <= 2);
    int64_t day_of_year = (153 * ((parts->month + 9) % 12) + 2) / 5 + parts->day - 1;
    int64_t days = 365 * year + year / 4 - year / 100 + year / 400 + day_of_year - 719468;
    int64_t seconds = ((24 * days + parts->hour) * 60 + parts->minute) * 60 + parts->second;

    date->seconds = seconds > seconds_east ? (uint64_t)(seconds - seconds_east) : 0;
    return true;
}

bool date_read(const char *text, enum date_order order, struct date *date)
{
    struct parts parts = {0};
    int minutes_east = 0;

    *date = (struct date){0};
    text = take_day(skip_weekday(text + (*text == '[')), order, &parts, date);
    if (text && *text) {
        size_t gap = strspn(text, "Tt :,@_");

        text = take_zone(gap ? take_time_of_day(text + gap, &parts, date) : NULL, &minutes_east);
    }
    return text && !text[*text == ']'] && count_seconds(&parts, 60 * (int64_t)minutes_east, date);
}

/* strptime has no %f, so its digits are cut out of a copy of the text, and it out of the format. */
static const char *take_with_fraction(const char *text, const char *format, struct tm *fields,
                                      struct date *date)
{
    const char *mark = strstr(format, "%f");
    char short_format[MAX_DATE_BYTES];
    char short_text[MAX_DATE_BYTES];

    if (strlen(text) >= MAX_DATE_BYTES || strlen(format) >= MAX_DATE_BYTES)
        return NULL;

    snprintf(short_format, sizeof short_format, "%.*s", (int)(mark - format), format);
    const char *digits = strptime(text, short_format, fields);
    if (!digits)
        return NULL;

    const char *rest = date_take_fraction(digits, &date->nanoseconds);
    snprintf(short_format, sizeof short_format, "%.*s%s", (int)(mark - format), format, mark + 2);
    snprintf(short_text, sizeof short_text, "%.*s%s", (int)(digits - text), text, rest);
    rest = strptime(short_text, short_format, fields);
    return rest && !*rest ? "" : NULL;
}

bool date_read_as(const char *text, const char *format, struct date *date)
{
    /* A format without a year needs one that has a 29 February. */
    struct tm fields = {.tm_year = 1972 - 1900, .tm_mday = 1};

    *date = (struct date){0};
    const char *rest = strstr(format, "%f") ? take_with_fraction(text, format, &fields, date)
                                            : strptime(text, format, &fields);
    if (take_one_of(rest, ".,"))
        rest = date_take_fraction(rest + 1, &date->nanoseconds);
    if (!rest || *rest || fields.tm_year > 9999 - 1900)
        return false;

    struct parts parts = {fields.tm_year + 1900, fields.tm_mon + 1, fields.tm_mday,
                          fields.tm_hour,        fields.tm_min,     fields.tm_sec};
    return count_seconds(&parts, fields.tm_gmtoff, date);
}
