/* What a site's rules change in requests and responses: cookies, query parameters and header
 * fields. A failure to allocate shows in the buffer that is written to. */
#pragma once

#include "edge/config/settings.h"
#include "edge/http/protocol/request.h"

/* Whether the request has a cookie that bypass_cookies names. */
bool rewrite_has_bypass_cookie(const struct site *site, const struct request *request);

/* Whether keep_cookies names only some cookies. */
static inline bool rewrite_filters_cookies(const struct site *site)
{
    return strcmp(site->keep_cookies, "*,") != 0;
}

/* Drops the cookies that keep_cookies does not name. The request's fields then lie in `storage`. */
void rewrite_cookies(const struct site *site, struct request *request, struct buffer *storage);

/* Returns the target as it stands in the cache key, without the parameters that ignore_query names.
 * The result is `target` itself, or lies in `storage`. */
struct string_view rewrite_key_target(const struct site *site, struct string_view target,
                                      struct buffer *storage);

/* Applies origin_header to the fields of a request to the origin. */
void rewrite_origin_fields(const struct site *site, struct buffer *fields);

/* Applies response_header to the two parts of a response's fields, which then lie in `storage`.
 * Rules for Cache-Control and Expires skip errors, which browsers would otherwise keep. */
void rewrite_response_fields(const struct site *site, unsigned status, struct string_view fields[2],
                             struct buffer *storage);

/* Appends the URL that redirect_https sends a request to. */
void rewrite_https_url(const struct site *site, const struct request *request, struct buffer *to);
