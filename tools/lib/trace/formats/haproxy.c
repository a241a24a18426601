/* HAProxy's HTTP log, perhaps behind a prefix from syslog. The bytes include the response's header.
 *
 *   client:port [time] frontend backend/server 0/0/1/2/3 status bytes ... {headers} "GET /path ..."
 */
#include "tools/lib/trace/formats/line_log.h"

enum { MOST_PREFIX_FIELDS = 16 };

static bool is_timers(const char *field)
{
    return strchr(field, '/') != strrchr(field, '/') && !field[strspn(field, "0123456789/+-")];
}

/* The log does not name the captured headers. Host is by custom the first. */
static const char *find_captured_host(char *text)
{
    char *header = strchr(text, '{');
    if (!header)
        return NULL;

    header++;
    header[strcspn(header, "|}")] = 0;
    return line_log_is_host_name(header) ? header : NULL;
}

static bool parse(char *line, struct record *record)
{
    const char *last[4] = {"", "", "", ""};
    struct date date;

    for (size_t count = 0; !is_timers(last[3]) || !strchr(last[2], '/'); count++) {
        if (count == MOST_PREFIX_FIELDS)
            return false;
        memmove(last, last + 1, 3 * sizeof *last);
        last[3] = line_log_take_field(&line);
    }

    const char *status = line_log_take_field(&line);
    const char *bytes = line_log_take_field(&line);
    char *request = strchr(line, '"');
    if (!request || !line_log_is_count(bytes + (*bytes == '+')) ||
        !date_read(last[0], DATE_ORDER_UNKNOWN, &date))
        return false;

    /* Under `option logasap`, a '+' marks the bytes so far, which are those of the header. */
    record->key_is_request_line = true;
    record_set(record, COLUMN_TIME, last[0]);
    record_set(record, COLUMN_STATUS, status);
    record_set(record, COLUMN_SIZE, *bytes == '+' ? NULL : bytes);
    record_set(record, COLUMN_METHOD, "?"); /* for a request line that has none */

    request[-1] = 0;
    record_set(record, COLUMN_HOST, find_captured_host(line));
    record_set(record, COLUMN_KEY, line_log_take_field(&request));
    return true;
}

const struct trace_format haproxy_format = {
    .traits = LINE_LOG_TRAITS("haproxy"),
    .detail = &(const struct line_log){"HAProxy's HTTP log format", parse},
    LINE_LOG_FUNCTIONS,
};
