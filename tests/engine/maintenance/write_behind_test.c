/* What is in DRAM reaches flash without a call that asks for it. */
#include <unistd.h>

#include "base/clock.h"
#include "engine/api/cache.h"
#include "tests/support/cache.h"
#include "tests/support/fault_machine.h"
#include "tests/support/test.h"

enum { KEYS = 3000, SIZE = 500 };

#define OPTIONS "devices=a device_size=32M memory=16M"

static uint64_t hits_after_kill(struct simulated *machine)
{
    struct simulated *restarted = simulated_crash(machine, CRASH_KILL, 1);
    weir *cache = cache_open(simulated_attach(restarted, cache_options(OPTIONS)));
    uint64_t hits = cache_count_hits(cache, 0, KEYS, 1);

    assert_int_equal(weir_close(cache), 0);
    simulated_free(restarted);
    return hits;
}

static void a_pause_makes_the_sets_survive_a_kill(void **state)
{
    struct simulated *machine = simulated_new();
    weir *cache = cache_open(simulated_attach(machine, cache_options(OPTIONS)));

    (void)state;
    cache_put_range(cache, 0, KEYS - 1, 1, SIZE, 0);
    assert_int_equal(cache_put(cache, KEYS - 1, 1, 100000, 0), 0);
    assert_true(cache_await(cache, "unwritten_bytes", 0, 0));
    for (int tries = 0; hits_after_kill(machine) < KEYS; tries++) {
        assert_true(tries < 100);
        usleep(100000);
    }

    /* They are still served from DRAM, and are not written a second time. */
    assert_int_equal(cache_count_hits(cache, 0, KEYS, 1), KEYS);
    assert_int_equal(cache_stat(cache, "dram_hits"), KEYS);
    assert_int_equal(weir_flush(cache), 0);
    assert_int_equal(cache_stat(cache, "admitted_objects"), KEYS);
    assert_int_equal(weir_close(cache), 0);
    simulated_free(machine);
}

/* Gives the cache a set before each tick, and returns the seconds until a pass begins. */
static uint64_t seconds_until_a_pass(const char *options)
{
    struct simulated *machine = simulated_new();
    weir *cache = cache_open(simulated_attach(machine, cache_options(OPTIONS " %s", options)));
    struct write_behind behind = {0};
    uint64_t seconds = 0;

    while (!behind.is_in_pass && seconds < 600) {
        assert_int_equal(cache_put(cache, seconds, 1, SIZE, 0), 0);
        write_behind_on_tick(&behind, &cache->write_path, ++seconds * NS_PER_SECOND);
    }
    assert_int_equal(weir_close(cache), 0);
    simulated_free(machine);
    return seconds;
}

static void sets_that_never_pause_are_written_within_a_minute(void **state)
{
    (void)state;
    assert_in_range(seconds_until_a_pass(""), 10, 59);
}

static void a_write_budget_turns_it_off(void **state)
{
    (void)state;
    assert_int_equal(seconds_until_a_pass("write_budget=10M/s"), 600);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_pause_makes_the_sets_survive_a_kill),
        cmocka_unit_test(sets_that_never_pause_are_written_within_a_minute),
        cmocka_unit_test(a_write_budget_turns_it_off),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
