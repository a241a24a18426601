/* Values too large for one record. */
#include <errno.h>

#include "base/bytes.h"
#include "flash/log/manifest.h"
#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

enum { LARGE = 3000001, KEY = 1 };

static const uint64_t key = KEY;
static uint8_t value[LARGE];
static uint8_t buffer[LARGE];

static weir *open_small(struct folder *folder, const char *more)
{
    return cache_open(cache_options("devices=%s device_size=32M memory=3M %s",
                                    folder_path(folder, "cache"), more));
}

static weir_writer *begin(weir *cache, uint64_t number)
{
    weir_writer *writer = NULL;

    assert_int_equal(weir_writer_begin(cache, &number, sizeof number, 0, &writer), 0);
    return writer;
}

static void values_of_any_size_arrive_whole_in_any_steps(void **state)
{
    static const char *const tiers[] = {"admission=all", "devices=none memory=32M admission=all"};
    struct random random = {1};

    for (size_t tier = 0; tier < 2; tier++) {
        weir *cache = open_small(*state, tiers[tier]);

        for (uint32_t version = 1; version <= 60; version++) {
            size_t size = version < 30 ? (version / 3 + 1) * 32 * KIB + version % 3 - 1
                                       : 16 + random_below(&random, LARGE - 16);
            weir_writer *writer = begin(cache, KEY);

            value_fill(value, size, KEY, version);
            for (size_t done = 0, step = 0; done < size; done += step) {
                step = random_below(&random, UINT64_C(2) << random_below(&random, 20));
                step = MIN(step, size - done);
                assert_int_equal(weir_writer_append(writer, value + done, step), 0);
            }
            assert_int_equal(cache_version(cache, KEY),
                             version > 1 ? (int64_t)version - 1 : VALUE_MISSING);
            assert_int_equal(weir_writer_commit(writer), 0);
            assert_int_equal(cache_version(cache, KEY), version);
        }
        assert_int_equal(weir_close(cache), 0);
    }
}

static void writers_may_interleave_and_their_values_survive_a_restart(void **state)
{
    weir *cache = open_small(*state, "");
    weir_writer *writers[] = {begin(cache, 0), begin(cache, 1)};

    value_fill(buffer, 2000000, 0, 1);
    value_fill(value, 2000000, 1, 1);
    for (size_t done = 0; done < 2000000; done += 50000) {
        assert_int_equal(weir_writer_append(writers[0], buffer + done, 50000), 0);
        assert_int_equal(weir_writer_append(writers[1], value + done, 50000), 0);
        assert_int_equal(done % 400000 ? 0 : weir_sync(cache), 0);
    }
    assert_int_equal(weir_writer_commit(writers[0]), 0);
    assert_int_equal(weir_writer_commit(writers[1]), 0);
    assert_int_equal(weir_close(cache), 0);

    /* Recovered fragments must not pass for dead when space runs short. */
    cache = open_small(*state, "");
    for (uint32_t version = 1; version < 20; version++)
        assert_int_equal(cache_put(cache, 2, version, LARGE, 0), 0);
    assert_int_equal(cache_count_hits(cache, 0, 2, 1), 2);
    assert_int_equal(weir_close(cache), 0);
}

static void a_range_reads_only_its_own_pieces(void **state)
{
    weir *cache = open_small(*state, "");
    struct random random = {1};

    value_fill(value, LARGE, KEY, 1);
    assert_int_equal(weir_set(cache, &key, sizeof key, value, LARGE, 0), 0);
    assert_int_equal(weir_sync(cache), 0);

    for (int i = 0; i < 200; i++) {
        uint64_t offset = random_below(&random, LARGE + 1000);
        uint64_t size = random_below(&random, 100000);
        uint64_t expected = offset < LARGE ? MIN(size, LARGE - offset) : 0;
        uint64_t read_before = cache_stat(cache, "flash_bytes_read");

        assert_int_equal(weir_read(cache, &key, sizeof key, buffer, size, offset), expected);
        assert_int_equal(memcmp(buffer, value + MIN(offset, LARGE), expected), 0);
        assert_true(cache_stat(cache, "flash_bytes_read") - read_before < 400 * KIB);
    }
    assert_int_equal(weir_close(cache), 0);
}

static void a_reader_keeps_its_version_until_that_is_evicted(void **state)
{
    weir *cache = open_small(*state, "admission=all");
    weir_reader *reader = NULL;

    assert_int_equal(cache_put(cache, KEY, 1, LARGE, 500), 0);
    assert_int_equal(weir_reader_open(cache, &key, sizeof key, &reader), 0);
    assert_int_equal(weir_reader_size(reader), LARGE);
    assert_in_range(weir_reader_ttl(reader), 400, 500);
    assert_int_equal(weir_reader_read(reader, buffer, 1000000, 0), 1000000);

    for (uint32_t version = 2; version < 20; version++)
        assert_int_equal(cache_put(cache, KEY, version, LARGE, 0), 0);
    assert_int_equal(cache_delete(cache, KEY), 0);
    assert_int_equal(weir_reader_read(reader, buffer + 1000000, LARGE, 1000000), LARGE - 1000000);
    assert_int_equal(value_version(buffer, LARGE, KEY), 1);

    cache_put_range(cache, 100, 115, 1, LARGE, 0);
    assert_int_equal(weir_reader_read(reader, buffer, LARGE, 0), -ENOENT);
    weir_reader_close(reader);
    assert_int_equal(weir_close(cache), 0);
}

