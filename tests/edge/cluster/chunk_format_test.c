/* Coding a slice into chunks, against the plain bytes as the model. */
#include "edge/cluster/chunk_format.h"

#include "base/bytes.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

static const struct ec_params codes[] = {{3, 1}, {1, 1}, {1, 0}};

struct coded {
    struct coded_slice slice;
    uint8_t *plain;
    struct chunk *chunks[MAX_HOLDERS];
};

static struct coded encode(struct random *random, struct ec_params ec, uint32_t bytes)
{
    struct coded coded = {
        {ec, random_next(random), random_next(random), bytes}, malloc(bytes), {0}};
    struct output output = {0};

    assert_non_null(coded.plain);
    random_fill(random, coded.plain, bytes);
    output_copy(&output, coded.plain, bytes);
    assert_true(chunks_encode(&coded.slice, &output, coded.chunks));
    assert_int_equal(output.size, 0);
    output_free(&output);
    return coded;
}

static void release(struct coded *coded)
{
    for (size_t i = 0; i < MAX_HOLDERS; i++)
        chunk_release(coded->chunks[i]);
    free(coded->plain);
}

static struct chunk *part_of(const struct chunk *chunk, struct row first, struct row last)
{
    struct chunk *part = chunk_new(last.chunk_end - first.chunk_start);

    assert_non_null(part);
    assert_non_null(chunk);
    assert_true(last.chunk_end <= chunk->size);
    memcpy(part->data, chunk->data + first.chunk_start, part->size);
    return part;
}

/* Reads the rows around a range without chunk `lost`, and compares the range. */
static void check_range(const struct coded *coded, uint32_t start, uint32_t end, unsigned lost)
{
    const struct coded_slice *slice = &coded->slice;
    struct row first = row_at(slice, start);
    struct row last = row_at(slice, end - 1);
    struct chunk *parts[MAX_HOLDERS] = {0};

    for (unsigned i = 0; i < ec_width(slice->ec); i++) {
        if (i == lost)
            continue;
        parts[i] = part_of(coded->chunks[i], first, last);
        assert_int_equal(chunk_check(slice, i, first, last, parts[i]), CHUNK_GOOD);
    }
    if (lost < slice->ec.data)
        parts[lost] = chunk_rebuild(slice, lost, first, last, parts);

    for (uint32_t at = start, size; at < end; at += size) {
        struct row row = row_at(slice, at);
        const struct chunk *part = parts[(at - row.start) / row.sub_chunk_bytes];
        uint32_t within = (at - row.start) % row.sub_chunk_bytes;

        size = MIN(row.sub_chunk_bytes - within, end - at);
        assert_non_null(part);
        assert_memory_equal(row_bytes_in(part, first, row) + within, coded->plain + at, size);
    }
    for (size_t i = 0; i < MAX_HOLDERS; i++)
        chunk_release(parts[i]);
}

static uint32_t random_size(struct random *random)
{
    uint64_t near_an_edge = random_below(random, 17) * SUB_CHUNK_BYTES + random_below(random, 7);

    return (uint32_t)(random_below(random, 2) ? clamp(near_an_edge, 4, SLICE_BYTES + 3) - 3
                                              : 1 + random_below(random, SLICE_BYTES));
}

static void any_range_is_read_without_any_one_chunk(void **state)
{
    struct random random = {1};

    (void)state;
    for (size_t round = 0; round < 240 / TEST_STRIDE; round++) {
        struct ec_params ec = codes[round % COUNT_OF(codes)];
        struct coded coded = encode(&random, ec, random_size(&random));
        uint32_t start = (uint32_t)random_below(&random, coded.slice.bytes);
        uint32_t end = start + 1 + (uint32_t)random_below(&random, coded.slice.bytes - start);

        for (unsigned lost = ec.parity ? 0 : ec.data; lost <= ec.data; lost++) {
            check_range(&coded, 0, coded.slice.bytes, lost);
            check_range(&coded, start, end, lost);
        }
        assert_true(coded.chunks[0] && coded.chunks[0]->size <= MAX_CHUNK_BYTES);
        release(&coded);
    }
}

