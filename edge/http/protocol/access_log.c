#include "edge/http/protocol/access_log.h"

#include <fcntl.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/error.h"

enum { WRITE_AFTER_MS = 100, WRITE_AT_BYTES = 64 * 1024, MAX_WAITING_BYTES = 4 * 1024 * 1024 };

struct scribe {
    struct access_log *log;
    struct loop *loop;
    struct clerk *clerk;
    struct chore chore;
    struct timer timer;
    struct buffer waiting;
    struct buffer writing; /* the clerk's, while it is not idle */
    time_t stamp_seconds;
    char stamp[40];
};

static int open_file(const char *path)
{
    int fd = strcmp(path, "-") == 0 ? fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0)
                                    : open(path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0640);
    return fd < 0 ? fail_system(-errno, "cannot open the access log %s", path) : fd;
}

int access_log_open(struct access_log *log, const char *path)
{
    tzset();
    *log = (struct access_log){.path = path, .fd = path ? open_file(path) : -1};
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

static void note_loss(struct scribe *scribe, size_t bytes)
{
    atomic_fetch_add_explicit(&scribe->log->lost_bytes, bytes, memory_order_relaxed);
}

static void write_lines(struct chore *chore)
{
    struct scribe *scribe = CONTAINER_OF(chore, struct scribe, chore);
    struct view rest = view_of_buffer(&scribe->writing);

    while (rest.size) {
        ssize_t written = write(scribe->log->fd, rest.at, rest.size);
        if (written <= 0 && errno != EINTR)
            break;
        rest = view_after(rest, (size_t)MAX(written, 0));
    }
    note_loss(scribe, rest.size);
}

static void start_writing(struct scribe *scribe)
{
    if (!scribe->waiting.size || !clerk_is_idle(scribe->clerk))
        return;

    loop_clear_timer(&scribe->timer);
    scribe->writing = scribe->waiting;
    scribe->waiting = (struct buffer){0};
    clerk_add(scribe->clerk, &scribe->chore);
}

static void on_written(struct chore *chore)
{
    struct scribe *scribe = CONTAINER_OF(chore, struct scribe, chore);

    buffer_free(&scribe->writing);
    if (!scribe->timer.is_set)
        start_writing(scribe);
}

static void on_timer(struct timer *timer)
{
    start_writing(CONTAINER_OF(timer, struct scribe, timer));
}

/* ---- Lines ---- */

/* As nginx and Apache do: nothing that a client sends can end the quotes or the line. */
static void append_escaped(struct buffer *line, struct view text)
{
    size_t start = 0;

    for (size_t at = 0; at < text.size; at++) {
        unsigned char letter = (unsigned char)text.at[at];

        if (letter < ' ' || letter > '~' || letter == '"' || letter == '\\') {
            buffer_append(line, text.at + start, at - start);
            buffer_printf(line, "\\x%02X", letter);
            start = at + 1;
        }
    }
    text = text.size ? view_after(text, start) : VIEW("-");
    buffer_append(line, text.at, text.size);
}

static const char *stamp(struct scribe *scribe)
{
    time_t seconds = loop_wall_ms(scribe->loop) / 1000;
    struct tm parts;

    if (seconds != scribe->stamp_seconds && localtime_r(&seconds, &parts))
        (void)strftime(scribe->stamp, sizeof scribe->stamp, " - - [%d/%b/%Y:%H:%M:%S %z] \"",
                       &parts);
    scribe->stamp_seconds = seconds;
    return scribe->stamp;
}

static void append_request_line(struct buffer *line, const struct request *request)
{
    append_escaped(line, (struct view){request->method.at, MIN(request->method.size, 32)});
    if (!request->version)
        return;

    buffer_append_text(line, " ");
    append_escaped(line,
                   (struct view){request->target.at, MIN(request->target.size, MAX_TARGET_BYTES)});
    buffer_append_text(line, request->version == 20   ? " HTTP/2.0"
                             : request->version == 11 ? " HTTP/1.1"
                                                      : " HTTP/1.0");
}

void scribe_record(struct scribe *scribe, const struct address *peer, const struct request *request,
                   unsigned status, uint64_t body_bytes)
{
    if (!scribe)
        return;

    struct buffer *line = &scribe->waiting;
    size_t start = line->size;

    buffer_append_text(line, address_format_host(peer).text);
    buffer_append_text(line, stamp(scribe));
    append_request_line(line, request);
    buffer_append_text(line, "\" ");
    buffer_append_number(line, status);
    buffer_append_text(line, " ");
    buffer_append_number(line, body_bytes);
    buffer_append_text(line, " \"");
    append_escaped(line, fields_find(request->fields, VIEW("Referer")));
    buffer_append_text(line, "\" \"");
    append_escaped(line, fields_find(request->fields, VIEW("User-Agent")));
    buffer_append_text(line, "\"\n");

    if (line->has_failed || line->size > MAX_WAITING_BYTES) {
        note_loss(scribe, MAX(line->size - start, 1));
        line->size = start;
        line->has_failed = false;
    }
    if (!scribe->timer.is_set)
        loop_set_timer(scribe->loop, &scribe->timer, WRITE_AFTER_MS);
    if (line->size >= WRITE_AT_BYTES)
        start_writing(scribe);
}

int scribe_new(struct access_log *log, struct loop *loop, struct scribe **scribe)
{
    *scribe = NULL;
    if (!log->path)
        return 0;

    struct scribe *made = calloc(1, sizeof *made);
    if (!made)
        return fail_no_memory();

    *made = (struct scribe){.log = log,
                            .loop = loop,
                            .chore = {.work = write_lines, .done = on_written},
                            .timer.run = on_timer};
    int rc = clerk_new(loop, "weir-log", &made->clerk);
    if (rc < 0)
        free(made);
    else
        *scribe = made;
    return rc;
}

void scribe_free(struct scribe *scribe)
{
    if (!scribe)
        return;

    loop_clear_timer(&scribe->timer);
    start_writing(scribe);
    while (!clerk_is_idle(scribe->clerk))
        loop_turn(scribe->loop);
    clerk_free(scribe->clerk);
    buffer_free(&scribe->waiting);
    free(scribe);
}
