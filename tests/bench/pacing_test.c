/* The keys that pace, order and end jobs. Times are only bounded from below, or very loosely from
 * above, so a loaded machine cannot fail these tests. */
#include "bench/load/depth_search.h"
#include "bench/load/steadystate.h"
#include "tests/bench/job_text.h"
#include "tests/cli/bench_run.h"

static void expect(struct folder *folder, const char *text, const char *condition)
{
    struct run run = bench_json(folder, text, "--engine=null");

    assert_json(&run, condition);
    run_free(&run);
}

static void thinktime_pauses_between_blocks(void **state)
{
    expect(*state, "[a]\nsize=40k\nthinktime=10000\niodepth=8",
           ".jobs[0] | .job_runtime >= 90 and .iodepth_level.\"1\" == 100");
    expect(*state, "[a]\nsize=40k\nthinktime=1h\nthinktime_blocks=4\nruntime=500ms",
           ".jobs[0].read.total_ios == 4");
    expect(*state, "[a]\nsize=40k\nthinktime=1h\nthinktime_iotime=1h",
           ".jobs[0].read.total_ios == 10");
}

static void fsync_writes_out_what_dram_holds(void **state)
{
    static const char text[] = "[global]\nmemory=16M\ndevice_size=32M\n[a]\nrw=write\nsize=256k\n";
    struct run lazy = bench_json(*state, text, "--fsync=0");
    struct run synced = bench_json(*state, text, "--fsync=16", "--iodepth=4");

    assert_json(&lazy, ".jobs[0] | .sync.total_ios == 0 and .cache.breakdown.values == 0");
    assert_json(&synced, ".jobs[0] | .sync.total_ios == 4 and .cache.breakdown.values >= 262144");
    run_free(&lazy);
    run_free(&synced);
}

static void waiting_job_finds_all_that_the_awaited_one_set(void **state)
{
    static const char *const others[] = {"", "[beside]\nrw=read\noffset=1g\n"};
    char text[512];

    for (size_t i = 0; i < 2; i++) {
        snprintf(text, sizeof text,
                 "[global]\nsize=64k\nfill_on_miss=0\n[w]\nrw=write\nthinktime=2ms\n"
                 "[r]\nwait_for=w\nrw=read\n%s",
                 others[i]);

        struct run run = bench_json(*state, text, "--devices=none");
        assert_json(&run, ".jobs[1].cache.hits == 16");
        run_free(&run);
    }
    assert_bad_input(run_bench(*state, "[a]\nsize=4k\nwait_for=b\n[b]\nsize=4k", "--engine=null"),
                     "job.fio:1: [a]: wait_for=b: no job above");
    assert_bad_input(
        run_bench(*state, "[global]\nsize=4k\n[a]\n[a]\n[b]\nwait_for=a", "--engine=null"),
        "several jobs have that name");
}

static void exitall_ends_the_group_or_everything(void **state)
{
    expect(*state,
           "[global]\nsize=40k\nexitall\n[short]\n[endless]\nthinktime=1h\n"
           "[other-group]\nnew_group\nthinktime=5ms\n[later]\nstonewall\n",
           "[.jobs[].read.total_ios] | .[1] <= 1 and .[2] == 10 and .[3] == 10");
    expect(*state,
           "[global]\nsize=40k\nexitall\n[short]\nexit_what=all\n[endless]\nnew_group\n"
           "thinktime=1h\n[later]\nstonewall\n",
           "[.jobs[].read.total_ios] | .[0] == 10 and .[1] <= 1 and .[2] == 0");
}

static void flow_keeps_jobs_in_proportion(void **state)
{
    expect(*state,
           "[global]\nexitall\nflow_sleep=100\n[slow]\nsize=1t\nthinktime=500\nflow=1\n"
           "[fast]\nstartdelay=300ms\nsize=12m\nflow=3\n",
           "[.jobs[].read.total_ios] | .[1] == 3072 and .[0] >= 1000");
}

