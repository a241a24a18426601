/* What is kept, what is written, and what is counted when objects leave. */
#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

enum { SIZE = 1000, FIFO_OBJECTS = 300, FILLER = 1000000 };

static weir *open_small(struct folder *folder, const char *options)
{
    return cache_open(cache_options("devices=%s device_size=8M memory=4M dram_fifo=256k %s",
                                    folder_path(folder, "cache"), options));
}

/* Keys that are never asked for. */
static void push_fillers(weir *cache, uint64_t objects)
{
    uint64_t first = FILLER + cache_stat(cache, "sets");
    cache_put_range(cache, first, first + objects, 1, SIZE, 0);
}

static weir *open_full(struct folder *folder)
{
    weir *cache = open_small(folder, "");

    push_fillers(cache, 9000);
    assert_int_equal(cache_stat(cache, "full"), 1);
    return cache;
}

static void a_cache_with_room_keeps_what_it_is_given(void **state)
{
    static const char *const options[] = {"admission=ghost", "admission=random:0 format=force",
                                          "devices=none memory=10M"};

    for (size_t i = 0; i < 3; i++) {
        weir *cache = open_small(*state, options[i]);

        cache_put_range(cache, 0, 7000, 1, SIZE, 0);
        assert_int_equal(cache_count_hits(cache, 0, 7000, 1), 7000);
        assert_int_equal(weir_close(cache), 0);
    }
}

static void once_full_only_what_is_hit_or_comes_back_is_written(void **state)
{
    weir *cache = open_full(*state);
    uint64_t admitted = cache_stat(cache, "admitted_objects");

    cache_put_range(cache, 0, 100, 1, SIZE, 0);
    assert_int_equal(cache_count_hits(cache, 0, 50, 1), 50);
    push_fillers(cache, FIFO_OBJECTS);
    assert_int_equal(cache_count_hits(cache, 0, 50, 1), 50);
    assert_in_range(cache_count_hits(cache, 50, 100, 1), 0, 2);

    cache_put_range(cache, 50, 100, 2, SIZE, 0);
    push_fillers(cache, FIFO_OBJECTS);
    assert_in_range(cache_count_hits(cache, 50, 100, 2), 48, 50);

    /* The ghost queue's fingerprints may admit a few more. */
    assert_in_range(cache_stat(cache, "admitted_objects") - admitted, 98, 115);
    assert_int_equal(weir_close(cache), 0);
}

static void overwrites_meet_in_dram_and_inherit_hits(void **state)
{
    weir *cache = open_full(*state);

    assert_int_equal(cache_put(cache, 1, 1, 2 * SIZE, 0), 0);
    assert_int_equal(cache_version(cache, 1), 1);
    uint64_t admitted = cache_stat(cache, "admitted_objects");
    for (uint32_t version = 2; version <= 100; version++)
        assert_int_equal(cache_put(cache, 1, version, 2 * SIZE, 0), 0);

    push_fillers(cache, FIFO_OBJECTS);
    assert_int_equal(cache_version(cache, 1), 100);
    assert_in_range(cache_stat(cache, "admitted_objects") - admitted, 1, 15);
    assert_int_equal(weir_close(cache), 0);
}

static void a_hot_flash_object_is_copied_to_dram_and_never_written_again(void **state)
{
    weir *cache = open_small(*state, "");

    cache_put_range(cache, 0, 2, 1, SIZE, 0);
    assert_int_equal(weir_flush(cache), 0);
    for (int i = 0; i < 10; i++)
        assert_int_equal(cache_count_hits(cache, 0, 2, 1), 2);
    assert_int_equal(cache_stat(cache, "flash_hits"), 6);

    /* The delete must reach the record behind the copy. */
    assert_int_equal(cache_delete(cache, 1), 0);
    assert_int_equal(weir_flush(cache), 0);
    assert_int_equal(cache_stat(cache, "admitted_objects"), 2);
    assert_int_equal(weir_close(cache), 0);

    cache = open_small(*state, "");
    assert_int_equal(cache_version(cache, 0), 1);
    assert_int_equal(cache_version(cache, 1), VALUE_MISSING);
    assert_int_equal(weir_close(cache), 0);
}

static void gets_alone_make_room_for_copies_in_a_full_fifo(void **state)
{
    weir *cache = open_small(*state, "");

    cache_put_range(cache, 0, 3000, 1, SIZE, 0);
    for (int i = 0; i < 100000 && cache_stat(cache, "dram_copies") < 100; i++)
        assert_int_equal(cache_version(cache, (uint64_t)i % 100), 1);
    assert_int_equal(cache_stat(cache, "dram_copies"), 100);
    assert_int_equal(weir_close(cache), 0);
}

