/* The arena against a model of its owners, pins and charges. */
#include <sys/mman.h>

#include "base/arena.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

enum { BLOCKS = 32, BLOCK_BYTES = 16 << 10, STEPS = 20000 };

struct model {
    bool is_owned[BLOCKS];
    unsigned pins[BLOCKS];
    int64_t charged;
};

static unsigned pinned_blocks(const struct model *model)
{
    unsigned count = 0;

    for (unsigned block = 0; block < BLOCKS; block++)
        count += model->pins[block] > 0;
    return count;
}

static int64_t available(const struct model *model)
{
    int64_t bytes = -model->charged;

    for (unsigned block = 0; block < BLOCKS; block++)
        bytes += model->is_owned[block] || model->pins[block] ? 0 : BLOCK_BYTES;
    return bytes;
}

static void take(struct arena *arena, struct model *model)
{
    uint32_t block = arena_take(arena, 0);

    assert_int_equal(block != ARENA_NO_BLOCK, available(model) >= BLOCK_BYTES);
    if (block != ARENA_NO_BLOCK) {
        assert_false(model->is_owned[block] || model->pins[block]);
        model->is_owned[block] = true;
        memset(arena_memory(arena, block), (int)block + 1, BLOCK_BYTES);
    }
}

static void pin(struct arena *arena, struct model *model, uint32_t block)
{
    bool is_allowed = model->pins[block] || pinned_blocks(model) < BLOCKS / 4;

    assert_int_equal(arena_pin(arena, arena_memory(arena, block) + 100) != NULL, is_allowed);
    model->pins[block] += is_allowed;
}

static void a_block_is_reused_only_when_nobody_holds_it(void **state)
{
    struct arena *arena = arena_new((uint64_t)BLOCKS * BLOCK_BYTES, BLOCK_BYTES);
    struct random random = {1};
    struct model model = {0};

    (void)state;
    assert_non_null(arena);
    for (int step = 0; step < STEPS; step++) {
        uint32_t block = (uint32_t)random_below(&random, BLOCKS);
        uint64_t dice = random_below(&random, 10);

        if (dice < 2) {
            take(arena, &model);
        } else if (dice < 5 && model.is_owned[block]) {
            arena_release(arena, block);
            model.is_owned[block] = false;
        } else if (dice < 7 && model.is_owned[block]) {
            pin(arena, &model, block);
        } else if (dice < 9 && model.pins[block]) {
            assert_int_equal(arena_memory(arena, block)[BLOCK_BYTES - 1], block + 1);
            arena_unpin(&arena->blocks[block]);
            model.pins[block]--;
        } else if (dice == 9) {
            int64_t charged = (int64_t)random_below(&random, UINT64_C(20) * BLOCK_BYTES);

            arena_charge(arena, charged - model.charged);
            model.charged = charged;
        }
        assert_int_equal(arena_available(arena), available(&model));
    }

    /* The last pin frees what is left of the arena. */
    struct arena_block *blocks = arena->blocks;
    arena_free(arena);
    for (uint32_t block = 0; block < BLOCKS; block++) {
        while (model.pins[block]--)
            arena_unpin(&blocks[block]);
    }
}

static unsigned resident_blocks(const struct arena *arena)
{
    unsigned count = 0;

    for (uint32_t block = 0; block < BLOCKS; block++) {
        unsigned char is_resident = 0;

        assert_int_equal(mincore(arena_memory(arena, block), 1, &is_resident), 0);
        count += is_resident & 1;
    }
    return count;
}

static void a_charge_gives_free_blocks_back_to_the_kernel(void **state)
{
    struct arena *arena = arena_new((uint64_t)BLOCKS * BLOCK_BYTES, BLOCK_BYTES);

    (void)state;
    assert_non_null(arena);
    for (uint32_t i = 0; i < BLOCKS; i++)
        memset(arena_memory(arena, arena_take(arena, 0)), 1, BLOCK_BYTES);
    for (uint32_t block = 0; block < BLOCKS; block++)
        arena_release(arena, block);
    assert_int_equal(resident_blocks(arena), BLOCKS);

    arena_charge(arena, INT64_C(10) * BLOCK_BYTES);
    assert_int_equal(resident_blocks(arena), BLOCKS - 10);
    arena_free(arena);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_block_is_reused_only_when_nobody_holds_it),
        cmocka_unit_test(a_charge_gives_free_blocks_back_to_the_kernel),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
