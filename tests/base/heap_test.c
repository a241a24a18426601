#include "base/heap.h"

#include "tests/support/random.h"
#include "tests/support/test.h"

enum { IDS = 300, STEPS = 20000 };

/* The model is an array of ranks by id, in which 0 means absent. */
static uint64_t lowest_rank(const uint64_t *ranks)
{
    uint64_t lowest = UINT64_MAX;

    for (size_t id = 0; id < IDS; id++)
        lowest = ranks[id] && ranks[id] < lowest ? ranks[id] : lowest;
    return lowest;
}

static void indexed_heap_agrees_with_an_array(void **state)
{
    struct random random = {1};
    struct heap heap = {0};
    uint64_t ranks[IDS] = {0};

    (void)state;
    for (unsigned step = 0; step < STEPS; step++) {
        uint32_t id = (uint32_t)random_below(&random, 1 + step % IDS);
        uint64_t action = random_below(&random, 5);

        assert_int_equal(heap_has(&heap, id) ? heap_rank(&heap, id) : 0, ranks[id]);
        if (action == 0 && ranks[id]) {
            heap_remove(&heap, id);
            ranks[id] = 0;
        } else if (action == 1 && heap.count) {
            struct heap_entry popped = heap_pop(&heap);

            assert_int_equal(popped.rank, lowest_rank(ranks));
            assert_int_equal(popped.rank, ranks[popped.id]);
            ranks[popped.id] = 0;
        } else {
            ranks[id] = 1 + random_below(&random, 1000);
            assert_int_equal(heap_reserve(&heap, id), 0);
            heap_put(&heap, id, ranks[id]);
        }
    }
    heap_free(&heap);
}

/* So many entries outgrow malloc, and move to mapped memory. */
static void plain_heap_sorts_wide_and_repeated_ids(void **state)
{
    const unsigned count = 100000;
    struct random random = {2};
    struct heap heap = {0};
    uint64_t sum = 0;
    uint64_t previous = 0;

    (void)state;
    for (unsigned i = 0; i < count; i++) {
        uint64_t rank = random_below(&random, 5000);

        assert_int_equal(heap_push(&heap, ~rank, rank), 0);
        sum += rank;
    }
    for (unsigned i = 0; i < count; i++) {
        struct heap_entry popped = heap_pop(&heap);

        assert_true(popped.rank >= previous);
        assert_int_equal(popped.id, ~popped.rank);
        previous = popped.rank;
        sum -= popped.rank;
    }
    assert_int_equal(heap.count, 0);
    assert_int_equal(sum, 0);
    heap_free(&heap);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(indexed_heap_agrees_with_an_array),
        cmocka_unit_test(plain_heap_sorts_wide_and_repeated_ids),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