static void missed_minimum_rate_fails_the_run(void **state)
{
    struct run run = run_bench(
        *state, "[a]\nsize=1m\nrate_iops=100\nrate_iops_min=5000\nrate_cycle=20", "--engine=null");

    assert_int_equal(run.status, 1);
    assert_contains(run.err, "rate_iops_min=5000 was not met");
    run_free(&run);
    expect(*state, "[a]\nsize=40k\nrate_iops=100\nrate_min=1\nrate_cycle=20",
           ".jobs[0].read.total_ios == 10");
}

static void ranges_take_either_separator_and_order(void **state)
{
    struct job_file file =
        jobs_of("[a]\nsize=4k\nstartdelay=2-500ms\n[b]\nsize=4k\nstartdelay=1:1m");

    (void)state;
    assert_int_equal(file.jobs[0].start_delay_ns.low, 500000000);
    assert_int_equal(file.jobs[0].start_delay_ns.high, 2000000000);
    assert_int_equal(file.jobs[1].start_delay_ns.high, 60000000000);
    job_file_free(&file);
}

static void steadystate_ends_a_settled_job(void **state)
{
    expect(*state,
           "[a]\nsize=1m\ntime_based\nruntime=1h\nrate_iops=200\nnumjobs=2\ngroup_reporting\n"
           "ss=iops:50%\nss_dur=2",
           ".jobs[0] | .steadystate.attained == 1 and .job_runtime >= 4000");
}

static struct steadystate_result judge(const char *criterion, const double iops[5])
{
    struct steadystate detector;
    char text[128];

    snprintf(text, sizeof text, "[a]\nsize=4k\nss_dur=4\nss=%s", criterion);
    struct job_file file = jobs_of(text);
    assert_int_equal(steadystate_init(&detector, file.jobs), 0);
    for (size_t i = 0; i < 5; i++)
        steadystate_add(&detector, (struct steadystate_sample){iops[i], iops[i] * 1024});
    steadystate_free(&detector);
    job_file_free(&file);
    return detector.result;
}

static void steadystate_judges_only_the_last_window(void **state)
{
    static const double falling[] = {5000, 106, 102, 98, 94};

    (void)state;
    assert_near(judge("iops_slope:5", falling).slope, -4, 1e-9);
    assert_true(judge("iops_slope:5", falling).is_attained);
    assert_false(judge("iops_slope:3%", falling).is_attained);
    assert_true(judge("iops:7%", falling).is_attained);
    assert_false(judge("iops:5", falling).is_attained);
    assert_true(judge("bw:7k", falling).is_attained);
    assert_false(judge("bw_slope:3k", falling).is_attained);
    assert_false(judge("iops:5", (const double[5]){0}).is_attained);
}

/* In this model, each request in flight adds a microsecond of latency. */
static void depth_search_finds_the_greatest_depth_within_the_target(void **state)
{
    (void)state;
    for (uint64_t best = 0; best <= 50; best++) {
        struct job job = {
            .depth = 48,
            .latency = {.target_ns = best * 1000 + 1, .window_ns = 1, .percentile = 100}};
        struct depth_search search;

        depth_search_start(&search, &job, 0);
        for (unsigned window = 0; search.state != SEARCH_ENDED; window++) {
            assert_true(window < 16);
            depth_search_count(&search, search.depth * 1000);
            depth_search_end_window(&search, 0);
        }
        assert_int_equal(search.depth, best < 1 ? 1 : best > 48 ? 48 : best);
    }
}

static void latency_target_ends_the_job_at_the_depth_found(void **state)
{
    expect(
        *state,
        "[a]\nsize=1m\ntime_based\nruntime=1h\niodepth=12\nlatency_target=1h\nlatency_window=5ms",
        ".jobs[0].latency_depth == 12");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(thinktime_pauses_between_blocks),
        folder_test(fsync_writes_out_what_dram_holds),
        folder_test(waiting_job_finds_all_that_the_awaited_one_set),
        folder_test(exitall_ends_the_group_or_everything),
        folder_test(flow_keeps_jobs_in_proportion),
        folder_test(missed_minimum_rate_fails_the_run),
        cmocka_unit_test(ranges_take_either_separator_and_order),
        folder_test(steadystate_ends_a_settled_job),
        cmocka_unit_test(steadystate_judges_only_the_last_window),
        cmocka_unit_test(depth_search_finds_the_greatest_depth_within_the_target),
        folder_test(latency_target_ends_the_job_at_the_depth_found),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
