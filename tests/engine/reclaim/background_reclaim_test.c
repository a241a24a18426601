/* Eviction and checkpoints run on the cache's own threads. */
#include <errno.h>

#include "base/bytes.h"
#include "tests/support/cache.h"
#include "tests/support/fault_machine.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

enum { SIZE = 1000, KEYS = 30000 };

static weir *open_on(struct simulated *machine)
{
    return cache_open(simulated_attach(
        machine,
        cache_options("devices=a device_size=20M memory=6M admission=all eviction=s3fifo")));
}

static uint64_t upkeep_by_this_thread(weir *cache)
{
    struct device_traffic traffic = simulated_thread_traffic();

    return traffic.reads + traffic.syncs - cache_stat(cache, "flash_reads");
}

static void no_request_reads_for_upkeep_or_syncs(void **state)
{
    struct simulated *machine = simulated_new();
    weir *cache = open_on(machine);
    uint64_t upkeep = upkeep_by_this_thread(cache);
    struct random random = {1};

    (void)state;
    for (uint32_t version = 1; version < 4 * KEYS; version++) {
        uint64_t key = random_below(&random, KEYS);

        if (version % 4 == 0)
            assert_true(cache_version(cache, key) != VALUE_WRONG);
        else if (version % 16 == 1)
            assert_int_equal(cache_delete(cache, key), 0);
        else
            assert_int_equal(cache_put(cache, key, version, version % 1000 == 2 ? 300000 : SIZE, 0),
                             0);
    }
    assert_true(cache_stat(cache, "evicted_segments") > 10 && cache_stat(cache, "carried_objects"));
    assert_int_equal(upkeep_by_this_thread(cache), upkeep);
    assert_int_equal(weir_close(cache), 0);
    simulated_free(machine);
}

static void an_event_loop_goes_on_while_the_device_is_stalled(void **state)
{
    static uint8_t value[SIZE];
    struct simulated *machine = simulated_new();
    weir *cache = open_on(machine);
    uint64_t key = KEYS;

    (void)state;
    cache_put_range(cache, 0, KEYS, 1, SIZE, 0);
    simulated_set_faults(machine, "a", (struct faults){.stalling = ON_READ | ON_SYNC});
    for (int rc = 0; rc != -EAGAIN; key++) {
        value_fill(value, SIZE, key, 1);
        rc = weir_set_with(cache, &key, sizeof key, value, SIZE, 0, WEIR_SET_NO_WAIT);
        assert_int_equal(cache_version(cache, key), rc == 0 ? 1 : VALUE_MISSING);
        assert_int_equal(cache_delete(cache, key % KEYS), 0);
    }

    simulated_set_faults(machine, "a", (struct faults){0});
    assert_int_equal(cache_put(cache, key, 1, SIZE, 0), 0);
    assert_int_equal(weir_close(cache), 0);
    simulated_free(machine);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_request_reads_for_upkeep_or_syncs),
        cmocka_unit_test(an_event_loop_goes_on_while_the_device_is_stalled),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
