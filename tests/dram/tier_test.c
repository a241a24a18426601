/* The DRAM tier's memory against a model of two FIFO queues. */
#include "dram/tier.h"
#include "tests/support/cache.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

enum { TIER_BYTES = 512 << 10, LARGEST_BYTES = 40000, APPENDS = 20000 };

struct fixture {
    struct grace grace;
    struct clock clock;
    struct dram_tier *tier;

    /* The keys of each queue count up, so these two numbers say what it must hold. */
    uint64_t oldest[DRAM_QUEUES];
    uint64_t next[DRAM_QUEUES];
};

static void open_tier(struct fixture *fixture, uint64_t max_entries)
{
    *fixture = (struct fixture){0};
    clock_start(&fixture->clock, (struct clock_source){0});
    grace_init(&fixture->grace);
    fixture->tier = dram_new(&(struct dram_config){&fixture->clock, TIER_BYTES, max_entries, 1});
    assert_non_null(fixture->tier);
}

/* Drains up to so many entries of one segment. Returns false if the tier is empty. */
static bool drain(struct fixture *fixture, uint64_t entries)
{
    const struct dram_entry *entry = NULL;
    struct dram_claim claim;
    struct record record;

    if (!dram_claim_victim(fixture->tier, &claim))
        return false;

    for (; entries && (entry = dram_next(&claim)); entries--) {
        uint64_t key = fixture->oldest[claim.segment->queue]++;

        (void)dram_entry_read(entry, &record);
        assert_int_equal(record.hash, key);
        assert_int_equal(value_version(record.value, record.value_size, key), claim.segment->queue);
    }
    dram_release_drained(fixture->tier, &claim, &fixture->grace);
    return true;
}

static bool append(struct fixture *fixture, enum dram_queue queue, uint32_t size)
{
    static uint8_t value[LARGEST_BYTES];
    uint64_t key = fixture->next[queue];
    struct record record = {.kind = RECORD_VALUE,
                            .hash = key,
                            .key = (const uint8_t *)&key,
                            .key_size = sizeof key,
                            .value = value,
                            .value_size = size};

    value_fill(value, size, key, queue);
    struct shared_buffer *external =
        dram_needs_external(fixture->tier, &record) ? shared_buffer_copy(value, size) : NULL;
    struct dram_head *head = dram_lock_head(fixture->tier);
    bool is_added =
        dram_append(fixture->tier, head, DRAM_FOR_SET, &record, external,
                    dram_state_of_class(queue ? DRAM_CLASS_REINSERTED : DRAM_CLASS_NEW)) != NULL;

    dram_unlock_head(head);
    shared_buffer_release(external);
    fixture->next[queue] += is_added;
    return is_added;
}

static void entries_leave_whole_and_in_order_within_the_budget(void **state)
{
    struct random random = {1};
    struct fixture fixture;

    (void)state;
    open_tier(&fixture, UINT32_MAX);
    for (int i = 0; i < APPENDS; i++) {
        enum dram_queue queue = (enum dram_queue)random_below(&random, DRAM_QUEUES);
        uint64_t most = random_below(&random, 20) ? 600 : LARGEST_BYTES - VALUE_LEAST_BYTES;
        uint32_t size = VALUE_LEAST_BYTES + (uint32_t)random_below(&random, most);

        while (!append(&fixture, queue, size))
            assert_true(drain(&fixture, 1 + random_below(&random, 20)));
        assert_in_range(arena_available(fixture.tier->arena), 0, TIER_BYTES);
    }

    while (drain(&fixture, UINT64_MAX))
        continue;
    assert_memory_equal(fixture.oldest, fixture.next, sizeof fixture.next);
    assert_true(dram_is_empty(fixture.tier));
    assert_int_equal(arena_available(fixture.tier->arena), TIER_BYTES);
    dram_free(fixture.tier);
}

static void tiny_entries_stop_at_their_share_of_the_index(void **state)
{
    struct fixture fixture;

    (void)state;
    open_tier(&fixture, 1000);
    while (append(&fixture, DRAM_SMALL, VALUE_LEAST_BYTES))
        continue;
    assert_in_range(fixture.next[DRAM_SMALL], 900, 1000);
    dram_free(fixture.tier);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(entries_leave_whole_and_in_order_within_the_budget),
        cmocka_unit_test(tiny_entries_stop_at_their_share_of_the_index),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
