#include "tools/lib/trace/date.h"

#include <string.h>
#include <strings.h>
#include <time.h>

/* Each of these returns what follows the part that it takes, and passes a NULL on. strptime would
 * follow the locale, and take most of the time that reading a log does. */

static const char *take_number(const char *text, size_t digits, int lowest, int highest,
                               int *number)
{
    *number = 0;
    for (size_t i = 0; text && i < digits; i++) {
        if (text[i] < '0' || text[i] > '9')
            return NULL;
        *number = *number * 10 + text[i] - '0';
    }
    return text && *number >= lowest && *number <= highest ? text + digits : NULL;
}

static const char *take_one_of(const char *text, const char *characters)
{
    return text && *text && strchr(characters, *text) ? text + 1 : NULL;
}

static const char *take_month_name(const char *text, int *month)
{
    static const char names[][4] = {"jan", "feb", "mar", "apr", "may", "jun",
                                    "jul", "aug", "sep", "oct", "nov", "dec"};

    for (*month = 1; text && *month <= 12; ++*month) {
        if (strncasecmp(text, names[*month - 1], 3) == 0)
            return text + 3;
    }
    return NULL;
}

static const char *take_time_of_day(const char *text, struct tm *date)
{
    text = take_number(text, 2, 0, 23, &date->tm_hour);
    text = take_number(take_one_of(text, ":"), 2, 0, 59, &date->tm_min);
    text = take_number(take_one_of(text, ":"), 2, 0, 60, &date->tm_sec);
    return take_one_of(text, ".,") ? text + 1 + strspn(text + 1, "0123456789") : text;
}

/* Moves the date to UTC. */
static const char *take_zone(const char *text, struct tm *date)
{
    int hours = 0;
    int minutes = 0;

    if (take_one_of(text, " "))
        text++;
    if (!take_one_of(text, "+-"))
        return take_one_of(text, "Zz") ? text + 1 : text;

    int sign = *text == '-' ? -1 : 1;
    text = take_number(text + 1, 2, 0, 23, &hours);
    if (take_one_of(text, ":012345"))
        text = take_number(text + (*text == ':'), 2, 0, 59, &minutes);
    date->tm_min -= sign * (60 * hours + minutes);
    return text;
}

/* `date` has the year and month as they are written. */
static uint64_t seconds_of(const struct tm *date)
{
    /* Years that begin in March have their leap day last. */
    int64_t year = date->tm_year - (date->tm_mon <= 2);
    int64_t day_of_year = (153 * ((date->tm_mon + 9) % 12) + 2) / 5 + date->tm_mday - 1;
    int64_t days = 365 * year + year / 4 - year / 100 + year / 400 + day_of_year - 719468;
    int64_t seconds = ((24 * days + date->tm_hour) * 60 + date->tm_min) * 60 + date->tm_sec;

    return seconds > 0 ? (uint64_t)seconds : 0;
}

bool date_read_iso(const char *text, uint64_t *seconds)
{
    struct tm date = {0};

    text = take_number(text, 4, 1970, 9999, &date.tm_year);
    text = take_number(take_one_of(text, "-/"), 2, 1, 12, &date.tm_mon);
    text = take_number(take_one_of(text, "-/"), 2, 1, 31, &date.tm_mday);
    text = take_zone(take_time_of_day(take_one_of(text, "Tt "), &date), &date);
    *seconds = seconds_of(&date);
    return text && !*text;
}

const char *date_read_log(const char *text, uint64_t *seconds)
{
    struct tm date = {0};

    text = take_number(text, 2, 1, 31, &date.tm_mday);
    text = take_month_name(take_one_of(text, "/"), &date.tm_mon);
    text = take_number(take_one_of(text, "/"), 4, 1970, 9999, &date.tm_year);
    text = take_zone(take_time_of_day(take_one_of(text, ":"), &date), &date);
    *seconds = seconds_of(&date);
    return text;
}
