#include <limits.h>
#include <math.h>

#include "base/bytes.h"
#include "base/error.h"
#include "tests/support/folder.h"
#include "tests/support/random.h"
#include "tests/support/run.h"
#include "tests/support/test.h"
#include "tools/size/analysis.h"

#define run_json(...) run_weir(__VA_ARGS__, "--output-format=json")

/* Skewed gets of values from 100 bytes to 4 KiB, 100 a second. */
static const char *write_trace(struct folder *folder, const char *name, unsigned requests,
                               unsigned first_key, unsigned keys, unsigned ttl_seconds)
{
    const char *path = folder_path(folder, name);
    FILE *out = fopen(path, "w");
    struct random random = {first_key};

    assert_non_null(out);
    fputs("time,key,size,ttl\n", out);
    for (unsigned i = 0; i < requests; i++) {
        double even = (double)random_below(&random, 1 << 30) * 0x1p-30;
        unsigned key = first_key + (unsigned)(keys * even * even * even);

        fprintf(out, "%u,%u,%u,%u\n", 1700000000 + i / 100, key, 100 + key * 7919 % 4000,
                ttl_seconds);
    }
    assert_int_equal(fclose(out), 0);
    return path;
}

/* These two free the run. */
static double take_number(struct run run, const char *filter)
{
    if (run.status)
        fail_msg("status %d: %s", run.status, run.err);

    double number = run_json_number(&run, filter);
    run_free(&run);
    return number;
}

static void assert_refused(struct run run, const char *message)
{
    assert_contains(run.err, message);
    assert_int_equal(run.status, 2);
    assert_string_equal(run.out, "");
    run_free(&run);
}

/* Psyche's Tables 4.2 and 4.3. The small cache evicts A and fills it again, with a fresh TTL, so
 * that it hits at second 5. The large one hits at second 4 instead, and has lost A by second 5. */
static void lru_with_ttls_is_no_stack_algorithm(void **state)
{
    const char *path = folder_write_text(*state, "psyche.csv",
                                         "time,key,ttl\n1,A,4\n2,B,100\n3,C,100\n4,A,4\n5,A,4\n");
    const char *start =
        folder_write_text(*state, "start.csv", "time,key,ttl\n1,A,4\n2,B,100\n3,C,100\n4,A,4\n");
    const char *simulated = "10 * .results[0].misses + .results[1].misses";
    const char *both = "5 * (10 * .curve[0].miss_ratio + .curve[1].miss_ratio) | round";

    /* The tens are the misses at size 2, and the ones those at size 3. */
    assert_int_equal(take_number(run_json("sim", start, "--policy=lru", "--size=2,3"), simulated),
                     43);
    assert_int_equal(take_number(run_json("sim", path, "--policy=lru", "--size=2,3"), simulated),
                     44);
    assert_int_equal(take_number(run_json("size", path, "--method=minisim", "--size=2,3"), both),
                     44);
    assert_int_equal(take_number(run_json("size", path, "--size=2,3"), both), 54);
}

static void each_method_gives_the_curve_with_and_without_ttls(void **state)
{
    static const char *const methods[] = {"exact", "shards", "counterstacks", "minisim"};
    const char *path = write_trace(*state, "trace.csv", 30000, 0, 5000, 40);
    double with =
        take_number(run_json("sim", path, "--policy=lru", "--size=8M"), ".results[0].miss_ratio");
    double without = take_number(run_json("sim", path, "--policy=lru", "--size=8M", "--ignore-ttl"),
                                 ".results[0].miss_ratio");

    assert_true(with > without + 0.1);
    for (size_t i = 0; i < COUNT_OF(methods); i++) {
        struct run run =
            run_program(path, (const char *[]){WEIR_PROGRAM, "size", "-", "--size=8M", "--method",
                                               methods[i], "--output-format=json", NULL});

        assert_near(run_json_number(&run, ".curve[0].miss_ratio"), with, 0.01);
        assert_near(take_number(run, ".curve[0].miss_ratio_without_ttls"), without,
                    strcmp(methods[i], "counterstacks") == 0 ? 0.01 : 1e-9);
    }
    assert_near(take_number(run_json("size", path, "--policy=auto", "--sample-rate=50%",
                                     "--size=1G", "--ignore-ttl"),
                            ".curve[0].miss_ratio * .requests / .profile.footprint_objects"),
                1, 0.05);
    assert_true(take_number(run_json("size", path, "--policy=auto", "--size=2M"),
                            ".curve[0].flash_bytes_written") > 1e6);
}

