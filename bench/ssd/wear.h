/* Converts a write rate to drive writes per day (DWPD), and that to a drive's lifetime. */
#pragma once

#include <stdint.h>

enum { WEAR_WARRANTY_YEARS = 5 };

/* How often a day the drive's whole capacity is written. */
static inline double wear_drive_writes_per_day(double bytes_per_second, uint64_t capacity_bytes)
{
    return bytes_per_second * 86400 / (double)capacity_bytes;
}

/* The years that a drive lasts which is rated for `rated_per_day` drive writes a day over
 * WEAR_WARRANTY_YEARS. Infinite when nothing is written. */
static inline double wear_lifetime_years(double drive_writes_per_day, double rated_per_day)
{
    return WEAR_WARRANTY_YEARS * rated_per_day / drive_writes_per_day;
}
