/* Encodes and decodes superblocks.
 *
 *   0 magic "WEIRCACH" | 8 checksum of the rest | 16 version | 20 the fields, packed | zeros
 *
 * The first 20 bytes keep their meaning in every version. A format marker is "WEIRBLNK" and
 * zeros. */
#include "flash/format/superblock.h"

#include "base/bytes.h"

enum { CHECKSUM_AT = 8, VERSION_AT = 16, FIELDS_AT = 20, MAX_SEGMENT_SLOTS = 1 << 26 };

static const char magic[8] = {'W', 'E', 'I', 'R', 'C', 'A', 'C', 'H'};
static const char format_marker[8] = {'W', 'E', 'I', 'R', 'B', 'L', 'N', 'K'};

/* One list of the fields serves to encode and to decode. One of the two pointers is NULL. */
struct codec {
    const uint8_t *from;
    uint8_t *to;
    size_t at;
};

static void codec_field(struct codec *codec, void *field, size_t size)
{
    if (codec->to)
        memcpy(codec->to + codec->at, field, size);
    else
        memcpy(field, codec->from + codec->at, size);
    codec->at += size;
}

#define CODEC_FIELD(codec, field) codec_field((codec), &(field), sizeof(field))

static void codec_stamp(struct codec *codec, struct clock_stamp *stamp)
{
    uint8_t from_caller = stamp->from_caller;

    CODEC_FIELD(codec, stamp->cache_ns);
    CODEC_FIELD(codec, stamp->wall_ns);
    CODEC_FIELD(codec, stamp->boot_ns);
    CODEC_FIELD(codec, from_caller);
    stamp->from_caller = from_caller;
}

static void codec_generation(struct codec *codec, struct journal_generation *generation)
{
    CODEC_FIELD(codec, generation->nonce);
    CODEC_FIELD(codec, generation->member_mask);
    CODEC_FIELD(codec, generation->region_bytes);
    CODEC_FIELD(codec, generation->serial);
    CODEC_FIELD(codec, generation->synced_sectors);
    CODEC_FIELD(codec, generation->index);
    CODEC_FIELD(codec, generation->copies);
}

static void codec_fields(struct codec *codec, struct superblock *superblock)
{
    CODEC_FIELD(codec, superblock->cache_id);
    CODEC_FIELD(codec, superblock->epoch);
    CODEC_FIELD(codec, superblock->generation);
    CODEC_FIELD(codec, superblock->boot_id);
    CODEC_FIELD(codec, superblock->member);
    CODEC_FIELD(codec, superblock->clean);
    CODEC_FIELD(codec, superblock->geometry.ec.data);
    CODEC_FIELD(codec, superblock->geometry.ec.parity);
    CODEC_FIELD(codec, superblock->geometry.extent_bytes);
    CODEC_FIELD(codec, superblock->segment_slots);
    codec_stamp(codec, &superblock->stamp);
    codec_generation(codec, &superblock->journal.previous);
    codec_generation(codec, &superblock->journal.current);
    CODEC_FIELD(codec, superblock->secret);
    CODEC_FIELD(codec, superblock->history);

    for (unsigned i = 0; i < MAX_DEVICES; i++) {
        CODEC_FIELD(codec, superblock->members[i].id);
        CODEC_FIELD(codec, superblock->members[i].bytes);
        CODEC_FIELD(codec, superblock->members[i].confirmed_generation);
        CODEC_FIELD(codec, superblock->members[i].state);
    }
    CODEC_FIELD(codec, superblock->marks);
}

static uint64_t checksum(const uint8_t *page)
{
    return hash_public(page + VERSION_AT, SUPERBLOCK_BYTES - VERSION_AT);
}

void superblock_encode(const struct superblock *superblock, uint8_t *page)
{
    struct superblock fields = *superblock;

    memset(page, 0, SUPERBLOCK_BYTES);
    memcpy(page, magic, sizeof magic);
    store32(page + VERSION_AT, FORMAT_VERSION);
    codec_fields(&(struct codec){.to = page, .at = FIELDS_AT}, &fields);
    store64(page + CHECKSUM_AT, checksum(page));
}

void superblock_encode_format_marker(uint8_t *page)
{
    memset(page, 0, SUPERBLOCK_BYTES);
    memcpy(page, format_marker, sizeof format_marker);
}

