#include "flash/format/summary.h"

enum { ENTRY_BYTES = SUMMARY_LEAST_ENTRY_BYTES, HAS_EXPIRY = 1, NO_KEY = 2, FLAG_MASK = 3 };

void summary_add(struct summary_builder *builder, struct span previous, const struct record *record,
                 struct span span)
{
    if (!builder->size) {
        store32(builder->bytes, previous.offset);
        store32(builder->bytes + 4, previous.size);
        store32(builder->bytes + 8, span.offset);
        builder->size = SUMMARY_HEADER_BYTES;
    }

    uint8_t *entry = builder->bytes + builder->size;
    store64(entry, record->hash);
    store32(entry + 8, span.size | (record->expiry ? HAS_EXPIRY : 0) |
                           (record_has_key(record->kind) ? 0 : NO_KEY));
    store32(entry + ENTRY_BYTES, record->expiry);
    builder->size += record->expiry ? SUMMARY_MAX_ENTRY_BYTES : ENTRY_BYTES;
}

bool summary_open(struct summary_cursor *cursor, const uint8_t *bytes, uint32_t size,
                  uint32_t limit)
{
    if (size < SUMMARY_HEADER_BYTES)
        return false;

    *cursor = (struct summary_cursor){
        .previous = {load32(bytes), load32(bytes + 4)},
        .next = bytes + SUMMARY_HEADER_BYTES,
        .end = bytes + size,
        .offset = load32(bytes + 8),
        .limit = limit,
    };
    return cursor->offset <= limit && cursor->offset % RECORD_ALIGNMENT == 0 &&
           (uint64_t)cursor->previous.offset + cursor->previous.size <= cursor->offset;
}

bool summary_next(struct summary_cursor *cursor, struct listed_record *record)
{
    while (cursor->end - cursor->next >= ENTRY_BYTES) {
        const uint8_t *entry = cursor->next;
        uint32_t word = load32(entry + 8);
        uint32_t size = word & ~(uint32_t)FLAG_MASK;
        ptrdiff_t entry_bytes = word & HAS_EXPIRY ? SUMMARY_MAX_ENTRY_BYTES : ENTRY_BYTES;

        if (cursor->end - entry < entry_bytes || size > cursor->limit - cursor->offset ||
            size < RECORD_CHECKSUM_BYTES + RECORD_HEADER_BYTES || size > RECORD_MAX_BYTES)
            return false;

        *record = (struct listed_record){
            .hash = load64(entry),
            .span = {cursor->offset, size},
            .expiry = word & HAS_EXPIRY ? load32(entry + ENTRY_BYTES) : 0,
        };
        cursor->next += entry_bytes;
        cursor->offset += size;
        if (!(word & NO_KEY))
            return true;
    }
    return false;
}
