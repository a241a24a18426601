/* A row passes these modules on its way to becoming a request:
 *
 *   a format, record -> trace_file -> sorted_file -> merge -> size_repair -> this file
 *
 * Here it is repeated by its count, put on the clock of --request-rate, and given its TTL. */
#include "tools/lib/trace/trace.h"

#include <glob.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/error.h"
#include "tools/lib/report/terminal.h"
#include "tools/lib/trace/size_repair.h"

enum { ROWS_BETWEEN_CLOCK_READS = 1 << 16, MS_BETWEEN_STATUS = 250 };

struct trace {
    struct trace_settings settings;
    struct merge *merge;
    struct size_repair size_repair;
    bool has_times;
    bool reads_row_by_row;

    struct trace_row row; /* the last one; its repeats are those that are left */
    uint64_t requests;
    struct key_sample ttls;  /* of each key's last set */
    uint32_t latest_get_ttl; /* among the keys in that sample */

    uint64_t clock_due_requests;
    uint64_t status_due_ns;
};

static struct trace *new_trace(const struct trace_settings *settings)
{
    struct trace *made = calloc(1, sizeof *made);

    if (made && settings)
        made->settings = *settings;
    return made;
}

static int finish_opening(struct trace *made, int rc, struct trace **trace)
{
    if (rc < 0) {
        free(made);
        return rc;
    }

    made->size_repair.source = made->merge;
    made->has_times = trace_traits(made).has_times;
    made->reads_row_by_row = made->settings.requests_per_second > 0;
    made->status_due_ns = monotonic_ns() + MS_BETWEEN_STATUS * NS_PER_MS;
    *trace = made;
    return 0;
}

int trace_open(const char *path, struct trace **trace)
{
    return trace_open_as(path, NULL, trace);
}

int trace_open_as(const char *path, const struct trace_settings *settings, struct trace **trace)
{
    return trace_open_files(&path, 1, settings, trace);
}

int trace_open_files(const char *const *paths, size_t count, const struct trace_settings *settings,
                     struct trace **trace)
{
    glob_t found = {0};
    struct trace *made = new_trace(settings);
    if (!made)
        return fail_no_memory();

    if (count == 1 && access(paths[0], F_OK) != 0 && glob(paths[0], 0, NULL, &found) == 0) {
        paths = (const char *const *)found.gl_pathv;
        count = found.gl_pathc;
    }

    int rc = merge_open(paths, count, &made->settings, &made->merge);
    globfree(&found);
    return finish_opening(made, rc, trace);
}

int trace_open_text(struct text_reader *text, const struct trace_settings *settings,
                    struct trace **trace)
{
    struct trace *made = new_trace(settings);
    if (!made) {
        text_close(text);
        return fail_no_memory();
    }
    return finish_opening(made, merge_open_text(text, &made->settings, &made->merge), trace);
}

void trace_close(struct trace *trace)
{
    if (!trace)
        return;
    key_map_free(&trace->ttls.map);
    size_repair_free(&trace->size_repair);
    merge_close(trace->merge);
    free(trace);
}

const char *trace_name(const struct trace *trace)
{
    return merge_name(trace->merge);
}

struct trace_traits trace_traits(const struct trace *trace)
{
    struct trace_traits traits = merge_traits(trace->merge);

    traits.has_times |= trace->settings.requests_per_second > 0;
    traits.has_ttls &= !trace->settings.ignores_ttl;
    return traits;
}

void trace_bound_memory(struct trace *trace, size_t keys)
{
    trace->ttls.max_keys = keys;
    size_repair_bound_memory(&trace->size_repair, keys);
}

/* Stores the TTL of a set, and gives it to the rows that have none of their own. */
static int track_ttl(struct trace *trace, struct trace_row *row)
{
    struct trace_request *request = &row->request;

    if (trace->settings.ignores_ttl)
        request->ttl_seconds = 0;
    if (request->ttl_seconds && !trace->has_times)
        return fail(-EINVAL, "the trace has TTLs but no times (add a time column, or use "
                             "--request-rate or --ignore-ttl)");

    if (request->operation == TRACE_SET && !row->keeps_ttl)
        return key_sample_put(&trace->ttls, row->key_id, request->ttl_seconds);
    if (request->operation == TRACE_DELETE || request->ttl_seconds)
        return 0;

    if (key_sample_keeps(&trace->ttls, row->key_id))
        trace->latest_get_ttl = (uint32_t)key_map_get_id(&trace->ttls.map, row->key_id);
    request->ttl_seconds = trace->latest_get_ttl;
    return 0;
}

