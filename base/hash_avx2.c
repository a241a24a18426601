#include "base/hash_avx2.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

uint64_t hash_bytes_avx2(const void *data, size_t size, const void *secret, size_t secret_size)
{
    return XXH3_64bits_withSecret(data, size, secret, secret_size);
}
