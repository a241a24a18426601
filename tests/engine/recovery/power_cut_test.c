/* A workload is crashed at every write, on a simulated machine. See tests/support/power_cuts.h. */
#include "tests/support/fault_ring.h"
#include "tests/support/power_cuts.h"
#include "tests/support/test.h"

#define SINGLE "device_size=2M memory=2M dram_fifo=64k"
#define STRIPED "device_size=1200k memory=6M dram_fifo=64k admission=all parity=1 eviction=s3fifo"

static struct cut_tally check(struct cut_plan plan)
{
    /* The second pass tries fewer steps, to save time. */
    plan.stride = (plan.stride ? plan.stride : 1) * (simulated_uses_ring() ? 5 : TEST_STRIDE);
    struct cut_tally tally = cuts_run(&plan);

    assert_int_equal(tally.forbidden, 0);
    assert_int_equal(tally.lost, 0);
    assert_int_equal(tally.errors, 0);

    /* Or else it has shown little. */
    assert_true(tally.owed > tally.cuts + tally.kills);
    assert_true(tally.crashes_in_recovery > 0);
    assert_true(tally.evicted_segments > 0);
    return tally;
}

static void keep_serves_what_was_synced_and_nothing_older(void **state)
{
    (void)state;
    struct cut_plan plan = {"a",          SINGLE " admission=all eviction=s3fifo",
                            .keep = true, .seed = 1,
                            .lives = 2,   .requests = 250};

    struct cut_tally tally = check(plan);
    assert_true(tally.journal_parts > 0);
    assert_true(tally.carried_objects > 0);
}

static void discard_starts_empty_after_a_cut_but_warm_after_a_kill(void **state)
{
    (void)state;
    struct cut_plan plan = {"a", SINGLE, .seed = 2, .lives = 2, .requests = 250};

    assert_true(check(plan).journal_parts > 0);
}

static void two_devices_without_parity_survive_crashes(void **state)
{
    (void)state;
    check((struct cut_plan){"a,b", "device_size=1400k memory=4M dram_fifo=64k", .keep = true,
                            .seed = 3, .lives = 2, .requests = 300, .stride = 7});
}

static void mirror_survives_crashes_that_also_cost_a_device(void **state)
{
    (void)state;
    struct cut_tally tally = check((struct cut_plan){
        "a,b", SINGLE " parity=1 admission=all eviction=s3fifo", .keep = true, .seed = 4,
        .lives = 2, .requests = 300, .stride = 7, .loses_device = true});

    assert_true(tally.carried_objects > 0);
}

static void stripes_survive_crashes(void **state)
{
    (void)state;
    check((struct cut_plan){"a,b,c,d", STRIPED, .keep = true, .seed = 5, .lives = 2,
                            .requests = 250, .stride = 13});
}

static void stripes_survive_crashes_that_also_cost_a_device(void **state)
{
    (void)state;
    check((struct cut_plan){"a,b,c,d", STRIPED, .keep = true, .seed = 6, .lives = 2,
                            .requests = 250, .stride = 13, .loses_device = true});
}

static void check_in_background(struct cut_plan plan)
{
    plan.background = plan.keep = true;
    plan.lives = 4;
    plan.requests = 100;
    struct cut_tally tally = check(plan);

    assert_true(tally.crashes_in_background_recovery > 0);
    assert_true(tally.unfinished_recoveries > 0);
}

static void crashes_during_a_background_recovery_undo_nothing(void **state)
{
    (void)state;
    check_in_background((struct cut_plan){
        "a",
        "device_size=3M segment_size=128k memory=2M dram_fifo=64k admission=all eviction=s3fifo",
        .seed = 8, .stride = 3});
    check_in_background((struct cut_plan){"a,b,c,d", STRIPED, .seed = 9, .stride = 13});
}

static void replace_first_device(struct simulated *machine, unsigned life)
{
    (void)life;
    simulated_blank(machine, "a", 0);
}

/* While a device is away, the log goes round and leaves no segment that needs it. So the life after
 * a failure has nothing to rebuild, and only writes segments for the next one. */
enum { LOSES_REPLACEMENT = 1, REFILLS, SUCCEEDS, LOSES_SOURCE, REBUILD_LIVES };

static void rebuild_with_a_failure(struct simulated *machine, unsigned life,
                                   struct workload *workload)
{
    if (life != REFILLS)
        assert_true(cache_stat(workload->cache, "degraded_segments") > 0);
    if (life == LOSES_REPLACEMENT)
        simulated_set_faults(machine, "a", (struct faults){.failing = ON_ALL, .after = 5});
    if (life == LOSES_SOURCE)
        simulated_set_faults(machine, "c", (struct faults){.failing = ON_ALL, .after = 5});

    workload_sync(workload, weir_repair);
    assert_int_equal(cache_stat(workload->cache, "failed_devices"),
                     life == LOSES_REPLACEMENT || life == LOSES_SOURCE);
    if (life == SUCCEEDS)
        assert_int_equal(cache_stat(workload->cache, "degraded_segments"), 0);
}

static void crashes_are_survived_while_a_rebuild_loses_a_device(void **state)
{
    (void)state;
    struct cut_tally tally = check((struct cut_plan){
        "a,b,c,d", STRIPED " rebuild_rate=0", .keep = true, .seed = 7, .lives = REBUILD_LIVES,
        .requests = 100, .stride = 11, .before_open = replace_first_device,
        .after_open = rebuild_with_a_failure});

    assert_true(tally.rebuilt_extents > 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(keep_serves_what_was_synced_and_nothing_older),
        cmocka_unit_test(discard_starts_empty_after_a_cut_but_warm_after_a_kill),
        cmocka_unit_test(two_devices_without_parity_survive_crashes),
        cmocka_unit_test(mirror_survives_crashes_that_also_cost_a_device),
        cmocka_unit_test(stripes_survive_crashes),
        cmocka_unit_test(stripes_survive_crashes_that_also_cost_a_device),
        cmocka_unit_test(crashes_during_a_background_recovery_undo_nothing),
        cmocka_unit_test(crashes_are_survived_while_a_rebuild_loses_a_device),
    };
    return run_tests_on_both_backends(tests);
}
