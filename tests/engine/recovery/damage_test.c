/* Damage to a device costs only what it touches, and brings nothing back. */
#include <errno.h>

#include "flash/journal/journal_format.h"
#include "tests/support/engine_fixture.h"
#include "tests/support/fault_ring.h"
#include "tests/support/test.h"
#include "tests/support/tier_of.h"

#define SINGLE "devices=a device_size=4M memory=2M dram_fifo=64k admission=all"
#define PAIR "devices=a,b device_size=4M memory=4M dram_fifo=64k admission=all"

/* Keys that the oracle does not know: some that stay, some that are deleted, and later ones. */
enum { KEPT = FIXTURE_KEYS, DELETED = KEPT + 400, LATER = DELETED + 400, END = LATER + 400 };

enum { GROUP = 400, VALUE_BYTES = 1000 };

static struct engine_fixture filled_fixture(const char *options)
{
    struct engine_fixture fixture = fixture_new(options, 1);

    for (uint64_t i = 0; i < GROUP; i++) {
        assert_int_equal(cache_put(fixture.cache, KEPT + i, 1, VALUE_BYTES, 0), 0);
        assert_int_equal(cache_put(fixture.cache, DELETED + i, 1, VALUE_BYTES, 0), 0);
    }
    assert_int_equal(weir_flush(fixture.cache), 0);
    return fixture;
}

static void delete_group(struct engine_fixture *fixture)
{
    for (uint64_t key = DELETED; key < LATER; key++)
        assert_int_equal(cache_delete(fixture->cache, key), 0);
}

/* Returns the hits among the keys that were kept. */
static uint64_t reopen(struct engine_fixture *fixture)
{
    fixture_open(fixture);
    assert_int_equal(cache_count_hits(fixture->cache, DELETED, LATER, 1), 0);
    return cache_count_hits(fixture->cache, KEPT, DELETED, 1);
}

static void flip(struct engine_fixture *fixture, struct spot spot)
{
    simulated_flip(fixture->machine, spot.path, spot.offset, 1);
}

static void damaged_record_costs_only_itself(void **state)
{
    (void)state;

    /* Its seal, expiry, sizes, key and value. */
    for (uint32_t at = 0; at < 32; at += 4) {
        struct engine_fixture fixture = filled_fixture(SINGLE);
        struct residence victim = residence_of(fixture.cache, KEPT + 7);

        delete_group(&fixture);
        flip(&fixture, spot_in_segment(fixture.cache, victim.segment, victim.offset + at));
        fixture_kill(&fixture);
        assert_int_equal(reopen(&fixture), GROUP - 1);
        assert_int_equal(cache_version(fixture.cache, KEPT + 7), VALUE_MISSING);
        assert_int_equal(cache_stat(fixture.cache, "checksum_failures"), 1);
        fixture_free(&fixture);
    }
}

static void damage_summary(struct engine_fixture *fixture, uint64_t key)
{
    const struct segment *segment = residence_of(fixture->cache, key).segment;

    flip(fixture, spot_in_segment(fixture->cache, segment, segment->summary.offset + 40));
}

static void damaged_summary_costs_nothing(void **state)
{
    (void)state;
    struct engine_fixture fixture = filled_fixture(SINGLE);

    delete_group(&fixture);
    damage_summary(&fixture, KEPT);
    damage_summary(&fixture, DELETED - 1);
    fixture_kill(&fixture);
    assert_int_equal(reopen(&fixture), GROUP);
    assert_int_equal(cache_stat(fixture.cache, "checksum_failures"), 2);
    fixture_free(&fixture);
}

static void eviction_forgets_records_that_damage_hides(void **state)
{
    (void)state;
    struct engine_fixture fixture = filled_fixture(SINGLE);
    struct residence victim = residence_of(fixture.cache, KEPT);

    damage_summary(&fixture, KEPT);
    flip(&fixture, spot_in_segment(fixture.cache, victim.segment, victim.offset));
    cache_put_range(fixture.cache, END, END + 500, 1, 10 * VALUE_BYTES, 0);
    assert_null(residence_of(fixture.cache, KEPT).segment);
    assert_int_equal(cache_stat(fixture.cache, "objects"),
                     cache_count_hits(fixture.cache, KEPT, END + 500, 1));
    fixture_free(&fixture);
}

