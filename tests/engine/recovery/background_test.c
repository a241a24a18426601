/* With open=background the cache serves while it recovers, and no change is undone by that. */
#include <errno.h>
#include <pthread.h>
#include <unistd.h>

#include "tests/support/cache.h"
#include "tests/support/fault_machine.h"
#include "tests/support/folder.h"
#include "tests/support/recovery_gate.h"
#include "tests/support/require.h"
#include "tests/support/test.h"

#define COMMON " segment_size=256k memory=16M dram_fifo=256k admission=all"
#define SINGLE "devices=a device_size=40M" COMMON
#define STRIPED "devices=a,b,c device_size=32M" COMMON

/* Its journal has room for 4,000 key tombstones in each generation. */
#define SMALL "devices=a device_size=16M" COMMON

/* A key's remainder by KINDS says what happens to it during the recovery. */
enum { KEYS = 4000, VALUE_BYTES = 1000, DELETED = 0, REPLACED = 1, KINDS = 4 };

struct scene {
    const char *options;
    struct simulated *machine;
    weir *cache;
    _Atomic uint64_t seconds;
};

static void open_as(struct scene *scene, const char *mode)
{
    weir_options *options = cache_options("%s power_loss=keep open=%s", scene->options, mode);

    weir_options_set_clock(options, test_clock, (void *)&scene->seconds);
    recovery_gate_close();
    scene->cache = cache_open(simulated_attach(scene->machine, options));
    assert_int_equal(cache_stat(scene->cache, "recovering"), strcmp(mode, "background") == 0);
}

/* A close waits for the loader, which then finds that it must stop. */
static int close_cache(struct scene *scene)
{
    recovery_gate_open(20000);
    return weir_close(scene->cache);
}

static void crash(struct scene *scene, enum crash kind)
{
    struct simulated *restarted = simulated_crash(scene->machine, kind, 1);

    (void)close_cache(scene);
    simulated_free(scene->machine);
    scene->machine = restarted;
}

static void load_segments(struct scene *scene, unsigned count)
{
    while (count--)
        recovery_gate_step(scene->cache);
}

static void finish_recovery(struct scene *scene)
{
    recovery_gate_open(0);
    assert_true(cache_await(scene->cache, "recovering", 0, 0));
}

/* Leaves a cache that was killed with every key on flash, and has yet to load any segment. */
static void begin(struct scene *scene, const char *options)
{
    *scene = (struct scene){.options = options, .machine = simulated_new(), .seconds = 1};
    open_as(scene, "wait");
    cache_put_range(scene->cache, 0, KEYS, 1, VALUE_BYTES, 0);
    assert_int_equal(weir_flush(scene->cache), 0);
    crash(scene, CRASH_KILL);
    open_as(scene, "background");
}

static void end(struct scene *scene)
{
    assert_int_equal(close_cache(scene), 0);
    simulated_free(scene->machine);
}

static void change_keys(struct scene *scene)
{
    for (uint64_t key = 0; key < KEYS; key += KINDS) {
        assert_int_equal(cache_delete(scene->cache, key + DELETED), 0);
        assert_int_equal(cache_put(scene->cache, key + REPLACED, 2, VALUE_BYTES, 0), 0);
    }
}

/* Fails at any stale value. Returns the keys that miss and were not deleted. */
static uint64_t count_lost(struct scene *scene, bool counts_replaced)
{
    uint64_t lost = 0;

    for (uint64_t key = 0; key < KEYS; key++) {
        int64_t version = cache_version(scene->cache, key);

        if (key % KINDS == DELETED)
            assert_int_equal(version, VALUE_MISSING);
        else if (version != VALUE_MISSING)
            assert_int_equal(version, key % KINDS == REPLACED ? 2 : 1);
        else
            lost += counts_replaced || key % KINDS != REPLACED;
    }
    return lost;
}

/* Two keys may share a fingerprint in the index. */
#define assert_all_kept(scene, counts_replaced)                                                    \
    assert_in_range(count_lost(scene, counts_replaced), 0, 8)

static void keys_miss_until_their_segment_is_loaded(void **state)
{
    (void)state;
    struct scene scene;

    begin(&scene, SINGLE);
    assert_int_equal(cache_count_hits(scene.cache, 0, KEYS, 1), 0);
    load_segments(&scene, 5);
    uint64_t hits = cache_count_hits(scene.cache, 0, KEYS, 1);
    assert_in_range(hits, KEYS / 5, KEYS / 2);

    /* The segment that was open is loaded, but still hidden. */
    assert_in_range(cache_stat(scene.cache, "recovered_objects"), hits + 1, hits + 256);
    assert_int_equal(cache_count_hits(scene.cache, 0, KEYS / 2, 1), 0);

    finish_recovery(&scene);
    assert_in_range(cache_count_hits(scene.cache, 0, KEYS, 1), KEYS - 8, KEYS);
    end(&scene);
}

