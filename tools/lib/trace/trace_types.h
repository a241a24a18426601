/* What a trace yields, and the settings for reading one. trace.h and the formats share them. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    TRACE_DEFAULT_VALUE_BYTES = 4096,
    TRACE_VALUE_SIZE_BITS = 40,
    TRACE_BATCH_EVENTS = 512, /* a batch that stays in the L1 cache */
};

enum trace_operation { TRACE_GET, TRACE_SET, TRACE_DELETE };

struct trace_request {
    enum trace_operation operation;
    const char *key; /* valid until the next request is read */
    size_t key_size; /* 1 to WEIR_MAX_KEY_SIZE */
    uint64_t value_bytes;

    /* Never less than that of the request before; 0 in a trace without times. */
    uint64_t time_seconds;

    /* 0 never expires. For a get, this is the TTL of the set that follows a miss: the row's own
     * TTL, or else that of the key's last set. */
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
    const char *operations;     /* --ops */
    const char *time_format;    /* --time-format */
    uint64_t ticks_per_second;  /* --time-unit: 1000 if the time column has milliseconds */
    bool counts_days;           /* --time-unit=excel */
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
    bool is_http;    /* its rows have a status or a request line */
};
