#include "tests/support/cache.h"

#include <stdarg.h>
#include <stdatomic.h>
#include <unistd.h>

#include "base/bytes.h"
#include "tests/support/random.h"
#include "tests/support/require.h"

static void require_success(int rc)
{
    if (rc < 0)
        fprintf(stderr, "weir: %s\n", weir_error());
    require(rc >= 0);
}

weir_options *cache_options(const char *format, ...)
{
    weir_options *options = weir_options_new();
    char *text = NULL;
    va_list arguments;

    va_start(arguments, format);
    require(options && vasprintf(&text, format, arguments) >= 0);
    va_end(arguments);

    for (char *rest = text, *value = NULL; (value = strsep(&rest, " "));) {
        const char *name = strsep(&value, "=");
        if (*name)
            require_success(weir_options_set(options, name, value));
    }
    free(text);
    return options;
}

int cache_try_open(weir_options *options, weir **cache)
{
    int rc = weir_open(options, cache);

    weir_options_free(options);
    return rc;
}

weir *cache_open(weir_options *options)
{
    weir *cache = NULL;

    require_success(cache_try_open(options, &cache));
    return cache;
}

uint64_t cache_stat(weir *cache, const char *name)
{
    uint64_t value = 0;

    require_success(weir_stat(cache, name, &value));
    return value;
}

bool cache_await(weir *cache, const char *name, uint64_t lowest, uint64_t highest)
{
    for (int round = 0; round < 4000; round++) {
        uint64_t value = cache_stat(cache, name);
        if (value >= lowest && value <= highest)
            return true;
        usleep(5000);
    }
    return false;
}

uint64_t test_clock(void *seconds)
{
    return *(_Atomic uint64_t *)seconds;
}

/* The sanitizers would spend most of a test's time on these two loops. */
#define UNINSTRUMENTED __attribute__((no_sanitize("address", "thread", "undefined")))

static uint64_t seed_of(uint64_t key, uint32_t version)
{
    struct random random = {key ^ (uint64_t)version << 40};
    return random_next(&random);
}

#define WORD_AT(seed, offset) (((seed) + (offset)) * UINT64_C(0x9e3779b97f4a7c15))

UNINSTRUMENTED void value_fill(uint8_t *bytes, size_t size, uint64_t key, uint32_t version)
{
    uint64_t seed = seed_of(key, version);
    size_t at = VALUE_LEAST_BYTES;

    require(size >= VALUE_LEAST_BYTES);
    store64(bytes, key);
    store32(bytes + 8, version);
    store32(bytes + 12, (uint32_t)size);
    for (; at + 8 <= size; at += 8) {
        uint64_t word = WORD_AT(seed, at);
        __builtin_memcpy(bytes + at, &word, 8);
    }
    memset(bytes + at, (int)(seed & 0xff), size - at);
}

UNINSTRUMENTED int64_t value_version(const uint8_t *bytes, size_t size, uint64_t key)
{
    if (size < VALUE_LEAST_BYTES || load64(bytes) != key || load32(bytes + 12) != (uint32_t)size)
        return VALUE_WRONG;

    uint64_t seed = seed_of(key, load32(bytes + 8));
    uint64_t differences = 0;
    size_t at = VALUE_LEAST_BYTES;

    for (; at + 8 <= size; at += 8) {
        uint64_t word = 0;

        __builtin_memcpy(&word, bytes + at, 8);
        differences |= word ^ WORD_AT(seed, at);
    }
    for (; at < size; at++)
        differences |= bytes[at] ^ (seed & 0xff);
    return differences ? VALUE_WRONG : (int64_t)load32(bytes + 8);
}

int cache_put(weir *cache, uint64_t key, uint32_t version, size_t size, uint32_t ttl_seconds)
{
    uint8_t small[8192];
    uint8_t *value = size <= sizeof small ? small : malloc(size);

    require(value);
    value_fill(value, size, key, version);
    int rc = weir_set(cache, &key, sizeof key, value, size, ttl_seconds);
    if (value != small)
        free(value);
    return rc;
}

int cache_delete(weir *cache, uint64_t key)
{
    return weir_delete(cache, &key, sizeof key);
}

int64_t cache_version(weir *cache, uint64_t key)
{
    weir_item *item = NULL;

    int rc = weir_get(cache, &key, sizeof key, &item);
    if (rc < 0)
        return rc == -ENOENT ? VALUE_MISSING : VALUE_WRONG;

    int64_t version = value_version(weir_item_data(item), weir_item_size(item), key);
    weir_item_release(item);
    return version;
}

void cache_put_range(weir *cache, uint64_t first, uint64_t end, uint32_t version, size_t size,
                     uint32_t ttl_seconds)
{
    for (uint64_t key = first; key < end; key++)
        require_success(cache_put(cache, key, version, size, ttl_seconds));
}

uint64_t cache_count_hits(weir *cache, uint64_t first, uint64_t end, uint32_t version)
{
    uint64_t hits = 0;

    for (uint64_t key = first; key < end; key++) {
        int64_t found = cache_version(cache, key);

        require(found == VALUE_MISSING || found == version);
        hits += found != VALUE_MISSING;
    }
    return hits;
}
