/* A response with Vary is one of several variants of its URL. This works out which variant a
 * request selects. */
#pragma once

#include "edge/http/protocol/fields.h"

enum { VARIANT_BYTES = 16, MAX_VARY_NAMES = 16 };

/* A digest of the names in a response's Vary, and of a request's values for them. */
struct variant {
    bool is_set; /* false for a response that does not vary */
    uint8_t digest[VARIANT_BYTES];
};

/* `response_fields` need hold only the Vary. Returns false for a Vary that is malformed or has more
 * than MAX_VARY_NAMES, and when out of memory. */
bool variant_of(struct string_view response_fields, struct string_view request_fields,
                struct variant *variant);

static inline bool variant_equals(const struct variant *a, const struct variant *b)
{
    return a->is_set == b->is_set &&
           (!a->is_set || memcmp(a->digest, b->digest, VARIANT_BYTES) == 0);
}

/* Appends only the response's Vary fields, in a normal form. */
void vary_copy(struct buffer *to, struct string_view response_fields);