static void two_lost_chunks_cannot_be_rebuilt(void **state)
{
    struct coded coded = encode(&(struct random){2}, codes[0], 1000);
    struct row row = row_at(&coded.slice, 0);
    struct chunk *parts[MAX_HOLDERS] = {NULL, NULL, coded.chunks[2], coded.chunks[3]};

    (void)state;
    assert_null(chunk_rebuild(&coded.slice, 0, row, row, parts));
    release(&coded);
}

static void chunk_of_anything_else_is_absent(void **state)
{
    struct coded coded = encode(&(struct random){3}, codes[0], SLICE_BYTES);
    struct coded_slice others[] = {coded.slice, coded.slice, coded.slice, coded.slice};
    struct row row = row_at(&coded.slice, 0);
    struct row next = row_at(&coded.slice, row.bytes);
    struct chunk *part = part_of(coded.chunks[1], row, row);

    (void)state;
    others[0].id++;
    others[1].number++;
    others[2].bytes--;
    others[3].ec.data = 1;
    assert_int_equal(chunk_check(&coded.slice, 1, row, row, part), CHUNK_GOOD);
    for (size_t i = 0; i < COUNT_OF(others); i++)
        assert_int_equal(chunk_check(&others[i], 1, row, row, part), CHUNK_ABSENT);

    assert_int_equal(chunk_check(&coded.slice, 2, row, row, part), CHUNK_ABSENT);
    assert_int_equal(chunk_check(&coded.slice, 1, next, next, part), CHUNK_ABSENT);
    assert_int_equal(chunk_check(&coded.slice, 1, row, next, part), CHUNK_ABSENT);
    assert_int_equal(chunk_check(&coded.slice, 1, row, row, NULL), CHUNK_ABSENT);
    chunk_release(part);
    release(&coded);
}

static void no_flipped_bit_passes(void **state)
{
    struct random random = {4};
    struct coded coded = encode(&random, codes[0], 200 * 1024);
    struct row first = row_at(&coded.slice, 0);
    struct row last = row_at(&coded.slice, coded.slice.bytes - 1);
    struct chunk *chunk = coded.chunks[3];

    (void)state;
    assert_non_null(chunk);
    for (size_t round = 0; round < 1000; round++) {
        size_t at = round < SUB_CHUNK_HEADER_BYTES ? round : random_below(&random, chunk->size);
        uint8_t flip = (uint8_t)bit((unsigned)random_below(&random, 8));

        chunk->data[at] ^= flip;
        assert_int_not_equal(chunk_check(&coded.slice, 3, first, last, chunk), CHUNK_GOOD);
        chunk->data[at] ^= flip;
    }
    assert_int_equal(chunk_check(&coded.slice, 3, first, last, chunk), CHUNK_GOOD);
    release(&coded);
}

/* Chunks outlive a release, and nodes of two releases read each other's. */
static void stored_format_is_fixed(void **state)
{
    static const char header[] = "\x07\0\0\0\0\0\0\0\x09\0\0\0\0\0\0\0\x04\0\0\0\x03\x01\x01\0";
    struct coded_slice slice = {{3, 1}, 7, 9, 4};
    struct chunk *chunks[MAX_HOLDERS];
    struct output output = {0};

    (void)state;
    output_copy(&output, "abcd", 4);
    assert_true(chunks_encode(&slice, &output, chunks));
    assert_int_equal(chunks[1]->size, SUB_CHUNK_HEADER_BYTES + 2);
    assert_memory_equal(chunks[1]->data + 8, header, sizeof header - 1);
    assert_memory_equal(chunks[1]->data + SUB_CHUNK_HEADER_BYTES, "cd", 2);
    assert_int_equal(load64(chunks[3]->data), 0x90a522334b3733fc);

    for (size_t i = 0; i < MAX_HOLDERS; i++)
        chunk_release(chunks[i]);
    output_free(&output);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_range_is_read_without_any_one_chunk),
        cmocka_unit_test(two_lost_chunks_cannot_be_rebuilt),
        cmocka_unit_test(chunk_of_anything_else_is_absent),
        cmocka_unit_test(no_flipped_bit_passes),
        cmocka_unit_test(stored_format_is_fixed),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
