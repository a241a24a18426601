/* Changes a summary, seals it again, and has the cache recover by it and then reclaim by it. */
#include "flash/format/summary.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support/require.h"
#include "tests/support/seed_image.h"

const unsigned fuzz_round_cost = 50;

static void require_records_in_order(const uint8_t *bytes, uint32_t size, uint32_t limit)
{
    struct summary_cursor cursor;
    struct listed_record record;

    if (!summary_open(&cursor, bytes, size, limit))
        return;

    uint64_t end = (uint64_t)cursor.previous.offset + cursor.previous.size;
    while (summary_next(&cursor, &record)) {
        require(record.span.offset >= end && record.span.offset % RECORD_ALIGNMENT == 0);
        end = (uint64_t)record.span.offset + record.span.size;
        require(record.span.size > 0 && end <= limit);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const struct seed_image *seed_image = NULL;
    struct simulated *machine = seed_image_copy(&seed_image);
    const struct secret *secret = &seed_image->superblock.secret;
    struct record_position position = {seed_image->summary_sequence, seed_image->summary_offset};
    uint8_t *bytes = malloc(seed_image->summary_size);
    struct record record;

    require(bytes);
    simulated_peek(machine, "a", bytes, seed_image->summary_size,
                   seed_image->summary_device_offset);
    require(record_verify(bytes, seed_image->summary_size, secret, position, &record));

    seed_image_patch(bytes + (record.value - bytes), record.value_size, data, size);
    store64(bytes, record_checksum(&record, secret, position));
    require(record_verify(bytes, seed_image->summary_size, secret, position, &record));
    simulated_poke(machine, "a", bytes, seed_image->summary_size,
                   seed_image->summary_device_offset);

    require_records_in_order(data, (uint32_t)size, UINT32_MAX);
    require_records_in_order(record.value, record.value_size, position.offset);
    require(seed_image_try(machine) > 0);
    free(bytes);
    return 0;
}

void fuzz_seeds(void (*add)(const void *data, size_t size))
{
    seed_image_seeds(add);
}
