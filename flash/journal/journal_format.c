#include "flash/journal/journal_format.h"

enum { CLOSED_BIT = 1 << 15 };

/* The body of ENTRY_OPEN and ENTRY_SEGMENT. */
enum {
    SEQUENCE_AT = 0,
    SINCE_AT = 8,
    SEAL_ORDER_AT = 16,
    SEAL_TIME_AT = 24,
    LENGTH_AT = 28,
    SUMMARY_OFFSET_AT = 32,
    SUMMARY_SIZE_AT = 36,
    EXPIRY_AT = 40,
    SMALLEST_AT = 44,
    RECORDS_AT = 48,
    DATA_CHUNKS_AT = 52,
    PARITY_CHUNKS_AT = 53,
    STREAM_AT = 54,
    FLAGS_AT = 55,
    EXTENTS_AT = 56,
};

enum { FLAG_SEALED = 1, FLAG_FRAGMENTS = 2, FLAG_UNSUMMARIZED = 4 };

void entry_write(const struct entry *entry, uint8_t *bytes)
{
    store64(bytes + entry_size(entry) - 8, 0);
    store64(bytes, (uint64_t)entry->argument << 32 | entry->slot << 4 | entry->type);
    if (entry->body)
        memcpy(bytes + ENTRY_HEADER_BYTES, entry->body, entry_body_bytes(entry));
}

bool entry_read(const uint8_t *bytes, size_t size, struct entry *entry)
{
    if (size < ENTRY_HEADER_BYTES)
        return false;

    uint32_t word = load32(bytes);
    if ((word & 15) < ENTRY_INVALIDATE || (word & 15) > ENTRY_KEY)
        return false;

    *entry = (struct entry){(enum entry_type)(word & 15), word >> 4, load32(bytes + 4),
                            bytes + ENTRY_HEADER_BYTES};
    return entry_size(entry) <= size;
}

static uint64_t state_bits(struct sector_state state)
{
    return state.used | (state.closed ? CLOSED_BIT : 0);
}

struct sector_state sector_state_of(const uint8_t *bytes)
{
    uint32_t bits = load32(bytes);

    return (struct sector_state){.used = bits & (CLOSED_BIT - 1), .closed = bits & CLOSED_BIT};
}

void sector_set_state(uint8_t *bytes, struct sector_state state)
{
    store64(bytes, state_bits(state));
}

static uint64_t sector_header(const uint8_t *bytes, const struct secret *secret,
                              const struct journal_generation *generation, uint32_t sector,
                              struct sector_state state)
{
    uint64_t covered[] = {hash_bytes(secret, bytes + SECTOR_HEADER_BYTES, state.used),
                          generation->nonce, state_bits(state) << 32 | sector};

    return hash_bytes(secret, covered, sizeof covered) << 16 | state_bits(state);
}

void sector_add_checksum(uint8_t *bytes, const struct secret *secret,
                         const struct journal_generation *generation, uint32_t sector,
                         struct sector_state state)
{
    store64(bytes, sector_header(bytes, secret, generation, sector, state));
}

bool sector_verify(const uint8_t *bytes, const struct secret *secret,
                   const struct journal_generation *generation, uint32_t sector,
                   struct sector_state *state)
{
    *state = sector_state_of(bytes);
    return state->used <= SECTOR_PAYLOAD_BYTES &&
           load64(bytes) == sector_header(bytes, secret, generation, sector, *state);
}

uint32_t generation_sectors(const struct journal_generation *generation)
{
    return (uint32_t)(generation->region_bytes / SECTOR_BYTES *
                      count_bits(generation->member_mask));
}

struct sector_address generation_locate(const struct journal_generation *generation,
                                        const struct volume *volume, uint32_t sector, unsigned copy)
{
    uint64_t position = (uint64_t)sector * SECTOR_BYTES;
    uint64_t in_region = position % generation->region_bytes;
    uint64_t member_mask = generation->member_mask;

    for (uint64_t skip = (position / generation->region_bytes + copy) % count_bits(member_mask);
         skip; skip--)
        member_mask &= member_mask - 1;

    const struct layout *layout =
        volume_journal_layout(volume, generation, lowest_bit(member_mask));
    return (struct sector_address){
        .member = lowest_bit(member_mask),
        .offset = layout->journal_offset + generation->index * layout->journal_area_bytes +
                  copy * generation->region_bytes + in_region,
        .bytes_to_region_end = generation->region_bytes - in_region,
    };
}

