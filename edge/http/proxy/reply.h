/* Chooses and sends the response head for an entry: the whole, a range (206 or 416), or a 304. */
#pragma once

#include "edge/http/compress/coding.h"
#include "edge/http/protocol/stream.h"
#include "edge/http/rules/ranges.h"
#include "edge/http/store/entry.h"

struct reply {
    unsigned status;
    struct byte_range range; /* of the entry's body that is to be sent; may be empty */
    bool is_verbatim;

    bool varies_by_coding; /* the site compresses such a response for clients that accept it */
    enum coding coding;
    uint64_t coded_length; /* of the body in that coding, or UNKNOWN_LENGTH */
};

/* How a request was handled, for Cache-Status (RFC 9211). */
struct handling {
    const char *forwarded;  /* why, such as "uri-miss"; NULL for a hit */
    unsigned origin_status; /* 0 if none came */
    bool is_collapsed;
    bool is_stored;
    bool is_from_cache; /* the body is cached, so the head gives its age and time to live */
    const char *detail; /* may be NULL */
    const char *fields; /* further ones, of up to EXTRA_FIELDS_BYTES; may be NULL */
};

enum { CACHE_STATUS_BYTES = 160, EXTRA_FIELDS_BYTES = 32 };

/* Writes what follows "weir; ", and returns its end. `entry` may be NULL. */
char *handling_describe(const struct handling *handling, const struct entry *entry, int64_t now_ms,
                        char to[CACHE_STATUS_BYTES]);

/* `is_verbatim`: the origin has seen the client's conditions and range, and the entry is its
 * answer. */
struct reply reply_choose(const struct request *request, const struct site *site,
                          const struct entry *entry, bool is_verbatim);

/* Returns false when out of memory, with nothing sent. */
bool reply_send_head(const struct reply *reply, struct http_stream *stream,
                     const struct request *request, const struct site *site,
                     const struct entry *entry, const struct handling *handling);

/* Passes on an origin's 1xx response. It is only advice, so it is dropped when out of memory. */
void reply_send_interim(struct http_stream *stream, unsigned status, struct string_view fields);

/* Makes the reply and the entry for an origin's 101. Returns false when out of memory. */
bool reply_make_upgrade(struct reply *reply, struct entry *entry, struct string_view fields,
                        int64_t now_ms);
