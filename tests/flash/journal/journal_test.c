/* The journal on its own, on a simulated machine: what is committed is found after any crash. */
#include "flash/journal/journal.h"

#include <unistd.h>

#include "engine/config/options.h"
#include "flash/log/journal_replay.h"
#include "tests/support/cache.h"
#include "tests/support/fault_machine.h"
#include "tests/support/random.h"
#include "tests/support/require.h"
#include "tests/support/test.h"

enum { THREADS = 4, TOMBSTONES_PER_SECTOR = SECTOR_PAYLOAD_BYTES / ENTRY_HEADER_BYTES };

struct opened {
    struct env env;
    weir_options *options;
    struct volume *volume;
    struct journal *journal;
};

static struct opened *open_volume(struct simulated *machine, const char *options)
{
    struct opened *opened = aligned_alloc(CACHE_LINE_BYTES, sizeof *opened);
    struct assembly_config config;

    require(opened);
    memset(opened, 0, sizeof *opened);
    opened->options = simulated_attach(machine, cache_options("%s power_loss=keep", options));
    opened->env.logger = options_logger(&opened->options->log);
    clock_start(&opened->env.clock, opened->options->clock);
    require(options_assembly(opened->options, &opened->env.logger, &config) == 0);
    require(volume_open(&config, &opened->env, &opened->volume) == 0);
    return opened;
}

static struct opened *open_journal(struct simulated *machine, const char *options)
{
    struct opened *opened = open_volume(machine, options);

    require(journal_new(opened->volume, &opened->journal) == 0);
    require(journal_activate(opened->journal) == 0);
    return opened;
}

static void close_volume(struct opened *opened)
{
    journal_free(opened->journal);
    volume_close(opened->volume, false);
    weir_options_free(opened->options);
    free(opened);
}

/* Each thread enters the offsets 1, 2, 3 and so on under a slot of its own. */
struct series {
    uint32_t first[THREADS];
    uint32_t last[THREADS];
    uint64_t gaps;
};

static void follow_series(void *context, const struct entry *entry, uint64_t ordinal)
{
    struct series *series = context;

    (void)ordinal;
    require(entry->type == ENTRY_INVALIDATE && entry->slot < THREADS);
    if (!series->first[entry->slot])
        series->first[entry->slot] = entry->argument;
    else
        series->gaps += entry->argument != series->last[entry->slot] + 1;
    series->last[entry->slot] = entry->argument;
}

static struct series read_series(struct simulated *crashed, const char *options)
{
    struct opened *opened = open_volume(crashed, options);
    struct series series = {0};
    struct journal_reading reading;

    assert_int_equal(
        journal_read(opened->volume, opened->volume->queue, follow_series, &series, &reading), 0);
    assert_int_equal(reading.damaged_sectors, 0);
    assert_int_equal(series.gaps, 0);
    close_volume(opened);
    simulated_free(crashed);
    return series;
}

static struct series series_after_kill(struct simulated *machine, const char *options)
{
    return read_series(simulated_crash(machine, CRASH_KILL, 0), options);
}

static void commit_next(struct journal *journal, uint32_t slot, uint32_t *last)
{
    journal_invalidate(journal, slot, ++*last);
    require(journal_commit(journal) == 0);
}

static void await_stall(struct simulated *machine)
{
    while (!simulated_traffic(machine, NULL).stalled)
        usleep(100);
}

static void await_generation_after(struct journal *journal, uint64_t start)
{
    while (journal_generation_start(journal) == start)
        usleep(100);
}

/* Returns the start of the generation that is being left. Its area is then three quarters full. */
static uint64_t stall_in_a_move(struct simulated *machine, struct opened *opened, uint32_t *last)
{
    uint64_t start = journal_generation_start(opened->journal);
    uint32_t sectors = generation_sectors(&opened->volume->superblock.journal.current);

    simulated_set_faults(machine, "a", (struct faults){.stalling = ON_SYNC});
    while (journal_position(opened->journal) < start + sectors * 3 / 4)
        commit_next(opened->journal, 0, last);
    await_stall(machine);
    return start;
}

struct step_crashes {
    struct simulated *machine;
    struct simulated *crashed[32];
    unsigned count;
};

