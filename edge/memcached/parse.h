/* Parses a line of the text protocol. Parsing cannot fail: a malformed line becomes a command whose
 * fixed reply is memcached's error for it. */
#pragma once

#include "edge/memcached/tokenizer.h"

/* `line` excludes the line end. A classic get becomes one command for each key: this call makes the
 * first, and returns the remaining keys for parse_next_key. */
struct string_view parse_line(struct string_view line, struct command *command);

/* Makes `command` a copy of `previous` with the first of `keys`. Both may be the same struct. */
void parse_next_key(struct string_view *keys, const struct command *previous,
                    struct command *command);

/* Parses mg, ms, md or ma, from the key on. `command` already has the default mode's verb. */
void parse_meta(struct string_view rest, struct command *command);

/* Sets the verb for `stats GROUP`. Returns false if there is no such group. */
bool parse_stats_group(struct string_view group, struct command *command);
