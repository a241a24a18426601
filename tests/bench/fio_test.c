/* Holds `weir bench` against real fio, which only ever runs this file's jobs: on ioengine=null, or
 * on small files in the test's folder. */
#include <glob.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <unistd.h>

#include "bench/load/generator.h"
#include "tests/bench/job_text.h"
#include "tests/support/folder.h"
#include "tests/support/run.h"

enum { BLOCKS = 10000, BLOCK_BYTES = 4096 };

/* What a stream of operations adds up to. */
struct profile {
    double operations[DIRECTIONS];
    double bytes[DIRECTIONS];
    double sequential; /* operations that begin where the one before ended */
    uint64_t end;
    unsigned visits[BLOCKS];
};

static void add(struct profile *profile, enum direction direction, uint64_t offset, uint64_t size)
{
    profile->operations[direction]++;
    profile->bytes[direction] += (double)size;
    profile->sequential += offset == profile->end;
    profile->end = offset + size;
    profile->visits[offset / BLOCK_BYTES % BLOCKS]++;
}

static double total(const double amounts[DIRECTIONS])
{
    return amounts[DIRECTION_READ] + amounts[DIRECTION_WRITE] + amounts[DIRECTION_TRIM];
}

static struct run run_fio(struct folder *folder, const char *text)
{
    const char *path = folder_write_text(folder, "job.fio", text);

    assert_true(strstr(text, "ioengine=null") || strstr(text, folder_path(folder, "")));
    if (access("/usr/bin/fio", X_OK) != 0)
        skip();

    struct run run = run_program(NULL, (const char *[]){"fio", "--output-format=json", path, NULL});
    assert_int_equal(run.status, 0);
    return run;
}

/* A line of the log is: time, file, action, offset, size. */
static void add_logged(struct profile *profile, char *line)
{
    char *words[5];

    for (size_t i = 0; i < 5; i++)
        words[i] = strsep(&line, " ");
    for (enum direction direction = 0; words[4] && direction < DIRECTIONS; direction++) {
        if (strcmp(words[2], direction_name(direction)) == 0)
            add(profile, direction, strtoull(words[3], NULL, 10), strtoull(words[4], NULL, 10));
    }
}

static void profile_both(struct folder *folder, const char *settings, struct profile profiles[2])
{
    const char *log_path = folder_path(folder, "log");
    struct operation operation;
    struct generator generator;
    char text[512];

    memset(profiles, 0, 2 * sizeof *profiles);
    snprintf(text, sizeof text, "[a]\nioengine=null\nwrite_iolog=%s\nsize=%d\n%s\n", log_path,
             BLOCKS * BLOCK_BYTES, settings);

    struct run run = run_fio(folder, text);
    char *log = strdup(folder_read(folder, "log", NULL));
    for (char *rest = log; rest;)
        add_logged(&profiles[0], strsep(&rest, "\n"));
    free(log);
    run_free(&run);
    assert_int_equal(unlink(log_path), 0);

    struct job_file file = jobs_of(text);
    generator_init(&generator, (struct thread_config){.job = file.jobs});
    generator_limit(&generator);
    while (generator_next(&generator, generator_direction(&generator), &operation))
        add(&profiles[1], operation.direction, operation.offset, operation.value_bytes);
    job_file_free(&file);
}

static void mix_sizes_and_order_match_fio(void **state)
{
    static const struct {
        const char *settings;
        double tolerance; /* as a share of the whole */
    } cases[] = {
        {"rw=read\nbs=1KiB\nio_size=2m", 0.001},
        {"rw=randtrimwrite", 0},
        {"rw=randwrite\nnumber_ios=100\nloops=3", 0},
        {"rw=randrw\nrwmixwrite=30\nbs=1k,2k\nnorandommap", 0.02},
        {"rw=randread\nbsrange=1k-7k\nnorandommap", 0.02},
        {"rw=randrw\nbssplit=512/50:1k/:8k/,2k/90:16k/10\nnorandommap", 0.03},
        {"rw=randread:8\nnorandommap", 0.02},
        {"rw=randread\npercentage_random=30\nnorandommap", 0.02},
    };
    static struct profile profiles[2];

    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        profile_both(*state, cases[i].settings, profiles);

        double operations = total(profiles[0].operations);
        for (size_t d = 0; d < DIRECTIONS; d++) {
            assert_near(profiles[1].operations[d], profiles[0].operations[d],
                        cases[i].tolerance * operations);
            assert_near(profiles[1].bytes[d], profiles[0].bytes[d],
                        cases[i].tolerance * total(profiles[0].bytes));
        }
        assert_near(profiles[1].sequential, profiles[0].sequential, 0.03 * operations);
    }
}

