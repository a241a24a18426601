#include <limits.h>
#include <signal.h>
#include <stdbool.h>
#include <sys/stat.h>

#include "base/bytes.h"
#include "tests/support/folder.h"
#include "tests/support/random.h"
#include "tests/support/run.h"
#include "tests/support/test.h"
#include "tools/sim/sim_policy.h"

#define sim(...) succeeded(run_weir("sim", __VA_ARGS__))
#define JSON "--output-format=json"
#define CSV "--output-format=csv"

static struct run succeeded(struct run run)
{
    if (run.status != 0)
        fail_msg("exit status %d: %s", run.status, run.err);
    return run;
}

static void assert_figure(const struct run *run, const char *filter, double expected)
{
    double value = run_json_number(run, filter);

    if (value < expected - 1e-9 || value > expected + 1e-9)
        fail_msg("%s is %g, not %g", filter, value, expected);
}

/* Long enough for several blocks, over 1,000 keys. */
static void write_long_trace(FILE *trace)
{
    struct random random = {1};

    assert_non_null(trace);
    fputs("key,size\n", trace);
    for (unsigned row = 0; row < 300000; row++) {
        unsigned key = row < 1000 ? row : (unsigned)random_below(&random, 1 + row % 1000);
        fprintf(trace, "%u,100\n", key);
    }
    assert_int_equal(fflush(trace), 0);
}

static void ttls_sets_and_deletes_mean_what_they_do_in_the_engine(void **state)
{
    const char *path = folder_write_text(*state, "t.csv",
                                         "time,key,size,op,ttl\n"
                                         "1700000000,a,100,set,10\n"
                                         "1700000009,a,100,get,\n" /* hit */
                                         "1700000010,a,200,get,\n" /* miss; filled for 10 s */
                                         "1700000019,a,300,get,\n" /* hit */
                                         "1700000020,a,400,get,\n" /* miss */
                                         "1700000021,a,400,delete,\n"
                                         "1700000022,a,1000,get,\n"); /* miss */
    struct run run =
        sim(path, "--policy=lru", "--size=1k", "--expiry=proactive,lazy,periodic:60,psyche", JSON);

    assert_figure(&run, "[.results[] | select(.requests == 5 and .misses == 3)] | length", 4);
    assert_figure(&run, ".results[0].size", 1024);
    assert_figure(&run, ".results[0].miss_ratio", 0.6);
    assert_figure(&run, ".results[0].byte_miss_ratio", 0.8);
    assert_contains(run.out, "\"periodic:60\"");
    assert_contains(run.out, "\"bytes\"");
    run_free(&run);

    run = sim(path, "--policy=lru", "--size=5", "--ignore-ttl", JSON);
    assert_figure(&run, ".results[0].misses", 1);
    run_free(&run);
}

static void percentages_are_of_the_footprint_in_either_unit(void **state)
{
    const char *path = folder_write_text(
        *state, "t.csv", "key,size,op\na,100,get\nb,200,set\nc,700,get\na,900,get\nd,50,delete\n");
    struct run run = sim(path, "--policy=fifo", "--size", "0.7%, 100 %,25", "--unit=bytes", JSON);

    assert_figure(&run, ".footprint.objects", 3);
    assert_figure(&run, ".results[0].size", 7);
    assert_figure(&run, ".results[1].size", 1000);
    assert_figure(&run, ".results[2].size", 25);
    run_free(&run);

    run = sim(path, "--policy=FIFO", "--size=1%,70%", JSON);
    assert_figure(&run, ".results[0].size", 1);
    assert_figure(&run, ".results[1].size", 2);
    run_free(&run);
}

static void results_depend_on_neither_threads_nor_a_pipe_nor_other_caches(void **state)
{
    const char *path = folder_path(*state, "t.csv");
    FILE *trace = fopen(path, "we");

    write_long_trace(trace);
    fclose(trace);

    struct run one = sim(path, "--policy=belady,arc", "--size=10%,300", "--threads=1", CSV);
    struct run alone = sim(path, "--policy=belady", "--size=10%", "--threads=1", CSV);
    struct run piped = succeeded(
        run_program(path, (const char *[]){WEIR_PROGRAM, "sim", "-", "--policy=belady,arc",
                                           "--size=10%,300", "--threads=5", CSV, NULL}));

    assert_contains(one.out, "policy,expiry,size,size_percent,requests,misses,");
    assert_contains(one.out, "\nbelady,proactive,100,10,300000,");
    assert_contains(one.out, "\narc,proactive,300,,300000,");
    assert_contains(one.out, alone.out);
    assert_string_equal(one.out, piped.out);
    run_free(&one);
    run_free(&alone);
    run_free(&piped);
}

