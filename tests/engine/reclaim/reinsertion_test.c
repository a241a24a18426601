/* Carry-over in the real engine. The model, kill and power-cut tests race and crash it. */
#include "engine/api/cache.h"
#include "engine/reclaim/reclaim_segment.h"
#include "tests/support/cache.h"
#include "tests/support/fault_machine.h"
#include "tests/support/test.h"
#include "tests/support/tier_of.h"

enum { HOT_KEYS = 40, VALUE_BYTES = 3000, FIRST_COLD_KEY = 1000 };

#define FLASH "devices=a device_size=3M memory=3M"
#define STRIPED "devices=a,b,c device_size=2M memory=6M"

/* Nothing fits so small a FIFO, so each set goes straight to the log and no hit makes a copy. */
static weir *open_on(struct simulated *machine, const char *options, const char *policy)
{
    return cache_open(simulated_attach(
        machine, cache_options("%s dram_fifo=1k admission=all eviction=%s", options, policy)));
}

/* Writes twice the capacity in keys that nobody asks for, while the hot keys are asked for often.
 */
static void scan_past_hot_keys(weir *cache)
{
    uint64_t end = FIRST_COLD_KEY + 2 * cache_stat(cache, "capacity_bytes") / VALUE_BYTES;

    for (uint64_t key = FIRST_COLD_KEY; key < end; key += 100) {
        (void)cache_count_hits(cache, 0, HOT_KEYS, 1);
        cache_put_range(cache, key, key + 100, 1, VALUE_BYTES, 0);
    }
}

static void hot_objects_outlast_a_scan_and_a_restart(void **state)
{
    static const char *const policies[] = {"fifo", "s3fifo", "sieve"};

    (void)state;
    for (size_t i = 0; i < 2 * COUNT_OF(policies); i += TEST_STRIDE) {
        struct simulated *machine = simulated_new();
        bool is_on_flash = i % 2;
        bool is_fifo = i / 2 == 0;
        weir *cache = open_on(machine, is_on_flash ? FLASH : "memory=3M", policies[i / 2]);

        cache_put_range(cache, 0, HOT_KEYS, 1, VALUE_BYTES, 0);
        scan_past_hot_keys(cache);
        assert_int_equal(weir_sync(cache), 0);
        assert_int_equal(cache_count_hits(cache, 0, HOT_KEYS, 1), is_fifo ? 0 : HOT_KEYS);
        assert_int_equal(cache_stat(cache, "carried_bytes_written"),
                         is_on_flash * cache_stat(cache, "carried_objects") *
                             (RECORD_CHECKSUM_BYTES + record_bytes(8, VALUE_BYTES)));
        assert_int_equal(weir_close(cache), 0);

        if (is_on_flash) {
            cache = open_on(machine, FLASH, "fifo");
            assert_int_equal(cache_count_hits(cache, 0, HOT_KEYS, 1), is_fifo ? 0 : HOT_KEYS);
            assert_int_equal(weir_close(cache), 0);
        }
        simulated_free(machine);
    }
}

static void room_is_made_when_everything_is_hot(void **state)
{
    struct simulated *machine = simulated_new();
    weir *cache = open_on(machine, "memory=2M", "s3fifo");
    uint64_t key = 0;

    (void)state;
    for (; cache_stat(cache, "evicted_segments") < 200 / TEST_STRIDE; key++) {
        for (uint64_t old = 0; old < 3 * key; old++)
            (void)weir_read(cache, &(uint64_t){old / 3}, sizeof old, NULL, 0, 0);
        assert_int_equal(cache_put(cache, key, 1, 7000, 0), 0);
        assert_int_equal(cache_version(cache, key), 1);
    }
    assert_true(cache_stat(cache, "objects") * 7000 > cache_stat(cache, "capacity_bytes") / 2);
    assert_int_equal(weir_close(cache), 0);
    simulated_free(machine);
}

