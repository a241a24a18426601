/* Makes the compressed copy of one response's body. Like an origin fetch, a compression writes to a
 * fanout that any number of clients and a cache fill read, and it can outlive the client that
 * started it. It reads the original through a delivery of its own, and has it encoded a step at a
 * time on a thread that does nothing else. */
#pragma once

#include "edge/http/compress/coding.h"
#include "edge/http/proxy/delivery.h"

/* One worker's compressions. It starts as zeroes. */
struct compressor {
    struct blocking_worker *thread; /* started for the first compression */
    LIST_HEAD(, compression) compressions;
    struct timer check;
};

/* The worker has lost the cache. Compressions go on, but store nothing. */
void compressor_release_cache(struct compressor *compressor);

/* Gives up the compressions under way. */
void compressor_cancel(struct compressor *compressor);

/* Runs `loop` until none is left. */
void compressor_close(struct compressor *compressor, struct loop *loop);

struct compression_spec {
    enum coding coding;
    const struct entry *copy;         /* has no body yet */
    const struct cache_key *copy_key; /* NULL if the copy is for this client alone */
    bool may_look_again;
    uint64_t completions; /* see inflight_completions */
};

enum compression_result { COMPRESSION_JOINED, COMPRESSION_LOOK_AGAIN, COMPRESSION_NO_MEMORY };

/* Starts or joins the compression of the body that `delivery` is about to send. With
 * COMPRESSION_JOINED, its reader is moved to the copy's fanout. Otherwise it is as it was. */
enum compression_result compression_join(struct compressor *compressor, struct delivery *delivery,
                                         const struct compression_spec *spec);