static void kill_at_step(void *context)
{
    struct step_crashes *crashes = context;

    require(crashes->count < COUNT_OF(crashes->crashed));
    crashes->crashed[crashes->count++] = simulated_crash(crashes->machine, CRASH_KILL, 0);
}

static void check_move(const char *options)
{
    struct simulated *machine = simulated_new();
    struct opened *opened = open_journal(machine, options);
    struct step_crashes crashes = {.machine = machine};
    uint32_t last = 0;

    uint64_t start = stall_in_a_move(machine, opened, &last);
    for (int i = 0; i < 20 * TOMBSTONES_PER_SECTOR; i++) {
        commit_next(opened->journal, 0, &last);
        if (i % 100 == 0)
            assert_int_equal(series_after_kill(machine, options).last[0], last);
    }
    assert_int_equal(journal_generation_start(opened->journal), start);

    simulated_watch(machine, kill_at_step, &crashes);
    simulated_set_faults(machine, "a", (struct faults){0});
    await_generation_after(opened->journal, start);
    simulated_watch(machine, NULL, NULL);
    assert_true(crashes.count >= 5);
    for (unsigned i = 0; i < crashes.count; i++) {
        struct series series = read_series(crashes.crashed[i], options);

        assert_int_equal(series.first[0], 1);
        assert_int_equal(series.last[0], last);
    }

    commit_next(opened->journal, 0, &last);
    assert_int_equal(series_after_kill(machine, options).last[0], last);
    close_volume(opened);
    simulated_free(machine);
}

static void commits_go_on_while_a_new_generation_waits_for_its_syncs(void **state)
{
    (void)state;
    check_move("devices=a device_size=2M");
    check_move("devices=a,b,c device_size=2M");
}

static void *sync_journal(void *journal)
{
    require(journal_sync(journal, false) == 0);
    return NULL;
}

static void sync_during_a_move_survives_a_power_cut(void **state)
{
    (void)state;
    static const char options[] = "devices=a device_size=2M";
    struct simulated *machine = simulated_new();
    struct opened *opened = open_journal(machine, options);
    uint32_t last = 0;
    pthread_t thread;

    stall_in_a_move(machine, opened, &last);
    commit_next(opened->journal, 0, &last);
    require(pthread_create(&thread, NULL, sync_journal, opened->journal) == 0);
    simulated_set_faults(machine, "a", (struct faults){0});
    pthread_join(thread, NULL);

    assert_true(opened->volume->superblock.journal.current.synced_sectors > 0);
    assert_int_equal(read_series(simulated_crash(machine, CRASH_CUT_DROPPING, 0), options).last[0],
                     last);
    close_volume(opened);
    simulated_free(machine);
}

static void appends_and_try_commit_do_not_wait_for_a_stalled_device(void **state)
{
    (void)state;
    static const char options[] = "devices=a device_size=64M";
    struct simulated *machine = simulated_new();
    struct opened *opened = open_journal(machine, options);
    uint32_t last = 0;

    simulated_set_faults(machine, "a", (struct faults){.stalling = ON_ALL});
    assert_int_equal(journal_try_commit(opened->journal), 0);
    while (!journal_is_behind(opened->journal))
        journal_invalidate(opened->journal, 0, ++last);
    await_stall(machine);
    while (journal_try_invalidate(opened->journal, 0, last + 1))
        last++;
    assert_int_equal(journal_try_commit(opened->journal), -EAGAIN);

    simulated_set_faults(machine, "a", (struct faults){0});
    commit_next(opened->journal, 0, &last);
    assert_int_equal(journal_try_commit(opened->journal), 0);
    assert_int_equal(series_after_kill(machine, options).last[0], last);
    close_volume(opened);
    simulated_free(machine);
}

struct committer {
    struct journal *journal;
    uint32_t slot;
    _Atomic uint32_t committed;
    pthread_t thread;
};

enum { COMMITTER_TOMBSTONES = 20000 };

/* Some bursts are longer than the ring. */
static void *commit_in_bursts(void *argument)
{
    struct committer *committer = argument;
    struct random random = {committer->slot};

    for (uint32_t last = 0; last < COMMITTER_TOMBSTONES;) {
        for (int i = random_below(&random, 4000) ? 0 : 5000; i > 0; i--)
            journal_invalidate(committer->journal, committer->slot, ++last);
        commit_next(committer->journal, committer->slot, &last);
        committer->committed = last;
    }
    return NULL;
}