static void damage_superblock(struct engine_fixture *fixture, unsigned copy, uint64_t at)
{
    flip(fixture,
         (struct spot){"a", superblock_offset(simulated_size(fixture->machine, "a"), copy) + at});
}

static void damaged_superblock_copy_costs_nothing_and_is_mended(void **state)
{
    (void)state;
    struct engine_fixture fixture = filled_fixture(SINGLE);

    /* Its magic, checksum, version and fields, in one copy after the other. */
    delete_group(&fixture);
    for (unsigned round = 0; round < 8; round++) {
        fixture_kill(&fixture);
        damage_superblock(&fixture, round % 2, round / 2 * 8);
        assert_int_equal(reopen(&fixture), GROUP);
    }
    fixture_free(&fixture);
}

static void device_with_both_superblocks_damaged_is_refused_untouched(void **state)
{
    (void)state;
    struct engine_fixture fixture = filled_fixture(SINGLE);
    weir *cache = NULL;

    fixture_kill(&fixture);
    damage_superblock(&fixture, 0, 100);
    damage_superblock(&fixture, 1, 100);
    assert_int_equal(cache_try_open(fixture_options(&fixture, fixture.machine), &cache), -EINVAL);
    assert_contains(weir_error(), "both copies of the superblock are damaged");
    assert_int_equal(simulated_steps(fixture.machine), 0);
    fixture_free(&fixture);
}

static void kill_with_damaged_sector(struct engine_fixture *fixture, uint32_t sector, unsigned copy)
{
    struct spot spot = spot_in_journal(fixture->cache, sector, copy);
    char name[] = {spot.path[0], 0};

    fixture_kill(fixture);
    flip(fixture, (struct spot){name, spot.offset + 3});
}

static void damaged_journal_sector_drops_only_the_segments_before_it(void **state)
{
    (void)state;
    struct engine_fixture fixture = filled_fixture(SINGLE);
    uint32_t sector = journal_open_sector(fixture.cache) + 1;

    delete_group(&fixture);
    cache_put_range(fixture.cache, LATER, END, 1, VALUE_BYTES, 0);
    assert_int_equal(weir_flush(fixture.cache), 0);
    kill_with_damaged_sector(&fixture, sector, 0);

    assert_int_equal(reopen(&fixture), 0);
    assert_int_equal(cache_stat(fixture.cache, "damaged_journal_sectors"), 1);
    assert_in_range(cache_count_hits(fixture.cache, LATER, END, 1), GROUP - 128, GROUP);
    fixture_free(&fixture);
}

static void lost_write_to_the_journal_is_not_taken_for_its_end(void **state)
{
    (void)state;
    struct engine_fixture fixture = filled_fixture(SINGLE);
    struct spot page = spot_in_journal(fixture.cache, journal_open_sector(fixture.cache), 0);
    uint8_t earlier[PAGE_BYTES];

    simulated_peek(fixture.machine, "a", earlier, sizeof earlier, page.offset);
    delete_group(&fixture);
    assert_int_equal(weir_sync(fixture.cache), 0);
    fixture_kill(&fixture);
    simulated_poke(fixture.machine, "a", earlier, sizeof earlier, page.offset);
    assert_int_equal(reopen(&fixture), 0);
    fixture_free(&fixture);

    /* Here no sync has told the superblock how far the journal reaches. */
    fixture = filled_fixture(SINGLE);
    simulated_peek(fixture.machine, "a", earlier, SECTOR_BYTES, page.offset);
    delete_group(&fixture);
    fixture_kill(&fixture);
    simulated_poke(fixture.machine, "a", earlier, SECTOR_BYTES, page.offset);
    assert_int_equal(reopen(&fixture), 0);
    assert_int_equal(cache_stat(fixture.cache, "damaged_journal_sectors"), 1);
    fixture_free(&fixture);
}

