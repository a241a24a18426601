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
enum { KEPT = RIG_KEYS, DELETED = KEPT + 400, LATER = DELETED + 400, END = LATER + 400 };

enum { GROUP = 400, VALUE_BYTES = 1000 };

static struct rig filled_rig(const char *options)
{
    struct rig rig = rig_new(options, 1);

    for (uint64_t i = 0; i < GROUP; i++) {
        assert_int_equal(cache_put(rig.cache, KEPT + i, 1, VALUE_BYTES, 0), 0);
        assert_int_equal(cache_put(rig.cache, DELETED + i, 1, VALUE_BYTES, 0), 0);
    }
    assert_int_equal(weir_flush(rig.cache), 0);
    return rig;
}

static void delete_group(struct rig *rig)
{
    for (uint64_t key = DELETED; key < LATER; key++)
        assert_int_equal(cache_delete(rig->cache, key), 0);
}

/* Returns the hits among the keys that were kept. */
static uint64_t reopen(struct rig *rig)
{
    rig_open(rig);
    assert_int_equal(cache_count_hits(rig->cache, DELETED, LATER, 1), 0);
    return cache_count_hits(rig->cache, KEPT, DELETED, 1);
}

static void flip(struct rig *rig, struct spot spot)
{
    simulated_flip(rig->machine, spot.path, spot.offset, 1);
}

static void damaged_record_costs_only_itself(void **state)
{
    (void)state;

    /* Its seal, expiry, sizes, key and value. */
    for (uint32_t at = 0; at < 32; at += 4) {
        struct rig rig = filled_rig(SINGLE);
        struct residence victim = residence_of(rig.cache, KEPT + 7);

        delete_group(&rig);
        flip(&rig, spot_in_segment(rig.cache, victim.segment, victim.offset + at));
        rig_kill(&rig);
        assert_int_equal(reopen(&rig), GROUP - 1);
        assert_int_equal(cache_version(rig.cache, KEPT + 7), VALUE_MISSING);
        assert_int_equal(cache_stat(rig.cache, "checksum_failures"), 1);
        rig_free(&rig);
    }
}

static void damage_summary(struct rig *rig, uint64_t key)
{
    const struct segment *segment = residence_of(rig->cache, key).segment;

    flip(rig, spot_in_segment(rig->cache, segment, segment->summary.offset + 40));
}

static void damaged_summary_costs_nothing(void **state)
{
    (void)state;
    struct rig rig = filled_rig(SINGLE);

    delete_group(&rig);
    damage_summary(&rig, KEPT);
    damage_summary(&rig, DELETED - 1);
    rig_kill(&rig);
    assert_int_equal(reopen(&rig), GROUP);
    assert_int_equal(cache_stat(rig.cache, "checksum_failures"), 2);
    rig_free(&rig);
}

static void eviction_forgets_records_that_damage_hides(void **state)
{
    (void)state;
    struct rig rig = filled_rig(SINGLE);
    struct residence victim = residence_of(rig.cache, KEPT);

    damage_summary(&rig, KEPT);
    flip(&rig, spot_in_segment(rig.cache, victim.segment, victim.offset));
    cache_put_range(rig.cache, END, END + 500, 1, 10 * VALUE_BYTES, 0);
    assert_null(residence_of(rig.cache, KEPT).segment);
    assert_int_equal(cache_stat(rig.cache, "objects"),
                     cache_count_hits(rig.cache, KEPT, END + 500, 1));
    rig_free(&rig);
}

static void damage_superblock(struct rig *rig, unsigned copy, uint64_t at)
{
    flip(rig, (struct spot){"a", superblock_offset(simulated_size(rig->machine, "a"), copy) + at});
}

static void damaged_superblock_copy_costs_nothing_and_is_mended(void **state)
{
    (void)state;
    struct rig rig = filled_rig(SINGLE);

    /* Its magic, checksum, version and fields, in one copy after the other. */
    delete_group(&rig);
    for (unsigned round = 0; round < 8; round++) {
        rig_kill(&rig);
        damage_superblock(&rig, round % 2, round / 2 * 8);
        assert_int_equal(reopen(&rig), GROUP);
    }
    rig_free(&rig);
}

static void device_with_both_superblocks_damaged_is_refused_untouched(void **state)
{
    (void)state;
    struct rig rig = filled_rig(SINGLE);
    weir *cache = NULL;

    rig_kill(&rig);
    damage_superblock(&rig, 0, 100);
    damage_superblock(&rig, 1, 100);
    assert_int_equal(cache_try_open(rig_options(&rig, rig.machine), &cache), -EINVAL);
    assert_contains(weir_error(), "both copies of the superblock are damaged");
    assert_int_equal(simulated_steps(rig.machine), 0);
    rig_free(&rig);
}

static void kill_with_damaged_sector(struct rig *rig, uint32_t sector, unsigned copy)
{
    struct spot spot = spot_in_journal(rig->cache, sector, copy);
    char name[] = {spot.path[0], 0};

    rig_kill(rig);
    flip(rig, (struct spot){name, spot.offset + 3});
}