static void the_largest_value_fits_beside_hot_objects(void **state)
{
    static const char *const policies[] = {"sieve", "s3fifo", "lhd"};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(policies); i += TEST_STRIDE) {
        struct simulated *machine = simulated_new();
        weir *cache = open_on(machine, FLASH, policies[i]);

        cache_put_range(cache, 1, 600, 1, VALUE_BYTES, 0);
        assert_int_equal(cache_count_hits(cache, 1, 600, 1), 599);
        assert_int_equal(cache_put(cache, 0, 1, cache_stat(cache, "max_value_bytes"), 0), 0);
        assert_int_equal(cache_version(cache, 0), 1);

        /* Its fragments must not hold their segments for good. */
        cache_put_range(cache, 1000, 2500, 1, VALUE_BYTES, 0);
        assert_true(cache_stat(cache, "objects") > 500);
        assert_int_equal(weir_close(cache), 0);
        simulated_free(machine);
    }
}

static void carried_bytes_count_against_the_write_budget(void **state)
{
    enum { RATE = 100 << 10, WARMING_SECONDS = 100, SECONDS = 300, SETS_PER_SECOND = 50 };
    enum { REUSED_KEYS = 150, REUSE_SECONDS = 5 };

    _Atomic uint64_t seconds = 1;
    struct simulated *machine = simulated_new();
    weir_options *options =
        cache_options(FLASH " dram_fifo=64k admission=all eviction=s3fifo write_budget=%d/s", RATE);
    uint64_t written_before = 0;

    (void)state;
    weir_options_set_clock(options, test_clock, &seconds);
    weir *cache = cache_open(simulated_attach(machine, options));
    for (uint64_t key = FIRST_COLD_KEY; seconds <= WARMING_SECONDS + SECONDS;
         key += SETS_PER_SECOND) {
        cache_put_range(cache, key, key + SETS_PER_SECOND, 1, VALUE_BYTES, 0);

        /* A budget is spent on carrying only if the carried objects are hit again. */
        for (uint64_t hot = seconds % REUSE_SECONDS; hot < REUSED_KEYS; hot += REUSE_SECONDS) {
            if (cache_version(cache, hot) == VALUE_MISSING)
                assert_int_equal(cache_put(cache, hot, 1, VALUE_BYTES, 0), 0);
        }
        if (seconds++ == WARMING_SECONDS)
            written_before = cache_stat(cache, "flash_bytes_written");
    }

    uint64_t written = cache_stat(cache, "flash_bytes_written") - written_before;
    assert_near((double)written / SECONDS / RATE, 1, 0.05);
    assert_true(cache_stat(cache, "carried_bytes_written") > written / 20);
    assert_true(cache_stat(cache, "over_budget_objects") > 0);
    assert_int_equal(weir_close(cache), 0);
    simulated_free(machine);
}

/* Returns what is left of a hot key that was damaged just before its segment was evicted. */
static int64_t carry_damaged(const char *options, uint32_t read_latency_us)
{
    struct simulated *machine = simulated_new();
    weir *cache = open_on(machine, options, "s3fifo");

    cache_put_range(cache, 0, 100, 1, VALUE_BYTES, 0);
    assert_int_equal(weir_sync(cache), 0);
    assert_int_equal(cache_count_hits(cache, 0, 3, 1), 3);

    struct residence home = residence_of(cache, 1);
    struct spot spot = spot_in_segment(cache, home.segment, home.offset + 100);
    simulated_flip(machine, spot.path, spot.offset, 1);
    simulated_set_faults(machine, spot.path, (struct faults){.read_latency_us = read_latency_us});
    for (uint64_t key = FIRST_COLD_KEY; home.segment->sequence == home.sequence; key++)
        assert_int_equal(cache_put(cache, key, 1, VALUE_BYTES, 0), 0);

    int64_t version = cache_version(cache, 1);
    assert_int_equal(cache_version(cache, 0), 1);
    assert_int_equal(cache_version(cache, 2), 1);

    /* Parity may outrun a slow device, and then the damaged bytes are never looked at. */
    assert_in_range(cache_stat(cache, "checksum_failures"), !cache_stat(cache, "hedged_reads"), 1);
    assert_int_equal(weir_close(cache), 0);
    simulated_free(machine);
    return version;
}

