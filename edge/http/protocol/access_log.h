/* The access log's file. Each worker gathers lines, and writes many at once. */
#pragma once

#include <stdatomic.h>

#include "edge/http/protocol/log_line.h"
#include "edge/net/blocking_worker.h"

struct access_log {
    const char *path; /* NULL for no log */
    int fd;
    enum log_format format;
    _Atomic uint64_t lost_bytes; /* relaxed; of lines that could not be written */
};

/* The path "-" is standard output. Call access_log_close afterwards, also after a failure. */
int access_log_open(struct access_log *log, const char *path, enum log_format format);
void access_log_close(struct access_log *log);

/* Opens the path anew, while workers go on writing. After a failure the old file stays in use. */
int access_log_reopen(struct access_log *log);

/* One worker's unwritten lines. A separate thread writes them, so a slow disk delays no request. */
struct log_buffer;

/* If there is no log, the buffer is NULL, and the calls below accept that. */
int log_buffer_new(struct access_log *log, struct loop *loop, struct log_buffer **log_buffer);

/* Runs the loop until all is written. */
void log_buffer_free(struct log_buffer *log_buffer);

void log_buffer_record(struct log_buffer *log_buffer, const struct log_record *record);
