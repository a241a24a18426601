#include "edge/http/protocol/access_log.h"

#include <fcntl.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/error.h"

enum { WRITE_AFTER_MS = 100, WRITE_AT_BYTES = 64 * 1024, MAX_WAITING_BYTES = 4 * 1024 * 1024 };

struct log_buffer {
    struct access_log *log;
    struct loop *loop;
    struct blocking_worker *blocking_worker;
    struct blocking_job job;
    struct timer timer;
    struct buffer waiting;
    struct buffer writing; /* belongs to the blocking worker until that is idle */
    struct log_formatter formatter;
};

static int open_file(const char *path)
{
    int fd = strcmp(path, "-") == 0 ? fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0)
                                    : open(path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0640);
    return fd < 0 ? fail_system(-errno, "cannot open the access log %s", path) : fd;
}

int access_log_open(struct access_log *log, const char *path, enum log_format format)
{
    tzset();
    *log = (struct access_log){.path = path, .format = format, .fd = path ? open_file(path) : -1};
    return path ? MIN(log->fd, 0) : 0;
}

void access_log_close(struct access_log *log)
{
    if (log->path && log->fd >= 0)
        close(log->fd);
}

int access_log_reopen(struct access_log *log)
{
    if (!log->path)
        return 0;

    int fd = open_file(log->path);
    if (fd < 0)
        return fd;

    int rc =
        dup3(fd, log->fd, O_CLOEXEC) < 0 ? fail_system(-errno, "cannot reopen %s", log->path) : 0;
    close(fd);
    return rc;
}

/* ---- Writing ---- */

static void count_loss(struct log_buffer *log_buffer, size_t bytes)
{
    atomic_fetch_add_explicit(&log_buffer->log->lost_bytes, bytes, memory_order_relaxed);
}

static void write_lines(struct blocking_job *job)
{
    struct log_buffer *log_buffer = CONTAINER_OF(job, struct log_buffer, job);
    struct string_view rest = view_of_buffer(&log_buffer->writing);

    while (rest.size) {
        ssize_t written = write(log_buffer->log->fd, rest.at, rest.size);
        if (written <= 0 && errno != EINTR)
            break;
        rest = view_after(rest, (size_t)MAX(written, 0));
    }
    count_loss(log_buffer, rest.size);
}

static void start_writing(struct log_buffer *log_buffer)
{
    if (!log_buffer->waiting.size || !blocking_worker_is_idle(log_buffer->blocking_worker))
        return;

    loop_clear_timer(&log_buffer->timer);
    log_buffer->writing = log_buffer->waiting;
    log_buffer->waiting = (struct buffer){0};
    blocking_worker_add(log_buffer->blocking_worker, &log_buffer->job);
}

static void on_written(struct blocking_job *job)
{
    struct log_buffer *log_buffer = CONTAINER_OF(job, struct log_buffer, job);

    buffer_free(&log_buffer->writing);
    if (!log_buffer->timer.is_set)
        start_writing(log_buffer);
}

static void on_timer(struct timer *timer)
{
    start_writing(CONTAINER_OF(timer, struct log_buffer, timer));
}

void log_buffer_record(struct log_buffer *log_buffer, const struct log_record *record)
{
    if (!log_buffer)
        return;

    struct buffer *line = &log_buffer->waiting;
    size_t start = line->size;

    log_line_append(&log_buffer->formatter, record, loop_wall_ms(log_buffer->loop), line);
    if (line->has_failed || line->size > MAX_WAITING_BYTES) {
        count_loss(log_buffer, MAX(line->size - start, 1));
        line->size = start;
        line->has_failed = false;
    }
    if (!log_buffer->timer.is_set)
        loop_set_timer(log_buffer->loop, &log_buffer->timer, WRITE_AFTER_MS);
    if (line->size >= WRITE_AT_BYTES)
        start_writing(log_buffer);
}

int log_buffer_new(struct access_log *log, struct loop *loop, struct log_buffer **log_buffer)
{
    *log_buffer = NULL;
    if (!log->path)
        return 0;

    struct log_buffer *made = calloc(1, sizeof *made);
    if (!made)
        return fail_no_memory();

    *made = (struct log_buffer){.log = log,
                                .loop = loop,
                                .formatter.format = log->format,
                                .job = {.work = write_lines, .done = on_written},
                                .timer.run = on_timer};
    int rc = blocking_worker_new(loop, "weir-log", &made->blocking_worker);
    if (rc < 0)
        free(made);
    else
        *log_buffer = made;
    return rc;
}

void log_buffer_free(struct log_buffer *log_buffer)
{
    if (!log_buffer)
        return;

    loop_clear_timer(&log_buffer->timer);
    start_writing(log_buffer);
    while (!blocking_worker_is_idle(log_buffer->blocking_worker))
        loop_turn(log_buffer->loop);
    blocking_worker_free(log_buffer->blocking_worker);
    buffer_free(&log_buffer->waiting);
    free(log_buffer);
}
