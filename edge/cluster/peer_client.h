/* One worker's requests to peers. They use the client for origins, over connections of their own.
 *
 * A request fails once its peer counts as silent, so nobody waits long for a peer that has stopped.
 * Callbacks run from the loop, and never from a call of this header. */
#pragma once

#include "edge/cluster/peer.h"
#include "edge/cluster/peer_message.h"
#include "edge/http/fetch/origin.h"
#include "edge/http/proxy/http_worker.h"

/* Even the fastest reply is given this long before another node is asked too. */
enum { LEAST_HEDGE_MS = 2 };

struct peer_client {
    struct http_worker *http_worker;
    struct origins *origins;
    _Atomic uint64_t *failures; /* a single-writer counter */
    LIST_HEAD(, peer_call) calls;
    struct timer check_timer;
    struct task check;
    uint64_t usual_delay_ns; /* a moving average of the time until a read's first answer */
    uint64_t quiet_until_ms; /* limits the rate of failure messages */
    bool is_cancelled;
};

/* Call peer_client_close afterwards, also after a failure. */
int peer_client_open(struct peer_client *client, struct http_worker *http_worker,
                     struct origin_table *table, _Atomic uint64_t *failures);

/* Fails every request, now and from now on. This does run their callbacks. */
void peer_client_cancel(struct peer_client *client);
void peer_client_close(struct peer_client *client);

/* For how long to wait for this peer before another is asked too: 0 if it is late already. */
uint64_t peer_client_hedge_ms(const struct peer_client *client, const struct peer *peer);

/* `status` is 0 if no whole reply came. `body` is NULL unless it is 200, and is only lent. */
typedef void peer_answered(void *context, unsigned status, struct chunk *body);

/* Sends a message, and gathers the reply. `answered` may be NULL. Returns NULL, and no callback
 * follows, if the peer is not usable or memory is lacking. */
struct peer_call *peer_ask(struct peer_client *client, struct peer *peer,
                           const struct peer_message *message, peer_answered *answered,
                           void *context);

/* As in struct origin_callbacks. */
struct peer_stream_callbacks {
    void (*interim)(void *context, unsigned status, struct string_view fields);
    void (*head)(void *context, unsigned status, struct string_view fields, uint64_t length);
    enum body_result (*body)(void *context, struct string_view data);
    void (*end)(void *context, bool is_whole);
};

/* As peer_ask, but passes the reply on as it comes. */
struct peer_call *peer_stream(struct peer_client *client, struct peer *peer,
                              const struct peer_message *message,
                              const struct peer_stream_callbacks *callbacks, void *context);

/* Asks a peer that is late or has failed for its status, so that its return is noticed although
 * nobody else asks it anything. One worker calls this several times a second. */
void peer_probe_if_needed(struct peer_client *client, struct peer *peer);

/* Makes the request fail once its peer has owed an answer for this long. */
void peer_call_set_patience(struct peer_call *call, uint64_t patience_ms);

/* Goes on after BODY_PAUSED. */
void peer_call_resume(struct peer_call *call);

/* No callback follows. It may be called from any callback, and NULL is allowed. The request itself
 * goes on, so that its answer shows the peer to be alive and its connection can be used again. */
void peer_call_abandon(struct peer_call *call);
