#include <glob.h>
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/cli/bench_run.h"

#define SMALL_CACHE "[global]\nmemory=8M\ndevice_size=32M\n"

static void later_job_reads_what_an_earlier_one_wrote(void **state)
{
    struct run run = bench_json(*state, SMALL_CACHE "size=16m\nverify=crc32c\ndo_verify=0\n"
                                                    "[fill]\nrw=write\n"
                                                    "[one]\nstonewall\nrw=randread\n"
                                                    "[deep]\nstonewall\nrw=randread\niodepth=16\n"
                                                    "[trim]\nstonewall\nrw=trim\nsize=8m\n"
                                                    "[half]\nstonewall\nrw=read\n");

    assert_json(&run, "[.jobs[].groupid] == [0, 1, 2, 3, 4]");
    assert_json(&run, ".jobs[0] | .engine == \"weir\" and .write.io_bytes == 16777216 and "
                      ".cache.set_bytes == 4096 * (4096 + 16)");
    assert_json(&run, "[.jobs[1, 2, 4].cache.hit_ratio] == [1, 1, 0.5]");
    assert_json(&run, ".jobs[2] | .cache.statistics.flash_hits > 0 and .iodepth_level.\"16\" > 0");
    assert_json(&run, ".jobs[4] | .cache.fills == 2048 and .write.total_ios == 0");
    run_free(&run);
}

static void concurrent_jobs_verify_and_share_the_writes(void **state)
{
    struct run run = bench_json(*state, SMALL_CACHE "size=48m\nio_size=24m\nbsrange=1k-16k\n"
                                                    "verify=md5\nnorandommap\nadmission=all\n"
                                                    "[mix]\nrw=randrw\nnumjobs=2\niodepth=8\n"
                                                    "group_reporting\n"
                                                    "[churn]\nrw=randtrimwrite\nnumjobs=2\n");

    assert_json(&run, "[.jobs[].jobname] == [\"mix\", \"churn\", \"churn\"]");
    assert_json(&run, "([.jobs[].cache.flash_bytes_written] | add) - "
                      ".jobs[0].cache.statistics.flash_bytes_written | fabs < 3");
    assert_json(&run, "([.jobs[].cache.set_bytes] | add) == .jobs[0].cache.statistics.set_bytes");
    run_free(&run);
}

static void writes_are_accounted_for_by_kind_and_stage(void **state)
{
    struct run run = bench_json(*state,
                                SMALL_CACHE "[a]\nrw=randwrite\nnorandommap\nsize=64m\n"
                                            "io_size=192m\nend_fsync=1\n",
                                "--admission=all", "--ssd-model=7", "--endurance=3dwpd");

    assert_json(&run, ".jobs[0].cache | (.breakdown | del(.filtered_out) | add) == "
                      ".flash_bytes_written");
    assert_json(&run, ".jobs[0].cache | .write_amplification > 0.8 and .write_amplification < 1.2");
    assert_json(&run, ".jobs[0].cache | (.first_fill.set_bytes // 0) + "
                      "(.steady_state.set_bytes // 0) == .set_bytes");
    assert_json(&run,
                ".jobs[0].cache | .lifetime_years * .drive_writes_per_day - 15 | fabs < 0.01");
    assert_json(&run, ".jobs[0].cache.ssd_model | .amplification >= 1 and .amplification < 1.2 and "
                      ".in_place_amplification > 1.5");
    if (!strstr(run.err, "tmpfs"))
        assert_json(&run, ".jobs[0].cache | .kernel_bytes_written / .flash_bytes_written - 1 | "
                          "fabs < 0.2");
    run_free(&run);
}

static void share_kept_agrees_with_what_reads_back(void **state)
{
    static const char text[] = "[global]\nmemory=8M\ndevice_size=32M\nrw=write\nstonewall\n"
                               "[fill]\nsize=64m\nend_fsync=1\n"
                               "[new]\noffset=1g\nsize=16m\nend_fsync=1\n"
                               "[read]\nrw=read\noffset=1g\nsize=16m\nfill_on_miss=0\n";
    struct run filtered = bench_json(*state, text, "--admission=ghost");
    struct run all = bench_json(*state, text, "--admission=all");
    struct run summary = succeeded(run_bench(*state, text, "--admission=ghost"));

    assert_json(&filtered, ".jobs[1].cache.kept_ratio < 0.5");
    assert_json(&filtered, ".jobs[1].cache.kept_ratio - .jobs[2].cache.hit_ratio | fabs < 0.25");
    assert_json(&filtered, ".jobs[0].cache | .kept_write_amplification * .kept_ratio - "
                           ".write_amplification | fabs < 0.001");
    assert_json(&all, ".jobs[1].cache | .kept_ratio == 1 and .kept_write_amplification >= 1");
    assert_contains(summary.out, "kept WA");
    assert_contains(summary.out, "--admission=all");
    run_free(&filtered);
    run_free(&all);
    run_free(&summary);
}

