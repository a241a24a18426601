#include "base/record.h"

enum { HEADER_CHECK_MASK = 0xffff };

uint64_t record_header(const struct record *record)
{
    uint32_t key_field = record_has_key(record->kind) ? record->key_size - 1 : 0;
    uint32_t value_field = record->value_size >> (record->kind == RECORD_MANIFEST ? 2 : 0);
    uint32_t sizes = (uint32_t)record->kind | key_field << 2 | value_field << 14;

    return (uint64_t)sizes << 32 | record->expiry;
}

void record_write(const struct record *record, uint8_t *bytes)
{
    store32(bytes + record_size(record) - RECORD_ALIGNMENT, 0);
    store64(bytes, record_header(record));
    if (record->key_size)
        memcpy(bytes + RECORD_HEADER_BYTES, record->key, record->key_size);
    if (record->value_size)
        memcpy(bytes + RECORD_HEADER_BYTES + record->key_size, record->value, record->value_size);
}

static uint64_t header_check(uint64_t header, struct record_position position)
{
    return hash_mix(header ^ (hash_mix(position.sequence) + position.offset)) & HEADER_CHECK_MASK;
}

uint64_t record_checksum(const struct record *record, const struct secret *secret,
                         struct record_position position)
{
    uint64_t header = record_header(record);
    uint64_t value_hash =
        record->value_size ? hash_bytes(secret, record->value, record->value_size) : 0;
    uint64_t covered[] = {header, record->hash, value_hash, position.sequence, position.offset};

    return hash_bytes(secret, covered, sizeof covered) << 16 | header_check(header, position);
}

uint32_t record_peek_checksummed(const uint8_t *bytes, struct record_position position)
{
    uint64_t checksum = load64(bytes);
    if (!checksum || (checksum & HEADER_CHECK_MASK) !=
                         header_check(load64(bytes + RECORD_CHECKSUM_BYTES), position))
        return 0;

    struct record record = record_parse(bytes + RECORD_CHECKSUM_BYTES);
    return RECORD_CHECKSUM_BYTES + record_size(&record);
}

bool record_verify(const uint8_t *bytes, size_t size, const struct secret *secret,
                   struct record_position position, struct record *record)
{
    if (size < RECORD_CHECKSUM_BYTES + RECORD_HEADER_BYTES)
        return false;

    uint32_t announced = record_peek_checksummed(bytes, position);
    if (!announced || announced > size)
        return false;

    /* Bytes that a device has just delivered are not in the CPU cache. */
    prefetch(bytes, announced);

    *record = record_parse(bytes + RECORD_CHECKSUM_BYTES);
    if (record->key_size)
        record->hash = hash_bytes(secret, record->key, record->key_size);
    return record_checksum(record, secret, position) == load64(bytes);
}
