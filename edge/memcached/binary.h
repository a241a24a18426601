/* memcached's binary protocol: parses requests into commands, and formats their replies.
 *
 *   | magic, 1 | opcode, 1 | key size, 2 | extras size, 1 | data type, 1 | status, 2 |
 *   | body size, 4 | opaque, 4 | CAS value, 8 | body: extras, key, value |
 *
 * Numbers are big-endian. A request's status is unused. */
#pragma once

#include "edge/memcached/reply.h"

/* No text command begins with this byte, so a connection's first byte tells its protocol. */
enum { BINARY_REQUEST_MAGIC = 0x80 };

enum { BINARY_HEADER_BYTES = 24 };

/* Parses a request up to its value, and returns how many bytes that took, or 0 if it needs more.
 * A malformed request becomes a command with an error as its fixed reply. `*is_last` is set if the
 * connection must close after the reply: for quit, and for a request whose sizes make no sense. */
size_t binary_parse(struct string_view input, struct command *command, bool *is_last);

/* As reply_compose, with the header, the extras and the key in `head`. */
struct reply binary_compose(const struct command *command, const struct decision *decision,
                            char *head);

/* Appends a successful reply with this key and value, for `stats` and `version`. */
void binary_append_reply(struct buffer *replies, const struct command *command,
                         struct string_view key, struct string_view value);
