#include "cli/trace_flags.h"

#include <stdio.h>
#include <string.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/name_match.h"
#include "base/units.h"
#include "cli/arguments.h"

static int read_time_unit(const char *unit, struct trace_settings *settings)
{
    static const struct {
        const char *name;
        uint64_t ticks_per_second;
    } units[] = {{"s", 1}, {"ms", 1000}, {"us", 1000000}, {"100ns", 10000000}, {"ns", 1000000000}};

    if (settings->time_format)
        return fail(-EINVAL, "give --time-unit for numbers or --time-format for dates, not both");

    settings->counts_days = name_equals(unit, "excel");
    for (size_t i = 0; i < COUNT_OF(units); i++) {
        if (name_equals(unit, units[i].name))
            settings->ticks_per_second = units[i].ticks_per_second;
    }
    if (settings->counts_days || settings->ticks_per_second)
        return 0;
    return fail(-EINVAL, "--time-unit=%.40s: unknown unit (use s, ms, us, 100ns, ns or excel)",
                unit);
}

static int read_rate(const char *text, double *requests_per_second)
{
    size_t length = strlen(text);
    char number[32];

    if (length > 2 && name_equals(text + length - 2, "/s"))
        length -= 2;
    snprintf(number, sizeof number, "%.*s", (int)length, text);

    if (length >= sizeof number || parse_decimal(number, requests_per_second) < 0 ||
        *requests_per_second < 0.001)
        return fail(-EINVAL, "--request-rate=%.40s: expected requests a second, from 0.001 up",
                    text);
    return 0;
}

int trace_flags_read(const struct arguments *arguments, struct trace_settings *settings)
{
    const char *unit = arguments_value(arguments, "time-unit");
    const char *rate = arguments_value(arguments, "request-rate");

    *settings = (struct trace_settings){
        .format = arguments_value(arguments, "trace-format"),
        .columns = arguments_value(arguments, "columns"),
        .operations = arguments_value(arguments, "ops"),
        .time_format = arguments_value(arguments, "time-format"),
        .ignores_ttl = arguments_value(arguments, "ignore-ttl") != NULL,
    };

    int rc = unit ? read_time_unit(unit, settings) : 0;
    return rc == 0 && rate ? read_rate(rate, &settings->requests_per_second) : rc;
}

int trace_flags_open(const struct arguments *arguments, struct trace **trace)
{
    struct trace_settings settings;

    int rc = trace_flags_read(arguments, &settings);
    return rc < 0
               ? rc
               : trace_open_files(arguments->operands, arguments->operand_count, &settings, trace);
}
