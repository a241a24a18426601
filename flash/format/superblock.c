/*   0 magic "WEIRCACH" | 8 checksum of the rest | 16 version | 20 the fields, packed | zeros
 *
 * The first 20 bytes keep their meaning in every version. A claim is "WEIRBLNK" and zeros. */
#include "flash/format/superblock.h"

#include "base/bytes.h"

enum { CHECKSUM_AT = 8, VERSION_AT = 16, FIELDS_AT = 20, MAX_SEGMENT_SLOTS = 1 << 26 };

static const char magic[8] = {'W', 'E', 'I', 'R', 'C', 'A', 'C', 'H'};
static const char claim[8] = {'W', 'E', 'I', 'R', 'B', 'L', 'N', 'K'};

/* One list of the fields serves both directions: one of the two pointers is NULL. */
struct codec {
    const uint8_t *from;
    uint8_t *to;
    size_t at;
};

static void carry(struct codec *codec, void *field, size_t size)
{
    if (codec->to)
        memcpy(codec->to + codec->at, field, size);
    else
        memcpy(field, codec->from + codec->at, size);
    codec->at += size;
}

#define CARRY(codec, field) carry((codec), &(field), sizeof(field))

static void carry_stamp(struct codec *codec, struct clock_stamp *stamp)
{
    uint8_t from_caller = stamp->from_caller;

    CARRY(codec, stamp->cache_ns);
    CARRY(codec, stamp->wall_ns);
    CARRY(codec, stamp->boot_ns);
    CARRY(codec, from_caller);
    stamp->from_caller = from_caller;
}

static void carry_part(struct codec *codec, struct journal_part *part)
{
    CARRY(codec, part->nonce);
    CARRY(codec, part->hosts);
    CARRY(codec, part->lane_bytes);
    CARRY(codec, part->serial);
    CARRY(codec, part->synced_sectors);
    CARRY(codec, part->index);
    CARRY(codec, part->copies);
}

static void carry_fields(struct codec *codec, struct superblock *superblock)
{
    CARRY(codec, superblock->cache_id);
    CARRY(codec, superblock->epoch);
    CARRY(codec, superblock->generation);
    CARRY(codec, superblock->boot_id);
    CARRY(codec, superblock->member);
    CARRY(codec, superblock->clean);
    CARRY(codec, superblock->geometry.code.data);
    CARRY(codec, superblock->geometry.code.parity);
    CARRY(codec, superblock->geometry.extent_bytes);
    CARRY(codec, superblock->segment_slots);
    carry_stamp(codec, &superblock->stamp);
    carry_part(codec, &superblock->journal.previous);
    carry_part(codec, &superblock->journal.current);
    CARRY(codec, superblock->secret);
    CARRY(codec, superblock->history);

    for (unsigned i = 0; i < MAX_DEVICES; i++) {
        CARRY(codec, superblock->members[i].id);
        CARRY(codec, superblock->members[i].bytes);
        CARRY(codec, superblock->members[i].confirmed_generation);
        CARRY(codec, superblock->members[i].state);
    }
    CARRY(codec, superblock->marks);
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
    carry_fields(&(struct codec){.to = page, .at = FIELDS_AT}, &fields);
    store64(page + CHECKSUM_AT, checksum(page));
}

void superblock_encode_claim(uint8_t *page)
{
    memset(page, 0, SUPERBLOCK_BYTES);
    memcpy(page, claim, sizeof claim);
}

static bool is_claim(const uint8_t *page)
{
    uint8_t expected[SUPERBLOCK_BYTES];

    superblock_encode_claim(expected);
    return memcmp(page, expected, sizeof expected) == 0;
}

static bool geometry_is_sound(struct geometry geometry)
{
    return geometry.code.data && geometry.code.parity <= MAX_PARITY &&
           code_width(geometry.code) <= MAX_CHUNKS && geometry.extent_bytes &&
           geometry.extent_bytes % CHUNK_BYTES == 0 &&
           (uint64_t)geometry.extent_bytes * geometry.code.data <= MAX_SEGMENT_BYTES;
}

static bool member_is_sound(const struct member *member, uint32_t extent_bytes)
{
    return member->state == MEMBER_NONE ||
           (member->state <= MEMBER_REPLACED && member->bytes <= INT64_MAX &&
            layout_of(member->bytes, extent_bytes).extent_count >= MIN_SEGMENTS);
}

static bool part_is_sound(const struct journal_part *part, const struct superblock *superblock)
{
    if (!part->nonce)
        return true;
    if (part->index >= JOURNAL_PARTS || !part->copies || part->copies > count_bits(part->hosts) ||
        part->copies > MAX_PARITY + 1 || !part->lane_bytes || part->lane_bytes % PAGE_BYTES ||
        part->lane_bytes > MAX_LANE_BYTES)
        return false;

    for (uint64_t hosts = part->hosts; hosts; hosts &= hosts - 1) {
        const struct member *host = &superblock->members[lowest_bit(hosts)];
        struct layout layout = layout_of(host->bytes, superblock->geometry.extent_bytes);

        if (host->state == MEMBER_NONE ||
            part->lane_bytes * part->copies > layout.journal_part_bytes)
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
    return part_is_sound(&superblock->journal.previous, superblock) &&
           part_is_sound(&superblock->journal.current, superblock);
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
        return is_claim(page) ? SUPERBLOCK_CLAIM : SUPERBLOCK_ABSENT;

    bool whole = load64(page + CHECKSUM_AT) == checksum(page);
    if (superblock_version(page) > FORMAT_VERSION)
        return whole ? SUPERBLOCK_NEWER : SUPERBLOCK_DAMAGED_OR_NEWER;
    if (!whole || superblock_version(page) != FORMAT_VERSION)
        return SUPERBLOCK_DAMAGED;

    *superblock = (struct superblock){0};
    carry_fields(&(struct codec){.from = page, .at = FIELDS_AT}, superblock);
    return is_sound(superblock) ? SUPERBLOCK_VALID : SUPERBLOCK_DAMAGED;
}

uint64_t superblock_members(const struct superblock *superblock, enum member_state state)
{
    uint64_t mask = 0;

    for (unsigned i = 0; i < MAX_DEVICES; i++)
        mask |= superblock->members[i].state == state ? bit(i) : 0;
    return mask;
}
