/* The URLs that a response names in Location and Content-Location. */
#pragma once

#include "edge/http/protocol/request.h"

/* Resolves a reference against the request's URL, and appends its path and query to `target`.
 * Returns false if it is malformed or on another host. */
bool reference_resolve(const struct request *request, struct string_view reference,
                       struct buffer *target);