static void changed_keys_are_not_recovered_now_or_later(void **state)
{
    (void)state;
    struct scene scene;

    begin(&scene, SINGLE);
    load_segments(&scene, 5);
    change_keys(&scene);
    finish_recovery(&scene);
    assert_all_kept(&scene, true);

    /* This commits the end of the key tombstones, so the segments' own must now do. */
    assert_int_equal(weir_flush(scene.cache), 0);
    crash(&scene, CRASH_KILL);
    open_as(&scene, "wait");
    assert_all_kept(&scene, true);
    end(&scene);
}

static void interrupted_recoveries_keep_the_rest_and_undo_nothing(void **state)
{
    (void)state;

    for (unsigned round = 0; round < 6; round++) {
        struct scene scene;

        begin(&scene, round % 2 ? STRIPED : SINGLE);
        load_segments(&scene, 3);
        change_keys(&scene);
        for (unsigned life = 0; life < 3; life++) {
            assert_int_equal(weir_flush(scene.cache), 0);
            if (round / 2 == 0)
                assert_int_equal(close_cache(&scene), 0);
            else
                crash(&scene, round / 2 == 1 ? CRASH_KILL : CRASH_CUT_GARBLING);
            open_as(&scene, life == 2 && round % 2 ? "wait" : "background");
            load_segments(&scene, 2 * life);
            (void)count_lost(&scene, true);
        }
        finish_recovery(&scene);
        assert_all_kept(&scene, true);
        end(&scene);
    }
}

/* The new values are lost with the DRAM tier, and the old ones must not take their place. */
static void kill_right_after_a_change_brings_no_old_value_back(void **state)
{
    (void)state;
    struct scene scene;

    begin(&scene, SINGLE);
    change_keys(&scene);
    crash(&scene, CRASH_KILL);
    open_as(&scene, "wait");
    assert_all_kept(&scene, false);
    end(&scene);
}

static void records_that_could_not_be_read_stay_dead(void **state)
{
    (void)state;
    struct scene scene;

    begin(&scene, SINGLE);
    change_keys(&scene);
    simulated_set_faults(scene.machine, "a", (struct faults){.failing = ON_READ, .times = 6});
    finish_recovery(&scene);
    assert_true(count_lost(&scene, false) > 8);

    assert_int_equal(weir_sync(scene.cache), 0);
    crash(&scene, CRASH_KILL);
    open_as(&scene, "wait");
    assert_true(count_lost(&scene, false) < KEYS / 4);
    end(&scene);
}

static void lost_device_during_recovery_costs_nothing(void **state)
{
    (void)state;
    struct scene scene;

    begin(&scene, STRIPED);
    load_segments(&scene, 3);
    simulated_remove(scene.machine, "a");
    change_keys(&scene);
    assert_true(cache_await(scene.cache, "failed_devices", 1, 1));
    assert_int_equal(weir_flush(scene.cache), 0);
    load_segments(&scene, 3);
    crash(&scene, CRASH_KILL);

    open_as(&scene, "background");
    finish_recovery(&scene);
    assert_all_kept(&scene, true);
    end(&scene);
}

static void eviction_takes_segments_that_are_not_loaded_yet(void **state)
{
    (void)state;
    struct scene scene;

    begin(&scene, SINGLE);
    change_keys(&scene);
    for (uint64_t key = KEYS; cache_stat(scene.cache, "evicted_segments") < 4; key++)
        assert_int_equal(cache_put(scene.cache, key, 1, 30 * (size_t)VALUE_BYTES, 0), 0);
    finish_recovery(&scene);
    assert_in_range(count_lost(&scene, false), KEYS / 16, KEYS / 4);

    crash(&scene, CRASH_KILL);
    open_as(&scene, "wait");
    assert_in_range(count_lost(&scene, false), KEYS / 16, KEYS / 4);
    end(&scene);
}

static void clear_also_removes_what_is_not_loaded_yet(void **state)
{
    (void)state;
    struct scene scene;

    begin(&scene, SINGLE);
    load_segments(&scene, 3);
    recovery_gate_open(2000);
    assert_int_equal(weir_clear(scene.cache), 0);
    assert_int_equal(cache_stat(scene.cache, "recovering"), 0);
    assert_int_equal(cache_count_hits(scene.cache, 0, KEYS, 1), 0);

    crash(&scene, CRASH_CUT_DROPPING);
    open_as(&scene, "wait");
    assert_int_equal(cache_count_hits(scene.cache, 0, KEYS, 1), 0);
    end(&scene);
}

