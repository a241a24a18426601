#include "flash/log/manifest.h"

/* An upper bound on what a large value needs beyond its bytes: the headers and summaries of its
 * fragments, the unused end of each segment, and its manifest with the key. */
static uint64_t overhead_bytes(uint64_t segment_bytes, uint64_t capacity_bytes)
{
    enum { BYTES_PER_SEGMENT = 1536, FRAGMENT_HEADER_SHARE = 256 };

    return capacity_bytes / FRAGMENT_HEADER_SHARE +
           capacity_bytes / segment_bytes * BYTES_PER_SEGMENT + RECORD_MAX_KEY_BYTES;
}

struct value_limits value_limits_for(struct geometry geometry, uint64_t capacity_bytes,
                                     unsigned spare_segments)
{
    uint32_t extent_bytes = geometry.extent_bytes;
    uint64_t segment_bytes = (uint64_t)extent_bytes * geometry.ec.data;

    /* The limits follow from one extent, because device failures can narrow a segment to that. */
    struct value_limits limits = {
        .record_bytes = MIN(extent_bytes / 4, RECORD_MAX_VALUE_BYTES),
        .fragment_bytes = MIN(extent_bytes / 4, 128 << 10),
        .run_count =
            (MIN(extent_bytes / 2, RECORD_MAX_MANIFEST_BYTES) - MANIFEST_FIXED_BYTES) / RUN_BYTES,
    };

    /* At worst each fragment is a run, and every fourth is cut short by the end of a segment. */
    uint64_t addressable = (uint64_t)(limits.run_count - 4) / 4 * 3 * limits.fragment_bytes;

    /* Writing the end must not evict the start, which may lie at the very end of its segment. An
     * extent more covers the overhead. */
    uint64_t room = capacity_bytes - spare_segments * segment_bytes;
    uint64_t storable = room - MIN(MAX(room / 8, segment_bytes + extent_bytes), room / 2);

    limits.value_bytes = MAX(MIN(addressable, storable), limits.record_bytes);

    uint64_t needed = limits.value_bytes + overhead_bytes(segment_bytes, capacity_bytes);
    limits.slack_bytes = capacity_bytes - MIN(needed, capacity_bytes);
    return limits;
}

void manifest_write(const struct manifest *manifest, uint8_t *bytes)
{
    store64(bytes, manifest->value_size);
    store64(bytes + 8, manifest->last_sequence);
    store32(bytes + 16, manifest->fragment_bytes);
}

void manifest_write_run(struct fragment_run run, uint32_t number, uint8_t *bytes)
{
    bytes += MANIFEST_FIXED_BYTES + (size_t)number * RUN_BYTES;
    store32(bytes, run.slot);
    store32(bytes + 4, run.offset);
    store32(bytes + 8, run.bytes);
}

struct fragment_run manifest_run(const struct manifest *manifest, uint32_t number)
{
    const uint8_t *bytes = manifest->runs + (size_t)number * RUN_BYTES;
    return (struct fragment_run){load32(bytes), load32(bytes + 4), load32(bytes + 8)};
}

bool manifest_parse(const uint8_t *bytes, size_t size, struct manifest *manifest)
{
    uint64_t total = 0;

    if (size < MANIFEST_FIXED_BYTES)
        return false;

    *manifest = (struct manifest){load64(bytes), load64(bytes + 8), load32(bytes + 16),
                                  (uint32_t)((size - MANIFEST_FIXED_BYTES) / RUN_BYTES),
                                  bytes + MANIFEST_FIXED_BYTES};
    for (uint32_t number = 0; number < manifest->run_count; number++)
        total += manifest_run(manifest, number).bytes;
    return total == manifest->value_size && manifest->fragment_bytes &&
           manifest->fragment_bytes <= RECORD_MAX_VALUE_BYTES;
}

const struct segment *manifest_segment(const struct manifest *manifest, struct fragment_run run,
                                       const struct segment_table *table)
{
    uint64_t sequence = run.slot < table->slots ? table->segments[run.slot].sequence : 0;
    return sequence && sequence <= manifest->last_sequence ? &table->segments[run.slot] : NULL;
}

struct span manifest_fragment(const struct manifest *manifest, struct fragment_run run, uint32_t at,
                              bool has_checksum, uint32_t *fragment_bytes)
{
    uint32_t checksum_bytes = has_checksum ? RECORD_CHECKSUM_BYTES : 0;
    uint32_t number = at / manifest->fragment_bytes;

    *fragment_bytes = MIN(manifest->fragment_bytes, run.bytes - number * manifest->fragment_bytes);
    return (struct span){run.offset +
                             number * (checksum_bytes + record_bytes(0, manifest->fragment_bytes)),
                         checksum_bytes + record_bytes(0, *fragment_bytes)};
}