static void keep_message(void *kept, weir_log_level level, const char *message)
{
    if (level == WEIR_LOG_WARNING && strstr(message, "raise the option objects"))
        ++*(_Atomic int *)kept;
}

static void a_full_index_evicts_the_oldest_and_names_the_option(void **state)
{
    /* The FIFO has room for far more objects than the index. */
    weir_options *options =
        cache_options("devices=%s device_size=8M memory=8M objects=2000 admission=all",
                      folder_path(*state, "cache"));
    _Atomic int warnings = 0;

    weir_options_set_log(options, keep_message, (void *)&warnings);
    weir *cache = cache_open(options);
    cache_put_range(cache, 0, 10000, 1, 50, 0);

    assert_in_range(cache_stat(cache, "objects"), 1800, 2000);
    assert_int_equal(cache_count_hits(cache, 8200, 10000, 1), 1800);
    assert_int_equal(cache_stat(cache, "index_evicted_objects") + cache_stat(cache, "objects"),
                     10000);
    assert_true(cache_stat(cache, "admitted_objects") >= 9000);
    assert_int_equal(weir_close(cache), 0);
    assert_int_equal(warnings, 1);
}

static void admission_stops_filtering_when_room_returns(void **state)
{
    weir *cache = open_small(*state, "objects=2000");

    cache_put_range(cache, 0, 2001, 1, 50, 0);
    assert_int_equal(cache_stat(cache, "full"), 1);

    /* No segment empties or expires. */
    for (uint64_t key = 0; key < 2000; key += 2)
        assert_int_equal(cache_delete(cache, key), 0);
    assert_true(cache_await(cache, "full", 0, 0));
    assert_int_equal(weir_close(cache), 0);
}

static void segments_that_have_died_are_reused_before_any_is_evicted(void **state)
{
    weir *cache = open_small(*state, "");

    cache_put_range(cache, 0, 2000, 1, SIZE, 0);
    for (uint32_t version = 1; version <= 20; version++)
        cache_put_range(cache, 2000, 3000, version, SIZE, 0);

    assert_int_equal(cache_count_hits(cache, 0, 2000, 1), 2000);
    assert_true(cache_stat(cache, "emptied_segments") > 0);
    assert_int_equal(weir_close(cache), 0);
}

static void every_object_that_leaves_is_counted_under_a_reason(void **state)
{
    static const char *const fates[] = {
        "objects",           "rejected_objects",      "short_lived_objects",
        "replaced_objects",  "deleted_objects",       "expired_objects",
        "evicted_objects",   "index_evicted_objects", "journal_evicted_objects",
        "displaced_objects", "lost_objects"};
    weir *cache = open_small(*state, "objects=6000");
    struct random random = {1};
    uint64_t accounted = 0;

    for (int i = 0; i < 60000; i++) {
        uint64_t key = random_below(&random, 20000);

        if (i % 16 == 0)
            assert_int_equal(cache_delete(cache, key), 0);
        else if (cache_version(cache, key) == VALUE_MISSING || i % 4 == 1)
            assert_int_equal(cache_put(cache, key, 1, i < 30000 ? 2 * SIZE : SIZE / 4, 0), 0);
    }

    /* After the flush nothing is left for the background to move. */
    assert_int_equal(weir_flush(cache), 0);
    for (size_t i = 0; i < sizeof fates / sizeof *fates; i++)
        accounted += cache_stat(cache, fates[i]);
    assert_int_equal(accounted, cache_stat(cache, "sets"));
    assert_true(cache_stat(cache, "evicted_objects") && cache_stat(cache, "index_evicted_objects"));
    assert_int_equal(weir_close(cache), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(a_cache_with_room_keeps_what_it_is_given),
        folder_test(once_full_only_what_is_hit_or_comes_back_is_written),
        folder_test(overwrites_meet_in_dram_and_inherit_hits),
        folder_test(a_hot_flash_object_is_copied_to_dram_and_never_written_again),
        folder_test(gets_alone_make_room_for_copies_in_a_full_fifo),
        folder_test(a_full_index_evicts_the_oldest_and_names_the_option),
        folder_test(admission_stops_filtering_when_room_returns),
        folder_test(segments_that_have_died_are_reused_before_any_is_evicted),
        folder_test(every_object_that_leaves_is_counted_under_a_reason),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