static int check_end(const struct trace *trace)
{
    return trace->requests ? 0 : fail(-EINVAL, "%s: the trace has no requests", trace_name(trace));
}

/* Leaves the next request in trace->row. */
static int next_request(struct trace *trace)
{
    struct trace_row *row = &trace->row;
    double rate = trace->settings.requests_per_second;

    if (!row->repeats) {
        int rc = size_repair_next(&trace->size_repair, row);
        if (rc <= 0) {
            row->repeats = 0;
            return rc < 0 ? rc : check_end(trace);
        }

        rc = track_ttl(trace, row);
        if (rc < 0)
            return trace_locate_error(trace, rc);
    }

    if (rate > 0)
        row->request.time_seconds = (uint64_t)((double)trace->requests / rate);
    row->repeats--;
    trace->requests++;
    return 1;
}

int trace_next(struct trace *trace, struct trace_request *request)
{
    trace->reads_row_by_row = true;

    int rc = next_request(trace);
    if (rc > 0)
        *request = trace->row.request;
    return rc;
}

static int read_rows(struct trace *trace, struct trace_event *events, size_t capacity)
{
    const struct trace_request *request = &trace->row.request;
    size_t count = 0;
    int rc = 0;

    trace->reads_row_by_row = true;
    while (count < capacity && (rc = next_request(trace)) > 0)
        events[count++] = (struct trace_event){.key_id = trace->row.key_id,
                                               .value_bytes = request->value_bytes,
                                               .time_seconds = request->time_seconds,
                                               .ttl_seconds = request->ttl_seconds,
                                               .key_size = (uint16_t)request->key_size,
                                               .operation = (uint8_t)request->operation};
    return rc < 0 ? rc : (int)count;
}

int trace_read(struct trace *trace, struct trace_event *events, size_t capacity)
{
    capacity = MIN(capacity, INT_MAX);

    int count = trace->reads_row_by_row ? -EAGAIN : merge_read(trace->merge, events, capacity);
    if (count == -EAGAIN)
        return read_rows(trace, events, capacity);
    if (count <= 0)
        return count < 0 ? count : check_end(trace);

    trace->requests += (uint64_t)count;
    return count;
}

int trace_locate_error(const struct trace *trace, int code)
{
    return fail(code, "%s:%" PRIu64 ": %s", trace->row.file, trace->row.line, error_message());
}

double trace_progress(const struct trace *trace)
{
    return merge_progress(trace->merge);
}

void trace_show_progress(struct trace *trace)
{
    if (trace->requests < trace->clock_due_requests)
        return;
    trace->clock_due_requests = trace->requests + ROWS_BETWEEN_CLOCK_READS;

    uint64_t now_ns = monotonic_ns();
    if (now_ns < trace->status_due_ns)
        return;
    trace->status_due_ns = now_ns + MS_BETWEEN_STATUS * NS_PER_MS;

    double progress = trace_progress(trace);
    if (progress >= 0)
        terminal_status("[%.0f%%] %" PRIu64 " rows", 100 * progress, trace->requests);
    else
        terminal_status("%" PRIu64 " rows", trace->requests);
}

void trace_print_notes(const struct trace *trace)
{
    struct notes notes;

    merge_get_notes(trace->merge, &notes);
    notes_print(&notes);

    /* These are on the whole trace, and must not be crowded out by those on its files. */
    notes.count = notes.left_out = 0;
    size_repair_add_notes(&trace->size_repair, &notes);
    if (trace->ttls.forgotten_ids)
        notes_add(
            &notes, trace_name(trace), 0,
            "to stay in constant memory, fills take their TTLs from a sample of %.2g%% of the "
            "keys",
            key_sample_percent(&trace->ttls));
    notes_print(&notes);
}
