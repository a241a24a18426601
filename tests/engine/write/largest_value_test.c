/* A value of max_value_bytes is stored whatever the cache's shape and contents. */
#include <stdlib.h>

#include "base/bytes.h"
#include "eviction/policy.h"
#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

enum { SMALL = 3000, FIRST_FILLER = 1000, STEP = 20000 };

enum way { BY_SET, BY_WRITER, BY_QUEUE, WAYS };

/* Leaves every TTL bucket open. Objects that are hit are ones that policies want to reinsert. */
static void fill(weir *cache, struct random *random, uint64_t bytes, bool with_hits)
{
    uint64_t end = FIRST_FILLER + bytes / SMALL;

    for (uint64_t key = FIRST_FILLER; key < end; key++)
        assert_int_equal(cache_put(cache, key, 1, SMALL, 0), 0);
    for (uint64_t key = 100; key < 122; key++)
        assert_int_equal(cache_put(cache, key, 1, 100, 16U << (key - 100)), 0);
    assert_int_equal(weir_flush(cache), 0);

    for (uint64_t key = FIRST_FILLER; with_hits && key < end; key++) {
        for (int hits = random_below(random, 8) ? 2 : 0; hits > 0; hits--)
            assert_true(cache_version(cache, key) != VALUE_WRONG);
    }
}

static int store_by_writer(weir *cache, uint64_t key, const uint8_t *value, size_t size,
                           uint32_t ttl_seconds)
{
    weir_writer *writer = NULL;

    assert_int_equal(weir_writer_begin(cache, &key, sizeof key, ttl_seconds, &writer), 0);
    for (size_t done = 0; done < size; done += STEP)
        assert_int_equal(weir_writer_append(writer, value + done, MIN(STEP, size - done)), 0);
    return weir_writer_commit(writer);
}

static int store_by_queue(weir *cache, uint64_t key, const uint8_t *value, size_t size,
                          uint32_t ttl_seconds)
{
    weir_queue *queue = NULL;
    weir_completion completion;

    assert_int_equal(weir_queue_new(cache, 1, &queue), 0);
    assert_int_equal(weir_queue_set(queue, &key, sizeof key, value, size, ttl_seconds, NULL), 0);
    assert_int_equal(weir_queue_wait(queue, &completion, 1, -1), 1);
    weir_queue_free(queue);
    return (int)completion.result;
}

static void store_largest(weir *cache, enum way way, uint32_t ttl_seconds, const char *what)
{
    uint64_t key = way;
    size_t size = cache_stat(cache, "max_value_bytes");
    uint8_t *value = malloc(size);

    assert_non_null(value);
    value_fill(value, size, key, 1);
    int rc = way == BY_SET      ? weir_set(cache, &key, sizeof key, value, size, ttl_seconds)
             : way == BY_WRITER ? store_by_writer(cache, key, value, size, ttl_seconds)
                                : store_by_queue(cache, key, value, size, ttl_seconds);
    free(value);
    if (rc != 0 || cache_version(cache, key) != 1)
        fail_msg("%s, way %d, TTL %u: the result is %d, or a miss", what, way, ttl_seconds, rc);
}

static void try_shape(struct folder *folder, unsigned devices, const char *shape)
{
    static _Atomic uint64_t still_time;
    struct random random = {devices + strlen(shape)};

    for (size_t policy = 0; policy_type_at(policy); policy++) {
        const char *name = policy_type_at(policy)->name;
        weir_options *options = cache_options(
            "devices=%s memory=8M dram_fifo=64k admission=all eviction=%s %s %s",
            folder_devices(folder, devices), name, devices ? "format=force" : "", shape);
        weir *cache = NULL;

        weir_options_set_clock(options, test_clock, (void *)&still_time);
        if (cache_try_open(options, &cache) < 0) {
            /* A build may lack this one. */
            assert_string_equal(name, "learned");
            continue;
        }

        uint64_t capacity = cache_stat(cache, "capacity_bytes");
        for (enum way way = BY_SET; way < WAYS; way++) {
            bool is_full = way == BY_WRITER || random_below(&random, 2);
            uint64_t extra = random_below(&random, cache_stat(cache, "segment_bytes"));

            fill(cache, &random, (is_full ? capacity : 0) + extra, is_full);
            store_largest(cache, way, random_below(&random, 3) ? 0 : 600, name);
        }
        assert_int_equal(weir_close(cache), 0);
    }
}

static void it_fits_in_dram(void **state)
{
    try_shape(*state, 0, "memory=4M");
    try_shape(*state, 0, "memory=4M segment_size=512k");
}

static void it_fits_on_one_device(void **state)
{
    try_shape(*state, 1, "device_size=1M");
    try_shape(*state, 1, "device_size=4M");
}

static void it_fits_in_stripes(void **state)
{
    try_shape(*state, 3, "device_size=3M");
    try_shape(*state, 6, "device_size=1M parity=2");
    try_shape(*state, 4, "device_size=2M parity=0 stripe=3");
}

static void it_fits_beside_a_full_index(void **state)
{
    try_shape(*state, 1, "device_size=3M objects=256");
}

static void the_limit_allows_for_a_device_that_is_missing(void **state)
{
    for (unsigned parity = 0; parity <= 2; parity++) {
        weir *cache =
            cache_open(cache_options("devices=%s device_size=2M memory=8M parity=%u format=force",
                                     folder_devices(*state, 5), parity));
        assert_int_equal(weir_close(cache), 0);

        cache = cache_open(cache_options("devices=%s memory=8M", folder_devices(*state, 4)));
        store_largest(cache, BY_SET, 0, "a missing device");
        assert_int_equal(weir_close(cache), 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(it_fits_in_dram),
        folder_test(it_fits_on_one_device),
        folder_test(it_fits_in_stripes),
        folder_test(it_fits_beside_a_full_index),
        folder_test(the_limit_allows_for_a_device_that_is_missing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
