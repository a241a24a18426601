#include <limits.h>
#include <signal.h>
#include <stdbool.h>
#include <sys/stat.h>

#include "tests/support/folder.h"
#include "tests/support/random.h"
#include "tests/support/run.h"
#include "tests/support/test.h"

#define SMALL_CACHE "--device-size=32M", "--memory=32M", "--dram-fifo=1M"
#define replay(...) succeeded(run_weir("replay", "--output-format=json", SMALL_CACHE, __VA_ARGS__))

static struct run succeeded(struct run run)
{
    if (run.status != 0)
        fail_msg("exit status %d: %s", run.status, run.err);
    return run;
}

static FILE *begin_trace(struct folder *folder, const char *header)
{
    FILE *trace = fopen(folder_path(folder, "t.csv"), "we");

    assert_non_null(trace);
    fprintf(trace, "%s\n", header);
    return trace;
}

static const char *end_trace(struct folder *folder, FILE *trace)
{
    assert_int_equal(fclose(trace), 0);
    return folder_path(folder, "t.csv");
}

static void object_is_gone_at_its_ttl_and_a_hit_does_not_extend_it(void **state)
{
    const char *path = folder_write_text(*state, "t.csv",
                                         "time,key,size,op,ttl\n"
                                         "1700000000,a,100,set,10\n"
                                         "1700000009,a,100,get,\n"   /* hit */
                                         "1700000010,a,200,get,\n"   /* miss; filled for 10 s */
                                         "1700000019,a,300,get,\n"   /* hit */
                                         "1700000020,a,400,get,\n"); /* miss */
    struct run run = replay(path);

    assert_near(run_json_number(&run, ".requests"), 4, 0);
    assert_near(run_json_number(&run, ".misses"), 2, 0);
    assert_near(run_json_number(&run, ".miss_ratio"), 0.5, 0);
    assert_near(run_json_number(&run, ".byte_miss_ratio"), 0.6, 1e-9);
    run_free(&run);
}

enum { MODEL_KEYS = 600, MODEL_ROWS = 6000 };

struct model_key {
    bool is_stored;
    unsigned expiry; /* 0: never */
    unsigned last_set_ttl;
};

/* Plays one row on a cache that has room for everything; returns whether it missed. */
static bool model_row(struct model_key *key, unsigned now, const char *operation, unsigned ttl)
{
    bool is_get = operation[0] == 'g';

    if (is_get && key->is_stored && (!key->expiry || now < key->expiry))
        return false;
    if (operation[0] == 's')
        key->last_set_ttl = ttl;

    ttl = ttl ? ttl : key->last_set_ttl;
    key->is_stored = operation[0] != 'd';
    key->expiry = ttl ? now + ttl : 0;
    return is_get;
}

static unsigned write_model_trace(FILE *trace)
{
    static const char *const operations[] = {"get", "get", "get", "get", "get", "set", "delete"};
    struct model_key keys[MODEL_KEYS] = {0};
    struct random random = {5};
    unsigned misses = 0;

    for (unsigned row = 0; row < MODEL_ROWS; row++) {
        unsigned key = (unsigned)random_below(&random, MODEL_KEYS);
        unsigned ttl = random_below(&random, 2) ? 0 : (unsigned)random_below(&random, 2000);
        const char *operation = operations[random_below(&random, 7)];

        fprintf(trace, "%u,%u,%u,%s,%u\n", row / 4, key, (unsigned)random_below(&random, 6000),
                operation, ttl);
        misses += model_row(&keys[key], row / 4, operation, ttl);
    }
    return misses;
}

static void cache_with_room_misses_just_as_a_model_does(void **state)
{
    static const char *const ways[] = {"--io=auto", "--io=sync", "--devices=none"};
    FILE *trace = begin_trace(*state, "time,key,size,op,ttl");
    unsigned misses = write_model_trace(trace);
    const char *path = end_trace(*state, trace);

    for (size_t i = 0; i < sizeof ways / sizeof *ways; i++) {
        struct run run = replay(path, ways[i], "--device-size=64M");
        bool has_flash = i < 2;

        assert_near(run_json_number(&run, ".misses"), misses, 0);
        assert_int_equal(run_json_number(&run, ".flash_bytes_written") > 0, has_flash);
        run_free(&run);
    }
}

static void ghost_filter_keeps_a_scan_off_flash(void **state)
{
    FILE *trace = begin_trace(*state, "key,size");

    for (int key = 0; key < 8192; key++)
        fprintf(trace, "%d,16384\n", key);

    const char *path = end_trace(*state, trace);
    struct run all = replay(path, "--admission=all");
    struct run ghost = replay(path, "--admission=ghost");

    /* The scan is four times the capacity, and the filter starts once flash is full. */
    assert_near(run_json_number(&all, ".write_amplification"), 1, 0.1);
    assert_near(run_json_number(&ghost, ".write_amplification"), 0.25, 0.05);
    assert_near(run_json_number(&all, ".kept_ratio"), 1, 0);
    assert_near(run_json_number(&ghost, ".kept_ratio"), 0.3, 0.1);
    assert_near(run_json_number(&ghost, ".kept_write_amplification * .kept_ratio"),
                run_json_number(&ghost, ".write_amplification"), 0.001);
    run_free(&all);
    run_free(&ghost);
}

