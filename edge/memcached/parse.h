/* From a line to a command. Nothing fails: a malformed line gives a command that says memcached's
 * error for it. */
#pragma once

#include "edge/memcached/tokenizer.h"

/* `line` is without its end. A classic get makes one command for each key: this gives the first,
 * and returns the keys that remain, within `line`, for parse_next_key. */
struct string_view parse_line(struct string_view line, struct command *command);

/* Makes `command` the one that follows `previous`, for the first of `keys`. The two may be the
 * same. */
void parse_next_key(struct string_view *keys, const struct command *previous,
                    struct command *command);

/* The commands mg, ms, md and ma, from their key on. `command` has the verb of the default mode. */
void parse_meta(struct string_view rest, struct command *command);
