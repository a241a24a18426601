#include <stdio.h>
#include <unistd.h>

#include "bench/job/job_keys.h"
#include "tests/bench/job_text.h"
#include "tests/support/folder.h"
#include "tests/support/run.h"

static void assert_refused(const char *text, const char *message)
{
    struct job_file file = {0};

    assert_int_equal(read_jobs(&file, text), -EINVAL);
    assert_contains(error_message(), message);
    job_file_free(&file);
}

static int read_path(struct job_file *file, const char *path)
{
    struct text_reader *reader = NULL;

    assert_int_equal(text_open(path, &reader), 0);
    return read_jobs_from(file, reader);
}

static void job_takes_only_the_globals_above_it(void **state)
{
    struct job_file file = jobs_of("[global]\nsize=1m\nbs=1k\n[a]\n"
                                   "[global]\nbs=2k\n[b]\nsize=2m\nname=other\n[c]\n");

    (void)state;
    assert_int_equal(file.job_count, 3);
    assert_int_equal(file.jobs[0].sizes[DIRECTION_READ].min_bytes, 1024);
    assert_int_equal(file.jobs[1].sizes[DIRECTION_READ].min_bytes, 2048);
    assert_int_equal(file.jobs[1].size.bytes, 2 << 20);
    assert_string_equal(file.jobs[1].name, "other");
    assert_int_equal(file.jobs[2].size.bytes, 1 << 20);
    job_file_free(&file);
}

static void file_is_read_as_people_save_it(void **state)
{
    struct job_file file = jobs_of("\xef\xbb\xbfMy disk test\r\n\r\n [GLOBAL] ; all\r\n"
                                   "\tSize = 1M # small\r\n[ a ]\r\nReadWrite=\"RandRW\"\r\n"
                                   "Timeout=5\r\nTIME-BASED\r\nrwmixwrite=30%");

    (void)state;
    assert_string_equal(file.title->name, "My disk test");
    assert_string_equal(file.jobs[0].name, "a");
    assert_int_equal(file.jobs[0].size.bytes, 1 << 20);
    assert_true(file.jobs[0].random && file.jobs[0].pattern == PATTERN_MIXED);
    assert_true(file.jobs[0].time_based);
    assert_int_equal(file.jobs[0].runtime_ns, UINT64_C(5000000000));
    assert_near(file.jobs[0].read_percent, 70, 0);
    job_file_free(&file);
}

static void sizes_differ_by_direction(void **state)
{
    static const struct {
        const char *setting;
        uint64_t kib[DIRECTIONS];
    } cases[] = {
        {"bs=8k,32k", {8, 32, 32}},
        {"bs=8k,32k,", {8, 32, 4}},
        {"bs=,8k", {4, 8, 8}},
        {"bsrange=3k-1k,2k:6k", {2, 4, 4}},
        {"bssplit=4k/50:8k/:24k/,1k", {10, 1, 1}},
        {"bssplit=1k/25:5k/30", {4, 4, 4}},
        {"bssplit=8k\nbs=1k", {8, 8, 8}},
    };
    char text[128];

    (void)state;
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        snprintf(text, sizeof text, "[a]\nsize=1m\n%s", cases[i].setting);

        struct job_file file = jobs_of(text);
        for (enum direction direction = 0; direction < DIRECTIONS; direction++)
            assert_int_equal(job_mean_block_bytes(file.jobs, direction),
                             cases[i].kib[direction] * 1024);
        job_file_free(&file);
    }
}

static void size_comes_from_the_device_or_the_files(void **state)
{
    struct job_file file = jobs_of("[a]\nfilename=/dev/none\n[b]\nsize=25%\nio_size=50%\n"
                                   "[c]\nfilesize=1m\nnrfiles=3\n[d]\nsize=1m\nkb_base=1000\n");

    (void)state;
    assert_int_equal(file.jobs[0].size.bytes, TEST_DEVICE_BYTES);
    assert_int_equal(file.jobs[1].size.bytes, TEST_DEVICE_BYTES / 4);
    assert_int_equal(file.jobs[1].io_size.bytes, TEST_DEVICE_BYTES / 8);
    assert_int_equal(file.jobs[2].io_size.bytes, 3 << 20);
    assert_int_equal(file.jobs[3].size.bytes, 1000000);
    job_file_free(&file);
}