static void the_profile_and_working_set_count_sets_deletes_and_expiry(void **state)
{
    const char *path =
        folder_write_text(*state, "<b>.csv",
                          "time,key,size,op,ttl\n0,a,100,set,10\n1,b,300,get,\n"
                          "2,a,100,get,\n3,c,50,get,60\n4,b,,delete,\n10,a,100,get,\n");
    struct run run = run_json("size", path, "--report", folder_path(*state, "page.html"));

    assert_int_equal(run_json_number(&run, ".profile | .gets * 100 + .sets * 10 + .deletes"), 411);
    assert_int_equal(run_json_number(&run, ".profile.ttls[0] | .seconds * 10 + .count"), 103);
    assert_int_equal(run_json_number(&run, ".working_set.peak_bytes"), 450);
    assert_int_equal(run_json_number(&run, ".working_set.over_time[-1].objects"), 2);
    assert_near(run_json_number(&run, ".profile.one_hit_wonder_ratio"), 2.0 / 3, 1e-6);
    assert_near(take_number(run, ".curve[-1].miss_ratio"), 0.75, 0);
    assert_contains(folder_read(*state, "page.html", NULL), "&#60;b&#62;.csv");
    assert_contains(folder_read(*state, "page.html", NULL), "<svg");

    run = run_weir("size", path);
    assert_contains(run.out, "3 objects, 450 B at its peak");
    assert_contains(run.out, "|**");
    run_free(&run);
}

static void footprint_counts_the_first_size_that_a_key_has(void **state)
{
    static const char csv[] = "key,size,op\na,0,get\na,,delete\na,900,set\na,70,set\n";
    const char *path = folder_write(*state, "t.csv", csv, strlen(csv));

    assert_near(take_number(run_json("size", path), ".profile.footprint_bytes"), 900, 0);
    assert_near(take_number(run_json("sim", path, "--size=100%"), ".footprint.bytes"), 900, 0);
}

static void sketches_of_two_machines_merge(void **state)
{
    const char *a = folder_path(*state, "a.sketch"), *b = folder_path(*state, "b.sketch");
    const char *both = folder_path(*state, "both.sketch");
    const char *first = write_trace(*state, "a.csv", 10000, 0, 50000, 30);
    const char *second = write_trace(*state, "b.csv", 10000, 100000, 50000, 30);
    const char *peak = ".working_set.peak_objects";

    double peak_a = take_number(run_json("size", first, "--save-sketch", a), peak);
    double peak_b = take_number(run_json("size", second, "--save-sketch", b), peak);
    assert_near(take_number(run_json("size", a, a), peak) / peak_a, 1, 0.03);

    double merged = take_number(run_json("size", a, b, "--save-sketch", both), peak);
    assert_near(merged / (peak_a + peak_b), 1, 0.03);
    assert_near(take_number(run_json("size", both), peak), merged, 0);

    assert_refused(run_weir("size", a, first), "a.csv: this is no sketch");
    assert_refused(run_weir("size", a, "--target-hit-ratio=0.5"), "tell only the working set");
    assert_refused(run_weir("size", folder_write(*state, "new", "WEIRSKCH\7\0\0\0", 12)),
                   "version 7");
}

static void the_recommendation_holds_in_the_real_engine(void **state)
{
    const char *path = write_trace(*state, "trace.csv", 60000, 0, 20000, 0);
    struct run recommendation = run_weir("size", path, "--target-hit-ratio=60%");
    char flags[3][32];

    assert_contains(recommendation.out, "\n  --memory=");
    assert_int_equal(sscanf(strstr(recommendation.out, "--memory="), "%31s %31s %31s", flags[0],
                            flags[1], flags[2]),
                     3);
    assert_near(
        take_number(run_json("replay", path, flags[0], flags[1], flags[2]), "1 - .miss_ratio"), 0.6,
        0.02);
    run_free(&recommendation);
}

