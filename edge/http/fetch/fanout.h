/* Passes one response to any number of readers, on any threads, as its bytes arrive.
 *
 * It holds a bounded window of the body. The producer, usually an origin fetch, goes at the pace of
 * the fastest client. A client that falls behind the window reads the part that is already in the
 * cache. */
#pragma once

#include "edge/http/fetch/origin_trace.h"
#include "edge/http/fetch/stored_body.h"
#include "edge/http/store/entry.h"
#include "edge/http/store/keys.h"
#include "edge/net/loop.h"
#include "edge/net/output.h"

enum { FANOUT_WINDOW_BYTES = 16 * 1024 * 1024 };

/* The response's head, and how it may be used. */
struct fanout_head {
    enum {
        HEAD_WITH_BODY, /* the fanout has the entry's body, from `offset` on */
        HEAD_REFRESHED, /* a 304: the body is where it was */
        HEAD_USELESS,   /* it does not answer what was asked: retry with a simpler request */
    } kind;
    struct entry entry;
    struct variant variant; /* the variant that the fetching request selects */
    unsigned origin_status;
    uint64_t offset;
    uint64_t size;    /* of the fanout's body, or UNKNOWN_LENGTH */
    uint64_t started; /* purge_epochs_now, as it was before the origin was asked */
    bool is_shared;   /* other clients than the one that asked may have it */
    bool is_stored;
};

struct fanout;
struct origin_request;

/* ---- The readers' side ---- */

struct fanout_reader {
    /* The caller sets these. `wake` runs on `loop` when a read that had to wait may go on. */
    struct loop *loop;
    struct task wake;
    bool is_cache_fill; /* never loses bytes, and does not count as a client */

    /* For the reader whose request goes to the origin. They are called directly, as that reader is
     * on the producer's loop. `upgraded` returns whether it has taken over the request. */
    void (*interim)(struct fanout_reader *reader, unsigned status, struct string_view fields);
    bool (*upgraded)(struct fanout_reader *reader, struct origin_request *request,
                     struct string_view fields);

    /* Of the last fetch that it read from. It is brought up to date by reading the head and by
     * leaving. */
    struct origin_trace trace;

    struct fanout *fanout; /* NULL unless it has joined one */

    /* Under the fanout's lock. */
    LIST_ENTRY(fanout_reader) entry;
    uint64_t offset;
    uint64_t progress_ms;
    bool is_waiting;
};

enum fanout_result { FANOUT_READY, FANOUT_WAIT, FANOUT_END, FANOUT_BEHIND, FANOUT_FAILED };

struct fanout_piece {
    struct chunk *chunk; /* of FANOUT_READY; the caller releases it */
    struct string_view data;
    struct stored_body *stored; /* of FANOUT_BEHIND, or NULL if evicted; the caller releases it */
    bool is_coded;              /* of FANOUT_BEHIND: the cluster has these bytes */
};

/* Returns false if it has failed, or the body's start is no longer to be had. */
bool fanout_join(struct fanout *fanout, struct fanout_reader *reader);

/* Joins a run of slices of the entry `id` midway. Returns false unless the run has the whole slice
 * at `offset` of the entry's body, and that is in the window or about to arrive. */
bool fanout_join_run(struct fanout *fanout, struct fanout_reader *reader, uint64_t id,
                     uint64_t offset);

/* Does nothing for a reader that has not joined. */
void fanout_leave(struct fanout_reader *reader);

/* Gives the place of `from`, if it has one, to `to`, which has none. */
void fanout_pass_on(struct fanout_reader *from, struct fanout_reader *to);

/* FANOUT_READY, FANOUT_WAIT or FANOUT_FAILED. The head lasts until the reader leaves. */
enum fanout_result fanout_read_head(struct fanout_reader *reader, const struct fanout_head **head);

/* Reads at `offset`, and gives up the reader's claim on all bytes before it. */
enum fanout_result fanout_read(struct fanout_reader *reader, uint64_t offset,
                               struct fanout_piece *piece);

/* Appends pieces to `batch` and advances `*offset`, until that reaches `end` or `batch` has failed.
 * The result is that of the last fanout_read. */
enum fanout_result fanout_read_batch(struct fanout_reader *reader, uint64_t *offset, uint64_t end,
                                     struct output *batch);

/* The HTTP status to report after FANOUT_FAILED. */
unsigned fanout_failure(const struct fanout_reader *reader);

/* ---- The producer's side, all on one loop ---- */

/* `wake_producer` is posted to `loop` when the result of fanout_is_full or fanout_has_clients may
 * have changed. Returns NULL when out of memory. */
struct fanout *fanout_new(struct loop *loop, struct task *wake_producer);

/* Adds the first reader, on whose behalf the response is requested. */
void fanout_join_leader(struct fanout *fanout, struct fanout_reader *reader);

/* That reader, or NULL if there was none or it has left. */
struct fanout_reader *fanout_leader(struct fanout *fanout);

void fanout_set_trace(struct fanout *fanout, const struct origin_trace *trace);

/* Drops the producer's reference. Its task is not posted again. */
void fanout_release(struct fanout *fanout);

/* Makes the head visible, and takes over its entry. Before this call only a cache fill may read. */
void fanout_publish(struct fanout *fanout, const struct fanout_head *head);

/* Returns false when out of memory. `size` is that of the whole body, or UNKNOWN_LENGTH. */
bool fanout_append(struct fanout *fanout, struct string_view data, uint64_t size);

/* Takes over a reader of the part that is already in the cache, for clients behind the window. */
void fanout_offer_stored(struct fanout *fanout, weir_reader *reader);

/* As fanout_offer_stored, when the body's first `bytes` are on their chunk holders. */
void fanout_offer_coded(struct fanout *fanout, uint64_t bytes);

/* `failure` is 0 or an HTTP status. Clients get a body's last byte only after fanout_conclude, so
 * that their next request finds the response. */
void fanout_end(struct fanout *fanout, unsigned failure);
void fanout_conclude(struct fanout *fanout);

bool fanout_is_full(struct fanout *fanout);
bool fanout_has_clients(struct fanout *fanout);