static void flag_overrides_every_job(void **state)
{
    struct job_file file = {0};

    (void)state;
    assert_int_equal(job_file_override(&file, "size", "64m"), 0);
    assert_int_equal(job_file_override(&file, "bs", "512"), 0);
    assert_int_equal(read_jobs(&file, "[a]\nsize=1g\nbssplit=4k/50:8k/50\n[b]\n"), 0);
    for (size_t i = 0; i < 2; i++) {
        assert_int_equal(file.jobs[i].size.bytes, 64 << 20);
        assert_int_equal(job_max_block_bytes(&file.jobs[i]), 512);
    }
    job_file_free(&file);

    assert_int_equal(job_file_override(&file, "bs", "4q"), 0);
    assert_int_equal(read_jobs(&file, "[a]\nsize=1g\n"), -EINVAL);
    assert_contains(error_message(), "--bs=4q: unknown unit");
    job_file_free(&file);
}

static void variables_are_replaced(void **state)
{
    (void)state;
    setenv("WEIR_TEST_SIZE", "3", 1);
    unsetenv("WEIR_TEST_UNSET");

    struct job_file file =
        jobs_of("[a]\nsize=${WEIR_TEST_SIZE}${WEIR_TEST_UNSET}m\nbs=2*$pagesize");
    assert_int_equal(file.jobs[0].size.bytes, 3 << 20);
    assert_int_equal(job_max_block_bytes(file.jobs), 2 * sysconf(_SC_PAGESIZE));
    job_file_free(&file);
}

static void ignored_keys_are_listed_once(void **state)
{
    struct job_file file = jobs_of("[global]\nsize=1m\ndirect=1\ndirectory=/x\nwrite_barrier=0\n"
                                   "[a]\ndirect=0\nioengine=libaio\n[b]\nioengine=sync\n");

    (void)state;
    assert_string_equal(file.ignored_keys, "direct, directory, write_barrier, ioengine");
    job_file_free(&file);
}

static void bad_input_names_its_place_and_cause(void **state)
{
    static const char *const cases[][2] = {
        {"", "t.fio: no job"},
        {"[global]\nsize=1m", "t.fio: no job"},
        {"size=1m\n[a]", "t.fio:1: size=1m: is outside any section"},
        {"[a\n", "t.fio:1: [a: a section's name ends with ]"},
        {"\n[a]\nrw=read", "t.fio:2: [a]: has no size"},
        {"[a]\nbs=4q", "t.fio:2: bs=4q: unknown unit \"q\""},
        {"[a]\nbs=0", "a block is 1 byte to"},
        {"[a]\nbs", "t.fio:2: bs: needs a value"},
        {"[a]\niodepht=4", "t.fio:2: iodepht=4: unknown key (did you mean iodepth?)"},
        {"[a]\nmax_latency=5", "t.fio:2: max_latency=5: would change the load"},
        {"[a]\nexec_prerun=true", "would change the load"},
        {"[global]\ndevices=/dev/none\n[a]", "only the command line"},
        {"[global]\nformat=force\n[a]", "only the command line"},
        {"[a]\nmemory=1g", "belong in [global]"},
        {"[a]\nrw=sideways", "unknown mode"},
        {"[a]\nrwmixread=101", "percentage"},
        {"[a]\nnumjobs=0", "must be from 1 to 1024"},
        {"[a]\nstonewall=maybe", "expected 0 or 1"},
        {"[a]\nbssplit=4k/60:8k/60", "add up to 120"},
        {"[a]\nbsrange=4k", "expected a range"},
        {"[a]\nrandom_distribution=zoned:50/50", "add up to 50%"},
        {"[a]\nrandom_distribution=pareto:1", "between 0 and 1"},
        {"[a]\nttl=10ms", "a TTL is 1 second"},
        {"[a]\npercentile_list=99:50", "ascend"},
        {"[a]\nsize=${HOME", "t.fio:2: ${HOME: a variable's name ends with }"},
        {"[a]\nsize=1k", "less than one block"},
        {"[a]\nsize=1p\nbs=1", "more than 2^38 blocks"},
        {"[a]\nsize=1m\ntime_based", "time_based needs a runtime"},
        {"[a]\nsize=1m\nrate=1m\nrate_iops=5", "both rate and rate_iops"},
        {"[a]\nsize=1m\nbs=8\nverify=md5", "verify needs blocks of 16"},
        {"[a]\ntrace=t.csv\nnumjobs=2", "one thread"},
        {"[global]\nsize=1m\nnumjobs=600\n[a]\n[b]", "t.fio:5: [b]: more than 1024 jobs"},
    };

    (void)state;
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        assert_refused(cases[i][0], cases[i][1]);
}

