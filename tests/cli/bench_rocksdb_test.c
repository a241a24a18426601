#include "tests/cli/bench_run.h"

#define ALL_MODES "--engine=rocksdb,rocksdb-fifo,rocksdb-blob"

static void every_mode_returns_what_was_set_and_leaves_no_files(void **state)
{
    struct folder *temporary = folder_new();

    setenv("TMPDIR", folder_path(temporary, "."), 1);
    struct run run = bench_json(*state,
                                "[global]\nmemory=4M\nsize=4m\nbs=1k\nverify=crc32c\nstonewall\n"
                                "[fill]\nrw=randwrite\niodepth=8\nend_fsync=1\n"
                                "[trim]\nrw=trim\nsize=1m\n"
                                "[read]\nrw=randread\n"
                                "[mix]\nrw=randrw\nnorandommap\niodepth=16\nsize=256k\n",
                                ALL_MODES);
    unsetenv("TMPDIR");

    assert_json(&run, "[.jobs[].cache.hit_ratio] == [range(3) | 1, 0, 0.75, 1]");
    assert_json(&run, "[.engines[].caveat != null] == [true, false, true]");
    assert_json(&run, "[.jobs[0, 4, 8].cache.statistics.blob_bytes > 0] == [false, false, true]");
    if (strstr(run.out, "use_direct_reads=true"))
        assert_json(&run, "[.jobs[0, 4, 8].cache.write_amplification] | min >= 1");
    assert_int_equal(folder_count(temporary), 0);
    run_free(&run);
    folder_free(temporary);
}

static void only_fifo_mode_stays_within_the_disk(void **state)
{
    struct run run = bench_json(*state,
                                "[global]\nmemory=4M\ndevice_size=4M\nsize=12m\nbs=16k\nstonewall\n"
                                "[fill]\nrw=randwrite\nend_fsync=1\n[read]\nfill_on_miss=0\n",
                                "--engine=rocksdb,rocksdb-fifo");

    assert_json(&run, ".jobs[1].cache.hit_ratio == 1");
    assert_json(&run, ".jobs[0].cache.statistics.pending_compaction_bytes == 0");
    assert_json(&run, ".jobs[3].cache | .hit_ratio > 0.15 and .hit_ratio < 0.34");
    run_free(&run);
}

static void values_expire_exactly_as_in_weir(void **state)
{
    struct run run =
        bench_json(*state,
                   "[global]\nmemory=8M\ndevice_size=32M\n[a]\nrw=randread\nsize=200k\n"
                   "bs=1k\nloops=20\nttl=10/50:0/50\nclock_iops=50\n",
                   "--engine=weir,rocksdb");

    assert_json(&run, ".jobs[1].cache.hit_ratio | . > 0.6 and . < 0.9");
    assert_json(&run, ".jobs[0].cache.hits == .jobs[1].cache.hits");
    run_free(&run);
}

static void user_options_apply_and_are_printed(void **state)
{
    static const char job[] = "[a]\nrw=write\nsize=1m\nend_fsync=1\n";
    struct run run =
        bench_json(*state, job, "--engine=rocksdb", "--rocksdb-options=enable_blob_files=true");

    assert_json(&run, ".engines[0].version | test(\"^RocksDB [0-9]+[.]\")");
    assert_json(&run, ".engines[0].settings | endswith(\"then enable_blob_files=true\")");
    assert_json(&run, ".jobs[0].cache.statistics.blob_bytes > 1000000");
    run_free(&run);

    assert_bad_input(
        run_bench(*state, job, "--engine=weir,rocksdb", "--rocksdb-options=colour=red"),
        "--rocksdb-options: ");
    assert_bad_input(run_bench(*state, job, "--engine=rocksdb", "--devices=none"), "needs a disk");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(every_mode_returns_what_was_set_and_leaves_no_files),
        folder_test(only_fifo_mode_stays_within_the_disk),
        folder_test(values_expire_exactly_as_in_weir),
        folder_test(user_options_apply_and_are_printed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
