/* The format of a record. It is the same in DRAM and on flash, except that on flash a checksum
 * comes first.
 *
 *   on flash only |
 *   +-------------+----------+----------+-----+-------+---------------+
 *   | checksum, 8 | expiry 4 | sizes, 4 | key | value | zeros, 0 to 3 |
 *   +-------------+----------+----------+-----+-------+---------------+
 *
 *   sizes:    bits 0-1 kind, 2-13 key size - 1, 14-31 value size (a manifest's in units of 4)
 *   checksum: bits 0-15 check the header, so that a scan can skip garbage quickly;
 *             bits 16-63 check everything.
 *
 * Both checks cover the record's position, and the second also covers the cache's secret. Neither
 * old data in a reused segment nor bytes inside a user's value can therefore pass as a record. */
#pragma once

#include <stdbool.h>

#include "base/bytes.h"
#include "base/hash.h"

enum {
    RECORD_CHECKSUM_BYTES = 8,
    RECORD_HEADER_BYTES = 8,
    RECORD_ALIGNMENT = 4,
    RECORD_MAX_KEY_BYTES = 4096,
    RECORD_MAX_VALUE_BYTES = (1 << 18) - 1,
    RECORD_MAX_MANIFEST_BYTES = 768 << 10,
    RECORD_MAX_BYTES = 776 << 10, /* with checksum, header and key */
};

enum record_kind {
    RECORD_VALUE,
    RECORD_MANIFEST, /* lists the fragments of a large value */
    RECORD_FRAGMENT, /* has no key */
    RECORD_SUMMARY,  /* has no key */
};

/* A parsed record. `key` and `value` point to memory that it does not own. */
struct record {
    enum record_kind kind;
    uint32_t expiry; /* on the cache's clock; 0 for never */
    uint32_t key_size;
    uint32_t value_size;
    const uint8_t *key;
    const uint8_t *value;
    uint64_t hash; /* of the key, or 0; record_parse does not set it */
};

struct record_position {
    uint64_t sequence; /* of the segment; never repeats */
    uint32_t offset;
};

static inline bool record_has_key(enum record_kind kind)
{
    return kind == RECORD_VALUE || kind == RECORD_MANIFEST;
}

/* The size without a checksum. */
static inline uint32_t record_bytes(uint32_t key_size, uint32_t value_size)
{
    return align_up32(RECORD_HEADER_BYTES + key_size + value_size, RECORD_ALIGNMENT);
}

static inline uint32_t record_size(const struct record *record)
{
    return record_bytes(record->key_size, record->value_size);
}

static inline bool is_expired(uint32_t expiry, uint32_t now)
{
    return expiry != 0 && expiry <= now;
}

/* Parses the header at `bytes`, which is just after the checksum if there is one. Nothing is
 * verified. */
static inline struct record record_parse(const uint8_t *bytes)
{
    uint32_t sizes = load32(bytes + 4);
    struct record record = {.kind = (enum record_kind)(sizes & 3), .expiry = load32(bytes)};

    record.key_size = record_has_key(record.kind) ? (sizes >> 2 & 0xfff) + 1 : 0;
    record.value_size = (sizes >> 14) << (record.kind == RECORD_MANIFEST ? 2 : 0);
    record.key = bytes + RECORD_HEADER_BYTES;
    record.value = record.key + record.key_size;
    return record;
}

uint64_t record_header(const struct record *record);

/* Writes record_size(record) bytes. */
void record_write(const struct record *record, uint8_t *bytes);

uint64_t record_checksum(const struct record *record, const struct secret *secret,
                         struct record_position position);

/* Returns the record's size, with its checksum, from its first 16 bytes. Returns 0 if they fail the
 * header check. */
uint32_t record_peek_checksummed(const uint8_t *bytes, struct record_position position);

/* Reports whether `bytes` starts with a complete record whose checksum is correct, and parses
 * it. */
bool record_verify(const uint8_t *bytes, size_t size, const struct secret *secret,
                   struct record_position position, struct record *record);