static void the_recommendation_follows_the_filter(void **state)
{
    const char *path = write_trace(*state, "trace.csv", 60000, 0, 100000, 30);
    const char *written = ".recommendation.flash_bytes_written";
    double usual = take_number(run_json("size", path, "--target-hit-ratio=0.1"), written);
    struct run run = run_json("size", path, "--target-hit-ratio=0.1", "--filter=always");

    assert_contains(run.out, " --filter=always\"");
    assert_true(take_number(run, written) < 0.8 * usual);
}

static void only_a_log_of_http_is_taken_to_have_headers(void **state)
{
    const char *overhead = ".recommendation.overhead";
    const char *target = "--target-hit-ratio=0.1";
    const char *keys = folder_write_text(*state, "keys.csv", "key\na\na\n");
    const char *table = folder_write_text(*state, "log.csv", "url,status\n/a,200\n/a,200\n");
    const char *log =
        folder_write_text(*state, "access.log",
                          "::1 - - [14/Nov/2023:22:13:20 +0000] \"GET /a HTTP/1.1\" 200 5\n"
                          "::1 - - [14/Nov/2023:22:13:21 +0000] \"GET /a HTTP/1.1\" 200 5\n");

    assert_near(take_number(run_json("size", keys, target), overhead), 0, 0);
    assert_near(take_number(run_json("size", table, target), overhead), 300, 0);
    assert_near(take_number(run_json("size", log, target), overhead), 300, 0);
    assert_near(take_number(run_json("size", log, target, "--overhead=0"), overhead), 0, 0);
}

static void a_target_out_of_reach_names_its_limit_and_what_can_be_had(void **state)
{
    const char *path = write_trace(*state, "trace.csv", 20000, 0, 20000, 0);
    struct run run = run_json("size", path, "--target-hit-ratio=0.99");
    double best = run_json_number(&run, "1 - .profile.footprint_objects / .requests");

    assert_contains(run.out, "\"limited_by\": \"workload\"");
    assert_near(run_json_number(&run, ".recommendation.best_hit_ratio"), best, 0.001);
    assert_near(take_number(run, ".recommendation.hit_ratio"), best, 0.006);

    run = run_weir("size", path, "--target-hit-ratio=0.5", "--write-budget=1K/s", "--memory=3M");
    assert_contains(run.out, "cannot be reached within the write budget");
    assert_contains(run.out, "--write-budget=1K/s\n");
    run_free(&run);

    /* Where flash may not be written, DRAM has to do. */
    run = run_json("size", path, "--target-hit-ratio=0.5", "--write-budget=1K/s");
    assert_contains(run.out, "\"reachable\": true");
    assert_true(take_number(run, ".recommendation.memory") > 4 * MIB);
}

static void bad_input_is_refused_with_its_cause(void **state)
{
    static const char *const flags[][3] = {
        {"--method=olken", "--size=1", "use exact, shards"},
        {"--method=exact", "--policy=arc", "knows only LRU"},
        {"--method=exact", "--samples=100", "takes no sample"},
        {"--policy=belady", "--size=1", "reads the future"},
        {"--sample-rate=0.0001", "--size=1", "no get was sampled"},
        {"--sample-rate=0", "--size=1", "above 0"},
        {"--target-hit-ratio=95", "--size=1", "0.9 or 90%"},
        {"--write-budget=1M/s", "--size=1", "add --target-hit-ratio"},
        {"--minimize=bytes", "--size=1", "add --target-hit-ratio"},
        {"--target-hit-ratio=0.5", "--minimize=writes", "misses"},
        {"--target-hit-ratio=0.5", "--filter=never", "always"},
        {"--target-hit-ratio=0.5", "--overhead=1M", "from 0 to 64K"},
        {"--target-hit-ratio=0.5", "--write-budget=3", "such as 20M/s"},
        {"--target-hit-ratio=0.5", "--write-budget=1M/s", "has no times"},
        {"--target-hit-ratio=0.5", "--memory=600K", "is too small"},
    };
    const char *path = folder_write_text(*state, "trace.csv", "key\na\nb\na\n");

    for (size_t i = 0; i < COUNT_OF(flags); i++)
        assert_refused(run_weir("size", path, flags[i][0], flags[i][1]), flags[i][2]);
    assert_refused(run_weir("size", folder_write_text(*state, "empty", "")), "empty");
    assert_refused(run_weir("size", folder_write_text(*state, "a.csv", "key,ttl\na,5\n")), "time");
    assert_refused(run_weir("size", folder_write_text(*state, "b.csv", "time,key\n99999,a\n5,b\n")),
                   "b.csv:3");
}

