/* Which responses the server compresses, with which content coding, and what that changes in their
 * heads. These decisions do no I/O. */
#pragma once

#include "edge/http/protocol/request.h"

/* Among those that a client likes equally, the later one wins. The numbers are in cache keys. */
enum coding { CODING_IDENTITY, CODING_GZIP, CODING_ZSTD, CODING_BROTLI, CODING_COUNT };

enum { MIN_COMPRESSED_BYTES = 256, MAX_COMPRESSED_BYTES = 64 * 1024 * 1024 };

const char *coding_name(enum coding coding);

/* Whether a response is text that has no coding yet, and does not forbid one. `length` may be
 * UNKNOWN_LENGTH. */
bool coding_suits_response(struct string_view fields, uint64_t length);

/* The best coding that a request's Accept-Encoding allows. */
enum coding coding_choose(struct string_view request_fields);

/* Copies the fields of a response that suits a coding, as they are when it is sent with `coding`.
 * Vary is extended even for the identity. Any other coding makes the ETag weak, since the bytes
 * are no longer the origin's, and so rules out ranges of them. */
void coding_write_fields(struct buffer *to, struct string_view fields, enum coding coding,
                         bool has_content);
