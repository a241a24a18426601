/* Squid's native log, perhaps behind a prefix from syslog. The bytes include the response's header.
 *
 *   time.ms duration client TCP_MISS/200 bytes method URL user hierarchy/peer type
 */
#include "tools/lib/trace/formats/line_log.h"
#include "tools/lib/trace/number.h"

enum { RESULT_AT = 3, MOST_PREFIX_FIELDS = 8 };

/* Returns the status of a field such as TCP_MISS/200, or NULL. */
static const char *status_of(const char *result)
{
    size_t length = strspn(result, "ABCDEFGHIJKLMNOPQRSTUVWXYZ_");

    return length && result[length] == '/' && is_whole_number(result + length + 1)
               ? result + length + 1
               : NULL;
}

static bool parse(char *line, struct record *record)
{
    const char *fields[MOST_PREFIX_FIELDS + RESULT_AT + 1];

    for (size_t at = 0; at <= MOST_PREFIX_FIELDS + RESULT_AT; at++) {
        struct decimal time;

        fields[at] = line_log_take_field(&line);
        if (at < RESULT_AT || !status_of(fields[at]))
            continue;

        record_set(record, COLUMN_TIME, fields[at - RESULT_AT]);
        record_set(record, COLUMN_STATUS, status_of(fields[at]));
        record_set(record, COLUMN_SIZE, line_log_take_field(&line));
        record_set(record, COLUMN_METHOD, line_log_take_field(&line));
        record_set(record, COLUMN_KEY, line_log_take_field(&line));
        return number_read_decimal(fields[at - RESULT_AT], &time) &&
               line_log_is_count(record->fields[COLUMN_SIZE].text) &&
               record->fields[COLUMN_KEY].length;
    }
    return false;
}

const struct trace_format squid_format = {
    .traits = LINE_LOG_TRAITS("squid"),
    .detail = &(const struct line_log){"Squid's native log format", parse},
    LINE_LOG_FUNCTIONS,
};
