#include "flash/journal/live_bitmap.h"

#include "tests/support/random.h"
#include "tests/support/test.h"

enum { SEGMENT_BYTES = 1 << 20, MOST_RECORDS = SEGMENT_BYTES / FINEST_GRANULE_BYTES };

/* What recovery would make of the entries so far. */
static struct live_bitmap dead;
static uint64_t entered_bytes;

static void mark_dead(void *context, uint32_t start, uint32_t end)
{
    assert_true(start < end && end <= MAX_SEGMENT_BYTES);
    live_bitmap_set(context, start, end);
}

void __wrap_journal_dead_ranges(struct journal *journal, uint32_t slot, const uint8_t *body,
                                uint32_t size);

void __wrap_journal_dead_ranges(struct journal *journal, uint32_t slot, const uint8_t *body,
                                uint32_t size)
{
    (void)journal;
    struct entry entry = {ENTRY_DEAD, slot, size, body};

    assert_true(entry_size(&entry) <= SECTOR_PAYLOAD_BYTES);
    entered_bytes += entry_size(&entry);
    live_bitmap_decode(&entry, mark_dead, &dead);
}

struct mix {
    uint32_t smallest;
    uint32_t spread;     /* of sizes above the smallest */
    uint32_t run_length; /* of records that are alike dead or live, on average */
};

/* Returns the journal's bytes for each record. */
static double round_trip(struct mix mix, struct random *random)
{
    static uint32_t offsets[MOST_RECORDS + 1];
    static bool is_live[MOST_RECORDS];
    struct live_bitmap live;
    uint32_t count = 0;

    for (bool alive = random_below(random, 2);; count++) {
        uint32_t size = mix.smallest + 4 * (uint32_t)random_below(random, mix.spread / 4 + 1);
        if (size > SEGMENT_BYTES - offsets[count])
            break;
        offsets[count + 1] = offsets[count] + size;
        is_live[count] = alive ^= random_below(random, mix.run_length) == 0;
    }

    assert_true(live_bitmap_init(&live, SEGMENT_BYTES));
    live_bitmap_reset(&live, offsets[count], mix.smallest);
    for (uint32_t i = 0; i < count; i++)
        live_bitmap_set(&live, offsets[i], is_live[i] ? offsets[i + 1] : 0);

    live_bitmap_reset(&dead, SEGMENT_BYTES, FINEST_GRANULE_BYTES);
    entered_bytes = 0;
    uint64_t announced_bytes = live_bitmap_write(&live, NULL, 0);
    assert_int_equal(announced_bytes, entered_bytes);
    for (uint32_t i = 0; i < count; i++)
        assert_int_equal(live_bitmap_test(&dead, offsets[i]), !is_live[i]);

    /* A record that is appended later must not be born dead. */
    assert_false(live_bitmap_test(&dead, offsets[count]));
    live_bitmap_destroy(&live);
    return (double)entered_bytes / count;
}

static void exactly_the_dead_records_come_back_dead(void **state)
{
    (void)state;
    struct random random = {1};

    for (int round = 0; round < 300; round++) {
        uint32_t scale = 1U << random_below(&random, 14);

        round_trip((struct mix){20 + 4 * (uint32_t)random_below(&random, scale),
                                (uint32_t)random_below(&random, 1U << random_below(&random, 18)),
                                1U << random_below(&random, 12)},
                   &random);
    }
}

static void snapshot_takes_less_than_a_byte_for_each_record(void **state)
{
    (void)state;
    struct random random = {2};

    assert_true(round_trip((struct mix){128, 0, 1}, &random) < 0.7);
    assert_true(round_trip((struct mix){128, 0, 2}, &random) < 0.4);
    assert_true(round_trip((struct mix){128, 0, 1000}, &random) < 0.01);
}

static void any_body_gives_ranges_within_a_segment(void **state)
{
    (void)state;
    struct random random = {3};

    live_bitmap_reset(&dead, SEGMENT_BYTES, FINEST_GRANULE_BYTES);
    for (int round = 0; round < 20000; round++) {
        uint32_t size = 1 + (uint32_t)random_below(&random, 40);
        uint8_t *body = malloc(size);

        assert_non_null(body);
        random_fill(&random, body, size);
        for (uint32_t i = 1; i < MIN(size, 5); i++)
            body[i] = (uint8_t)(body[i] >> (i == 4 ? 3 : random_below(&random, 2) * 8));
        live_bitmap_decode(&(struct entry){ENTRY_DEAD, 0, size, body}, mark_dead, &dead);
        free(body);
    }
    assert_true(live_bitmap_test(&dead, SEGMENT_BYTES / 2));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(exactly_the_dead_records_come_back_dead),
        cmocka_unit_test(snapshot_takes_less_than_a_byte_for_each_record),
        cmocka_unit_test(any_body_gives_ranges_within_a_segment),
    };

    if (!live_bitmap_init(&dead, SEGMENT_BYTES))
        return 1;
    return cmocka_run_group_tests(tests, NULL, NULL);
}
