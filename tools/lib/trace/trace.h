/* Reads a trace of cache requests as a stream, in any of the formats of docs/traces.md: one request
 * at a time with its key, or in batches with a number for each key. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "tools/lib/text/reader.h"

enum {
    TRACE_DEFAULT_VALUE_BYTES = 4096,
    TRACE_VALUE_SIZE_BITS = 40,
    TRACE_BATCH_EVENTS = 512, /* a batch that stays in the processor's first cache */
};

enum trace_operation { TRACE_GET, TRACE_SET, TRACE_DELETE };

struct trace_request {
    enum trace_operation operation;
    const char *key; /* valid until the next request is read */
    size_t key_size; /* 1 to WEIR_MAX_KEY_SIZE */
    uint64_t value_bytes;

    /* Never less than that of the request before; 0 in a trace without times. */
    uint64_t time_seconds;

    /* For a get, what the fill after a miss has: the row's TTL, or else that of the key's last
     * set. 0 never expires. */
    uint32_t ttl_seconds;
};

/* A trace_request without the key's text. */
struct trace_event {
    /* Never 0. Its bits are evenly spread, so it serves as a hash as it is, and a key has the same
     * one in every format, run and machine. */
    uint64_t key_id;
    uint64_t value_bytes;
    uint64_t time_seconds;
    uint32_t ttl_seconds;
    uint16_t key_size;
    uint8_t operation; /* an enum trace_operation */
};

/* How to read a trace. All zero: detect everything. The texts outlive the trace. */
struct trace_settings {
    const char *format;         /* --trace-format */
    const char *columns;        /* --columns */
    uint64_t ticks_per_second;  /* --time-unit: 1000 if the time column has milliseconds */
    double requests_per_second; /* --request-rate: replaces the trace's own times */
    bool ignores_ttl;           /* --ignore-ttl: every TTL reads as 0 */
};

/* What the trace's format or header provides, given the settings. A column may yet be empty. */
struct trace_traits {
    const char *format;
    bool has_times;
    bool has_sizes;
    bool has_ttls;
    bool has_writes; /* sets or deletes */
};

struct trace;

/* The path "-" is standard input. */
int trace_open(const char *path, struct trace **trace);
int trace_open_as(const char *path, const struct trace_settings *settings, struct trace **trace);

/* Takes over `text`, also when it fails. `settings` may be NULL. */
int trace_open_text(struct text_reader *text, const struct trace_settings *settings,
                    struct trace **trace);

/* NULL is allowed. */
void trace_close(struct trace *trace);

struct trace_traits trace_traits(const struct trace *trace);

/* All that grows as a trace is read is the memory of each key's last TTL. This bounds it, at up to
 * 43 bytes for each of `keys`. Beyond so many it keeps the keys of the lowest key_id, so a sample
 * taken by that rule stays exact; any other key's get takes the TTL of the latest get in it. */
void trace_bound_memory(struct trace *trace, size_t keys);

/* Returns 1 with the next request, 0 at the end, or an error whose message has the place.
 * -EINVAL: a malformed row, a TTL without a time, time that runs backwards by more than slight
 * disorder, or a trace that ends without any request. */
int trace_next(struct trace *trace, struct trace_request *request);

/* As trace_next, but returns how many events it stored, from 1 to `capacity`. */
int trace_read(struct trace *trace, struct trace_event *events, size_t capacity);

/* For the trace's name, the place of the last request, and progress. */
const struct text_reader *trace_text(const struct trace *trace);

/* Shows on a terminal how far the reading has come, a few times a second. Cheap enough to call
 * after each batch. terminal_clear_status takes the line away. */
void trace_show_progress(struct trace *trace);

/* Tells the user, on standard error, what in the rows so far may not mean what they expect. */
void trace_print_notes(const struct trace *trace);