static void damaged_journal_sector_drops_only_the_segments_before_it(void **state)
{
    (void)state;
    struct rig rig = filled_rig(SINGLE);
    uint32_t sector = journal_open_sector(rig.cache) + 1;

    delete_group(&rig);
    cache_put_range(rig.cache, LATER, END, 1, VALUE_BYTES, 0);
    assert_int_equal(weir_flush(rig.cache), 0);
    kill_with_damaged_sector(&rig, sector, 0);

    assert_int_equal(reopen(&rig), 0);
    assert_int_equal(cache_stat(rig.cache, "damaged_journal_sectors"), 1);
    assert_in_range(cache_count_hits(rig.cache, LATER, END, 1), GROUP - 128, GROUP);
    rig_free(&rig);
}

static void lost_write_to_the_journal_is_not_taken_for_its_end(void **state)
{
    (void)state;
    struct rig rig = filled_rig(SINGLE);
    struct spot page = spot_in_journal(rig.cache, journal_open_sector(rig.cache), 0);
    uint8_t earlier[PAGE_BYTES];

    simulated_peek(rig.machine, "a", earlier, sizeof earlier, page.offset);
    delete_group(&rig);
    assert_int_equal(weir_sync(rig.cache), 0);
    rig_kill(&rig);
    simulated_poke(rig.machine, "a", earlier, sizeof earlier, page.offset);
    assert_int_equal(reopen(&rig), 0);
    rig_free(&rig);

    /* Here no sync has told the superblock how far the journal reaches. */
    rig = filled_rig(SINGLE);
    simulated_peek(rig.machine, "a", earlier, SECTOR_BYTES, page.offset);
    delete_group(&rig);
    rig_kill(&rig);
    simulated_poke(rig.machine, "a", earlier, SECTOR_BYTES, page.offset);
    assert_int_equal(reopen(&rig), 0);
    assert_int_equal(cache_stat(rig.cache, "damaged_journal_sectors"), 1);
    rig_free(&rig);
}

static void damaged_last_journal_sector_undoes_no_delete(void **state)
{
    (void)state;
    struct rig rig = filled_rig(SINGLE);

    delete_group(&rig);
    kill_with_damaged_sector(&rig, journal_open_sector(rig.cache), 0);
    assert_int_equal(reopen(&rig), 0);
    assert_int_equal(cache_stat(rig.cache, "damaged_journal_sectors"), 1);
    rig_free(&rig);
}

static void damaged_synced_sector_is_not_taken_for_the_end_after_a_power_cut(void **state)
{
    (void)state;
    struct rig rig = filled_rig(SINGLE " power_loss=keep");

    delete_group(&rig);
    uint32_t sector = journal_open_sector(rig.cache);
    assert_int_equal(weir_sync(rig.cache), 0);
    kill_with_damaged_sector(&rig, sector, 0);

    struct simulated *killed = rig.machine;
    rig.machine = simulated_crash(killed, CRASH_CUT_DROPPING, 0);
    simulated_free(killed);
    assert_int_equal(reopen(&rig), 0);
    rig_free(&rig);
}

static void second_device_makes_up_for_a_damaged_journal_sector(void **state)
{
    (void)state;

    for (unsigned round = 0; round < 4; round++) {
        struct rig rig = filled_rig(PAIR);

        delete_group(&rig);
        kill_with_damaged_sector(&rig, journal_open_sector(rig.cache) - round / 2, round % 2);
        assert_int_equal(reopen(&rig), GROUP);
        rig_free(&rig);
    }
}

static uint64_t hits_with_damage(struct rig *rig, uint64_t offset, size_t size)
{
    struct simulated *machine = simulated_crash(rig->machine, CRASH_KILL, 0);

    simulated_flip(machine, "a", offset, size);
    weir *cache = cache_open(rig_options(rig, machine));
    uint64_t hits = rig_check(rig, cache) + cache_count_hits(cache, KEPT, KEPT + 100, 1);
    assert_int_equal(weir_close(cache), 0);
    simulated_free(machine);
    return hits;
}

static void no_damaged_page_brings_a_wrong_value(void **state)
{
    (void)state;
    struct rig rig = rig_new("devices=a device_size=1M memory=2M dram_fifo=64k admission=all", 2);
    unsigned harmful_pages = 0;

    /* Flushed, or how much lies on the device would depend on the writing thread's pace. */
    workload_run(rig.workload, 600);
    cache_put_range(rig.cache, KEPT, KEPT + 100, 1, VALUE_BYTES, 0);
    assert_int_equal(weir_flush(rig.cache), 0);
    rig_kill(&rig);
    uint64_t hits = hits_with_damage(&rig, 0, 0);
    for (uint64_t offset = 0; offset < MIB; offset += TEST_STRIDE * PAGE_BYTES)
        harmful_pages += hits_with_damage(&rig, offset, PAGE_BYTES) < hits;

    assert_true(harmful_pages > 10 / TEST_STRIDE);
    assert_int_equal(rig.oracle->forbidden, 0);
    rig_free(&rig);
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