uint32_t segment_body_write(const struct segment *segment, uint8_t *body)
{
    store64(body + SEQUENCE_AT, segment->sequence);
    store64(body + SINCE_AT, segment->journal_since);
    store64(body + SEAL_ORDER_AT, segment->seal_order);
    store32(body + SEAL_TIME_AT, segment->seal_time);
    store32(body + LENGTH_AT, segment->appended);
    store32(body + SUMMARY_OFFSET_AT, segment->written_summary.offset);
    store32(body + SUMMARY_SIZE_AT, segment->written_summary.size);
    store32(body + EXPIRY_AT, segment->expiry);
    store32(body + SMALLEST_AT, segment->smallest_record);
    store32(body + RECORDS_AT, segment->records);
    body[DATA_CHUNKS_AT] = segment->ec.data;
    body[PARITY_CHUNKS_AT] = segment->ec.parity;
    body[STREAM_AT] = segment->stream;
    body[FLAGS_AT] = (uint8_t)((segment->state == SEGMENT_SEALED ? FLAG_SEALED : 0) |
                               (segment->has_fragments ? FLAG_FRAGMENTS : 0) |
                               (segment->has_unsummarized ? FLAG_UNSUMMARIZED : 0));

    for (size_t chunk = 0; chunk < ec_width(segment->ec); chunk++)
        store32(body + EXTENTS_AT + 4 * chunk, segment->extents[chunk]);
    return EXTENTS_AT + 4 * ec_width(segment->ec);
}

static bool body_fits(const struct entry *entry, struct geometry geometry)
{
    const uint8_t *body = entry->body;
    if (entry->argument < EXTENTS_AT)
        return false;

    struct ec_params ec = {body[DATA_CHUNKS_AT], body[PARITY_CHUNKS_AT]};
    uint64_t length = load32(body + LENGTH_AT);
    return ec.data && ec.data <= geometry.ec.data && ec.parity <= geometry.ec.parity &&
           entry->argument == EXTENTS_AT + 4 * ec_width(ec) && load64(body + SEQUENCE_AT) &&
           length <= (uint64_t)geometry.extent_bytes * ec.data &&
           (uint64_t)load32(body + SUMMARY_OFFSET_AT) + load32(body + SUMMARY_SIZE_AT) <= length;
}

bool segment_body_read(const struct entry *entry, struct geometry geometry, struct segment *segment)
{
    const uint8_t *body = entry->body;
    if (!body_fits(entry, geometry))
        return false;

    segment->sequence = load64(body + SEQUENCE_AT);
    segment->journal_since = load64(body + SINCE_AT);
    segment->seal_order = load64(body + SEAL_ORDER_AT);
    segment->seal_time = load32(body + SEAL_TIME_AT);
    segment->appended = load32(body + LENGTH_AT);
    segment->written_summary =
        (struct span){load32(body + SUMMARY_OFFSET_AT), load32(body + SUMMARY_SIZE_AT)};
    segment->summary = segment->written_summary;
    segment->expiry = load32(body + EXPIRY_AT);
    segment->smallest_record = load32(body + SMALLEST_AT);
    segment->records = load32(body + RECORDS_AT);
    segment->ec = (struct ec_params){body[DATA_CHUNKS_AT], body[PARITY_CHUNKS_AT]};
    segment->stream = body[STREAM_AT];
    segment->state = body[FLAGS_AT] & FLAG_SEALED ? SEGMENT_SEALED : SEGMENT_OPEN;
    segment->has_fragments = body[FLAGS_AT] & FLAG_FRAGMENTS;
    segment->has_unsummarized = body[FLAGS_AT] & FLAG_UNSUMMARIZED;

    for (size_t chunk = 0; chunk < ec_width(segment->ec); chunk++)
        segment->extents[chunk] = load32(body + EXTENTS_AT + 4 * chunk);
    return true;
}
