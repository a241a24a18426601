#include "base/bytes.h"
#include "base/erasure.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

enum { MOST_BYTES = 700 };

struct row {
    struct ec_params ec;
    uint32_t size;
    uint8_t bytes[MAX_CHUNKS][MOST_BYTES];
    uint8_t *chunks[MAX_CHUNKS];
};

static void encode_at_random(struct row *row, struct ec_params ec, struct random *random)
{
    row->ec = ec;
    row->size = 1 + (uint32_t)random_below(random, MOST_BYTES);
    for (unsigned chunk = 0; chunk < ec_width(ec); chunk++) {
        row->chunks[chunk] = row->bytes[chunk];
        random_fill(random, row->chunks[chunk], row->size);
    }
    erasure_encode(ec, row->chunks, row->size);
}

/* Rebuilds some columns of each lost chunk, with no way to see it. */
static void check_loss(const struct row *row, uint64_t lost, struct random *random)
{
    uint64_t present = UINT64_MAX >> (64 - ec_width(row->ec)) & ~lost;
    uint32_t column = (uint32_t)random_below(random, row->size);
    uint8_t *chunks[MAX_CHUNKS] = {0};
    uint8_t result[MOST_BYTES];

    for (uint64_t rest = present; rest; rest &= rest - 1)
        chunks[lowest_bit(rest)] = row->chunks[lowest_bit(rest)] + column;

    for (uint64_t rest = lost; rest; rest &= rest - 1) {
        bool rebuilt =
            erasure_rebuild(row->ec, chunks, present, lowest_bit(rest), result, row->size - column);

        assert_int_equal(rebuilt, count_bits(lost) <= row->ec.parity);
        if (rebuilt)
            assert_memory_equal(result, row->chunks[lowest_bit(rest)] + column, row->size - column);
    }
}

static void any_k_chunks_give_the_rest_and_fewer_give_nothing(void **state)
{
    static struct row row;
    struct random random = {1};
    (void)state;

    for (uint8_t data = 1; data <= 8; data++) {
        for (unsigned parity = 1; parity <= MAX_PARITY; parity++) {
            encode_at_random(&row, (struct ec_params){data, (uint8_t)parity}, &random);
            for (uint64_t lost = 1; lost < bit(ec_width(row.ec)); lost++)
                check_loss(&row, lost, &random);
        }
    }
}

static void wide_codes_survive_random_losses(void **state)
{
    static struct row row;
    struct random random = {2};
    (void)state;

    for (unsigned width = 12; width <= MAX_CHUNKS; width++) {
        uint8_t parity = (uint8_t)(MAX_PARITY - width % MAX_PARITY);
        uint64_t lost = 0;

        encode_at_random(&row, (struct ec_params){(uint8_t)(width - parity), parity}, &random);
        while (count_bits(lost) < parity)
            lost |= bit((unsigned)random_below(&random, width));
        check_loss(&row, lost, &random);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_k_chunks_give_the_rest_and_fewer_give_nothing),
        cmocka_unit_test(wide_codes_survive_random_losses),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
