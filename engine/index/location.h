/* A location says where a record lies, in the bits that an index slot can spare.
 *
 *   | address, in units of 4 bytes | size class, 7 |
 *
 * Addresses run through the DRAM tier and then through the log's segments, by slot. The size class
 * bounds the read of a record, to within 64 bytes or an eighth. The highest classes, which are
 * powers of two, flag a manifest that was written since the cache was opened. */
#pragma once

#include "base/record.h"

enum {
    SIZE_CLASS_BITS = 7,
    CLASSES_PER_DOUBLING = 8,
    LINEAR_CLASS_BYTES = 64,
    LINEAR_CLASSES = 16
};

enum { FIRST_MANIFEST_CLASS = 100 };

static inline unsigned size_class_of(uint32_t size)
{
    if (size <= LINEAR_CLASSES * LINEAR_CLASS_BYTES)
        return (size + LINEAR_CLASS_BYTES - 1) / LINEAR_CLASS_BYTES;

    unsigned step_shift = log2_floor(size - 1) - 3;
    return (step_shift - 6) * CLASSES_PER_DOUBLING + ((size - 1) >> step_shift) + 1;
}

static inline uint32_t size_class_bytes(unsigned size_class)
{
    if (size_class <= LINEAR_CLASSES)
        return size_class * LINEAR_CLASS_BYTES;
    if (size_class >= FIRST_MANIFEST_CLASS)
        return 1U << (size_class - FIRST_MANIFEST_CLASS);

    unsigned doubling = (size_class - 1) / CLASSES_PER_DOUBLING - 1;
    return (size_class - doubling * CLASSES_PER_DOUBLING) << (doubling + 6);
}

/* Never 0, because `size` is not. */
static inline uint64_t location_make(uint64_t address, uint32_t size)
{
    return address / RECORD_ALIGNMENT << SIZE_CLASS_BITS | size_class_of(size);
}

static inline uint64_t location_address(uint64_t location)
{
    return (location >> SIZE_CLASS_BITS) * RECORD_ALIGNMENT;
}

static inline unsigned location_size_class(uint64_t location)
{
    return (unsigned)(location & (bit(SIZE_CLASS_BITS) - 1));
}

static inline uint32_t location_size_bound(uint64_t location)
{
    return size_class_bytes(location_size_class(location));
}

static inline uint64_t location_flag_manifest(uint64_t location)
{
    return location - location_size_class(location) + FIRST_MANIFEST_CLASS +
           log2_floor(location_size_bound(location) - 1) + 1;
}

static inline bool location_is_manifest(uint64_t location)
{
    return location_size_class(location) >= FIRST_MANIFEST_CLASS;
}

static inline unsigned location_bits_for(uint64_t address_limit)
{
    return log2_floor(address_limit / RECORD_ALIGNMENT) + 1 + SIZE_CLASS_BITS;
}