static bool is_format_marker(const uint8_t *page)
{
    uint8_t expected[SUPERBLOCK_BYTES];

    superblock_encode_format_marker(expected);
    return memcmp(page, expected, sizeof expected) == 0;
}

static bool geometry_is_sound(struct geometry geometry)
{
    return geometry.ec.data && geometry.ec.parity <= MAX_PARITY &&
           ec_width(geometry.ec) <= MAX_CHUNKS && geometry.extent_bytes &&
           geometry.extent_bytes % CHUNK_BYTES == 0 &&
           (uint64_t)geometry.extent_bytes * geometry.ec.data <= MAX_SEGMENT_BYTES;
}

static bool member_is_sound(const struct member *member, uint32_t extent_bytes)
{
    return member->state == MEMBER_NONE ||
           (member->state <= MEMBER_REPLACED && member->bytes <= INT64_MAX &&
            layout_of(member->bytes, extent_bytes).extent_count >= MIN_SEGMENTS);
}

static bool generation_is_sound(const struct journal_generation *generation,
                                const struct superblock *superblock)
{
    if (!generation->nonce)
        return true;
    if (generation->index >= JOURNAL_AREAS || !generation->copies ||
        generation->copies > count_bits(generation->member_mask) ||
        generation->copies > MAX_PARITY + 1 || !generation->region_bytes ||
        generation->region_bytes % PAGE_BYTES || generation->region_bytes > MAX_REGION_BYTES)
        return false;

    for (uint64_t member_mask = generation->member_mask; member_mask;
         member_mask &= member_mask - 1) {
        const struct member *member = &superblock->members[lowest_bit(member_mask)];
        struct layout layout = layout_of(member->bytes, superblock->geometry.extent_bytes);

        if (member->state == MEMBER_NONE ||
            generation->region_bytes * generation->copies > layout.journal_area_bytes)
            return false;
    }
    return true;
}

static bool is_sound(const struct superblock *superblock)
{
    if (!geometry_is_sound(superblock->geometry) || superblock->member >= MAX_DEVICES ||
        superblock->members[superblock->member].state == MEMBER_NONE ||
        superblock->epoch > MAX_EPOCH || !superblock->segment_slots ||
        superblock->segment_slots > MAX_SEGMENT_SLOTS)
        return false;

    for (unsigned i = 0; i < MAX_DEVICES; i++) {
        if (!member_is_sound(&superblock->members[i], superblock->geometry.extent_bytes))
            return false;
    }
    return generation_is_sound(&superblock->journal.previous, superblock) &&
           generation_is_sound(&superblock->journal.current, superblock);
}

bool superblock_may_be_cut(const uint8_t *page)
{
    size_t at = 0;

    while (at < sizeof magic && page[at] == (uint8_t)magic[at])
        at++;
    if (at == sizeof magic)
        return true;

    while (at < SUPERBLOCK_BYTES && !page[at])
        at++;
    return at == SUPERBLOCK_BYTES;
}

uint32_t superblock_version(const uint8_t *page)
{
    return load32(page + VERSION_AT);
}

enum superblock_finding superblock_decode(const uint8_t *page, struct superblock *superblock)
{
    if (memcmp(page, magic, sizeof magic) != 0)
        return is_format_marker(page) ? SUPERBLOCK_FORMAT_MARKER : SUPERBLOCK_ABSENT;

    bool whole = load64(page + CHECKSUM_AT) == checksum(page);
    if (superblock_version(page) > FORMAT_VERSION)
        return whole ? SUPERBLOCK_NEWER : SUPERBLOCK_DAMAGED_OR_NEWER;
    if (!whole || superblock_version(page) != FORMAT_VERSION)
        return SUPERBLOCK_DAMAGED;

    *superblock = (struct superblock){0};
    codec_fields(&(struct codec){.from = page, .at = FIELDS_AT}, superblock);
    return is_sound(superblock) ? SUPERBLOCK_VALID : SUPERBLOCK_DAMAGED;
}

uint64_t superblock_members(const struct superblock *superblock, enum member_state state)
{
    uint64_t mask = 0;

    for (unsigned i = 0; i < MAX_DEVICES; i++)
        mask |= superblock->members[i].state == state ? bit(i) : 0;
    return mask;
}
