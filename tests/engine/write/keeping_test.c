/* What a caller can rely on after a set, in a cache that is full. */
#include <errno.h>

#include "base/bytes.h"
#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

enum { SIZE = 1000, TIER_BYTES = 2 << 20, FILLER = 1000000, LARGEST_BYTES = 1 << 20 };

static const size_t sizes[] = {100, 5000, 200000, TIER_BYTES / 4 - 8};

/* Sets keys that are never asked for. */
static void push_fillers(weir *cache, uint64_t bytes)
{
    uint64_t first = FILLER + cache_stat(cache, "sets");
    cache_put_range(cache, first, first + bytes / SIZE, 1, SIZE, 0);
}

static weir *open_full(struct folder *folder, const char *options)
{
    weir *cache = cache_open(
        cache_options("devices=%s device_size=15M memory=8M dram_fifo=2M format=force %s",
                      folder_path(folder, "cache"), options));

    push_fillers(cache, 20 * MIB);
    assert_int_equal(cache_stat(cache, "full"), 1);
    return cache;
}

static int put_with(weir *cache, uint64_t key, uint32_t version, size_t size, unsigned flags)
{
    static uint8_t value[LARGEST_BYTES];

    value_fill(value, size, key, version);
    return weir_set_with(cache, &key, sizeof key, value, size, 0, flags);
}

static int stream_with(weir *cache, uint64_t key, uint32_t version, size_t size, unsigned flags)
{
    static uint8_t value[LARGEST_BYTES];
    weir_writer *writer = NULL;

    value_fill(value, size, key, version);
    assert_int_equal(weir_writer_begin_with(cache, &key, sizeof key, 0, flags, &writer), 0);
    for (size_t done = 0; done < size; done += 30000)
        assert_int_equal(weir_writer_append(writer, value + done, MIN(size - done, 30000)), 0);
    return weir_writer_commit(writer);
}

static int queue_with(weir *cache, uint64_t key, uint32_t version, size_t size, unsigned flags)
{
    static uint8_t value[LARGEST_BYTES];
    weir_queue *queue = NULL;
    weir_completion done;

    value_fill(value, size, key, version);
    assert_int_equal(weir_queue_new(cache, 1, &queue), 0);
    assert_int_equal(weir_queue_set_with(queue, &key, sizeof key, value, size, 0, flags, NULL), 0);
    assert_int_equal(weir_queue_wait(queue, &done, 1, -1), 1);
    weir_queue_free(queue);
    return (int)done.result;
}

static int (*const setters[])(weir *, uint64_t, uint32_t, size_t,
                              unsigned) = {put_with, stream_with, queue_with};

static void every_set_stays_for_a_tenth_of_the_tier(void **state)
{
    weir *cache = open_full(*state, "");
    uint64_t key = 0;

    assert_int_equal(cache_stat(cache, "max_dram_object_bytes"), TIER_BYTES / 4);
    for (size_t setter = 0; setter < COUNT_OF(setters); setter++) {
        for (size_t size = 0; size < COUNT_OF(sizes); size++, key++) {
            assert_int_equal(setters[setter](cache, key, 1, sizes[size], 0), 0);
            push_fillers(cache, TIER_BYTES / 10);
            assert_int_equal(cache_version(cache, key), 1);
        }
    }
    assert_int_equal(weir_close(cache), 0);
}

static void a_value_too_large_for_the_tier_is_reported_as_dropped(void **state)
{
    weir *cache = open_full(*state, "admission=random:0");

    for (uint64_t key = 0; key < COUNT_OF(setters); key++) {
        assert_int_equal(cache_put(cache, key, 1, SIZE, 0), 0);
        assert_int_equal(setters[key](cache, key, 2, LARGEST_BYTES, 0), WEIR_DROPPED);
        assert_int_equal(cache_version(cache, key), VALUE_MISSING);
    }
    assert_int_equal(cache_put(cache, 9, 1, LARGEST_BYTES, 0), 0);
    assert_int_equal(weir_set_with(cache, "k", 1, "v", 1, 0, 64), -EINVAL);
    assert_contains(weir_error(), "0x40");
    assert_int_equal(weir_close(cache), 0);
}