static void interrupt_reports_the_counts_so_far(void **state)
{
    const char *path = folder_path(*state, "pipe");

    assert_int_equal(mkfifo(path, 0600), 0);
    struct run run = run_start(
        NULL, (const char *[]){WEIR_PROGRAM, "sim", path, "--policy=lru", "--size=9", JSON, NULL});
    FILE *pipe = fopen(path, "we");

    write_long_trace(pipe);
    assert_int_equal(kill(run.pid, SIGINT), 0);
    fclose(pipe);
    run_wait(&run);

    assert_int_equal(run.status, 1);
    assert_true(run_json_number(&run, "select(.interrupted) | .results[0].requests") > 0);
    run_free(&run);
}

static void defaults_give_a_table_and_the_page_has_plots(void **state)
{
    const char *path = folder_write_text(*state, "<b>.csv", "key\na\nb\na\n");
    struct run run = sim(path, "--report", folder_path(*state, "r.html"));
    const char *page = folder_read(*state, "r.html", NULL);

    assert_contains(run.out, "3 requests, a footprint of 2 objects");
    assert_contains(run.out, "miss ratio");
    assert_contains(run.out, "s3fifo");
    assert_contains(page, "<svg");
    assert_contains(page, "&#60;b&#62;.csv");
    assert_null(strstr(page, "<b>"));
    run_free(&run);
}

static void the_share_kept_stands_beside_the_write_amplification(void **state)
{
    const char *path = folder_path(*state, "t.csv");
    FILE *out = fopen(path, "w");

    /* A scan of four times the size, which the ghost filter refuses once flash is full. */
    assert_non_null(out);
    fputs("key,size\n", out);
    for (int key = 0; key < 8192; key++)
        fprintf(out, "%d,16384\n", key);
    assert_int_equal(fclose(out), 0);

    struct run run = sim(path, "--size=32M", "--policy=ghost,auto:admission=all,lru", JSON);
    assert_near(run_json_number(&run, ".results[0].kept_ratio"), 0.25, 0.03);
    assert_near(run_json_number(&run, ".results[0].kept_write_amplification"), 1, 0.1);
    assert_near(run_json_number(&run, ".results[1].kept_ratio"), 1, 0);
    assert_near(run_json_number(&run, ".results[2].kept_ratio // -1"), -1, 0);
    run_free(&run);

    run = sim(path, "--size=32M", "--policy=ghost", CSV, "--report", folder_path(*state, "r.html"));
    assert_contains(run.out, ",mean_overdue_seconds,kept_ratio,kept_write_amplification");
    assert_contains(folder_read(*state, "r.html", NULL), "Share kept");
    run_free(&run);
}

/* Half of the objects are large enough to be coded. */
static const char *write_cdn_trace(struct folder *folder)
{
    const char *path = folder_path(folder, "cdn.csv");
    struct random random = {1};
    FILE *trace = fopen(path, "we");

    assert_non_null(trace);
    fputs("key,size\n", trace);
    for (unsigned row = 0; row < 40000; row++) {
        unsigned key = (unsigned)random_below(&random, 1 + random_below(&random, 10000));
        fprintf(trace, "%u,%u\n", key, key % 2 ? 1000000 : 20000);
    }
    assert_int_equal(fclose(trace), 0);
    return path;
}

