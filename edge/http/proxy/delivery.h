/* Sends a range of one response's body to a client, from wherever its bytes are: the entry itself,
 * a fanout, the cache, a cluster's chunks, or slices requested from the origin. It never joins
 * bytes of two versions. */
#pragma once

#include "edge/http/fetch/origin_fetch.h"
#include "edge/http/protocol/stream.h"
#include "edge/http/proxy/slice_scan.h"
#include "edge/http/rules/ranges.h"

/* The outcomes other than an HTTP error status. DELIVERY_GONE: the body is no longer to be had. */
enum { DELIVERY_WHOLE = 0, DELIVERY_GONE = 1, DELIVERY_CANCELLED = 2 };

struct delivery {
    /* The caller sets these, and they must last until `end`. */
    struct fetch_worker *fetch_worker;
    const struct client *client;
    const struct entry *entry;
    struct http_stream *stream;

    /* Called once the first byte has a source. It must send the head. */
    void (*begin)(struct delivery *delivery);

    /* The last callback. It may come before delivery_start or another call returns. */
    void (*end)(struct delivery *delivery, unsigned outcome);

    /* If the caller has joined `reader` to a fanout, `fanout_range` is the part of the body in
     * it. */
    struct fanout_reader reader;
    struct byte_range fanout_range;

    struct byte_range left; /* its end may be UNKNOWN_LENGTH while there is a fanout */
    uint64_t sent_bytes;
    bool has_begun;
    bool has_asked_origin;

    struct slice_scan scan;
    bool has_missing_run; /* the origin has yet to be asked for what the scan found */
    bool looks_ahead;     /* a scan is due before the head goes out */
    bool is_fanout_ahead; /* it was joined before its bytes were needed */
    unsigned mismatches;  /* answers in a row that were not of this entry */
    bool awaits_head;
    bool is_calling;
    bool is_cancelled;
    uint64_t missing_until; /* the cache does not have the part that ends here */
    bool is_out_of_memory;
    struct cache_call call;
    struct read_quota *quota; /* that the call waits in, which outlasts the stream */
    struct stored_body *stored;
    struct byte_range stored_range;
    size_t read_bytes;
    struct chunk *buffer;
    uint64_t stored_id;
    struct coded_read coded_read;
    struct compressed_delivery *compressed; /* while it sends a compressed copy */
};

void delivery_start(struct delivery *delivery, struct byte_range range);

/* Sends all that the fanout of `reader` brings, and first waits for that fanout's head. */
void delivery_start_from_fanout(struct delivery *delivery);

/* Holds back resuming and cancelling until it is started. */
void delivery_suspend(struct delivery *delivery);

/* The stream has room again. */
void delivery_resume(struct delivery *delivery);

/* The stream is gone. */
void delivery_cancel(struct delivery *delivery);