static void a_kept_value_passes_admission_and_the_write_budget(void **state)
{
    weir *cache = open_full(*state, "admission=random:0");

    for (int has_budget = 0; has_budget < 2; has_budget++) {
        uint64_t key = 0;

        for (size_t setter = 0; setter < COUNT_OF(setters); setter++) {
            assert_int_equal(setters[setter](cache, key++, 1, 100, WEIR_SET_KEEP), 0);
            assert_int_equal(setters[setter](cache, key++, 1, LARGEST_BYTES, WEIR_SET_KEEP), 0);
        }
        assert_int_equal(cache_put(cache, key, 1, 100, 0), 0);
        push_fillers(cache, UINT64_C(3) * TIER_BYTES);
        assert_int_equal(cache_count_hits(cache, 0, key, 1), key);
        assert_true(has_budget || cache_version(cache, key) == VALUE_MISSING);
        assert_int_equal(weir_close(cache), 0);

        if (!has_budget)
            cache = cache_open(cache_options(
                "devices=%s device_size=15M memory=8M dram_fifo=2M format=force write_budget=1k/s",
                folder_path(*state, "cache")));
    }
}

static void an_overwrite_or_touch_of_any_size_inherits_its_place(void **state)
{
    weir *cache = open_full(*state, "");

    for (uint64_t key = 0; key <= COUNT_OF(sizes); key++) {
        size_t size = key < COUNT_OF(sizes) ? sizes[key] : LARGEST_BYTES;

        assert_int_equal(put_with(cache, key, 1, size, WEIR_SET_KEEP), 0);
        assert_int_equal(cache_version(cache, key), 1);
        assert_int_equal(cache_put(cache, key, 2, size, 0), 0);
        push_fillers(cache, UINT64_C(2) * TIER_BYTES);
        assert_int_equal(weir_touch(cache, &key, sizeof key, 1000), 0);
        push_fillers(cache, UINT64_C(2) * TIER_BYTES);
        assert_int_equal(cache_version(cache, key), 2);
    }
    assert_int_equal(weir_close(cache), 0);
}

static void touching_large_values_evicts_none_of_them(void **state)
{
    enum { KEYS = 12, BYTES = 400000 };

    weir *cache = open_full(*state, "admission=all eviction=fifo");
    uint64_t oldest = 0;

    /* The values are aged until the first of them is evicted, so the others are next in line. */
    cache_put_range(cache, 0, KEYS, 1, BYTES, 0);
    while (cache_version(cache, 0) == 1)
        push_fillers(cache, UINT64_C(50) * SIZE);
    assert_int_equal(weir_flush(cache), 0);
    while (cache_version(cache, oldest) != 1)
        assert_true(++oldest < KEYS - 3);

    for (uint64_t key = KEYS - 1; key >= oldest; key--)
        assert_int_equal(weir_touch(cache, &key, sizeof key, 1000), 0);
    assert_int_equal(cache_count_hits(cache, oldest, KEYS, 1), KEYS - oldest);
    assert_int_equal(weir_close(cache), 0);
}

static void a_hot_set_is_served_from_dram_beside_cold_sets(void **state)
{
    enum { HOT_KEYS = TIER_BYTES / 4 / SIZE, GETS = 20000 };

    weir *cache = open_full(*state, "");
    struct random random = {1};
    uint64_t dram_hits = 0;

    for (int i = 0; i < 2 * GETS; i++) {
        uint64_t key = random_below(&random, HOT_KEYS);

        if (i == GETS)
            dram_hits = cache_stat(cache, "dram_hits");
        if (cache_version(cache, key) != 1)
            assert_int_equal(cache_put(cache, key, 1, SIZE, 0), 0);
        assert_int_equal(cache_put(cache, (uint64_t)(2 * FILLER + i), 1, SIZE, 0), 0);
    }
    assert_in_range(cache_stat(cache, "dram_hits") - dram_hits, GETS * 97 / 100, GETS);
    assert_int_equal(weir_close(cache), 0);
}