static void a_cluster_is_reported_for_each_redundancy(void **state)
{
    const char *path = write_cdn_trace(*state);
    struct run run = sim(path, "--servers=8", "--size=30%", "--lose=1", "--policy=admit-all", JSON);

    assert_figure(&run, ".servers", 8);
    assert_figure(
        &run, "[.results[].redundancy] | index([\"none\", \"replicas\", \"coded\", \"c2dn\"])", 0);
    assert_true(run_json_number(&run, ".results | .[3].misses / .[1].misses") < 0.95);
    assert_true(run_json_number(
                    &run, ".results | .[3].flash_bytes_written / .[1].flash_bytes_written") < 0.7);
    assert_true(run_json_number(&run, ".results[2].write_imbalance") > 1.03);
    assert_near(run_json_number(&run, ".results[3].write_imbalance"), 1, 0.02);
    assert_true(run_json_number(&run, ".results[0].miss_step") > 0.1);
    assert_true(run_json_number(&run, ".results | .[3].miss_step / .[0].miss_step") < 0.4);
    run_free(&run);

    run = sim(path, "--servers=8", "--size=1G", "--redundancy=C2DN", JSON);
    assert_figure(&run, ".results | length", 1);
    assert_figure(&run, "[.results[] | select(has(\"miss_step\"))] | length", 0);
    run_free(&run);

    run = sim(path, "--servers=8", "--size=1G", "--lose=1", CSV);
    assert_contains(run.out, ",write_imbalance,miss_step,redundancy\n");
    assert_contains(run.out, ",replicas\n");
    run_free(&run);

    const char *page = folder_path(*state, "r.html");
    run = sim(path, "--servers=8", "--size=1G", "--lose=1", "--report", page);
    assert_contains(run.out, "byte miss ratio  flash writes  most/least  miss step\n  none ");
    assert_string_equal(run.err, "");
    run_free(&run);

    run = run_program(NULL, (const char *[]){"cat", page, NULL});
    assert_contains(run.out, "Write imbalance");
    assert_contains(run.out, "auto, c2dn");
    run_free(&run);
}

static void a_cluster_says_what_a_poor_trace_cannot_show(void **state)
{
    const char *path = folder_write_text(*state, "t.csv", "key\na\nb\na\n");
    struct run run = sim(path, "--servers=4", "--size=1M", JSON);

    assert_contains(run.err, "the trace has no sizes");
    assert_contains(run.err, "no object is above 128 KiB");
    assert_figure(&run, ".results[3].misses", 2);
    run_free(&run);

    run = sim(path, "--servers=3", "--size=1M", "--lose=1");
    assert_contains(run.err, "the miss step is rough in 4 of the results");
    assert_contains(run.err, "coding needs 4 servers");
    run_free(&run);
}

static void help_and_manual_name_every_policy(void **state)
{
    const struct sim_policy *policy = NULL;
    struct run help = sim("--help");
    struct run manual =
        run_program(NULL, (const char *[]){"cat", WEIR_SOURCE_DIR "/docs/reference/sim.md", NULL});

    (void)state;
    for (size_t i = 0; (policy = sim_policy_at(i)); i++) {
        char quoted[64];

        snprintf(quoted, sizeof quoted, "`%s", policy->name);
        assert_contains(help.out, policy->summary);
        assert_contains(manual.out, quoted);
    }
    run_free(&help);
    run_free(&manual);
}

static void bad_input_is_named_and_leaves_no_report(void **state)
{
    static const char *const cases[][3] = {
        {"--policy=lru,s3fif", "--size=1", "did you mean \"s3fifo\""},
        {"--policy=lru,", "--size=1", "is empty"},
        {"--policy=lru:5", "--size=1", "takes no parameter"},
        {"--policy=halflife:soon", "--size=1", "--policy halflife:soon: "},
        {"--policy=arc", "--expiry=psyche", "no form under Psyche"},
        {"--expiry=periodic:0", "--size=1", "the period"},
        {"--expiry=eager", "--size=1", "use proactive"},
        {"--unit=pages", "--size=1", "use objects or bytes"},
        {"--unit=objects", "--size=1GiB", "a size in bytes"},
        {"--threads=0", "--size=1", "use 1 to"},
        {"--servers=0", "--size=1G", "--servers 0: use 1 to 100"},
        {"--servers=101", "--size=1G", "--servers 101: use 1 to 100"},
        {"--servers=4", "--lose=4", "--lose 4: use 0 to 3"},
        {"--servers=4", "--first-lost=2", "--first-lost needs --lose"},
        {"--servers=4", "--redundancy=raid", "use none, replicas, coded or c2dn"},
        {"--servers=4", "--policy=lru", "--policy lru: a cluster's servers evict in FIFO order"},
        {"--servers=4", "--policy=auto:fifo=0.1", "take no settings"},
        {"--servers=4", "--expiry=lazy", "--expiry does not apply with --servers"},
        {"--servers=4", "--unit=objects", "--unit objects does not apply with --servers"},
        {"--redundancy=c2dn", "--size=1G", "--redundancy needs --servers"},
        {"--lose=1", "--size=1G", "--lose needs --servers"},
        {"--policy=lru", "--size=0", "--size 0: "},
        {"--policy=lru", "--size=0%", "above 0"},
        {"--policy=lru", "--size=-5", "negative"},
        {"--policy=lru", "--size=0.1", "as in 0.5%"},
        {"--policy=lru", "--size=4q", "unknown unit"},
        {"--policy=lru", "--size=99999999999999999999", "too large"},
        {"--policy=lru", "--size=1", "t.csv:3"},
        {"--policy=lru", "--size=1%", "t.csv:3"},
    };
    const char *path = folder_write_text(*state, "t.csv", "key,size\na,1\nb,many\n");

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct run run = run_weir("sim", path, cases[i][0], cases[i][1], "--report",
                                  folder_path(*state, "r.html"));

        assert_contains(run.err, cases[i][2]);
        assert_int_equal(run.status, 2);
        assert_string_equal(run.out, "");
        assert_int_equal(folder_count(*state), 1);
        run_free(&run);
    }
}

