/* Items that are the cache's own memory, and weir_contains. */
#include <errno.h>

#include "base/bytes.h"
#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/test.h"

enum { FILLER = 1000000, FILLER_BYTES = 1500 };

static weir *open_small(struct folder *folder)
{
    return cache_open(cache_options("devices=%s device_size=8M memory=8M dram_fifo=2M",
                                    folder_path(folder, "cache")));
}

static weir_item *pin(weir *cache, uint64_t key)
{
    weir_item *item = NULL;

    assert_int_equal(weir_get_pinned(cache, &key, sizeof key, &item), 0);
    return item;
}

static int64_t version_of(const weir_item *item, uint64_t key)
{
    return value_version(weir_item_data(item), weir_item_size(item), key);
}

static void a_pinned_item_is_unchanged_by_overwrite_eviction_and_clear(void **state)
{
    /* The first lies in a segment of the tier, and the others in buffers of their own. */
    static const size_t sizes[] = {FILLER_BYTES, 20000, 50000};
    weir_item *items[COUNT_OF(sizes)];
    weir *cache = open_small(*state);

    for (uint64_t key = 0; key < COUNT_OF(sizes); key++) {
        assert_int_equal(cache_put(cache, key, 1, sizes[key], 0), 0);
        items[key] = pin(cache, key);

        weir_item *again = pin(cache, key);
        assert_ptr_equal(weir_item_data(again), weir_item_data(items[key]));
        weir_item_release(again);
        assert_int_equal(cache_put(cache, key, 2, sizes[key], 0), 0);
    }

    cache_put_range(cache, FILLER, FILLER + 10000, 1, FILLER_BYTES, 0);
    assert_int_equal(weir_clear(cache), 0);
    cache_put_range(cache, FILLER, FILLER + 3000, 2, FILLER_BYTES, 0);
    for (uint64_t key = 0; key < COUNT_OF(sizes); key++) {
        assert_int_equal(version_of(items[key], key), 1);
        assert_int_equal(cache_version(cache, key), VALUE_MISSING);
        weir_item_release(items[key]);
    }
    assert_int_equal(weir_close(cache), 0);
}

static void pins_on_every_object_leave_room_for_sets(void **state)
{
    enum { KEYS = 6000 };

    static weir_item *items[KEYS];
    weir *cache = open_small(*state);

    for (uint64_t key = 0; key < KEYS; key++) {
        assert_int_equal(cache_put(cache, key, 1, FILLER_BYTES, 0), 0);
        items[key] = pin(cache, key);
    }
    assert_int_equal(cache_stat(cache, "dram_hits"), KEYS);
    for (uint64_t key = 0; key < KEYS; key++) {
        assert_int_equal(version_of(items[key], key), 1);
        weir_item_release(items[key]);
    }
    assert_int_equal(weir_close(cache), 0);
}

static void a_queue_pins_what_is_in_dram_and_reads_what_is_not(void **state)
{
    weir *cache = open_small(*state);
    weir_queue *queue = NULL;
    weir_completion done;

    assert_int_equal(cache_put(cache, 0, 1, 5000, 0), 0);
    assert_int_equal(weir_flush(cache), 0);
    assert_int_equal(cache_put(cache, 1, 1, 5000, 0), 0);
    assert_int_equal(weir_queue_new(cache, 1, &queue), 0);
    for (uint64_t key = 0; key < 2; key++) {
        assert_int_equal(weir_queue_get_pinned(queue, &key, sizeof key, NULL), 0);
        assert_int_equal(weir_queue_wait(queue, &done, 1, -1), 1);
        assert_int_equal(version_of(done.item, key), 1);

        weir_item *item = pin(cache, key);
        assert_int_equal(weir_item_data(item) == weir_item_data(done.item), key == 1);
        weir_item_release(item);
        weir_item_release(done.item);
    }
    weir_queue_free(queue);
    assert_int_equal(weir_close(cache), 0);
}

static void contains_reads_no_device_and_is_no_hit(void **state)
{
    weir *cache = open_small(*state);

    cache_put_range(cache, 0, 100, 1, 100, 0);
    assert_int_equal(weir_flush(cache), 0);
    cache_put_range(cache, 100, 200, 1, 100, 0);
    assert_int_equal(cache_delete(cache, 7), 0);

    uint64_t reads = cache_stat(cache, "flash_reads");
    for (uint64_t key = 0; key < 300; key++)
        assert_int_equal(weir_contains(cache, &key, sizeof key), key < 200 && key != 7);
    assert_int_equal(cache_stat(cache, "flash_reads"), reads);
    assert_int_equal(cache_stat(cache, "hits") + cache_stat(cache, "misses"), 0);
    assert_int_equal(weir_contains(cache, NULL, 1), -EINVAL);
    assert_int_equal(weir_close(cache), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(a_pinned_item_is_unchanged_by_overwrite_eviction_and_clear),
        folder_test(pins_on_every_object_leave_room_for_sets),
        folder_test(a_queue_pins_what_is_in_dram_and_reads_what_is_not),
        folder_test(contains_reads_no_device_and_is_no_hit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