static void expired_objects_give_up_their_index_slots_first(void **state)
{
    static const char *const tiers[] = {"dram_fifo=64k", "dram_fifo=2M"};

    for (size_t i = 0; i < COUNT_OF(tiers); i++) {
        _Atomic uint64_t seconds = 1000;
        weir_options *options =
            cache_options("devices=%s device_size=64M memory=16M objects=10000 format=force %s",
                          folder_path(*state, "cache"), tiers[i]);

        weir_options_set_clock(options, test_clock, &seconds);
        weir *cache = cache_open(options);
        cache_put_range(cache, 0, 4000, 1, 100, 0);
        cache_put_range(cache, 4000, 9000, 1, 100, 10);
        seconds += 11;
        cache_put_range(cache, 9000, 14000, 1, 100, 0);

        /* The index may displace one key in 2,000. */
        assert_in_range(cache_count_hits(cache, 0, 4000, 1), 3998, 4000);
        assert_int_equal(cache_stat(cache, "index_evicted_objects"), 0);
        assert_int_equal(weir_close(cache), 0);
    }
}

static void a_set_that_must_not_wait_changes_nothing_when_it_would(void **state)
{
    weir *cache = open_full(*state, "admission=all");
    uint64_t refused = 0;

    for (uint64_t key = 0; key < 10000; key++) {
        uint64_t sets = cache_stat(cache, "sets");
        int rc = put_with(cache, key, 1, SIZE, WEIR_SET_NO_WAIT);

        if (rc == -EAGAIN) {
            refused++;
            assert_int_equal(cache_stat(cache, "sets"), sets);
            assert_int_equal(cache_version(cache, key), VALUE_MISSING);
            rc = put_with(cache, key, 1, SIZE, 0);
        }
        assert_int_equal(rc, 0);
    }
    assert_in_range(refused, 1, 1000);
    assert_int_equal(put_with(cache, 9999, 2, LARGEST_BYTES, WEIR_SET_NO_WAIT), -EAGAIN);
    assert_int_equal(cache_version(cache, 9999), 1);
    assert_int_equal(weir_close(cache), 0);
}

static void every_byte_that_is_set_is_filtered_overwritten_or_written(void **state)
{
    weir *cache = open_full(*state, "eviction=s3fifo");
    struct random random = {1};

    for (uint32_t version = 1; version < 20000; version++) {
        uint64_t key = random_below(&random, 1 + random_below(&random, 20000));
        size_t size = 100 + random_below(&random, version % 300 ? 3000 : LARGEST_BYTES - 100);

        if (version % 10 == 0)
            assert_int_equal(cache_delete(cache, key), 0);
        else if (version % 2 || cache_version(cache, key) == VALUE_MISSING)
            assert_int_equal(cache_put(cache, key, version, size, 0), 0);
    }
    assert_in_range(cache_stat(cache, "unwritten_bytes"), 1, TIER_BYTES);
    assert_true(cache_stat(cache, "filtered_bytes") && cache_stat(cache, "coalesced_bytes"));

    assert_int_equal(weir_flush(cache), 0);
    assert_int_equal(cache_stat(cache, "set_bytes") + cache_stat(cache, "rewritten_bytes"),
                     cache_stat(cache, "filtered_bytes") + cache_stat(cache, "coalesced_bytes") +
                         cache_stat(cache, "admitted_bytes"));
    assert_int_equal(weir_close(cache), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(every_set_stays_for_a_tenth_of_the_tier),
        folder_test(a_value_too_large_for_the_tier_is_reported_as_dropped),
        folder_test(a_kept_value_passes_admission_and_the_write_budget),
        folder_test(an_overwrite_or_touch_of_any_size_inherits_its_place),
        folder_test(touching_large_values_evicts_none_of_them),
        folder_test(a_hot_set_is_served_from_dram_beside_cold_sets),
        folder_test(expired_objects_give_up_their_index_slots_first),
        folder_test(a_set_that_must_not_wait_changes_nothing_when_it_would),
        folder_test(every_byte_that_is_set_is_filtered_overwritten_or_written),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