static void each_thread_finds_its_commits_in_order_after_a_kill(void **state)
{
    (void)state;
    static const char options[] = "devices=a,b device_size=128M";
    struct simulated *machine = simulated_new();
    struct opened *opened = open_journal(machine, options);
    struct committer committers[THREADS];

    for (uint32_t slot = 0; slot < THREADS; slot++) {
        committers[slot] = (struct committer){.journal = opened->journal, .slot = slot};
        require(pthread_create(&committers[slot].thread, NULL, commit_in_bursts,
                               &committers[slot]) == 0);
    }
    for (bool is_done = false; !is_done;) {
        uint32_t committed[THREADS];

        is_done = true;
        for (unsigned slot = 0; slot < THREADS; slot++) {
            committed[slot] = committers[slot].committed;
            is_done &= committed[slot] >= COMMITTER_TOMBSTONES;
        }
        struct series series = series_after_kill(machine, options);
        for (unsigned slot = 0; slot < THREADS; slot++)
            assert_true(series.last[slot] >= committed[slot] && series.first[slot] <= 1);
    }

    for (unsigned slot = 0; slot < THREADS; slot++)
        pthread_join(committers[slot].thread, NULL);
    close_volume(opened);
    simulated_free(machine);
}

/* Fills the current generation to this length, and waits for the next one. */
static void fill_generation(struct journal *journal, uint64_t bytes, uint32_t *last)
{
    uint64_t start = journal_generation_start(journal);

    while (journal_position(journal) < start + bytes / SECTOR_BYTES) {
        for (int i = 0; i < TOMBSTONES_PER_SECTOR; i++)
            journal_invalidate(journal, 0, ++*last);
        commit_next(journal, 0, last);
    }
    await_generation_after(journal, start);
}

static void length_of_a_generation_follows_its_checkpoints(void **state)
{
    (void)state;
    struct simulated *machine = simulated_new();
    struct opened *opened = open_journal(machine, "devices=a,b,c device_size=4G");
    const struct journal_header *header = &opened->volume->superblock.journal;
    uint32_t last = 0;

    fill_generation(opened->journal, MIB, &last);
    assert_in_range(header->previous.synced_sectors, MIB / SECTOR_BYTES, 2 * MIB / SECTOR_BYTES);
    uint64_t members = header->current.member_mask;

    assert_true(journal_reserve(opened->journal, MIB / 2));
    journal_drop_previous(opened->journal, journal_generation_start(opened->journal));
    fill_generation(opened->journal, 2 * MIB, &last);
    assert_in_range(header->previous.synced_sectors, 2 * MIB / SECTOR_BYTES,
                    3 * MIB / SECTOR_BYTES);
    assert_int_not_equal(header->current.member_mask, members);

    close_volume(opened);
    simulated_free(machine);
}

enum { SEGMENTS = 24, RECORD_BYTES = 32, RECORDS = 4096 };

static bool is_dead[SEGMENTS][RECORDS];

static void describe_new_segment(struct journal *journal, struct segment *segment)
{
    segment->journal_since = journal_position(journal);
    journal_describe(journal, ENTRY_OPEN, segment);
    memset(is_dead[segment->slot], 0, sizeof is_dead[0]);
}

