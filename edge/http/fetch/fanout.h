/* Carries one origin response to any number of readers, on any threads, as its bytes arrive.
 *
 * It holds a bounded window of the body. The origin goes at the pace of the fastest client, and one
 * that falls out of the window reads what has already gone to the cache. */
#pragma once

#include "edge/http/fetch/stored_body.h"
#include "edge/http/store/entry.h"
#include "edge/http/store/keys.h"
#include "edge/net/loop.h"

enum { RELAY_WINDOW_BYTES = 16 * 1024 * 1024 };

/* What the origin's head came to. */
struct relay_head {
    enum {
        HEAD_WITH_BODY, /* the relay has the entry's body, from `offset` on */
        HEAD_REFRESHED, /* a 304: the body is where it was */
        HEAD_USELESS,   /* it does not fit what was asked: ask in a plainer way */
    } kind;
    struct entry entry;
    struct variant variant; /* that it was asked for */
    unsigned origin_status;
    uint64_t offset;
    uint64_t size;    /* of the relay's body, or UNKNOWN_LENGTH */
    uint64_t started; /* fences_now, as it was before the origin was asked */
    bool is_shared;   /* other clients than the one that asked may have it */
    bool is_stored;
};

struct relay;

/* ---- The readers' side ---- */

struct relay_reader {
    /* The caller sets these. `wake` runs on `loop` when a read that had to wait may go on. */
    struct loop *loop;
    struct task wake;
    bool is_keeper; /* it writes to the cache: it misses no byte, and is no client */

    struct relay *relay; /* NULL unless it has joined one */

    /* Under the relay's lock. */
    LIST_ENTRY(relay_reader) entry;
    uint64_t offset;
    uint64_t progress_ms;
    bool is_waiting;
};

enum relay_result { RELAY_READY, RELAY_WAIT, RELAY_END, RELAY_BEHIND, RELAY_FAILED };

struct relay_piece {
    struct chunk *chunk; /* of RELAY_READY; the caller releases it */
    struct view data;
    struct stored_body *stored; /* of RELAY_BEHIND, or NULL if the bytes are gone; likewise */
};

/* Returns false if it has failed, or the body's start is no longer to be had. */
bool relay_join(struct relay *relay, struct relay_reader *reader);

/* Joins a run of slices of the entry `id` midway. Returns false unless the byte at `offset` of the
 * entry's body is in the window, or is about to arrive. */
bool relay_join_run(struct relay *relay, struct relay_reader *reader, uint64_t id, uint64_t offset);

/* Takes a reader that has joined none too. */
void relay_leave(struct relay_reader *reader);

/* RELAY_READY, RELAY_WAIT or RELAY_FAILED. The head lasts until the reader leaves. */
enum relay_result relay_read_head(struct relay_reader *reader, const struct relay_head **head);

/* The reader needs nothing before `offset` any more. */
enum relay_result relay_read(struct relay_reader *reader, uint64_t offset,
                             struct relay_piece *piece);

/* The status that tells a client of the failure. */
unsigned relay_failure(const struct relay_reader *reader);

/* ---- The origin's side, all on one loop ---- */

/* `nudge` is posted to `loop` when relay_is_full or relay_has_clients may have changed. */
struct relay *relay_new(struct loop *loop, struct task *nudge);

/* No nudge follows. */
void relay_let_go(struct relay *relay);

/* Takes over the head's entry. Until then, only a keeper reads. */
void relay_publish(struct relay *relay, const struct relay_head *head);

/* Returns false when out of memory. `size` is that of the whole body, or UNKNOWN_LENGTH. */
bool relay_append(struct relay *relay, struct view data, uint64_t size);

/* Takes over a reader of the body's start, for those who come late. */
void relay_offer_stored(struct relay *relay, weir_reader *reader);

/* `failure` is 0 or a status. Clients get a body's last byte only after relay_conclude. */
void relay_end(struct relay *relay, unsigned failure);
void relay_conclude(struct relay *relay);

bool relay_is_full(struct relay *relay);
bool relay_has_clients(struct relay *relay);