static void the_exact_curve_has_libcachesims_counts(void **state)
{
    const char *data = getenv("WEIR_TEST_DATA");
    char path[PATH_MAX], line[200], name[64], objects[16], requests[16], misses[16];
    unsigned rows = 0;

    (void)state;
    if (!data || !*data || TEST_STRIDE > 1) {
        print_message("skipped: WEIR_TEST_DATA names no folder of traces, or a sanitizer is on\n");
        skip();
    }
    snprintf(path, sizeof path, "%s/traces/policies.tsv", data);
    FILE *table = fopen(path, "r");
    assert_non_null(table);

    while (fgets(line, sizeof line, table)) {
        /* bench/suite/sizing-errors checks the traces of a million requests too. */
        if (sscanf(line, "%63s lru %15s %15s %15s", name, objects, requests, misses) != 4 ||
            strlen(requests) > 6)
            continue;
        snprintf(path, sizeof path, "%s/traces/%s.csv.zst", data, name);
        assert_near(take_number(run_json("size", path, "--size", objects),
                                ".curve[0].miss_ratio * .requests"),
                    strtod(misses, NULL), 0.5);
        rows++;
    }
    fclose(table);
    assert_true(rows > 0);
}

static struct size_result answer_so_far;

static bool has_chosen_sizes(void)
{
    return answer_so_far.point_count > 0;
}

static void a_stop_after_the_reading_ends_the_simulations(void **state)
{
    static struct size_query query;
    const char *path = write_trace(*state, "trace.csv", 2000, 0, 500, 0);

    for (int recommends = 0; recommends <= 1; recommends++) {
        struct trace *trace = NULL;

        answer_so_far = (struct size_result){0};
        query = (struct size_query){.method = recommends ? METHOD_EXACT : METHOD_MINISIM,
                                    .goal.hit_ratio = recommends ? 0.5 : 0,
                                    .should_stop = has_chosen_sizes};
        assert_int_equal(sim_plan_parse(&(struct sim_plan_request){.policies = "lru"}, &query.plan),
                         0);
        assert_int_equal(trace_open(path, &trace), 0);
        assert_int_equal(size_analyze_trace(&query, trace, &answer_so_far), -EINTR);
        assert_contains(error_message(), "interrupted");
        trace_close(trace);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(lru_with_ttls_is_no_stack_algorithm),
        folder_test(each_method_gives_the_curve_with_and_without_ttls),
        folder_test(the_profile_and_working_set_count_sets_deletes_and_expiry),
        folder_test(footprint_counts_the_first_size_that_a_key_has),
        folder_test(sketches_of_two_machines_merge),
        folder_test(the_recommendation_holds_in_the_real_engine),
        folder_test(the_recommendation_follows_the_filter),
        folder_test(only_a_log_of_http_is_taken_to_have_headers),
        folder_test(a_target_out_of_reach_names_its_limit_and_what_can_be_had),
        folder_test(a_stop_after_the_reading_ends_the_simulations),
        folder_test(bad_input_is_refused_with_its_cause),
        cmocka_unit_test(the_exact_curve_has_libcachesims_counts)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