static void value_too_large_to_store_removes_the_older_one(void **state)
{
    struct run run = replay(
        folder_write_text(*state, "t.csv", "key,size,op\na,1,set\na,900g,set\na,1,get\na,1,get\n"));

    assert_near(run_json_number(&run, ".misses"), 1, 0);
    assert_contains(run.err, "were not stored (1 in all)");
    run_free(&run);
}

static void standard_input_gives_a_text_report_with_notes_apart(void **state)
{
    const char *path = folder_write_text(*state, "t.csv", "time,key,client\n2,a,1\n1,a,1\n");
    struct run run = succeeded(
        run_program(path, (const char *[]){WEIR_PROGRAM, "replay", "-", SMALL_CACHE, NULL}));

    assert_contains(run.out, "standard input: replayed in");
    assert_contains(run.out, "miss ratio           0.5000");
    assert_contains(run.err, "ignored \"client\"");
    assert_contains(run.err, "standard input:3: time runs backwards");
    run_free(&run);
}

static void named_device_is_kept_and_starts_warm(void **state)
{
    const char *path = folder_write_text(*state, "t.csv", "key\na\nb\n");
    const char *device = folder_path(*state, "device");
    struct run cold = replay(path, "--devices", device);
    struct run warm = replay(path, "--devices", device);

    assert_near(run_json_number(&cold, ".misses"), 2, 0);
    assert_near(run_json_number(&warm, ".misses"), 0, 0);
    assert_contains(warm.err, "starts warm, with 2 objects");
    run_free(&cold);
    run_free(&warm);
}

static void file_that_is_no_trace_makes_no_device(void **state)
{
    struct run run = run_weir("replay", folder_write_text(*state, "t.csv", "key,size\na,x\n"),
                              "--devices", folder_path(*state, "device"));

    assert_int_equal(run.status, 2);
    assert_int_equal(folder_count(*state), 1);
    run_free(&run);
}

/* Starts a replay that keeps its temporary file in `folder`. */
static struct run start_in(struct folder *folder, const char *trace_path)
{
    char variable[PATH_MAX];

    snprintf(variable, sizeof variable, "TMPDIR=%s", folder_path(folder, "."));
    return run_start(NULL, (const char *[]){"env", variable, WEIR_PROGRAM, "replay", trace_path,
                                            SMALL_CACHE, "--output-format=json", NULL});
}

static void bad_row_gives_its_place_and_leaves_nothing(void **state)
{
    struct run run = start_in(*state, folder_write_text(*state, "t.csv", "key,size\na,1\nb,x\n"));

    run_wait(&run);
    assert_int_equal(run.status, 2);
    assert_string_equal(run.out, "");
    assert_contains(run.err, "t.csv:3: size \"x\"");
    assert_int_equal(folder_count(*state), 1);
    run_free(&run);
}

static void ctrl_c_reports_the_requests_so_far_and_leaves_nothing(void **state)
{
    const char *path = folder_path(*state, "pipe");

    assert_int_equal(mkfifo(path, 0600), 0);
    struct run run = start_in(*state, path);
    FILE *pipe = fopen(path, "we");
    assert_non_null(pipe);

    /* This is more than the pipe and the reader hold, so the replay is under way afterwards. */
    fputs("key\n", pipe);
    for (int row = 0; row < 1000; row++)
        fprintf(pipe, "%01000d\n", row % 10);
    assert_int_equal(fflush(pipe), 0);
    assert_int_equal(kill(run.pid, SIGINT), 0);
    fclose(pipe);
    run_wait(&run);

    assert_int_equal(run.status, 1);
    assert_contains(run.out, "\"interrupted\": true");
    assert_near(run_json_number(&run, ".misses"), 10, 0);
    assert_int_equal(folder_count(*state), 1);
    run_free(&run);
}

static void real_trace_that_fits_misses_each_object_once(void **state)
{
    const char *data = getenv("WEIR_TEST_DATA");
    char path[PATH_MAX];

    (void)state;
    if (!data || !*data) {
        print_message("skipped: WEIR_TEST_DATA names no folder of traces\n");
        skip();
    }

    snprintf(path, sizeof path, "%s/traces/nasa_19950801.csv.zst", data);
    struct run run = replay(path, "--device-size=256M");
    assert_near(run_json_number(&run, ".requests"), 30587, 0);
    assert_near(run_json_number(&run, ".misses"), 1812, 0);
    assert_true(run_json_number(&run, ".statistics.flash_hits") > 0);
    run_free(&run);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(object_is_gone_at_its_ttl_and_a_hit_does_not_extend_it),
        folder_test(cache_with_room_misses_just_as_a_model_does),
        folder_test(ghost_filter_keeps_a_scan_off_flash),
        folder_test(value_too_large_to_store_removes_the_older_one),
        folder_test(standard_input_gives_a_text_report_with_notes_apart),
        folder_test(named_device_is_kept_and_starts_warm),
        folder_test(file_that_is_no_trace_makes_no_device),
        folder_test(bad_row_gives_its_place_and_leaves_nothing),
        folder_test(ctrl_c_reports_the_requests_so_far_and_leaves_nothing),
        cmocka_unit_test(real_trace_that_fits_misses_each_object_once),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
