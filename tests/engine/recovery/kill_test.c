/* Real processes are killed at work and in recovery. See tests/support/kill_harness.h. */
#include "tests/support/kill_harness.h"
#include "tests/support/test.h"

enum { KILLS = 15 };

#define SINGLE "device_size=4M memory=2M dram_fifo=128k"
#define STRIPED "device_size=2M memory=6M dram_fifo=128k admission=all"

/* Returns the objects that were reinserted. */
static uint64_t check(unsigned devices, const char *options, uint64_t seed)
{
    struct kill_tally tally =
        kills_run(&(struct kill_plan){devices, options, .seed = seed, .kills = KILLS});

    assert_int_equal(tally.forbidden, 0);
    assert_int_equal(tally.errors, 0);
    assert_true(tally.hits_after_restart > 20 * tally.kills);
    assert_true(tally.evicted_segments > tally.kills);
    return tally.carried_objects;
}

static void no_change_is_undone_on_the_default_path(void **state)
{
    (void)state;
    check(1, SINGLE, 1);
}

static void no_change_is_undone_with_pread_and_pwrite(void **state)
{
    (void)state;
    assert_true(check(1, SINGLE " io=sync admission=all eviction=s3fifo", 2) > KILLS);
}

static void no_change_is_undone_with_a_full_index(void **state)
{
    (void)state;
    assert_true(check(1, SINGLE " objects=200 admission=all eviction=lhd", 3) > KILLS);
}

static void no_change_is_undone_with_parity(void **state)
{
    (void)state;
    assert_true(check(4, STRIPED " eviction=sieve", 4) > 0);
    check(2, STRIPED " parity=1 io=sync eviction=fifo", 5);
}

static void no_change_is_undone_by_kills_during_a_background_recovery(void **state)
{
    (void)state;

    for (unsigned devices = 1; devices <= 4; devices += 3) {
        struct kill_tally tally = kills_run(
            &(struct kill_plan){devices, devices == 1 ? SINGLE " admission=all" : STRIPED,
                                .seed = 5 + devices, .kills = 2 * KILLS, .background = true});

        assert_int_equal(tally.forbidden, 0);
        assert_int_equal(tally.errors, 0);
        assert_true(tally.kills_in_background_recovery > 0);
        assert_true(tally.hits_after_restart > tally.kills);
    }
}

static void no_change_is_undone_with_32_threads_partitions_and_a_growing_index(void **state)
{
    (void)state;

    for (unsigned background = 0; background < 2; background++) {
        struct kill_tally tally = kills_run(&(struct kill_plan){
            1,
            "device_size=12M segment_size=256k memory=12M dram_fifo=1M partitions=4 admission=all",
            .seed = 10 + background, .kills = KILLS, .background = background, .crowded = true});

        assert_int_equal(tally.forbidden, 0);
        assert_int_equal(tally.errors, 0);
        assert_true(tally.kills_after_index_growth > 0);
        assert_true(background ? tally.kills_in_background_recovery : tally.evicted_segments);
        assert_true(tally.hits_after_restart > tally.kills);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_change_is_undone_on_the_default_path),
        cmocka_unit_test(no_change_is_undone_with_pread_and_pwrite),
        cmocka_unit_test(no_change_is_undone_with_a_full_index),
        cmocka_unit_test(no_change_is_undone_with_parity),
        cmocka_unit_test(no_change_is_undone_by_kills_during_a_background_recovery),
        cmocka_unit_test(no_change_is_undone_with_32_threads_partitions_and_a_growing_index),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
