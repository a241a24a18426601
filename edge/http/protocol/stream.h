/* One request and its response, between a protocol (HTTP/1 or a stream of HTTP/2) and whoever
 * answers. Neither side frees anything that the other is using from within one of these calls. */
#pragma once

#include "edge/http/protocol/request.h"
#include "edge/net/connection.h"
#include "edge/net/read_quota.h"

struct response {
    unsigned status;
    struct view fields[2]; /* without Content-Length, and none that is hop-by-hop */
    uint64_t length;       /* for Content-Length; or UNKNOWN_LENGTH */
    bool has_body;         /* false for HEAD, 204 and 304 */
};

struct channel;

/* The protocol's side. */
struct channel_calls {
    void (*send_head)(struct channel *channel, const struct response *response);

    /* `chunk` holds the bytes, or is NULL if they are to be copied. */
    void (*send_body)(struct channel *channel, struct chunk *chunk, struct view data);

    /* The answer's last call. A response that is not whole is cut off so that the client knows. */
    void (*finish)(struct channel *channel, bool is_whole);

    /* If not, `resume` follows when it has. */
    bool (*has_room)(const struct channel *channel);

    /* The answer takes more of the request's body now. */
    void (*want_upload)(struct channel *channel);
};

/* The answering side. */
struct answer_calls {
    /* Offers some of the request's body, and returns how much it has taken. `is_last`: the body
     * ends with `data`. */
    size_t (*upload)(struct channel *channel, struct view data, bool is_last);

    void (*resume)(struct channel *channel);

    /* The client is gone: the channel must not be used again. */
    void (*abandon)(struct channel *channel);
};

struct channel {
    const struct channel_calls *calls;
    const struct link *link;
    struct quota *quota; /* for reads from the cache; NULL if requests come one at a time */

    /* Set by `begin`, and cleared by `finish`. */
    const struct answer_calls *answer_calls;
    void *answer;
};

/* Who answers a listener's requests on one worker. */
struct responder {
    /* The request's views are valid during the call. `refusal` has a status if the protocol has
     * turned the request down, in which case that may be incomplete. The response may be finished
     * before this returns. */
    void (*begin)(struct responder *responder, struct channel *channel,
                  const struct request *request, struct refusal refusal);

    uint64_t header_timeout_ms;
    uint64_t client_timeout_ms;
};

/* Sends a whole response that is made here, and finishes. `fields` has its Content-Type. */
void channel_reply(struct channel *channel, const struct request *request, unsigned status,
                   struct view fields, struct view body);

/* The same with one line of plain text. Returns the size of the body. */
size_t channel_reply_text(struct channel *channel, const struct request *request, unsigned status,
                          struct view fields, const char *text);