static void check_against_libcachesim(const char *data, const char *trace, const char *size,
                                      FILE *table)
{
    char path[PATH_MAX];
    char line[256];
    unsigned compared = 0;

    snprintf(path, sizeof path, "%s/traces/%s.csv.zst", data, trace);
    struct run run = sim(path, "--policy=fifo,lru,clock,slru,lfu,arc,sieve,s3fifo,qdlp,belady",
                         "--size", size, CSV);

    for (rewind(table); fgets(line, sizeof line, table);) {
        char name[64], policy[16], objects[16], requests[16], misses[16], expected[128];

        assert_int_equal(
            sscanf(line, "%63s %15s %15s %15s %15s", name, policy, objects, requests, misses), 5);
        if (strcmp(name, trace) != 0 || strcmp(policy, "lhd") == 0)
            continue;

        snprintf(expected, sizeof expected, "\n%s,proactive,%s,,%s,%s,", policy, objects, requests,
                 misses);
        assert_contains(run.out, expected);
        compared++;
    }
    assert_true(compared >= 18);
    run_free(&run);
}

/* The three largest traces are left to bench/suite/sim-counts. */
static void real_traces_miss_as_in_libcachesim(void **state)
{
    static const char *const traces[][2] = {
        {"nasa_19950801", "18,181"},     {"adaptsize_web", "368,3681"},   {"web07", "204,2048"},
        {"cloudphysics_io", "489,4897"}, {"mooncake_conv", "1827,18279"},
    };
    const char *data = getenv("WEIR_TEST_DATA");
    char path[PATH_MAX];

    (void)state;
    if (!data || !*data || TEST_STRIDE > 1) {
        print_message("skipped: it needs WEIR_TEST_DATA, and a build without sanitizers\n");
        skip();
    }

    snprintf(path, sizeof path, "%s/traces/policies.tsv", data);
    FILE *table = fopen(path, "re");
    assert_non_null(table);
    for (size_t i = 0; i < COUNT_OF(traces); i++)
        check_against_libcachesim(data, traces[i][0], traces[i][1], table);
    fclose(table);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(ttls_sets_and_deletes_mean_what_they_do_in_the_engine),
        folder_test(percentages_are_of_the_footprint_in_either_unit),
        folder_test(results_depend_on_neither_threads_nor_a_pipe_nor_other_caches),
        folder_test(interrupt_reports_the_counts_so_far),
        folder_test(defaults_give_a_table_and_the_page_has_plots),
        folder_test(the_share_kept_stands_beside_the_write_amplification),
        folder_test(a_cluster_is_reported_for_each_redundancy),
        folder_test(a_cluster_says_what_a_poor_trace_cannot_show),
        cmocka_unit_test(help_and_manual_name_every_policy),
        folder_test(bad_input_is_named_and_leaves_no_report),
        cmocka_unit_test(real_traces_miss_as_in_libcachesim),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
