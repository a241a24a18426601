/* The superblock lists a cache's devices and geometry, and says where its journal is. Every device
 * has two copies. docs/internals/format.md gives the offsets. */
#pragma once

#include "base/clock.h"
#include "base/hash.h"
#include "flash/format/layout.h"
#include "flash/io/device.h"

enum {
    FORMAT_VERSION = 1,
    SUPERBLOCK_BYTES = PAGE_BYTES,
    HISTORY_LENGTH = 64,
    MARK_COUNT = 16,
    MAX_EPOCH = (1 << 24) - 1
};

enum member_state {
    MEMBER_NONE,
    MEMBER_ACTIVE,
    MEMBER_MISSING,  /* absent at the last open; may return */
    MEMBER_FAILED,   /* retired; comes back only as a new member */
    MEMBER_REPLACED, /* failed, and another device has taken over */
};

struct member {
    uint64_t id;
    uint64_t bytes;
    uint64_t confirmed_generation; /* a device with an older one has been rolled back */
    uint8_t state;
};

#define MAX_REGION_BYTES (UINT64_C(16) << 30)

/* One generation of the journal. It occupies one of the three journal areas on each of its members,
 * and is divided into one region for each member. */
struct journal_generation {
    uint64_t nonce;        /* seeds its checksums; 0 if there is no such generation */
    uint64_t member_mask;  /* the members that store it */
    uint64_t region_bytes; /* each region is stored on `copies` members */
    uint32_t serial;
    uint32_t synced_sectors; /* how many are closed and durable */
    uint8_t index;           /* of its journal area */
    uint8_t copies;
};

struct journal_header {
    struct journal_generation previous;
    struct journal_generation current;
};

/* Returns the journal area that neither generation uses. */
static inline uint8_t journal_spare_index(const struct journal_header *header)
{
    uint8_t index = 0;

    while (index == header->current.index ||
           (header->previous.nonce && index == header->previous.index))
        index++;
    return index;
}

struct superblock {
    uint8_t cache_id[16];
    uint8_t member;      /* the member that holds this copy */
    uint8_t clean;       /* closed, with everything synced */
    uint32_t epoch;      /* counts opens */
    uint64_t generation; /* counts updates */
    uint64_t boot_id;
    struct geometry geometry;
    uint32_t segment_slots;
    struct clock_stamp stamp;
    struct journal_header journal;
    struct secret secret;
    uint64_t history[HISTORY_LENGTH]; /* a random number for each recent open, by epoch */
    struct member members[MAX_DEVICES];
    uint64_t marks[MARK_COUNT]; /* the persistent counters of weir_mark */
};

enum superblock_finding {
    SUPERBLOCK_ABSENT,
    SUPERBLOCK_FORMAT_MARKER,
    SUPERBLOCK_DAMAGED,
    SUPERBLOCK_DAMAGED_OR_NEWER,
    SUPERBLOCK_NEWER,
    SUPERBLOCK_VALID,
};

void superblock_encode(const struct superblock *superblock, uint8_t *page);

/* A format marker is written where a blank device's first superblock will go. It says that the
 * device still counts as blank, whatever else a crash leaves on it. */
void superblock_encode_format_marker(uint8_t *page);

/* Checks every field, so a superblock that is SUPERBLOCK_VALID is safe to use whatever the page
 * held. */
enum superblock_finding superblock_decode(const uint8_t *page, struct superblock *superblock);

/* Whether the page could be a superblock that was truncated and then filled with zeros. Such a page
 * begins with the magic, or holds only the start of the magic, or is all zeros. */
bool superblock_may_be_cut(const uint8_t *page);

uint32_t superblock_version(const uint8_t *page);

static inline uint64_t superblock_open_nonce(const struct superblock *superblock)
{
    return superblock->history[superblock->epoch % HISTORY_LENGTH];
}

static inline bool superblock_is_later(const struct superblock *a, const struct superblock *b)
{
    return a->epoch != b->epoch ? a->epoch > b->epoch : a->generation > b->generation;
}

/* A mask of the members in one state. */
uint64_t superblock_members(const struct superblock *superblock, enum member_state state);