static void mark_raised_during_recovery_survives_with_the_contents(void **state)
{
    (void)state;
    struct scene scene;
    uint64_t mark = 0;

    begin(&scene, SINGLE);
    assert_int_equal(weir_raise_mark(scene.cache, 1, 7), 0);
    crash(&scene, CRASH_CUT_DROPPING);
    open_as(&scene, "background");
    assert_int_equal(weir_mark(scene.cache, 1, &mark), 0);
    assert_int_equal(mark, 7);
    finish_recovery(&scene);
    assert_in_range(cache_count_hits(scene.cache, 0, KEYS, 1), KEYS - 8, KEYS);
    end(&scene);
}

/* A caller that is told that a key is absent may decide not to delete it, as memcached's does. */
static void miss_through_a_watch_is_final(void **state)
{
    (void)state;
    struct scene scene;
    weir_queue *queue = NULL;
    weir_watch *watch = NULL;
    weir_completion done;

    for (uint64_t key = 1; key <= 2; key++) {
        begin(&scene, SINGLE);
        if (key == 1) {
            assert_int_equal(weir_touch(scene.cache, &key, sizeof key, 5), -ENOENT);
        } else {
            assert_int_equal(weir_queue_new(scene.cache, 1, &queue), 0);
            assert_int_equal(weir_watch_new(scene.cache, &key, sizeof key, &watch), 0);
            assert_int_equal(weir_queue_watch_get(queue, watch, NULL), 0);
            assert_int_equal(weir_queue_wait(queue, &done, 1, -1), 1);
            assert_int_equal(done.result, -ENOENT);
            weir_watch_free(watch);
            weir_queue_free(queue);
        }
        crash(&scene, CRASH_KILL);
        open_as(&scene, "wait");
        assert_int_equal(cache_version(scene.cache, key), VALUE_MISSING);
        assert_true(cache_count_hits(scene.cache, 0, KEYS, 1) > KEYS - 8);
        end(&scene);
    }
}

/* So many key tombstones fill several generations while no checkpoint can be completed. */
static void journal_that_overflows_during_recovery_undoes_nothing(void **state)
{
    (void)state;

    for (uint64_t deletes = 2000; deletes <= 16000; deletes *= 2) {
        struct scene scene;

        begin(&scene, SMALL);
        change_keys(&scene);
        for (uint64_t key = KEYS; key < KEYS + deletes; key++)
            assert_int_equal(cache_delete(scene.cache, key), 0);
        crash(&scene, CRASH_KILL);
        open_as(&scene, "wait");
        uint64_t lost = count_lost(&scene, false);
        assert_true(deletes > 2000 || lost <= 8);
        end(&scene);
    }
}

/* A change from the system's clock to a caller's hides the downtime, as a reboot with the wall
 * clock set back does. The open after that one knows nothing of it. */
static void objects_of_unknown_age_stay_dropped_after_a_crash(void **state)
{
    (void)state;
    struct scene scene = {.options = SINGLE, .machine = simulated_new(), .seconds = 1};

    scene.cache = cache_open(simulated_attach(scene.machine, cache_options("%s", SINGLE)));
    cache_put_range(scene.cache, 0, KEYS, 1, VALUE_BYTES, 1000);
    assert_int_equal(weir_close(scene.cache), 0);

    weir_options *options = cache_options("%s open=background", SINGLE);
    weir_options_set_clock(options, test_clock, (void *)&scene.seconds);
    recovery_gate_close();
    scene.cache = cache_open(simulated_attach(scene.machine, options));
    crash(&scene, CRASH_KILL);

    open_as(&scene, "wait");
    assert_int_equal(cache_count_hits(scene.cache, 0, KEYS, 1), 0);
    end(&scene);
}

/* The journal knows only the expiry of the segment's first record. A get that went by that would
 * drop the others without a tombstone, and their deletes would then find nothing to invalidate. */
