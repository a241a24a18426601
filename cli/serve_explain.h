/* weir serve --check --explain URL: shows what the configuration does with a GET of one URL. */
#pragma once

#include "edge/config/settings.h"

/* Prints the sections and settings that apply, and the cache key. A URL without a scheme is http.
 * -EINVAL: the server would refuse a request for that URL. */
int serve_explain(const struct settings *settings, const char *url, bool wants_json);
