#include "base/hash.h"

#include <sys/random.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "base/error.h"
#include "base/hash_avx2.h"

uint64_t hash_bytes(const struct secret *secret, const void *data, size_t size)
{
#ifdef __x86_64__
    /* XXH3 uses no vectors on shorter input. */
    if (size > XXH3_MIDSIZE_MAX && __builtin_cpu_supports("avx2"))
        return hash_bytes_avx2(data, size, secret->bytes, sizeof secret->bytes);
#endif
    return XXH3_64bits_withSecret(data, size, secret->bytes, sizeof secret->bytes);
}

uint64_t hash_public(const void *data, size_t size)
{
    return XXH3_64bits(data, size);
}

int random_bytes(void *data, size_t size)
{
    for (size_t filled = 0; filled < size;) {
        ssize_t got = getrandom((char *)data + filled, size - filled, 0);
        if (got < 0 && errno != EINTR)
            return fail_system(-errno, "cannot get random bytes");
        if (got > 0)
            filled += (size_t)got;
    }
    return 0;
}
