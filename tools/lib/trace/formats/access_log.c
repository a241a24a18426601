/* A web server's log in the common or the combined format, perhaps with a virtual host in front:
 *
 *   [host] client ident user [31/Jan/2024:23:59:00 +0100] "GET /path HTTP/1.1" 200 5120 ...
 */
#include "tools/lib/trace/formats/line_log.h"
#include "tools/lib/trace/number.h"

enum { FIELDS_BEFORE_TIME = 4 };

/* Returns what follows the spaces and the count that `text` begins with, or NULL. */
static char *skip_count(char *text)
{
    size_t spaces = text ? strspn(text, " \t") : 0;

    if (!spaces)
        return NULL;
    text += spaces;

    size_t length = *text == '-' ? 1 : strspn(text, "0123456789");
    return length && length <= 12 && strchr(" \t", text[length]) ? text + length : NULL;
}

/* Returns the bracket that closes the time, which is the first that a quote follows. */
static char *find_time_end(char *line)
{
    char *end = strchr(line, ']');

    while (end && end[1 + strspn(end + 1, " \t")] != '"')
        end = strchr(end + 1, ']');
    return end;
}

/* Old servers did not escape a request's own quotes, so it ends at the one that a status follows.
 */
static char *find_request_end(char *request)
{
    char *quote = strchr(request, '"');

    while (quote && !skip_count(skip_count(quote + 1)))
        quote = strchr(quote + 1, '"');
    return quote;
}

/* A fourth field before the time may also be the end of a prefix from syslog or Docker, one of a
 * list of forwarding clients, or due to a space in the user's name. */
static const char *find_leading_host(char *prefix)
{
    const char *last[FIELDS_BEFORE_TIME] = {0};
    size_t count = 0;

    for (const char *field; *(field = line_log_take_field(&prefix)); count++)
        last[count % FIELDS_BEFORE_TIME] = field;
    if (count < FIELDS_BEFORE_TIME || strcmp(last[(count + 1) % FIELDS_BEFORE_TIME], "-") == 0)
        return NULL;

    const char *host = last[count % FIELDS_BEFORE_TIME];
    const char *port = strrchr(host, ':');
    if (count > FIELDS_BEFORE_TIME)
        return line_log_is_host_name(host) ? host : NULL;
    if (port)
        return is_whole_number(port + 1) && (port == strchr(host, ':') || *host == '[') &&
                       !strchr(host, '/')
                   ? host
                   : NULL;
    return strpbrk(host, ",|") || is_whole_number(host) ? NULL : host;
}

static const char *find_labelled_host(char *rest)
{
    for (char *label = rest; (label = strstr(label, "host=")); label++) {
        if (label > rest && (label[-1] == ' ' || (label[-1] == 'v' && label[-2] == ' '))) {
            label += strlen("host=");
            return line_log_take_field(&label);
        }
    }
    return NULL;
}

static bool parse(char *line, struct record *record)
{
    char *time_end = find_time_end(line);
    char *time = time_end ? memrchr(line, '[', (size_t)(time_end - line)) : NULL;
    if (!time)
        return false;

    /* Envoy's log begins with an ISO time, and has other fields after the status. */
    char *request = strchr(time_end, '"') + 1;
    char *rest = find_request_end(request);
    if (!rest || (time == line && !memchr(time, '/', (size_t)(time_end - time))))
        return false;

    *time++ = *time_end = *rest++ = 0;
    record->key_is_request_line = true;
    record_set(record, COLUMN_TIME, time);
    record_set(record, COLUMN_KEY, request);
    record_set(record, COLUMN_METHOD, "?"); /* for a request line that has none */
    record_set(record, COLUMN_STATUS, line_log_take_field(&rest));
    record_set(record, COLUMN_SIZE, line_log_take_field(&rest));

    const char *host = find_leading_host(line);
    record_set(record, COLUMN_HOST, host ? host : find_labelled_host(rest));
    return true;
}

const struct trace_format access_log_format = {
    .traits = LINE_LOG_TRAITS("access-log"),
    .other_names = {"common", "combined"},
    .detail = &(const struct line_log){"the common or combined log format", parse},
    LINE_LOG_FUNCTIONS,
};