static void unsummarized_records_outlive_the_expiry_in_the_journal(void **state)
{
    (void)state;
    enum { SMALL_KEYS = 6000 };
    struct scene scene = {.options = "devices=a device_size=64M segment_size=4M memory=24M "
                                     "dram_fifo=256k admission=all ttl_buckets=0",
                          .machine = simulated_new(),
                          .seconds = 1};

    open_as(&scene, "wait");
    assert_int_equal(cache_put(scene.cache, SMALL_KEYS, 1, VALUE_BYTES, 5), 0);
    assert_int_equal(weir_flush(scene.cache), 0);
    uint64_t written = simulated_traffic(scene.machine, "a").bytes_written;
    cache_put_range(scene.cache, 0, SMALL_KEYS, 1, 400, 0);
    while (simulated_traffic(scene.machine, "a").bytes_written < written + (1 << 20))
        usleep(1000);
    crash(&scene, CRASH_KILL);

    scene.seconds += 100;
    open_as(&scene, "background");
    simulated_set_faults(scene.machine, "a", (struct faults){.read_latency_us = 20000});
    recovery_gate_open(0);
    while (!cache_stat(scene.cache, "objects") && cache_stat(scene.cache, "recovering"))
        usleep(100);
    simulated_set_faults(scene.machine, "a", (struct faults){0});
    (void)cache_count_hits(scene.cache, 0, SMALL_KEYS, 1);
    finish_recovery(&scene);
    assert_true(cache_stat(scene.cache, "recovered_objects") > SMALL_KEYS / 4);

    for (uint64_t key = 0; key < SMALL_KEYS; key++)
        assert_int_equal(cache_delete(scene.cache, key), 0);
    crash(&scene, CRASH_KILL);
    open_as(&scene, "wait");
    assert_int_equal(cache_count_hits(scene.cache, 0, SMALL_KEYS, 1), 0);
    end(&scene);
}

enum { MANY_KEYS = 200000, CHANGERS = 3 };

struct changer {
    weir *cache;
    uint64_t first;
    pthread_t thread;
};

static void *delete_even_keys(void *argument)
{
    const struct changer *changer = argument;

    for (uint64_t key = 2 * changer->first; key < MANY_KEYS; key += 20 * (uint64_t)CHANGERS)
        require(cache_delete(changer->cache, key) == 0);
    return NULL;
}

static void check_many_keys(weir *cache)
{
    uint64_t hits = 0;

    for (uint64_t key = 0; key < MANY_KEYS; key++) {
        uint64_t remainder = key % (20 * (uint64_t)CHANGERS);
        int is_there = weir_contains(cache, &key, sizeof key);

        if (remainder % 2 == 0 && remainder < 2 * (uint64_t)CHANGERS)
            require(!is_there || cache_version(cache, key) == VALUE_MISSING);
        else
            hits += (uint64_t)is_there;
    }
    assert_true((double)hits > MANY_KEYS * 0.948);
}

static void parallel_loaders_race_with_deletes_on_a_real_file(void **state)
{
    (void)state;
    struct folder *folder = folder_new();
    const char *devices = folder_devices(folder, 1);
    const char *format = "devices=%s device_size=64M segment_size=256k memory=96M admission=all";
    struct changer changers[CHANGERS];
    char options[4096];

    assert_true(snprintf(options, sizeof options, format, devices) < (int)sizeof options);
    weir *cache = cache_open(cache_options("%s", options));
    cache_put_range(cache, 0, MANY_KEYS, 1, VALUE_LEAST_BYTES, 0);
    assert_int_equal(weir_close(cache), 0);

    recovery_gate_open(200);
    cache = cache_open(cache_options("%s open=background", options));
    for (uint64_t i = 0; i < CHANGERS; i++) {
        changers[i] = (struct changer){.cache = cache, .first = i};
        require(pthread_create(&changers[i].thread, NULL, delete_even_keys, &changers[i]) == 0);
    }
    for (unsigned i = 0; i < CHANGERS; i++)
        pthread_join(changers[i].thread, NULL);
    assert_true(cache_await(cache, "recovering", 0, 0));
    check_many_keys(cache);
    assert_int_equal(weir_close(cache), 0);

    cache = cache_open(cache_options("%s", options));
    check_many_keys(cache);
    assert_int_equal(weir_close(cache), 0);
    folder_free(folder);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(keys_miss_until_their_segment_is_loaded),
        cmocka_unit_test(changed_keys_are_not_recovered_now_or_later),
        cmocka_unit_test(interrupted_recoveries_keep_the_rest_and_undo_nothing),
        cmocka_unit_test(kill_right_after_a_change_brings_no_old_value_back),
        cmocka_unit_test(records_that_could_not_be_read_stay_dead),
        cmocka_unit_test(lost_device_during_recovery_costs_nothing),
        cmocka_unit_test(eviction_takes_segments_that_are_not_loaded_yet),
        cmocka_unit_test(clear_also_removes_what_is_not_loaded_yet),
        cmocka_unit_test(mark_raised_during_recovery_survives_with_the_contents),
        cmocka_unit_test(miss_through_a_watch_is_final),
        cmocka_unit_test(journal_that_overflows_during_recovery_undoes_nothing),
        cmocka_unit_test(objects_of_unknown_age_stay_dropped_after_a_crash),
        cmocka_unit_test(unsummarized_records_outlive_the_expiry_in_the_journal),
        cmocka_unit_test(parallel_loaders_race_with_deletes_on_a_real_file),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
