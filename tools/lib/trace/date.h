/* Dates from 1970 on, as seconds since then. A date without a zone is taken as UTC. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* How to read a date such as 01/02/2024. */
enum date_order { DATE_ORDER_UNKNOWN, DATE_DAY_FIRST, DATE_MONTH_FIRST };

struct date {
    uint64_t seconds;
    uint32_t nanoseconds;

    /* For a date that begins with two numbers, either of which might be the month: */
    bool needs_order;
    enum date_order only_order; /* the one that is possible, as for 13/02/2024 */
    unsigned written_day;       /* differs between any two days, in either order */
};

/* Reads all of `text` as a date in the forms that logs and spreadsheets use, with or without a time
 * of day: 2024-01-31T23:59:00.5+01:00, 31/Jan/2024:23:59:00 +0100, 31.01.24 23:59, 1/31/2024 11:59
 * PM, "Jan 31, 2024" and "Wed, 31 Jan 2024 23:59:00 GMT". With the order unknown, the month comes
 * first where it can. */
bool date_read(const char *text, enum date_order order, struct date *date);

/* Reads all of `text` by a format of strptime, in which %f stands for the digits of a fraction. */
bool date_read_as(const char *text, const char *format, struct date *date);

/* Reads the digits after a decimal point, and returns what follows them. */
const char *date_take_fraction(const char *digits, uint32_t *nanoseconds);
