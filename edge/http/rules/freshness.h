/* Whether a response may be stored, and for how long it may be used, by RFC 9111 and RFC 5861.
 * Times are in milliseconds, and instants count from 1970. */
#pragma once

#include "edge/config/settings.h"
#include "edge/http/rules/directives.h"

/* This is part of a stored entry, so its layout must not change. */
struct freshness {
    int64_t born;     /* when its age was 0 */
    int64_t lifetime; /* it is fresh below this age */

    /* For how much longer it may be served while it is revalidated, when the origin fails, and to a
     * client that says max-stale. */
    int64_t while_revalidating;
    int64_t on_error;
    int64_t on_request;
};

/* A response's status and fields, with its request and the times of both. */
struct origin_head {
    const struct request *request;
    unsigned status;
    struct string_view fields;
    int64_t requested;
    int64_t received;
};

struct freshness freshness_of(const struct origin_head *head, const struct site *site);

/* Whether the origin itself offers a response for reuse: it says `public`, or gives a lifetime
 * during which the response may be served without asking. */
bool freshness_is_explicit(struct string_view fields, int64_t received);

/* Whether it answers a request with a Cookie, and neither the origin nor the site's ttl offers it
 * for reuse. Such a response may be made for one visitor, and even a 304 to another's
 * If-Modified-Since would not prove otherwise. */
bool freshness_may_be_personal(const struct origin_head *head, const struct site *site);

/* Whether a shared cache may store it and could ever reuse it. The caller must also check
 * freshness_may_be_personal. */
bool freshness_allows_storing(const struct origin_head *head, const struct site *site,
                              const struct freshness *freshness);

int64_t freshness_age(const struct freshness *freshness, int64_t now);

/* Negative once it is stale. */
static inline int64_t freshness_left(const struct freshness *freshness, int64_t now)
{
    return freshness->lifetime - freshness_age(freshness, now) - 1;
}

/* For how much longer it can be served, fresh or stale, without being revalidated. */
int64_t freshness_use_left(const struct freshness *freshness, int64_t now);

enum reuse { REUSE_NOT, REUSE_AS_IS, REUSE_AND_REVALIDATE };

/* What may be done with a stored response for a request that has these directives. */
enum reuse freshness_reuse(const struct freshness *freshness, const struct directives *wishes,
                           int64_t now);

/* Whether stale-if-error lets it be served instead of an origin's answer with this status. */
bool freshness_covers_error(const struct freshness *freshness, unsigned status, int64_t now);
