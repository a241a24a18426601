/* An entry is one object in a segment of the DRAM tier.
 *
 *   +---------+----------+--------+------------+
 *   | hash, 8 | state, 8 | record | to 8 bytes |
 *   +---------+----------+--------+------------+
 *
 *   state: bits 0-55 location on flash, or 0 if dirty; 56-59 class; then the flags below
 *
 * A value that would take more than an eighth of a segment is external: it lies in a shared buffer
 * of its own, and the record's value is the address of that buffer. */
#pragma once

#include "base/record.h"
#include "base/shared_buffer.h"
#include "dram/policy.h"

#define DRAM_LOCATION_MASK ((UINT64_C(1) << 56) - 1)
#define DRAM_IS_EXTERNAL (UINT64_C(1) << 60)

/* The object has inherited a place on flash, so admission's rule does not apply to it. */
#define DRAM_IS_KEPT (UINT64_C(1) << 61)

/* The object has been on flash, so the statistics have accounted for its set. */
#define DRAM_WAS_WRITTEN (UINT64_C(1) << 62)

enum { DRAM_CLASS_SHIFT = 56 };

struct dram_entry {
    uint64_t hash;
    _Atomic uint64_t state; /* relaxed; once published, stored under the key's index lock */
    uint8_t record[];
};

static inline uint64_t dram_state_of_class(enum dram_class class)
{
    return (uint64_t) class << DRAM_CLASS_SHIFT;
}

static inline enum dram_class dram_class_of_state(uint64_t state)
{
    return (enum dram_class)(state >> DRAM_CLASS_SHIFT & 15);
}

static inline uint64_t dram_entry_state(const struct dram_entry *entry)
{
    return atomic_load_explicit(&entry->state, memory_order_relaxed);
}

static inline uint64_t dram_entry_flash_location(const struct dram_entry *entry)
{
    return dram_entry_state(entry) & DRAM_LOCATION_MASK;
}

/* An object that is on flash has used up what it inherited. */
static inline void dram_entry_set_flash_location(struct dram_entry *entry, uint64_t location)
{
    uint64_t flags = dram_entry_state(entry) & ~(DRAM_LOCATION_MASK | DRAM_IS_KEPT);

    atomic_store_explicit(&entry->state, flags | DRAM_WAS_WRITTEN | location, memory_order_relaxed);
}

static inline void dram_entry_keep(struct dram_entry *entry)
{
    atomic_store_explicit(&entry->state, dram_entry_state(entry) | DRAM_IS_KEPT,
                          memory_order_relaxed);
}

static inline struct dram_object dram_entry_object(const struct dram_entry *entry, unsigned hits)
{
    uint64_t state = dram_entry_state(entry);

    return (struct dram_object){entry->hash, dram_class_of_state(state), hits,
                                (state & DRAM_LOCATION_MASK) != 0};
}

/* The size of the entry for a record that is stored in it whole. */
static inline uint32_t dram_entry_bytes_for(const struct record *record)
{
    return align_up32((uint32_t)sizeof(struct dram_entry) + record_size(record), 8);
}

static inline uint32_t dram_entry_bytes(const struct dram_entry *entry)
{
    struct record record = record_parse(entry->record);

    return dram_entry_bytes_for(&record);
}

/* Describes the object, whose value may be larger than a record's on flash. Returns the buffer that
 * holds an external value, or NULL. */
static inline struct shared_buffer *dram_entry_read(const struct dram_entry *entry,
                                                    struct record *record)
{
    struct shared_buffer *external = NULL;

    *record = record_parse(entry->record);
    record->hash = entry->hash;
    if (dram_entry_state(entry) & DRAM_IS_EXTERNAL) {
        memcpy((void *)&external, record->value, sizeof(void *));
        record->value = external->data;
        record->value_size = (uint32_t)external->size;
    }
    return external;
}
