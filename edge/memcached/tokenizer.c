#include "edge/memcached/tokenizer.h"

#include <openssl/evp.h>
#include <time.h>

#include "base/bytes.h"

enum { LONGEST_RELATIVE_SECONDS = 30 * 24 * 60 * 60 };

static const char *skip_spaces(const char *at, const char *end)
{
    while (at < end && *at == ' ')
        at++;
    return at;
}

struct string_view word_take(struct string_view *rest)
{
    const char *end = rest->at + rest->size;
    const char *start = skip_spaces(rest->at, end);
    const char *space = memchr(start, ' ', (size_t)(end - start));

    rest->at = space ? skip_spaces(space, end) : end;
    rest->size = (size_t)(end - rest->at);
    return (struct string_view){start, (size_t)((space ? space : end) - start)};
}

size_t tokenize(struct string_view *rest, struct string_view *words, size_t capacity)
{
    size_t count = 0;

    while (count < capacity && (words[count] = word_take(rest)).size)
        count++;
    return count;
}

static bool is_white(char byte)
{
    return byte == ' ' || (byte >= '\t' && byte <= '\r');
}

bool word_to_number(struct string_view word, uint64_t highest, uint64_t *number)
{
    const char *end = word.at + word.size;
    const char *at = word.at;
    uint64_t value = 0;

    while (at < end && is_white(*at))
        at++;
    at += at < end && *at == '+';

    const char *digits = at;
    for (; at < end && *at >= '0' && *at <= '9'; at++) {
        if (__builtin_mul_overflow(value, 10U, &value) ||
            __builtin_add_overflow(value, (unsigned)(*at - '0'), &value))
            return false;
    }
    *number = value;
    return at > digits && (at == end || is_white(*at)) && value <= highest;
}

bool word_to_data_bytes(struct string_view word, uint32_t *bytes)
{
    uint64_t number = 0;
    bool is_valid = word_to_number(word, INT32_MAX - 2, &number);

    *bytes = (uint32_t)number;
    return is_valid;
}

int32_t ttl_from_exptime(int64_t exptime)
{
    int64_t seconds = exptime > LONGEST_RELATIVE_SECONDS ? exptime - time(NULL) : exptime;

    return !exptime ? TTL_FOREVER : seconds <= 0 ? TTL_EXPIRED : (int32_t)MIN(seconds, INT32_MAX);
}

bool word_to_ttl(struct string_view word, int32_t *ttl)
{
    size_t sign_bytes = word.size && word.at[0] == '-';
    uint64_t number = 0;

    if (!word_to_number(view_after(word, sign_bytes), INT64_MAX, &number))
        return false;

    *ttl = ttl_from_exptime(sign_bytes ? -(int64_t)number : (int64_t)number);
    return true;
}

bool word_to_key(struct string_view word, struct command *command)
{
    if (word.size > COMMAND_MAX_KEY_BYTES)
        return false;

    memcpy(command->key, word.at, word.size);
    command->key_size = (uint8_t)word.size;
    return true;
}

size_t key_decode(const struct command *command, uint8_t *bytes)
{
    size_t size = command->key_size;

    if (!command->key_is_base64) {
        memcpy(bytes, command->key, size);
        return size;
    }

    /* OpenSSL takes padding anywhere, and decodes it as zeros. */
    const char *padding = memchr(command->key, '=', size);
    size_t padding_bytes = padding ? (size_t)(command->key + size - padding) : 0;
    if (size % 4 || padding_bytes > 2 || (padding && command->key[size - 1] != '='))
        return 0;

    int decoded = EVP_DecodeBlock(bytes, (const uint8_t *)command->key, (int)size);
    return decoded == (int)(size / 4 * 3) ? (size_t)decoded - padding_bytes : 0;
}
