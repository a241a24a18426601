#include "tools/lib/trace/key_id.h"

#include <stdbool.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

/* "007" and "7" are two keys. */
static bool read_number(const char *key, size_t key_size, uint64_t *number)
{
    if (!key_size || (key[0] == '0' && key_size > 1))
        return false;

    for (size_t i = 0; i < key_size; i++) {
        unsigned digit = (unsigned)key[i] - '0';

        if (digit > 9 || __builtin_mul_overflow(*number, 10, number) ||
            __builtin_add_overflow(*number, digit, number))
            return false;
    }
    return true;
}

uint64_t key_id_of_text(const char *key, size_t key_size)
{
    uint64_t number = 0;

    return key_id_of_number(read_number(key, key_size, &number) ? number
                                                                : XXH3_64bits(key, key_size));
}