static void assert_repetition_refused(const char *part, size_t times, const char *message)
{
    char *text = calloc(strlen(part) * times + sizeof "[a]\n", 1);

    assert_non_null(text);
    for (char *end = stpcpy(text, "[a]\n"); times > 0; times--)
        end = stpcpy(end, part);
    assert_refused(text, message);
    free(text);
}

static void limits_are_enforced(void **state)
{
    char include[512];

    snprintf(include, sizeof include, "include %s\n", folder_write_text(*state, "empty", ";\n"));
    assert_repetition_refused("x", INI_MAX_LINE_BYTES + 1, "t.fio:2: the line is longer than");
    assert_repetition_refused("\n", INI_MAX_LINES, "more than 100000 lines");
    assert_repetition_refused("bs=1\n", JOB_MAX_ENTRIES, "more than 16384 settings");
    assert_repetition_refused("[b]\n", JOB_MAX_THREADS, "t.fio:1025: more than 1024 jobs");
    assert_repetition_refused(include, INI_MAX_INCLUDES + 1, "more than 256 includes");
}

static void includes_nest_and_are_found_beside_their_file(void **state)
{
    const char *path = folder_write_text(*state, "main.fio", "[a]\ninclude one.inc\nloops=2\n");
    struct job_file file = {0};

    folder_write_text(*state, "one.inc", "size=1m\ninclude two.inc\n");
    folder_write_text(*state, "two.inc", "iodepth=7\nloops=9\n");
    assert_int_equal(read_path(&file, path), 0);
    assert_int_equal(file.jobs[0].depth, 7);
    assert_int_equal(file.jobs[0].loops, 2);
    job_file_free(&file);

    static const char *const bad[][2] = {
        {"\nbs=x\n", "two.inc:2: bs=x"},
        {"[b]\n", "two.inc:1: an included file cannot have sections"},
        {"include one.inc\n", "includes nest more than 8 deep"},
        {"include gone.inc\n", "two.inc:1: cannot include gone.inc: No such file"},
        {"include .\n", "not a regular file"},
    };
    for (size_t i = 0; i < sizeof bad / sizeof *bad; i++) {
        folder_write_text(*state, "two.inc", bad[i][0]);
        assert_true(read_path(&file, path) < 0);
        assert_contains(error_message(), bad[i][1]);
        job_file_free(&file);
    }
}

static void manual_has_every_key(void **state)
{
    struct run manual =
        run_program(WEIR_SOURCE_DIR "/docs/reference/jobs.md", (const char *[]){"cat", NULL});
    char quoted[64];

    (void)state;
    for (size_t i = 0; job_key_name(i); i++) {
        snprintf(quoted, sizeof quoted, "`%s`", job_key_name(i));
        assert_contains(manual.out, quoted);
    }
    run_free(&manual);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(job_takes_only_the_globals_above_it),
        cmocka_unit_test(file_is_read_as_people_save_it),
        cmocka_unit_test(sizes_differ_by_direction),
        cmocka_unit_test(size_comes_from_the_device_or_the_files),
        cmocka_unit_test(flag_overrides_every_job),
        cmocka_unit_test(variables_are_replaced),
        cmocka_unit_test(ignored_keys_are_listed_once),
        cmocka_unit_test(bad_input_names_its_place_and_cause),
        folder_test(limits_are_enforced),
        folder_test(includes_nest_and_are_found_beside_their_file),
        cmocka_unit_test(manual_has_every_key),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
