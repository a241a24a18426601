/* TTLs: of single objects, of whole segments, and across restarts and steps of the clock. */
#include <errno.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "engine/api/cache.h"
#include "engine/config/options.h"
#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/random.h"
#include "tests/support/require.h"
#include "tests/support/test.h"

enum { SIZE = 1000, HOUR = 3600, YEAR = 365 * 24 * HOUR };

static _Atomic uint64_t now;

/* What the system's clocks are off by, in seconds. */
static _Atomic int64_t wall_step;
static _Atomic int64_t boot_step;

/* Stands in for /proc/self/timens_offsets, unless it is NULL. */
static const char *namespace_path;

/* NOLINTBEGIN(bugprone-reserved-identifier) */
FILE *__real_fopen(const char *path, const char *mode);
int __real_clock_gettime(clockid_t id, struct timespec *time);

int __wrap_clock_gettime(clockid_t id, struct timespec *time)
{
    int rc = __real_clock_gettime(id, time);

    time->tv_sec += id == CLOCK_REALTIME ? wall_step : id == CLOCK_BOOTTIME ? boot_step : 0;
    return rc;
}

FILE *__wrap_fopen(const char *path, const char *mode)
{
    return __real_fopen(namespace_path && strstr(path, "timens") ? namespace_path : path, mode);
}
/* NOLINTEND(bugprone-reserved-identifier) */

static weir_options *options_in(struct folder *folder, const char *more)
{
    return cache_options("devices=%s device_size=16M memory=8M dram_fifo=128k %s",
                         folder_path(folder, "cache"), more);
}

static weir *open_on_test_clock(struct folder *folder, const char *more)
{
    weir_options *options = options_in(folder, more);

    weir_options_set_clock(options, test_clock, (void *)&now);
    return cache_open(options);
}

static weir *open_in_boot(struct folder *folder, uint64_t boot_id)
{
    weir_options *options = options_in(folder, "power_loss=keep");

    options->boot_id = boot_id;
    return cache_open(options);
}

static void each_object_lasts_exactly_its_ttl_in_any_tier(void **state)
{
    enum { KEYS = 3000 };
    static const char *const tiers[] = {"", "ttl_buckets=0 format=force", "devices=none"};
    static uint64_t expiries[KEYS];
    struct random random = {1};

    for (size_t tier = 0; tier < 3; tier++) {
        weir *cache = open_on_test_clock(*state, tiers[tier]);

        for (uint64_t key = 0; key < KEYS; key++) {
            uint32_t ttl_seconds = 1 + (uint32_t)random_below(&random, UINT64_C(1) << key % 29);

            expiries[key] = now + ttl_seconds;
            assert_int_equal(cache_put(cache, key, 1, 200, ttl_seconds), 0);
        }
        for (uint64_t start = now; now < start + UINT64_C(10) * YEAR;
             now += 1 + (now - start) * 2) {
            for (uint64_t key = 0; key < KEYS; key++)
                assert_int_equal(cache_version(cache, key),
                                 now < expiries[key] ? 1 : VALUE_MISSING);
        }
        assert_int_equal(weir_close(cache), 0);
    }
}

static void an_item_tells_its_remaining_ttl_and_a_hit_does_not_extend_it(void **state)
{
    weir *cache = open_on_test_clock(*state, "");
    weir_item *item = NULL;

    assert_int_equal(weir_set(cache, "k", 1, "v", 1, 100), 0);
    assert_int_equal(cache_put(cache, 1, 1, SIZE, UINT32_MAX), 0);
    for (int left = 70; left > 0; left -= 30) {
        now += 30;
        assert_int_equal(weir_get(cache, "k", 1, &item), 0);
        assert_int_equal(weir_item_ttl(item), left);
        weir_item_release(item);
        assert_int_equal(weir_flush(cache), 0);
    }
    now += UINT64_C(20) * YEAR;
    assert_int_equal(weir_get(cache, "k", 1, &item), -ENOENT);
    assert_int_equal(cache_version(cache, 1), 1);
    assert_int_equal(weir_close(cache), 0);
}

static void an_idle_cache_frees_expired_segments_without_reading_values(void **state)
{
    static const char *const tiers[] = {"", "devices=none"};

    for (size_t tier = 0; tier < 2; tier++) {
        weir *cache = open_on_test_clock(*state, tiers[tier]);

        cache_put_range(cache, 0, 100, 1, SIZE, 0);
        cache_put_range(cache, 100, 5000, 1, SIZE, 60);
        assert_int_equal(weir_sync(cache), 0);
        uint64_t admitted = cache_stat(cache, "admitted_bytes");

        now += 60;
        assert_true(cache_await(cache, "expired_objects", 4900, 4900));
        assert_int_equal(cache_stat(cache, "objects"), 100);
        assert_true(cache_await(cache, "expired_segments", 8, UINT64_MAX));
        assert_true(cache_stat(cache, "upkeep_bytes_read") < 4900 * SIZE / 25);
        assert_int_equal(cache_stat(cache, "flash_reads"), 0);
        assert_int_equal(cache_stat(cache, "admitted_bytes"), admitted);
        assert_int_equal(weir_close(cache), 0);
    }
}

