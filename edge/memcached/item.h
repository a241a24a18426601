/* The layout of a memcached item as a value in the cache.
 *
 *   8 bytes   bits 0-59: CAS value; 60-62: item_state; 63: whether client flags follow
 *   4 bytes   client flags, left out if they are 0
 *   the rest  the client's data
 *  */
#pragma once

#include "base/bytes.h"
#include "edge/memcached/tokenizer.h"

enum { ITEM_MAX_HEADER_BYTES = 12, ITEM_CAS_BITS = 60 };

enum item_state {
    ITEM_STALE = 1,   /* invalidated by the meta flag I, but still served */
    ITEM_CLAIMED = 2, /* one client has been told to refetch it */
};

struct item {
    uint64_t cas;
    uint32_t client_flags;
    unsigned state;
    int32_t ttl; /* stored by the cache, outside the value */
    struct string_view data;
};

static inline size_t item_header_bytes(const struct item *item)
{
    return item->client_flags ? ITEM_MAX_HEADER_BYTES : sizeof item->cas;
}

/* Writes the header so that it ends at `data`, and returns its start. */
static inline char *item_write_header(const struct item *item, char *data)
{
    char *header = data - item_header_bytes(item);

    store64((uint8_t *)header, item->cas | (uint64_t)item->state << ITEM_CAS_BITS |
                                   (item->client_flags ? bit(63) : 0));
    if (item->client_flags)
        store32((uint8_t *)header + sizeof item->cas, item->client_flags);
    return header;
}

/* Returns false for a value that is too short to be an item, as another program may have set. */
static inline bool item_read(const uint8_t *value, size_t size, struct item *item)
{
    uint64_t front = size >= sizeof front ? load64(value) : 0;
    size_t header_bytes = front & bit(63) ? ITEM_MAX_HEADER_BYTES : sizeof front;

    if (size < header_bytes)
        return false;

    item->cas = front & (bit(ITEM_CAS_BITS) - 1);
    item->state = (unsigned)(front >> ITEM_CAS_BITS) & (ITEM_STALE | ITEM_CLAIMED);
    item->client_flags = front & bit(63) ? load32(value + sizeof front) : 0;
    item->data = (struct string_view){(const char *)value + header_bytes, size - header_bytes};
    return true;
}
