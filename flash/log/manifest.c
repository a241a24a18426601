#include "flash/log/manifest.h"

/* An upper bound on what a large value needs beyond its bytes: the headers and summaries of its
 * pieces, the unused end of each segment, and its head with the key. */
static uint64_t overhead_bytes(uint64_t segment_bytes, uint64_t capacity_bytes)
{
    enum { BYTES_PER_SEGMENT = 1536, PIECE_HEADER_SHARE = 256 };

    return capacity_bytes / PIECE_HEADER_SHARE +
           capacity_bytes / segment_bytes * BYTES_PER_SEGMENT + RECORD_MAX_KEY_BYTES;
}

struct value_limits value_limits_for(struct geometry geometry, uint64_t capacity_bytes,
                                     unsigned spare_segments)
{
    uint32_t extent_bytes = geometry.extent_bytes;
    uint64_t segment_bytes = (uint64_t)extent_bytes * geometry.code.data;

    /* By one extent, not one segment: stripes may narrow to that. */
    struct value_limits limits = {
        .record_bytes = MIN(extent_bytes / 4, RECORD_MAX_VALUE_BYTES),
        .piece_bytes = MIN(extent_bytes / 4, 128 << 10),
        .run_count = (MIN(extent_bytes / 2, RECORD_MAX_HEAD_BYTES) - HEAD_FIXED_BYTES) / RUN_BYTES,
    };

    /* At worst each piece is a run, and every fourth is cut short by the end of a segment. */
    uint64_t addressable = (uint64_t)(limits.run_count - 4) / 4 * 3 * limits.piece_bytes;

    /* Writing the end must not evict the start, which may lie at the very end of its segment. An
     * extent more covers the overhead. */
    uint64_t room = capacity_bytes - spare_segments * segment_bytes;
    uint64_t storable = room - MIN(MAX(room / 8, segment_bytes + extent_bytes), room / 2);

    limits.value_bytes = MAX(MIN(addressable, storable), limits.record_bytes);

    uint64_t needed = limits.value_bytes + overhead_bytes(segment_bytes, capacity_bytes);
    limits.slack_bytes = capacity_bytes - MIN(needed, capacity_bytes);
    return limits;
}

void head_write(const struct head *head, uint8_t *bytes)
{
    store64(bytes, head->value_size);
    store64(bytes + 8, head->last_sequence);
    store32(bytes + 16, head->piece_bytes);
}

void head_write_run(struct run run, uint32_t number, uint8_t *bytes)
{
    bytes += HEAD_FIXED_BYTES + (size_t)number * RUN_BYTES;
    store32(bytes, run.slot);
    store32(bytes + 4, run.offset);
    store32(bytes + 8, run.bytes);
}

struct run head_run(const struct head *head, uint32_t number)
{
    const uint8_t *bytes = head->runs + (size_t)number * RUN_BYTES;
    return (struct run){load32(bytes), load32(bytes + 4), load32(bytes + 8)};
}

bool head_parse(const uint8_t *bytes, size_t size, struct head *head)
{
    uint64_t total = 0;

    if (size < HEAD_FIXED_BYTES)
        return false;

    *head =
        (struct head){load64(bytes), load64(bytes + 8), load32(bytes + 16),
                      (uint32_t)((size - HEAD_FIXED_BYTES) / RUN_BYTES), bytes + HEAD_FIXED_BYTES};
    for (uint32_t number = 0; number < head->run_count; number++)
        total += head_run(head, number).bytes;
    return total == head->value_size && head->piece_bytes &&
           head->piece_bytes <= RECORD_MAX_VALUE_BYTES;
}

const struct segment *head_segment(const struct head *head, struct run run,
                                   const struct table *table)
{
    uint64_t sequence = run.slot < table->slots ? table->segments[run.slot].sequence : 0;
    return sequence && sequence <= head->last_sequence ? &table->segments[run.slot] : NULL;
}

struct span head_piece(const struct head *head, struct run run, uint32_t at, bool is_sealed,
                       uint32_t *piece_bytes)
{
    uint32_t seal_bytes = is_sealed ? RECORD_SEAL_BYTES : 0;
    uint32_t number = at / head->piece_bytes;

    *piece_bytes = MIN(head->piece_bytes, run.bytes - number * head->piece_bytes);
    return (struct span){run.offset + number * (seal_bytes + record_bytes(0, head->piece_bytes)),
                         seal_bytes + record_bytes(0, *piece_bytes)};
}