static void a_value_that_has_lost_its_start_is_gone_as_a_whole(void **state)
{
    weir *cache = open_small(*state, "admission=all");

    assert_int_equal(cache_put(cache, KEY, 1, LARGE, 0), 0);
    for (uint64_t filler = 100; !cache_stat(cache, "evicted_segments"); filler++)
        assert_int_equal(cache_put(cache, filler, 1, 50000, 0), 0);

    assert_int_equal(weir_read(cache, &key, sizeof key, buffer, 10, LARGE - 10), -ENOENT);
    assert_int_equal(weir_close(cache), 0);
}

static void overwritten_and_aborted_values_give_their_space_back(void **state)
{
    static const char *const tiers[] = {"", "devices=none memory=32M"};

    for (size_t tier = 0; tier < 2; tier++) {
        weir *cache = open_small(*state, tiers[tier]);

        cache_put_range(cache, 100, 5100, 1, 1000, 0);
        assert_int_equal(weir_flush(cache), 0);
        for (uint32_t version = 1; version <= 20; version++) {
            weir_writer *writer = begin(cache, KEY);

            assert_int_equal(cache_put(cache, KEY, version, LARGE, 0), 0);
            assert_int_equal(weir_writer_append(writer, value, LARGE), 0);
            weir_writer_abort(writer);
            assert_int_equal(cache_version(cache, KEY), version);
        }
        assert_int_equal(cache_count_hits(cache, 100, 5100, 1), 5000);
        assert_int_equal(weir_close(cache), 0);
    }
}

static void a_burst_of_deletes_gives_all_its_space_back(void **state)
{
    enum { VALUES = 600, BYTES = 40000 };
    weir *cache = open_small(*state, "segment_size=128k");

    for (uint32_t version = 1; version <= 2; version++) {
        cache_put_range(cache, 0, VALUES, version, BYTES, 0);
        assert_int_equal(cache_count_hits(cache, 0, VALUES, version), VALUES);
        for (uint64_t number = 0; number < VALUES; number++)
            assert_int_equal(cache_delete(cache, number), 0);
    }
    assert_int_equal(cache_stat(cache, "evicted_segments"), 0);
    assert_int_equal(weir_close(cache), 0);
}

static void once_full_a_large_value_is_written_only_when_it_comes_back(void **state)
{
    weir *cache = open_small(*state, "");

    cache_put_range(cache, 100, 800, 1, 50000, 0);
    cache_put_range(cache, 1000, 1050, 1, 1000, 0);
    uint64_t admitted = cache_stat(cache, "admitted_bytes");

    assert_int_equal(cache_put(cache, KEY, 1, LARGE, 0), 0);
    if (cache_stat(cache, "ghost_hits") == 0) {
        assert_int_equal(cache_version(cache, KEY), VALUE_MISSING);
        assert_int_equal(cache_stat(cache, "admitted_bytes"), admitted);
    }
    assert_int_equal(cache_count_hits(cache, 1000, 1050, 1), 50);

    assert_int_equal(cache_put(cache, KEY, 2, LARGE, 0), 0);
    assert_int_equal(cache_version(cache, KEY), 2);
    assert_int_equal(weir_close(cache), 0);
}

static void the_limit_is_stored_and_a_byte_more_is_refused_at_once(void **state)
{
    weir *cache = open_small(*state, "");
    size_t limit = cache_stat(cache, "max_value_bytes");

    assert_true(limit > 25 * MIB);
    assert_int_equal(cache_put(cache, KEY, 1, limit, 0), 0);
    assert_int_equal(cache_version(cache, KEY), 1);
    uint64_t admitted = cache_stat(cache, "admitted_bytes");

    weir_writer *writer = begin(cache, KEY);
    assert_int_equal(weir_writer_append(writer, value, 1), 0);
    assert_int_equal(weir_writer_append(writer, value, limit), -EFBIG);
    assert_contains(weir_error(), "raise device_size");
    assert_int_equal(weir_writer_append(writer, value, 1), -EFBIG);
    assert_int_equal(weir_writer_commit(writer), -EFBIG);

    assert_int_equal(cache_version(cache, KEY), VALUE_MISSING);
    assert_int_equal(cache_stat(cache, "admitted_bytes"), admitted);
    assert_int_equal(weir_close(cache), 0);

    struct geometry geometry = {.ec.data = 1, .extent_bytes = 2 * MIB};
    assert_true(value_limits_for(geometry, 5 * GIB, 0).value_bytes >= 4 * GIB);
}

static void a_writer_that_is_overtaken_by_eviction_fails_and_removes_the_old_value(void **state)
{
    weir *cache = open_small(*state, "admission=all");
    weir_writer *writer = begin(cache, KEY);

    assert_int_equal(weir_writer_append(writer, value, LARGE), 0);
    cache_put_range(cache, 100, 115, 1, LARGE, 0);
    assert_int_equal(cache_put(cache, KEY, 1, 100, 0), 0);

    assert_int_equal(weir_writer_commit(writer), -ENOSPC);
    assert_int_equal(cache_version(cache, KEY), VALUE_MISSING);
    assert_int_equal(weir_close(cache), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(values_of_any_size_arrive_whole_in_any_steps),
        folder_test(writers_may_interleave_and_their_values_survive_a_restart),
        folder_test(a_range_reads_only_its_own_pieces),
        folder_test(a_reader_keeps_its_version_until_that_is_evicted),
        folder_test(a_value_that_has_lost_its_start_is_gone_as_a_whole),
        folder_test(overwritten_and_aborted_values_give_their_space_back),
        folder_test(a_burst_of_deletes_gives_all_its_space_back),
        folder_test(once_full_a_large_value_is_written_only_when_it_comes_back),
        folder_test(the_limit_is_stored_and_a_byte_more_is_refused_at_once),
        folder_test(a_writer_that_is_overtaken_by_eviction_fails_and_removes_the_old_value),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