static void bytes_set_add_up_in_every_job(void **state)
{
    struct run run =
        bench_json(*state, SMALL_CACHE "size=96m\nstonewall\niodepth=8\n"
                                       "[fill]\nrw=write\n"
                                       "[mix]\nrw=randrw\nrandom_distribution=zipf:0.9\n"
                                       "[trim]\nrw=randtrimwrite\nio_size=8m\nend_fsync=1\n");

    assert_json(&run, "all(.jobs[].cache; (.set_outcomes | add) == .set_bytes + .inherited_bytes)");
    assert_json(&run, ".jobs[1].cache.set_outcomes | all(. > 0)");
    run_free(&run);
}

static void in_place_baseline_has_the_same_drive(void **state)
{
    static const char text[] =
        SMALL_CACHE "admission=all\n[a]\nrw=randwrite\nnorandommap\nio_size=96m\n";
    struct run roomy = bench_json(*state, text, "--ssd-model=7", "--size=8m");
    struct run full = bench_json(*state, text, "--ssd-model=7", "--size=32m", "--ssd-streams=2");

    assert_json(&roomy, ".jobs[0].cache.ssd_model | .in_place_amplification < 1.1 and "
                        ".capacity_bytes == 33554432");
    assert_json(&full,
                ".jobs[0].cache.ssd_model | .in_place_amplification > 1.5 and .streams == 2");
    run_free(&roomy);
    run_free(&full);
}

static void days_of_ttls_pass_on_the_simulated_clock(void **state)
{
    struct run run = bench_json(*state, SMALL_CACHE "size=4m\nbs=1k\nttl=1h/25:30d/75\n"
                                                    "clock_iops=1\nstonewall\n"
                                                    "[fill]\nrw=write\n"
                                                    "[idle]\nrw=trim\noffset=1g\nloops=2\n"
                                                    "[read]\nrw=read\n");

    assert_near(run_json_number(&run, ".jobs[2].cache.hit_ratio"), 0.75, 0.03);
    assert_json(&run, ".jobs[1].cache.simulated_seconds == 8191");
    run_free(&run);
}

static void trace_is_a_source_with_its_own_clock(void **state)
{
    folder_write_text(*state, "t.csv",
                      "time,key,size,op,ttl\n100,a,10,set,5\n101,a,10,get,\n105,a,10,get,\n"
                      "106,a,10,delete,\n107,b,20,get,\n108,b,20,get,\n109,big,900m,delete,\n");

    struct run run = bench_json(*state, SMALL_CACHE "[a]\ntrace=t.csv\n");
    assert_json(&run, ".jobs[0] | [.read, .write, .trim | .total_ios] == [4, 1, 2]");
    assert_json(&run, ".jobs[0].cache | [.hits, .fills, .set_bytes] == [2, 2, 43]");
    run_free(&run);

    folder_write_text(*state, "t.csv", "key,size\na,1\nb,lots\n");
    assert_bad_input(run_bench(*state, SMALL_CACHE "[a]\ntrace=t.csv\n", "--devices=none"),
                     "t.csv:3:");
}

static void flags_override_keys_and_cache_options(void **state)
{
    struct run run = bench_json(*state, SMALL_CACHE "[a]\nsize=1g\nbs=1m\nrw=write\n", "--size",
                                "1m", "--blocksize=2k", "--device-size=48M", "--direct=1");

    assert_json(&run, ".jobs[0] | .write.total_ios == 512 and .\"job options\".size == \"1m\"");
    assert_json(&run, ".jobs[0].cache.statistics.device_bytes == 48 * 1048576");
    run_free(&run);
}

static void files_that_a_job_names_are_left_alone(void **state)
{
    char text[1024];

    snprintf(text, sizeof text, SMALL_CACHE "[a]\nrw=write\nsize=1m\nfilename=%s\ndirectory=%s\n",
             folder_write_text(*state, "disk", "precious"), folder_path(*state, "."));

    struct run run = bench_json(*state, text);
    assert_contains(run.err, "ignored, as they mean nothing for a cache: filename, directory");
    assert_string_equal(folder_read(*state, "disk", NULL), "precious");
    assert_int_equal(folder_count(*state), 2);
    run_free(&run);
}