static void strided_zones_match_fio(void **state)
{
    static const char *const cases[] = {
        "rw=read\nzonesize=64k\nzoneskip=192k\nio_size=1m",
        "rw=write\nzonesize=32k\nzonerange=128k\nio_size=1m",
        "rw=read\nzonesize=256k\nzonerange=64k\nzoneskip=64k\nio_size=1m",
        "rw=randread\nzonesize=64k\nzoneskip=1m\nio_size=1m",
    };
    static struct profile profiles[2];
    char settings[128];

    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        snprintf(settings, sizeof settings, "zonemode=strided\n%s", cases[i]);
        profile_both(*state, settings, profiles);
        if (memcmp(profiles[1].visits, profiles[0].visits, sizeof profiles->visits) != 0)
            fail_msg("fio visits other blocks: %s", cases[i]);
    }
}

/* Runs the same text through fio, on real files, and through `weir bench`. */
static void compare_figure(struct folder *folder, const char *settings, const char *figure,
                           double tolerance)
{
    static unsigned serial;
    char text[1024];

    /* Each case gets new files, since fio would take the size of an old one. */
    snprintf(text, sizeof text, "[global]\ndirectory=%s\nunlink=1\n[case%u]\n%s\n",
             folder_path(folder, ""), serial++, settings);

    struct run theirs = run_fio(folder, text);
    struct run ours =
        run_weir("bench", folder_path(folder, "job.fio"), "--engine=null", "--output-format=json");
    if (ours.status != 0)
        fail_msg("%s: %s", settings, ours.err);

    double expected = run_json_number(&theirs, figure);
    double actual = run_json_number(&ours, figure);
    assert_true(expected > 0);
    if (fabs(actual - expected) > tolerance * expected)
        fail_msg("%s: %s is %.0f, and fio's %.0f", settings, figure, actual, expected);
    run_free(&theirs);
    run_free(&ours);
}

static void files_and_percentages_match_fio(void **state)
{
    static const char *const exact[] = {
        "rw=write\nfilesize=1m\nsize=50%",
        "rw=write\nfilesize=256k\nnrfiles=4\nsize=64m",
        "rw=write\nfilesize=256k\nnrfiles=4\nsize=512k",
        "rw=write\nfilesize=256k\nnrfiles=3\nsize=25%",
        "rw=write\nfilesize=10k\nnrfiles=10",
        "rw=write\nfilesize=256k\nnrfiles=2\noffset=64k",
        "rw=write\nfilesize=256k\nio_size=1m",
        "rw=write\nfilesize=1m\noffset=768k\nsize=50%",
        "rw=randwrite\nsize=1m\nnrfiles=4",
        "rw=write\nsize=1m\nio_size=25%",
    };

    for (size_t i = 0; i < sizeof exact / sizeof *exact; i++)
        compare_figure(*state, exact[i], ".jobs[0].write.io_bytes", 0);
    compare_figure(*state, "rw=write\nnrfiles=200\nfilesize=8k-40k", ".jobs[0].write.io_bytes",
                   0.15);
    compare_figure(*state, "rw=write\nnrfiles=200\nfilesize=8k:40k", ".jobs[0].write.io_bytes",
                   0.15);
}

/* fio leaves out the sync that would follow the last write. */
static void syncs_and_read_backs_match_fio(void **state)
{
    compare_figure(*state, "rw=write\nsize=260k\nfsync=8", ".jobs[0].sync.lat_ns.N", 0);
    compare_figure(*state,
                   "rw=write\nsize=256k\nverify=crc32c\nverify_backlog=8\nverify_state_save=0",
                   ".jobs[0].read.total_ios", 0);
}

static int descending(const void *a, const void *b)
{
    return (int)*(const unsigned *)b - (int)*(const unsigned *)a;
}

