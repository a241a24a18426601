/* Sends a range of one response's body, from wherever its bytes are: the entry itself, a relay, the
 * cache, or slices asked of the origin. It never joins bytes of two versions. */
#pragma once

#include "edge/http/fetch/origin_fetch.h"
#include "edge/http/protocol/stream.h"
#include "edge/http/proxy/slice_scan.h"
#include "edge/http/rules/ranges.h"

/* How it ended, if not with the status of an origin's failure. */
enum { DELIVERY_WHOLE = 0, DELIVERY_GONE = 1, DELIVERY_CANCELLED = 2 };

struct delivery {
    /* The caller sets these, and they must last until `end`. */
    struct fetch_worker *fetch_worker;
    const struct client *client;
    const struct entry *entry;
    struct http_stream *stream;

    /* Comes once the first byte has a source, and sends the head. */
    void (*begin)(struct delivery *delivery);

    /* The last callback. It may come before delivery_start or another call returns. */
    void (*end)(struct delivery *delivery, unsigned outcome);

    /* If the caller has joined this to a relay, `relayed` is the part of the body in it. */
    struct fanout_reader reader;
    struct byte_range relayed;

    struct byte_range left; /* its end may be UNKNOWN_LENGTH while there is a relay */
    uint64_t sent_bytes;
    bool has_begun;
    bool has_asked_origin;

    struct slice_scan scan;
    bool has_surveyed;    /* the origin has yet to be asked for what the survey found */
    bool looks_ahead;     /* a survey is due before the head goes out */
    bool is_fanout_ahead; /* it was joined before its bytes were needed */
    unsigned mismatches;  /* answers in a row that were not of this entry */
    bool awaits_head;
    bool is_calling;
    bool is_cancelled;
    uint64_t missing_until; /* the cache does not have the part that ends here */
    bool is_out_of_memory;
    struct cache_call call;
    struct read_quota *quota; /* that the call waits in, which outlasts the channel */
    struct stored_body *stored;
    struct byte_range stored_range;
    size_t read_bytes;
    struct chunk *buffer;
    uint64_t stored_id;
};

void delivery_start(struct delivery *delivery, struct byte_range range);

/* The channel has room again. */
void delivery_resume(struct delivery *delivery);

/* The channel is gone. */
void delivery_cancel(struct delivery *delivery);
