#include "tools/lib/report/format.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

struct cell cell_printf(const char *format, ...)
{
    struct cell cell;
    va_list arguments;

    va_start(arguments, format);
    (void)vsnprintf(cell.text, sizeof cell.text, format, arguments);
    va_end(arguments);
    return cell;
}

void cell_append(struct cell *cell, const char *format, ...)
{
    size_t used = strlen(cell->text);
    va_list arguments;

    va_start(arguments, format);
    (void)vsnprintf(cell->text + used, sizeof cell->text - used, format, arguments);
    va_end(arguments);
}

/* Moves to the next unit at `limit`. `units` ends with NULL. */
static struct cell scaled(double value, double step, double limit, const char *const *units)
{
    size_t unit = 0;

    for (; value >= limit && units[unit + 1]; unit++)
        value /= step;
    return cell_printf("%.*f%s", unit ? (value < 10) + (value < 100) : 0, value, units[unit]);
}

struct cell cell_count(double count)
{
    return scaled(count, 1000, 10000, (const char *[]){"", "k", "M", "G", NULL});
}

struct cell cell_bytes(double bytes)
{
    return scaled(bytes, 1024, 10000,
                  (const char *[]){"B", "KiB", "MiB", "GiB", "TiB", "PiB", NULL});
}

struct cell cell_decimal_bytes(double bytes)
{
    return scaled(bytes, 1000, 10000, (const char *[]){"B", "kB", "MB", "GB", "TB", "PB", NULL});
}

struct cell cell_latency(double nanoseconds)
{
    return scaled(nanoseconds, 1000, 1000, (const char *[]){"ns", "us", "ms", "s", NULL});
}

struct cell cell_years(double years)
{
    double days = years * 365.25;

    if (years >= 1)
        return years < 1000 ? cell_printf("%.1f years", years) : cell_printf("over 1000 years");
    return days >= 1 ? cell_printf("%.1f days", days) : cell_printf("%.2f hours", days * 24);
}
