/* The crash checks must be able to fail: here the engine is broken on purpose, and they notice. */
#include "flash/journal/journal.h"
#include "tests/support/kill_harness.h"
#include "tests/support/power_cuts.h"
#include "tests/support/test.h"

#define OPTIONS "device_size=2M memory=2M dram_fifo=64k admission=all"

/* Set while no cache is open. */
static enum { NO_INVALIDATIONS, NO_COMMITS, NO_SYNCS } sabotage;

void __real_journal_invalidate(struct journal *journal, uint32_t slot, uint32_t offset);
void __wrap_journal_invalidate(struct journal *journal, uint32_t slot, uint32_t offset);
int __real_journal_commit(struct journal *journal);
int __wrap_journal_commit(struct journal *journal);
int __real_journal_sync(struct journal *journal, bool closing);
int __wrap_journal_sync(struct journal *journal, bool closing);

void __wrap_journal_invalidate(struct journal *journal, uint32_t slot, uint32_t offset)
{
    if (sabotage != NO_INVALIDATIONS)
        __real_journal_invalidate(journal, slot, offset);
}

int __wrap_journal_commit(struct journal *journal)
{
    return sabotage == NO_COMMITS ? 0 : __real_journal_commit(journal);
}

int __wrap_journal_sync(struct journal *journal, bool closing)
{
    return sabotage == NO_SYNCS ? 0 : __real_journal_sync(journal, closing);
}

static struct cut_tally crash_simulated(bool only_kills)
{
    return cuts_run(&(struct cut_plan){"a", OPTIONS, .keep = true, .seed = 1, .lives = 1,
                                       .requests = 200, .stride = 5, .only_kills = only_kills,
                                       .only_cuts = !only_kills, .quiet = true});
}

static void real_kills_notice_a_missing_journal(void **state)
{
    (void)state;
    sabotage = NO_INVALIDATIONS;
    assert_true(kills_run(&(struct kill_plan){1, OPTIONS, 1, 8, .quiet = true}).forbidden > 0);
}

static void power_cuts_notice_a_missing_journal(void **state)
{
    (void)state;
    sabotage = NO_INVALIDATIONS;
    assert_true(crash_simulated(false).forbidden > 0);
}

static void simulated_kills_notice_a_late_journal(void **state)
{
    (void)state;
    sabotage = NO_COMMITS;
    assert_true(crash_simulated(true).forbidden > 0);
}

static void power_cuts_notice_a_missing_sync(void **state)
{
    (void)state;
    sabotage = NO_SYNCS;
    assert_true(crash_simulated(false).lost > 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(real_kills_notice_a_missing_journal),
        cmocka_unit_test(power_cuts_notice_a_missing_journal),
        cmocka_unit_test(simulated_kills_notice_a_late_journal),
        cmocka_unit_test(power_cuts_notice_a_missing_sync),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
