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

struct sim_feed {
    const char *path;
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
                       "percentages and belady need two passes, but the trace cannot be copied to "
                       "%s (set TMPDIR, or give a file)",
                       copy_folder());
}

static int open_copy(struct sim_feed *feed)
{
    char path[PATH_MAX];

    snprintf(path, sizeof path, "%s/weir-sim-XXXXXX", copy_folder());
    int fd = mkostemp(path, O_CLOEXEC);
    if (fd < 0)
        return fail_copy(-errno);

    (void)unlink(path);
    feed->copy = fdopen(fd, "w+");
    if (feed->copy)
        return 0;
    close(fd);
    return fail_no_memory();
}

int sim_feed_open(const char *path, const struct trace_settings *settings, bool is_read_twice,
                  struct sim_feed **feed)
{
    struct sim_feed *made = calloc(1, sizeof *made);
    if (!made)
        return fail_no_memory();

    made->path = path;
    made->settings = settings;
    int rc = trace_open_as(path, settings, &made->trace);
    if (rc == 0 && is_read_twice && !source_is_file(path))
        rc = open_copy(made);
    if (rc < 0) {
        sim_feed_close(made);
        return rc;
    }
    *feed = made;
    return 0;
}

void sim_feed_close(struct sim_feed *feed)
{
    if (!feed)
        return;
    if (feed->copy)
        fclose(feed->copy);
    trace_close(feed->trace);
    free(feed);
}

static int convert(struct sim_feed *feed, const struct trace_event *events, size_t count,
                   struct sim_request *requests)
{
    uint32_t ttl_bits = 0;

    if (!feed->rows)
        feed->first_time = events[0].time_seconds;
    if (events[count - 1].time_seconds - feed->first_time >= UINT32_MAX)
        return fail(-EINVAL, "%s: the times span more than 136 years (see --time-unit)",
                    sim_feed_name(feed));

    for (size_t i = 0; i < count; i++) {
        requests[i] = (struct sim_request){
            .key = events[i].key_id,
            .bytes = events[i].value_bytes,
            .time_seconds = (uint32_t)(events[i].time_seconds - feed->first_time),
            .ttl_seconds = events[i].ttl_seconds,
            .reuse_after = SIM_NEVER_AGAIN,
            .operation = events[i].operation,
        };
        ttl_bits |= events[i].ttl_seconds;
    }
    feed->saw_ttls |= ttl_bits != 0;
    feed->rows += count;
    return 0;
}

static ssize_t read_trace(struct sim_feed *feed, struct sim_request *requests, size_t capacity)
{
    struct trace_event events[TRACE_BATCH_EVENTS];
    size_t count = 0;

    while (count < capacity && !feed->has_ended) {
        int taken = trace_read(feed->trace, events, MIN(capacity - count, COUNT_OF(events)));
        int rc = taken > 0 ? convert(feed, events, (size_t)taken, requests + count) : taken;
        if (rc < 0)
            return rc;

        count += (size_t)taken;
        feed->has_ended = !taken;
        trace_show_progress(feed->trace);
    }
    return (ssize_t)count;
}

static ssize_t read_copy(struct sim_feed *feed, struct sim_request *requests, size_t count)
{
    if (fread(requests, sizeof *requests, count, feed->copy) != count)
        return fail_copy(-errno);

    if (feed->rows % ROWS_PER_STATUS < count)
        terminal_status("simulating: %.0f%%",
                        100 * (double)feed->rows / (double)feed->first_pass_rows);
    feed->rows += count;
    return (ssize_t)count;
}

static ssize_t read_first_pass(struct sim_feed *feed, struct sim_request *requests, size_t capacity)
{
    if (feed->has_ended)
        return 0;

    ssize_t count = read_trace(feed, requests, capacity);
    if (count > 0 && feed->copy &&
        fwrite(requests, sizeof *requests, (size_t)count, feed->copy) != (size_t)count)
        return fail_copy(-errno);

    if (feed->has_ended)
        trace_print_notes(feed->trace);
    return count;
}

ssize_t sim_feed_read(struct sim_feed *feed, struct sim_request *requests, size_t capacity)
{
    if (!feed->first_pass_rows)
        return read_first_pass(feed, requests, capacity);

    size_t wanted = MIN(capacity, feed->first_pass_rows - feed->rows);
    if (feed->copy)
        return read_copy(feed, requests, wanted);

    ssize_t count = read_trace(feed, requests, wanted);
    if (count >= 0 && (size_t)count < wanted)
        return fail(-EIO, "%s: the file became shorter between two passes", sim_feed_name(feed));
    return count;
}

int sim_feed_rewind(struct sim_feed *feed)
{
    feed->first_pass_rows = feed->rows;
    feed->rows = 0;
    feed->has_ended = false;
    if (feed->copy)
        return fseek(feed->copy, 0, SEEK_SET) == 0 ? 0 : fail_copy(-errno);

    trace_close(feed->trace);
    feed->trace = NULL;
    return trace_open_as(feed->path, feed->settings, &feed->trace);
}

const char *sim_feed_name(const struct sim_feed *feed)
{
    return text_name(trace_text(feed->trace));
}

struct trace_traits sim_feed_traits(const struct sim_feed *feed)
{
    return trace_traits(feed->trace);
}

bool sim_feed_saw_ttls(const struct sim_feed *feed)
{
    return feed->saw_ttls;
}
