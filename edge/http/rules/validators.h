/* Entity tags and modification dates: a client's conditions, and the cache's own. */
#pragma once

#include "edge/http/protocol/request.h"

/* Whether the request has If-Match or If-Unmodified-Since, which only the origin may evaluate. */
bool validators_need_origin(const struct request *request);

/* Whether If-None-Match or If-Modified-Since says that the client has this response. */
bool validators_client_is_current(const struct request *request, struct string_view fields);

/* Whether the request has no If-Range, or one that this response meets. */
bool validators_allow_range(const struct request *request, struct string_view fields);

/* The response's strong validator, without which ranges from separate responses must not be
 * combined. `at` is NULL if it has none. */
struct string_view validators_strong(struct string_view fields);

/* Whether a response has the strong validator of another. */
bool validators_agree_strongly(struct string_view known_fields, struct string_view fields);

bool validators_exist(struct string_view fields);

/* Appends the conditions that ask whether a stored response is still current. */
void validators_ask(struct buffer *to, struct string_view fields);

/* Appends the fields of a stored response as a 304 updates them. Returns false if the 304 is about
 * another response, or would change how this one is found. */
bool validators_merge(struct buffer *to, struct string_view stored, struct string_view update);

/* Whether two sets of fields differ in more than their dates. */
bool validators_fields_differ(struct string_view a, struct string_view b);