static double top_share(struct profile *profile, size_t blocks)
{
    double visits = 0;

    qsort(profile->visits, BLOCKS, sizeof *profile->visits, descending);
    for (size_t i = 0; i < blocks; i++)
        visits += profile->visits[i];
    return visits / total(profile->operations);
}

/* fio's hash folds several ranks onto one block, which makes its tail a little heavier. */
static void skew_matches_fio(void **state)
{
    static const struct {
        const char *distribution;
        size_t hottest;
    } cases[] = {{"zipf:1.2", 100},
                 {"zipf:0.8", 100},
                 {"pareto:0.2", 100},
                 {"normal:10", 1000},
                 {"normal:20", 1000},
                 {"zoned:60/10:30/20:10/70", 3000},
                 {"zoned_abs:80/4m:20/20m", 3000}};
    static struct profile profiles[2];
    char settings[128];

    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        snprintf(settings, sizeof settings, "rw=randread\nio_size=200m\nrandom_distribution=%s",
                 cases[i].distribution);
        profile_both(*state, settings, profiles);
        for (size_t blocks = cases[i].hottest; blocks > 0; blocks /= 10)
            assert_near(top_share(&profiles[1], blocks), top_share(&profiles[0], blocks), 0.03);
    }
}

static void json_has_the_fields_of_fio(void **state)
{
    static const char text[] =
        "[a]\nioengine=null\nrw=randrw\nsize=1m\nsteadystate=iops:1%\nsteadystate_duration=2\n";
    static const char missing[] = "def fields: [paths(scalars) | map(tostring) | join(\".\")];"
                                  "(.[0] | fields) - (.[1] | fields) | map(select(test("
                                  "\"iodepth_(submit|complete)|data[.](bw|iops)[.]\") | not))";
    struct run theirs = run_fio(*state, text);
    struct run ours =
        run_weir("bench", folder_path(*state, "job.fio"), "--engine=null", "--output-format=json");
    struct run difference = run_program(
        NULL, (const char *[]){"jq", "-cs", missing, folder_write_text(*state, "fio", theirs.out),
                               folder_write_text(*state, "weir", ours.out), NULL});

    assert_string_equal(difference.out, "[]\n");
    run_free(&theirs);
    run_free(&ours);
    run_free(&difference);
}

static bool needs_special_engine_or_device(const char *path)
{
    static const char special[] = "^(zonemode=zbd|ioengine=(?!(libaio|io_uring|p?sync|null)\\s*$))";
    struct run run = run_program(NULL, (const char *[]){"grep", "-qP", special, path, NULL});
    bool is_special = run.status == 0;

    run_free(&run);
    return is_special;
}

/* The examples name real disks, which `weir bench` never opens. Only their times are shortened. */
static void every_example_runs_unless_it_needs_a_special_engine_or_device(void **state)
{
    size_t ran = 0;
    glob_t found;

    (void)state;
    if (glob("/usr/share/doc/fio/examples/*.fio", 0, NULL, &found) != 0)
        skip();

    /* Two examples take these from the environment. */
    assert_int_equal(
        setenv("FIO_RW", "read", 1) | setenv("FIO_IODEPTH", "2", 1) | setenv("FIO_BS", "4k", 1), 0);
    for (size_t i = 0; i < found.gl_pathc; i++) {
        struct run run = run_weir("bench", found.gl_pathv[i], "--engine=null", "--runtime=1ms",
                                  "--ramp_time=0", "--startdelay=0");
        const char *place = strstr(run.err, ".fio:");
        bool is_refused_with_its_line = run.status == 2 && place && strchr("123456789", place[5]) &&
                                        !strstr(run.err, "unknown");

        if (run.status != 0 &&
            !(is_refused_with_its_line && needs_special_engine_or_device(found.gl_pathv[i])))
            fail_msg("%s: status %d: %s", found.gl_pathv[i], run.status, run.err);
        ran += run.status == 0;
        run_free(&run);
    }
    print_message("%zu of %zu examples ran\n", ran, found.gl_pathc);
    globfree(&found);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(mix_sizes_and_order_match_fio),
        folder_test(strided_zones_match_fio),
        folder_test(files_and_percentages_match_fio),
        folder_test(syncs_and_read_backs_match_fio),
        folder_test(skew_matches_fio),
        folder_test(json_has_the_fields_of_fio),
        cmocka_unit_test(every_example_runs_unless_it_needs_a_special_engine_or_device),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