/* Returns the long-lived objects that survive short-lived writes of four times the capacity. */
static uint64_t survivors(struct folder *folder, const char *options)
{
    weir *cache = open_on_test_clock(folder, options);
    struct random random = {1};

    for (uint64_t step = 0; step < 60000; step++) {
        now += step % 100 == 0;
        assert_int_equal(
            cache_put(cache, 10000 + step, 1, SIZE, 8 + (uint32_t)random_below(&random, 5)), 0);
        if (step % 15 == 0)
            assert_int_equal(cache_put(cache, step / 15, 1, SIZE, step % 2 ? 0 : 24 * HOUR), 0);
    }

    uint64_t hits = cache_count_hits(cache, 0, 4000, 1);
    assert_int_equal(weir_close(cache), 0);
    return hits;
}

static void short_lived_writes_evict_no_long_lived_object(void **state)
{
    assert_int_equal(survivors(*state, "format=force"), 4000);
    assert_int_equal(survivors(*state, "devices=none memory=12M"), 4000);
    assert_true(survivors(*state, "format=force admission=all ttl_buckets=0") < 2000);
}

static void what_expires_in_dram_is_never_written(void **state)
{
    weir *cache = open_on_test_clock(*state, "");

    cache_put_range(cache, 0, 100, 1, SIZE, 5);
    now += 5;
    assert_int_equal(weir_flush(cache), 0);
    assert_int_equal(cache_stat(cache, "admitted_bytes"), 0);
    assert_int_equal(weir_close(cache), 0);
}

static void a_callers_clock_that_steps_back_revives_nothing_and_delays_nothing(void **state)
{
    weir *cache = open_on_test_clock(*state, "ttl_buckets=0");

    assert_int_equal(cache_put(cache, 0, 1, SIZE, 0), 0);
    assert_int_equal(cache_put(cache, 1, 1, SIZE, 10), 0);
    assert_int_equal(cache_put(cache, 2, 1, SIZE, 20), 0);
    assert_int_equal(weir_flush(cache), 0);
    now += 10;
    assert_int_equal(weir_close(cache), 0);

    now -= HOUR;
    cache = open_on_test_clock(*state, "");
    assert_int_equal(cache_version(cache, 1), VALUE_MISSING);
    assert_int_equal(cache_version(cache, 2), 1);
    now += 10;
    assert_int_equal(cache_version(cache, 2), VALUE_MISSING);
    assert_int_equal(weir_close(cache), 0);
}

static void steps_of_the_wall_clock_change_nothing_while_the_cache_is_open(void **state)
{
    weir *cache = open_in_boot(*state, 1);

    assert_int_equal(cache_put(cache, 1, 1, SIZE, HOUR), 0);
    wall_step += YEAR;
    assert_int_equal(cache_version(cache, 1), 1);
    wall_step -= 2 * YEAR;
    boot_step += HOUR;
    assert_int_equal(cache_version(cache, 1), VALUE_MISSING);
    assert_int_equal(weir_close(cache), 0);
}

static void put_three(weir *cache)
{
    require(cache_put(cache, 0, 1, SIZE, 0) == 0);
    require(cache_put(cache, 1, 1, SIZE, 24 * HOUR) == 0);
    require(cache_put(cache, 2, 1, SIZE, HOUR) == 0);
    require(weir_flush(cache) == 0);
}

/* Returns which of a key that never expires (1), lasts a day (2) and lasts an hour (4) are there.
 */
static unsigned find_three(weir *cache)
{
    unsigned present = 0;

    for (unsigned key = 0; key < 3; key++)
        present |= (cache_version(cache, key) == 1 ? 1U : 0U) << key;
    assert_int_equal(weir_close(cache), 0);
    return present;
}

static unsigned restart(struct folder *folder, uint64_t boot_id, int64_t wall_passes,
                        int64_t boot_passes)
{
    weir *cache = open_in_boot(folder, 1);

    put_three(cache);
    assert_int_equal(weir_close(cache), 0);

    wall_step += wall_passes;
    boot_step += boot_passes;
    return find_three(open_in_boot(folder, boot_id));
}

