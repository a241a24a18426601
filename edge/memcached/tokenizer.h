/* Splits a command line into words, and parses them as numbers and keys. */
#pragma once

#include "edge/memcached/command.h"
#include "edge/net/string_view.h"

/* Takes the next word off the front of `rest`, with the spaces after it. At the end it is empty. */
struct string_view word_take(struct string_view *rest);

/* Takes up to `capacity` words, and returns how many. */
size_t tokenize(struct string_view *rest, struct string_view *words, size_t capacity);

static inline bool word_is(struct string_view word, const char *text)
{
    return view_equals(word, view_of(text));
}

/* These return false for a word that does not parse. As in memcached, a number may have a plus sign
 * and white space around it, and whatever follows that space is ignored. */
bool word_to_number(struct string_view word, uint64_t highest, uint64_t *number);
bool word_to_data_bytes(struct string_view word, uint32_t *bytes);

/* Up to 30 days a number counts from now, and beyond that it is a Unix time. */
int32_t ttl_from_exptime(int64_t exptime);
bool word_to_ttl(struct string_view word, int32_t *ttl);

/* Copies the key into the command. Returns false if it is too long. */
bool word_to_key(struct string_view word, struct command *command);

/* Writes the bytes that a command's key stands for, and returns how many: at most
 * COMMAND_MAX_KEY_BYTES, and 0 if its base64 is malformed. */
size_t key_decode(const struct command *command, uint8_t *bytes);