static void damaged_last_journal_sector_undoes_no_delete(void **state)
{
    (void)state;
    struct engine_fixture fixture = filled_fixture(SINGLE);

    delete_group(&fixture);
    kill_with_damaged_sector(&fixture, journal_open_sector(fixture.cache), 0);
    assert_int_equal(reopen(&fixture), 0);
    assert_int_equal(cache_stat(fixture.cache, "damaged_journal_sectors"), 1);
    fixture_free(&fixture);
}

static void damaged_synced_sector_is_not_taken_for_the_end_after_a_power_cut(void **state)
{
    (void)state;
    struct engine_fixture fixture = filled_fixture(SINGLE " power_loss=keep");

    delete_group(&fixture);
    uint32_t sector = journal_open_sector(fixture.cache);
    assert_int_equal(weir_sync(fixture.cache), 0);
    kill_with_damaged_sector(&fixture, sector, 0);

    struct simulated *killed = fixture.machine;
    fixture.machine = simulated_crash(killed, CRASH_CUT_DROPPING, 0);
    simulated_free(killed);
    assert_int_equal(reopen(&fixture), 0);
    fixture_free(&fixture);
}

static void second_device_makes_up_for_a_damaged_journal_sector(void **state)
{
    (void)state;

    for (unsigned round = 0; round < 4; round++) {
        struct engine_fixture fixture = filled_fixture(PAIR);

        delete_group(&fixture);
        kill_with_damaged_sector(&fixture, journal_open_sector(fixture.cache) - round / 2,
                                 round % 2);
        assert_int_equal(reopen(&fixture), GROUP);
        fixture_free(&fixture);
    }
}

static uint64_t hits_with_damage(struct engine_fixture *fixture, uint64_t offset, size_t size)
{
    struct simulated *machine = simulated_crash(fixture->machine, CRASH_KILL, 0);

    simulated_flip(machine, "a", offset, size);
    weir *cache = cache_open(fixture_options(fixture, machine));
    uint64_t hits = fixture_check(fixture, cache) + cache_count_hits(cache, KEPT, KEPT + 100, 1);
    assert_int_equal(weir_close(cache), 0);
    simulated_free(machine);
    return hits;
}

static void no_damaged_page_brings_a_wrong_value(void **state)
{
    (void)state;
    struct engine_fixture fixture =
        fixture_new("devices=a device_size=1M memory=2M dram_fifo=64k admission=all", 2);
    unsigned harmful_pages = 0;

    /* Flushed, or how much lies on the device would depend on the writing thread's pace. */
    workload_run(fixture.workload, 600);
    cache_put_range(fixture.cache, KEPT, KEPT + 100, 1, VALUE_BYTES, 0);
    assert_int_equal(weir_flush(fixture.cache), 0);
    fixture_kill(&fixture);
    uint64_t hits = hits_with_damage(&fixture, 0, 0);
    for (uint64_t offset = 0; offset < MIB; offset += TEST_STRIDE * PAGE_BYTES)
        harmful_pages += hits_with_damage(&fixture, offset, PAGE_BYTES) < hits;

    assert_true(harmful_pages > 10 / TEST_STRIDE);
    assert_int_equal(fixture.oracle->forbidden, 0);
    fixture_free(&fixture);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(damaged_record_costs_only_itself),
        cmocka_unit_test(damaged_summary_costs_nothing),
        cmocka_unit_test(eviction_forgets_records_that_damage_hides),
        cmocka_unit_test(damaged_superblock_copy_costs_nothing_and_is_mended),
        cmocka_unit_test(device_with_both_superblocks_damaged_is_refused_untouched),
        cmocka_unit_test(damaged_journal_sector_drops_only_the_segments_before_it),
        cmocka_unit_test(lost_write_to_the_journal_is_not_taken_for_its_end),
        cmocka_unit_test(damaged_last_journal_sector_undoes_no_delete),
        cmocka_unit_test(damaged_synced_sector_is_not_taken_for_the_end_after_a_power_cut),
        cmocka_unit_test(second_device_makes_up_for_a_damaged_journal_sector),
        cmocka_unit_test(no_damaged_page_brings_a_wrong_value),
    };
    return run_tests_on_both_backends(tests);
}