/* Returns true in a child, which must kill itself, and false in the parent once it has. */
static bool in_child(void)
{
    int status = 0;
    pid_t child = fork();
    if (child == 0)
        return true;

    assert_int_equal(waitpid(child, &status, 0), child);
    assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
    return false;
}

static bool stamp_is_current(weir *cache)
{
    struct clock_stamp current = clock_stamp(&cache->env.clock);

    pthread_mutex_lock(&cache->volume->lock);
    bool is_current = !clock_stepped(&cache->volume->superblock.stamp, &current);
    pthread_mutex_unlock(&cache->volume->lock);
    return is_current;
}

/* The wall clock steps while the cache is open. In boot 1 the kill follows at once. Any other boot
 * follows a power cut, which comes once upkeep has seen the step. */
static unsigned step_and_crash(struct folder *folder, int64_t step, uint64_t boot_id,
                               int64_t downtime)
{
    if (in_child()) {
        weir *cache = open_in_boot(folder, 1);

        put_three(cache);
        wall_step += step;
        for (int waits = 0; boot_id != 1 && waits < 2000 && !stamp_is_current(cache); waits++)
            usleep(10000);
        (void)raise(SIGKILL);
    }

    wall_step += step + downtime;
    boot_step += downtime;
    return find_three(open_in_boot(folder, boot_id));
}

static void a_step_of_the_wall_clock_before_a_crash_changes_nothing(void **state)
{
    for (uint64_t boot_id = 1; boot_id <= 2; boot_id++) {
        assert_int_equal(step_and_crash(*state, YEAR, boot_id, 60), 7);
        assert_int_equal(step_and_crash(*state, YEAR, boot_id, HOUR), 3);
        assert_int_equal(step_and_crash(*state, -YEAR, boot_id, 60), 7);
        assert_int_equal(step_and_crash(*state, -HOUR / 2, boot_id, HOUR), 3);
    }
}

static void a_time_namespace_hides_no_downtime(void **state)
{
    if (in_child()) {
        put_three(open_in_boot(*state, 1));
        (void)raise(SIGKILL);
    }

    /* An hour passes, but the next process sees a boot clock that is half an hour behind. */
    namespace_path = folder_write_text(*state, "offsets", "monotonic 0 0\nboottime  -1800  0\n");
    wall_step += HOUR;
    boot_step += HOUR / 2;
    unsigned present = find_three(open_in_boot(*state, 1));
    namespace_path = NULL;
    assert_int_equal(present, 3);
}

static void an_expired_key_that_is_deleted_stays_gone_after_a_kill_and_a_step_back(void **state)
{
    if (in_child()) {
        weir *cache = open_on_test_clock(*state, "ttl_buckets=0");

        put_three(cache);
        maintenance_stop(&cache->maintenance);
        now += HOUR;
        require(cache_version(cache, 2) == VALUE_MISSING);
        require(cache_delete(cache, 2) == 0);
        (void)raise(SIGKILL);
    }
    assert_int_equal(find_three(open_on_test_clock(*state, "")), 3);
}

static void time_passes_while_the_cache_is_closed(void **state)
{
    assert_int_equal(restart(*state, 1, 60, 60), 7);
    assert_int_equal(restart(*state, 1, HOUR, HOUR), 3);
    assert_int_equal(restart(*state, 1, -YEAR, HOUR), 3);
    assert_int_equal(restart(*state, 1, HOUR, 0), 3);
    assert_int_equal(restart(*state, 2, HOUR, 0), 3);

    /* After a reboot with the clock set back, there is no telling. */
    assert_int_equal(restart(*state, 2, -HOUR, 0), 1);
    assert_int_equal(restart(*state, 2, INT64_C(100) * YEAR, 0), 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(each_object_lasts_exactly_its_ttl_in_any_tier),
        folder_test(an_item_tells_its_remaining_ttl_and_a_hit_does_not_extend_it),
        folder_test(an_idle_cache_frees_expired_segments_without_reading_values),
        folder_test(short_lived_writes_evict_no_long_lived_object),
        folder_test(what_expires_in_dram_is_never_written),
        folder_test(a_callers_clock_that_steps_back_revives_nothing_and_delays_nothing),
        folder_test(steps_of_the_wall_clock_change_nothing_while_the_cache_is_open),
        folder_test(time_passes_while_the_cache_is_closed),
        folder_test(a_step_of_the_wall_clock_before_a_crash_changes_nothing),
        folder_test(a_time_namespace_hides_no_downtime),
        folder_test(an_expired_key_that_is_deleted_stays_gone_after_a_kill_and_a_step_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
