/* HTTP's status codes. */
#pragma once

#include <stdbool.h>

/* Its reason phrase; NULL for a code that RFC 9110 and its companions do not define. */
const char *status_phrase(unsigned status);

/* Whether it may be stored without explicit freshness. */
bool status_is_heuristically_cacheable(unsigned status);

static inline bool status_has_body(unsigned status)
{
    return status >= 200 && status != 204 && status != 304;
}
