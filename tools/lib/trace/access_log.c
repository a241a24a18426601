/* A web server's log in the common or the combined format, as a shared cache would have seen it:
 *
 *   host ident user [31/Jan/2024:23:59:00 +0100] "GET /path HTTP/1.1" 200 5120 ...
 */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "base/bytes.h"
#include "base/error.h"
#include "engine/weir.h"
#include "tools/lib/report/terminal.h"
#include "tools/lib/trace/date.h"
#include "tools/lib/trace/format.h"

/* Real logs have a torn line now and then. More than one in so many is another format. */
enum { LINES_FOR_EACH_TORN = 100 };

struct access_log {
    struct text_reader *text;
    uint64_t unfit_requests;
    uint64_t torn_lines;
    uint64_t first_torn_line;
};

struct entry {
    uint64_t time_seconds;
    const char *request; /* between the quotes */
    size_t request_length;
    uint64_t status;
    uint64_t bytes;
};

/* Takes a number of up to 12 digits, or "-" for none, after a space. */
static const char *take_count(const char *text, uint64_t *count)
{
    size_t spaces = text ? strspn(text, " \t") : 0;

    if (!spaces)
        return NULL;
    text += spaces;

    size_t length = *text == '-' ? 1 : strspn(text, "0123456789");
    *count = *text == '-' ? 0 : strtoull(text, NULL, 10);
    return length && length <= 12 && strchr(" \t", text[length]) ? text + length : NULL;
}

/* Old servers left a request's own quotes unescaped, so it ends at the one that a status follows.
 */
static bool parse_entry(const char *line, struct entry *entry)
{
    const char *rest = NULL;

    for (const char *bracket = line; !rest && (bracket = strchr(bracket, '[')); bracket++)
        rest = date_read_log(bracket + 1, &entry->time_seconds);
    if (!rest || *rest != ']')
        return false;

    rest += 1 + strspn(rest + 1, " \t");
    if (*rest != '"')
        return false;

    entry->request = rest + 1;
    for (const char *quote = rest; (quote = strchr(quote + 1, '"'));) {
        if (take_count(take_count(quote + 1, &entry->status), &entry->bytes)) {
            entry->request_length = (size_t)(quote - entry->request);
            return true;
        }
    }
    return false;
}

static size_t find_start(struct sniff *sniff, const struct trace_settings *settings)
{
    struct entry entry;
    size_t start = 0;

    (void)settings;
    while (start < sniff->count && !parse_entry(sniff->lines[start], &entry))
        start++;
    return start;
}

static int start(struct trace_input *input, struct sniff *sniff, void **parser)
{
    struct access_log *log = calloc(1, sizeof *log);

    (void)sniff;
    if (!log)
        return fail_no_memory();

    log->text = input->text;
    input->repairs_sizes = true;
    *parser = log;
    return 0;
}

/* Returns what follows the method, or NULL if the request has another. */
static const char *after_method(const struct entry *entry, const char *method)
{
    size_t length = strlen(method);

    return strncasecmp(entry->request, method, length) == 0 && entry->request[length] == ' '
               ? entry->request + length + 1
               : NULL;
}

/* Those that a cache may keep unasked (RFC 9110, section 15.1), and 304, which confirms one. */
static bool is_cacheable(uint64_t status)
{
    static const uint16_t statuses[] = {200, 304, 206, 404, 301, 203, 204,
                                        300, 308, 405, 410, 414, 501};

    for (size_t i = 0; i < COUNT_OF(statuses); i++) {
        if (status == statuses[i])
            return true;
    }
    return false;
}

/* Returns where the target begins, or NULL for a request that means nothing to a cache. */
static const char *choose_operation(const struct entry *entry, struct trace_row *row)
{
    static const char *const changing_methods[] = {"POST", "PUT", "PATCH", "DELETE", "PURGE"};
    const char *target = after_method(entry, "GET");

    if (target) {
        row->lacks_size = entry->status == 304 || entry->status == 206;
        return is_cacheable(entry->status) ? target : NULL;
    }

    /* A change that succeeds invalidates its target (RFC 9111, section 4.4). */
    for (size_t i = 0; !target && i < COUNT_OF(changing_methods); i++)
        target = after_method(entry, changing_methods[i]);
    row->request.operation = TRACE_DELETE;
    return entry->status >= 200 && entry->status < 400 ? target : NULL;
}

static bool make_row(char *line, const struct entry *entry, struct trace_row *row)
{
    *row = (struct trace_row){.has_time = true, .is_dated = true};
    const char *target = choose_operation(entry, row);
    if (!target)
        return false;

    size_t length = (size_t)(entry->request + entry->request_length - target);
    const char *space = memrchr(target, ' ', length);
    if (space && strncasecmp(space, " HTTP/", strlen(" HTTP/")) == 0)
        length = (size_t)(space - target);

    line[(size_t)(target - line) + length] = 0;
    row->request.key = target;
    row->request.key_size = length;
    row->request.value_bytes = entry->bytes;
    row->request.time_seconds = entry->time_seconds;
    return length && length <= WEIR_MAX_KEY_SIZE;
}

static int count_torn_line(struct access_log *log, const char *line)
{
    uint64_t line_number = text_line_number(log->text);

    if (log->torn_lines++ == 0)
        log->first_torn_line = line_number;
    if (log->torn_lines <= line_number / LINES_FOR_EACH_TORN)
        return 0;
    return text_locate_error(
        log->text, fail(-EINVAL, "\"%.60s\" is not in the common or combined log format", line));
}

static int next(void *parser, struct trace_row *row)
{
    struct access_log *log = parser;
    struct entry entry;
    char *line = NULL;
    size_t length = 0;
    int rc = 0;

    while (rc == 0 && (rc = next_nonblank_line(log->text, &line, &length)) > 0) {
        if (!parse_entry(line, &entry)) {
            rc = count_torn_line(log, line);
        } else if (!make_row(line, &entry, row)) {
            log->unfit_requests++;
            rc = 0;
        }
    }
    return rc;
}

static void print_notes(const void *parser)
{
    const struct access_log *log = parser;

    if (log->unfit_requests)
        terminal_note("%s: left out requests that a cache would only pass on, by their method or "
                      "status (%" PRIu64 " in all)",
                      text_name(log->text), log->unfit_requests);
    if (log->torn_lines)
        terminal_note("%s:%" PRIu64 ": not a log entry; such lines (%" PRIu64
                      " in all) are left out",
                      text_name(log->text), log->first_torn_line, log->torn_lines);
}

const struct trace_format access_log_format = {
    .traits = {.format = "access-log", .has_times = true, .has_sizes = true, .has_writes = true},
    .find_start = find_start,
    .start = start,
    .next = next,
    .print_notes = print_notes,
};
