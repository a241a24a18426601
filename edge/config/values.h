/* The kinds of value that the server's settings take. Each parser returns 0, or -EINVAL with a
 * message that gives the cause. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* "yes", "no", and their usual synonyms. */
int value_parse_switch(const char *text, bool *is_on);

/* Seconds, or a number with ms, s, m, h or d; up to ten years. */
int value_parse_time(const char *text, uint64_t *ms);

/* Checks an origin's URL, and cuts a final slash off it. */
int value_check_origin(char *url);