static void damage_is_mended_or_dropped_but_never_carried(void **state)
{
    (void)state;
    assert_int_equal(carry_damaged(FLASH, 0), VALUE_MISSING);
    assert_int_equal(carry_damaged(STRIPED, 0), 1);
    assert_int_equal(carry_damaged(STRIPED, 50000), 1);
}

static void objects_are_carried_from_a_segment_that_has_lost_a_device(void **state)
{
    struct simulated *machine = simulated_new();
    weir *cache = open_on(machine, STRIPED, "s3fifo");

    (void)state;
    cache_put_range(cache, 0, HOT_KEYS, 1, VALUE_BYTES, 0);
    assert_int_equal(weir_sync(cache), 0);
    simulated_remove(machine, spot_in_segment(cache, residence_of(cache, 0).segment, 0).path);

    scan_past_hot_keys(cache);
    assert_int_equal(cache_count_hits(cache, 0, HOT_KEYS, 1), HOT_KEYS);
    assert_true(cache_stat(cache, "carried_objects") >= HOT_KEYS);
    assert_int_equal(weir_close(cache), 0);
    simulated_free(machine);
}

/* Carrying may seal a segment, which settles all others whose writes have ended: the victim too. */
static void a_victim_that_settles_late_stays_retired(void **state)
{
    struct simulated *machine = simulated_new();
    weir *cache = open_on(machine, FLASH, "s3fifo");

    (void)state;
    assert_int_equal(cache_put(cache, 0, 1, VALUE_BYTES, 0), 0);
    struct segment *victim =
        &cache->object_map.table->segments[residence_of(cache, 0).segment->slot];

    pthread_mutex_lock(&cache->reclaimer.lock);
    log_begin_release(cache->reclaimer.log, victim);
    log_finish(cache->reclaimer.log, victim);
    assert_int_equal(journal_commit(cache->object_map.journal), 0);
    struct simulated *restarted = simulated_crash(machine, CRASH_KILL, 0);
    reclaim_segment(&cache->eviction_host, victim, COUNT_EVICTED_OBJECTS);
    pthread_mutex_unlock(&cache->reclaimer.lock);
    assert_int_equal(weir_close(cache), 0);

    cache = open_on(restarted, FLASH, "s3fifo");
    assert_int_equal(cache_version(cache, 0), VALUE_MISSING);
    assert_int_equal(weir_close(cache), 0);
    simulated_free(restarted);
    simulated_free(machine);
}

static void a_get_follows_an_object_that_is_carried_while_it_is_read(void **state)
{
    struct simulated *machine = simulated_new();
    weir *cache = open_on(machine, FLASH, "s3fifo");
    const uint64_t key = 0;
    struct io_queue *queue = NULL;
    struct lookup lookup;

    (void)state;
    cache_put_range(cache, 0, HOT_KEYS, 1, VALUE_BYTES, 0);
    assert_int_equal(weir_sync(cache), 0);
    lookup_prepare(&lookup, &cache->read_context, &key, sizeof key);
    assert_false(lookup_begin(&lookup));
    scan_past_hot_keys(cache);

    lookup.result = 1;
    assert_int_equal(io_queue_new(&cache->borrowed_setup, 1, &queue), 0);
    lookup_start(&lookup, queue, NULL);
    while (lookup.result == 1)
        io_queue_poll(queue, UINT64_MAX);
    assert_int_equal(lookup.result, 0);
    assert_int_equal(value_version(lookup.value->data, lookup.value->size, key), 1);

    shared_buffer_release(lookup.value);
    io_queue_free(queue);
    assert_int_equal(weir_close(cache), 0);
    simulated_free(machine);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(hot_objects_outlast_a_scan_and_a_restart),
        cmocka_unit_test(room_is_made_when_everything_is_hot),
        cmocka_unit_test(the_largest_value_fits_beside_hot_objects),
        cmocka_unit_test(carried_bytes_count_against_the_write_budget),
        cmocka_unit_test(damage_is_mended_or_dropped_but_never_carried),
        cmocka_unit_test(objects_are_carried_from_a_segment_that_has_lost_a_device),
        cmocka_unit_test(a_victim_that_settles_late_stays_retired),
        cmocka_unit_test(a_get_follows_an_object_that_is_carried_while_it_is_read),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
