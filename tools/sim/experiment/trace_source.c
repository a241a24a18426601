#include "tools/sim/experiment/trace_source.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/error.h"
#include "tools/lib/report/terminal.h"
#include "tools/lib/text/source.h"

#define ROWS_PER_STATUS (UINT64_C(1) << 21)

struct trace_source {
    const char *const *paths;
    size_t path_count;
    const struct trace_settings *settings;
    struct trace *trace;
    FILE *copy; /* of what came from a pipe */
    bool has_ended;
    bool saw_ttls;
    uint64_t first_time;
    uint64_t rows;
    uint64_t first_pass_rows; /* 0 during the first pass */
};

static const char *copy_folder(void)
{
    const char *folder = getenv("TMPDIR");

    return folder && *folder ? folder : "/var/tmp";
}

static int fail_copy(int code)
{
    return fail_system(code,
                       "percentages, belady and --servers need two passes, but the trace cannot be "
                       "copied to %s (set TMPDIR, or give a file)",
                       copy_folder());
}

static int open_copy(struct trace_source *source)
{
    char path[PATH_MAX];

    snprintf(path, sizeof path, "%s/weir-sim-XXXXXX", copy_folder());
    int fd = mkostemp(path, O_CLOEXEC);
    if (fd < 0)
        return fail_copy(-errno);

    (void)unlink(path);
    source->copy = fdopen(fd, "w+");
    if (source->copy)
        return 0;
    close(fd);
    return fail_no_memory();
}

static bool are_all_files(const char *const *paths, size_t count)
{
    while (count && source_is_file(paths[count - 1]))
        count--;
    return count == 0;
}

int trace_source_open(const char *const *paths, size_t path_count,
                      const struct trace_settings *settings, bool is_read_twice,
                      struct trace_source **source)
{
    struct trace_source *made = calloc(1, sizeof *made);
    if (!made)
        return fail_no_memory();

    made->paths = paths;
    made->path_count = path_count;
    made->settings = settings;
    int rc = trace_open_files(paths, path_count, settings, &made->trace);
    if (rc == 0 && is_read_twice && !are_all_files(paths, path_count))
        rc = open_copy(made);
    if (rc < 0) {
        trace_source_close(made);
        return rc;
    }
    *source = made;
    return 0;
}

void trace_source_close(struct trace_source *source)
{
    if (!source)
        return;
    if (source->copy)
        fclose(source->copy);
    trace_close(source->trace);
    free(source);
}

static int convert(struct trace_source *source, const struct trace_event *events, size_t count,
                   struct sim_request *requests)
{
    uint32_t ttl_bits = 0;

    if (!source->rows)
        source->first_time = events[0].time_seconds;
    if (events[count - 1].time_seconds - source->first_time >= UINT32_MAX)
        return fail(-EINVAL, "%s: the times span more than 136 years (see --time-unit)",
                    trace_source_name(source));

    for (size_t i = 0; i < count; i++) {
        requests[i] = (struct sim_request){
            .key = events[i].key_id,
            .bytes = events[i].value_bytes,
            .time_seconds = (uint32_t)(events[i].time_seconds - source->first_time),
            .ttl_seconds = events[i].ttl_seconds,
            .reuse_after = SIM_NEVER_AGAIN,
            .operation = events[i].operation,
        };
        ttl_bits |= events[i].ttl_seconds;
    }
    source->saw_ttls |= ttl_bits != 0;
    source->rows += count;
    return 0;
}

static ssize_t read_trace(struct trace_source *source, struct sim_request *requests,
                          size_t capacity)
{
    struct trace_event events[TRACE_BATCH_EVENTS];
    size_t count = 0;

    while (count < capacity && !source->has_ended) {
        int taken = trace_read(source->trace, events, MIN(capacity - count, COUNT_OF(events)));
        int rc = taken > 0 ? convert(source, events, (size_t)taken, requests + count) : taken;
        if (rc < 0)
            return rc;

        count += (size_t)taken;
        source->has_ended = !taken;
        trace_show_progress(source->trace);
    }
    return (ssize_t)count;
}

static ssize_t read_copy(struct trace_source *source, struct sim_request *requests, size_t count)
{
    if (fread(requests, sizeof *requests, count, source->copy) != count)
        return fail_copy(-errno);

    if (source->rows % ROWS_PER_STATUS < count)
        terminal_status("simulating: %.0f%%",
                        100 * (double)source->rows / (double)source->first_pass_rows);
    source->rows += count;
    return (ssize_t)count;
}

static ssize_t read_first_pass(struct trace_source *source, struct sim_request *requests,
                               size_t capacity)
{
    if (source->has_ended)
        return 0;

    ssize_t count = read_trace(source, requests, capacity);
    if (count > 0 && source->copy &&
        fwrite(requests, sizeof *requests, (size_t)count, source->copy) != (size_t)count)
        return fail_copy(-errno);

    if (source->has_ended)
        trace_print_notes(source->trace);
    return count;
}

ssize_t trace_source_read(struct trace_source *source, struct sim_request *requests,
                          size_t capacity)
{
    if (!source->first_pass_rows)
        return read_first_pass(source, requests, capacity);

    size_t wanted = MIN(capacity, source->first_pass_rows - source->rows);
    if (source->copy)
        return read_copy(source, requests, wanted);

    ssize_t count = read_trace(source, requests, wanted);
    if (count >= 0 && (size_t)count < wanted)
        return fail(-EIO, "%s: the file became shorter between two passes",
                    trace_source_name(source));
    return count;
}

int trace_source_rewind(struct trace_source *source)
{
    source->first_pass_rows = source->rows;
    source->rows = 0;
    source->has_ended = false;
    if (source->copy)
        return fseek(source->copy, 0, SEEK_SET) == 0 ? 0 : fail_copy(-errno);

    trace_close(source->trace);
    source->trace = NULL;
    return trace_open_files(source->paths, source->path_count, source->settings, &source->trace);
}

const char *trace_source_name(const struct trace_source *source)
{
    return trace_name(source->trace);
}

struct trace_traits trace_source_traits(const struct trace_source *source)
{
    return trace_traits(source->trace);
}

bool trace_source_saw_ttls(const struct trace_source *source)
{
    return source->saw_ttls;
}
