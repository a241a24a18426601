#include "base/record.h"

#include "tests/support/random.h"
#include "tests/support/test.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

static struct secret secret;
static uint8_t material[RECORD_MAX_MANIFEST_BYTES];
static uint8_t stored[RECORD_MAX_BYTES];

static uint32_t store(enum record_kind kind, uint32_t key_size, uint32_t value_size,
                      struct record_position position)
{
    struct record record = {kind,
                            77,
                            key_size,
                            value_size,
                            material + 9,
                            material,
                            key_size ? hash_bytes(&secret, material + 9, key_size) : 0};

    store64(stored, record_checksum(&record, &secret, position));
    record_write(&record, stored + RECORD_CHECKSUM_BYTES);
    return RECORD_CHECKSUM_BYTES + record_size(&record);
}

static void records_of_every_extreme_come_back_whole(void **state)
{
    static const uint32_t cases[][3] = {
        {RECORD_VALUE, 1, 0},
        {RECORD_VALUE, RECORD_MAX_KEY_BYTES, RECORD_MAX_VALUE_BYTES},
        {RECORD_MANIFEST, RECORD_MAX_KEY_BYTES, RECORD_MAX_MANIFEST_BYTES},
        {RECORD_FRAGMENT, 0, 1},
        {RECORD_SUMMARY, 0, 12},
    };
    struct record_position position = {5, 64};
    struct record record;

    (void)state;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        uint32_t size = store((enum record_kind)cases[i][0], cases[i][1], cases[i][2], position);

        assert_false(record_verify(stored, size - 1, &secret, position, &record));
        assert_true(record_verify(stored, size, &secret, position, &record));
        assert_int_equal(record.kind, cases[i][0]);
        assert_int_equal(record.key_size, cases[i][1]);
        assert_int_equal(record.value_size, cases[i][2]);
        assert_int_equal(record.expiry, 77);
        assert_memory_equal(record.value, material, record.value_size);
    }
}

static void every_flipped_bit_is_noticed(void **state)
{
    struct record_position position = {5, 64};
    uint32_t size = store(RECORD_VALUE, 12, 300, position);
    struct record record;

    (void)state;
    for (uint32_t flipped = 0; flipped < 8 * size; flipped++) {
        stored[flipped / 8] ^= (uint8_t)(1 << flipped % 8);
        assert_false(record_verify(stored, sizeof stored, &secret, position, &record));
        stored[flipped / 8] ^= (uint8_t)(1 << flipped % 8);
    }
}

static void a_record_passes_only_where_it_was_written(void **state)
{
    uint32_t size = store(RECORD_VALUE, 12, 300, (struct record_position){5, 64});
    struct secret other = secret;
    struct record record;

    (void)state;
    other.bytes[0]++;
    assert_false(record_verify(stored, size, &other, (struct record_position){5, 64}, &record));

    /* Enough of them that some get past the header's own 16-bit check. */
    for (uint32_t step = 1; step < 400000; step++) {
        assert_false(
            record_verify(stored, size, &secret, (struct record_position){5 + step, 64}, &record));
        assert_false(record_verify(stored, size, &secret,
                                   (struct record_position){5, 64 + 4 * step}, &record));
    }
}

static void the_vector_code_chosen_at_run_time_gives_plain_xxh3(void **state)
{
    (void)state;
    for (size_t size = 0; size < 5000; size += 7)
        assert_int_equal(
            hash_bytes(&secret, material + 1, size),
            XXH3_64bits_withSecret(material + 1, size, secret.bytes, sizeof secret.bytes));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(records_of_every_extreme_come_back_whole),
        cmocka_unit_test(every_flipped_bit_is_noticed),
        cmocka_unit_test(a_record_passes_only_where_it_was_written),
        cmocka_unit_test(the_vector_code_chosen_at_run_time_gives_plain_xxh3),
    };

    random_fill(&(struct random){1}, &secret, sizeof secret);
    random_fill(&(struct random){2}, material, sizeof material);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