static void text_and_page_keep_a_name_as_text(void **state)
{
    struct run run =
        succeeded(run_bench(*state, SMALL_CACHE "[<b>\x1b[2J]\nrw=randrw\nsize=4m\n",
                            "--engine=weir,null", "--report", folder_path(*state, "page.html")));
    const char *page = folder_read(*state, "page.html", NULL);

    assert_contains(run.out, "<b>?[2J: (groupid=0, jobs=1): engine=null");
    assert_contains(run.out, "  read: IOPS=");
    assert_contains(run.out, "99.99th=[");
    assert_null(strchr(run.out, '\x1b'));
    assert_contains(page, "<svg");
    assert_contains(page, "&#60;b&#62;");
    assert_null(strstr(page, "<b>"));
    run_free(&run);
}

static void bad_input_is_refused_and_leaves_no_report(void **state)
{
    static const char *const cases[][3] = {
        {"[a]\nbs=4q", "--engine=weir", "job.fio:2: bs=4q: unknown unit"},
        {"[global]\nmemory=lots\n[a]\nsize=1m", "--engine=weir", "job.fio:2: "},
        {"[a]\ntrace=gone.csv", "--engine=weir", "job.fio:1: [a]: trace=gone.csv: No such file"},
        {SMALL_CACHE "[a]\nsize=1g\nbs=512m", "--engine=weir", "takes values up to"},
        {"[a]\nsize=1m", "--engine=weir,wier", "unknown engine \"wier\""},
        {"[a]\nsize=1m", "--engine=null,null", "named twice"},
        {"[a]\nsize=1m", "--iodepth=0", "--iodepth=0: must be from 1"},
        {"[a]\nsize=1m", "--ssd-model=0", "--ssd-model=0"},
        {"[a]\nsize=1m", "--ssd-streams=17", "--ssd-streams=17"},
        {"[a]\nsize=1m", "--ssd-streams=4", "add --ssd-model"},
        {"[a]\nsize=1m", "--endurance=long", "--endurance=long"},
    };

    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        assert_bad_input(
            run_bench(*state, cases[i][0], cases[i][1], "--report", folder_path(*state, "page")),
            cases[i][2]);
        assert_int_equal(folder_count(*state), 1);
    }
}

/* The first job reads its trace from a pipe, so this test knows when the run is under way. */
static void interrupt_prints_the_results_so_far(void **state)
{
    const char *pipe_path = folder_path(*state, "pipe");
    const char *job = folder_write_text(*state, "job.fio",
                                        SMALL_CACHE "[trace]\ntrace=pipe\n"
                                                    "[endless]\nsize=1m\ntime_based\nruntime=1d\n"
                                                    "[never]\nstonewall\nsize=1m\n");

    assert_int_equal(mkfifo(pipe_path, 0600), 0);
    struct run run =
        run_start(NULL, (const char *[]){WEIR_PROGRAM, "bench", job, "--output-format=json", NULL});

    alarm(60); /* opening would wait for good if the command has failed */
    FILE *trace = fopen(pipe_path, "w");
    alarm(0);
    assert_non_null(trace);

    /* Far more than a pipe and the reader's buffer hold. */
    fprintf(trace, "key\n");
    for (int i = 0; i < 2000; i++)
        fprintf(trace, "%01000d\n", 1);
    assert_int_equal(fclose(trace), 0);

    assert_int_equal(kill(run.pid, SIGINT), 0);
    run_wait(&run);
    assert_int_equal(run.status, 1);
    assert_json(&run, ".interrupted and [.jobs[].jobname] == [\"trace\", \"endless\"]");
    assert_json(&run, ".jobs[0].read.total_ios > 0");
    run_free(&run);
}

static void shipped_jobs_run(void **state)
{
    glob_t found;

    (void)state;
    assert_int_equal(glob(WEIR_SOURCE_DIR "/jobs/*.fio", 0, NULL, &found), 0);
    for (size_t i = 0; i < found.gl_pathc; i++) {
        struct run run = succeeded(
            run_weir("bench", found.gl_pathv[i], "--number_ios=1000", "--device-size=32M"));

        assert_contains(run.out, "IOPS=");
        assert_null(strstr(run.err, "ignored"));
        run_free(&run);
    }
    globfree(&found);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(later_job_reads_what_an_earlier_one_wrote),
        folder_test(concurrent_jobs_verify_and_share_the_writes),
        folder_test(writes_are_accounted_for_by_kind_and_stage),
        folder_test(share_kept_agrees_with_what_reads_back),
        folder_test(bytes_set_add_up_in_every_job),
        folder_test(in_place_baseline_has_the_same_drive),
        folder_test(days_of_ttls_pass_on_the_simulated_clock),
        folder_test(trace_is_a_source_with_its_own_clock),
        folder_test(flags_override_keys_and_cache_options),
        folder_test(files_that_a_job_names_are_left_alone),
        folder_test(text_and_page_keep_a_name_as_text),
        folder_test(bad_input_is_refused_and_leaves_no_report),
        folder_test(interrupt_prints_the_results_so_far),
        cmocka_unit_test(shipped_jobs_run),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
