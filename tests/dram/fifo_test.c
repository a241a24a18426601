#include "dram/fifo.h"

#include "tests/support/cache.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

static struct grace grace;

static void drain_batch(struct fifo *fifo, uint64_t *popped)
{
    uint64_t end = fifo_batch_end(fifo);

    for (struct fifo_entry *entry = NULL; (entry = fifo_oldest(fifo, end)); fifo_pop(fifo, entry)) {
        struct record record = record_parse(entry->record);

        assert_int_equal(entry->hash, (*popped)++);
        assert_int_equal(value_version(record.value, record.value_size, entry->hash), 1);
        assert_ptr_equal(fifo_at(fifo, fifo_offset(fifo, entry)), entry);
    }
    assert_true(fifo_release(fifo, &grace));
}

static void check_against_a_counter(uint64_t capacity, uint64_t max_entries)
{
    struct fifo *fifo = fifo_new(capacity, max_entries);
    struct random random = {capacity};
    uint8_t value[4096];
    uint64_t popped = 0;

    assert_non_null(fifo);
    for (uint64_t pushed = 0; pushed < 5000; pushed++) {
        struct record record = {.key = value, .key_size = 1, .value = value, .hash = pushed};
        struct fifo_entry *entry = NULL;

        record.value_size =
            VALUE_LEAST_BYTES +
            (uint32_t)random_below(&random, 1 + random_below(&random, capacity / 2 - 48));
        value_fill(value, record.value_size, pushed, 1);
        assert_true(fifo_accepts(fifo, &record));

        while (!(entry = fifo_push(fifo, &record))) {
            assert_false(fifo_has_room(fifo, &record));
            drain_batch(fifo, &popped);
        }
        entry->origin = 0;
        assert_true(pushed - popped < max_entries);
    }
    fifo_free(fifo);
}

static void entries_leave_whole_and_in_order_wherever_the_ring_wraps(void **state)
{
    (void)state;
    for (uint64_t capacity = 1024; capacity < 8192; capacity += 1048)
        check_against_a_counter(capacity, UINT32_MAX);
}

static void the_number_of_entries_is_bounded_too(void **state)
{
    (void)state;
    check_against_a_counter(8000, 1);
    check_against_a_counter(8000, 3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(entries_leave_whole_and_in_order_wherever_the_ring_wraps),
        cmocka_unit_test(the_number_of_entries_is_bounded_too)};

    grace_init(&grace);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