/* Enters tombstones, checkpoints and reuses of a slot at random, and keeps `is_dead` in step. */
static void enter_history(struct opened *opened)
{
    struct volume *volume = opened->volume;
    struct segment_table *table = segment_table_new(volume, volume->geometry, SEGMENTS);
    struct random random = {1};
    struct live_bitmap live;

    require(table && segment_table_start(table) == 0);
    require(live_bitmap_init(&live, RECORDS * RECORD_BYTES));
    for (struct segment *segment; (segment = segment_table_open(table));) {
        segment->state = SEGMENT_SEALED;
        segment->appended = RECORDS * RECORD_BYTES;
        describe_new_segment(opened->journal, segment);
    }

    for (int round = 0; round < 60000; round++) {
        uint32_t slot = (uint32_t)random_below(&random, 1 + random_below(&random, SEGMENTS));
        uint32_t record = (uint32_t)random_below(&random, RECORDS);

        is_dead[slot][record] = true;
        if (round % 5000 == 0) {
            describe_new_segment(opened->journal, &table->segments[slot]);
        } else if (round % 1000) {
            journal_invalidate(opened->journal, slot, record * RECORD_BYTES);
        } else {
            live_bitmap_reset(&live, RECORDS * RECORD_BYTES, RECORD_BYTES);
            for (uint32_t i = 0; i < RECORDS; i++)
                live_bitmap_set(&live, i * RECORD_BYTES, (i + !is_dead[slot][i]) * RECORD_BYTES);
            live_bitmap_write(&live, opened->journal, slot);
        }
    }
    describe_new_segment(opened->journal, &table->segments[0]);
    journal_invalidate(opened->journal, 0, 0);
    is_dead[0][0] = true;
    live_bitmap_destroy(&live);
    segment_table_free(table);
}

static void add_key(void *context, uint64_t key_tombstone)
{
    *(uint64_t *)context += key_tombstone;
}

/* Returns the bytes that were read. With `copies`, the machine is left with a copied journal. */
static uint64_t check_replay(struct simulated *machine, const char *options, size_t memory_bytes,
                             bool copies)
{
    struct opened *opened = open_volume(machine, options);
    struct volume *volume = opened->volume;
    struct segment_table *table = segment_table_new(volume, volume->geometry, SEGMENTS);
    struct journal_replay *replay = NULL;
    struct replay_findings findings;
    const struct live_bitmap *dead = NULL;
    struct segment *segment = NULL;
    uint64_t key_sum = 0;

    require(table);
    assert_int_equal(
        journal_replay_new(volume, volume->queue, table, memory_bytes, &findings, &replay), 0);
    assert_int_equal(journal_replay_keys(replay, add_key, &key_sum), 0);
    assert_int_equal(key_sum, bit(50) + 5);
    for (int i = 0; i < SEGMENTS; i++) {
        assert_int_equal(journal_replay_next(replay, &segment, &dead), 1);
        for (uint32_t record = 0; record < RECORDS; record++)
            require(live_bitmap_test(dead, record * RECORD_BYTES) ==
                    is_dead[segment->slot][record]);
    }
    assert_int_equal(journal_replay_next(replay, &segment, &dead), 0);

    if (copies) {
        require(journal_new(volume, &opened->journal) == 0);
        assert_true(journal_replay_copy(replay, opened->journal));
        assert_int_equal(journal_activate(opened->journal), 0);
    }
    uint64_t bytes_read = counters_total(&opened->env.counters, COUNT_UPKEEP_BYTES_READ);
    journal_replay_free(replay);
    segment_table_free(table);
    close_volume(opened);
    return bytes_read;
}

static void replay_takes_one_pass_and_agrees_with_batches_and_with_its_copy(void **state)
{
    (void)state;
    static const char options[] = "devices=a,b,c device_size=256M parity=2";
    struct simulated *machine = simulated_new();
    struct opened *opened = open_journal(machine, options);

    journal_invalidate_key(opened->journal, 1);
    journal_end_key_tombstones(opened->journal);
    journal_invalidate_key(opened->journal, bit(50) + 5);
    enter_history(opened);
    assert_int_equal(journal_sync(opened->journal, true), 0);
    uint64_t live_bytes = (uint32_t)journal_position(opened->journal) * (uint64_t)SECTOR_BYTES;
    close_volume(opened);

    assert_true(check_replay(machine, options, 4 * KIB, false) > 5 * live_bytes);
    assert_in_range(check_replay(machine, options, MIB, true), live_bytes, 5 * live_bytes / 2);
    check_replay(machine, options, MIB, false);
    simulated_free(machine);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(commits_go_on_while_a_new_generation_waits_for_its_syncs),
        cmocka_unit_test(sync_during_a_move_survives_a_power_cut),
        cmocka_unit_test(appends_and_try_commit_do_not_wait_for_a_stalled_device),
        cmocka_unit_test(each_thread_finds_its_commits_in_order_after_a_kill),
        cmocka_unit_test(length_of_a_generation_follows_its_checkpoints),
        cmocka_unit_test(replay_takes_one_pass_and_agrees_with_batches_and_with_its_copy),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
