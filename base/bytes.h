/* Unaligned little-endian fields, and the arithmetic of sizes. */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <string.h>

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "fields are stored in host order");

#define KIB UINT64_C(1024)
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member)                                                        \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

enum { CACHE_LINE_BYTES = 64 };

static inline uint32_t load32(const uint8_t *bytes)
{
    uint32_t value;
    memcpy(&value, bytes, sizeof value);
    return value;
}

static inline uint64_t load64(const uint8_t *bytes)
{
    uint64_t value;
    memcpy(&value, bytes, sizeof value);
    return value;
}

static inline void store32(uint8_t *bytes, uint32_t value)
{
    memcpy(bytes, &value, sizeof value);
}

static inline void store64(uint8_t *bytes, uint64_t value)
{
    memcpy(bytes, &value, sizeof value);
}

/* `unit` is a power of two. */
static inline uint64_t align_down(uint64_t value, uint64_t unit)
{
    return value & ~(unit - 1);
}

static inline uint64_t align_up(uint64_t value, uint64_t unit)
{
    return align_down(value + unit - 1, unit);
}

static inline uint32_t align_down32(uint32_t value, uint32_t unit)
{
    return value & ~(unit - 1);
}

static inline uint32_t align_up32(uint32_t value, uint32_t unit)
{
    return align_down32(value + unit - 1, unit);
}

static inline uint64_t clamp(uint64_t value, uint64_t lowest, uint64_t highest)
{
    return value < lowest ? lowest : MIN(value, highest);
}

/* The position of the highest set bit; 0 for 0. */
static inline unsigned log2_floor(uint64_t value)
{
    return 63U - (unsigned)__builtin_clzll(value | 1);
}

static inline uint64_t power_of_two_below(uint64_t value)
{
    return UINT64_C(1) << log2_floor(value);
}

static inline uint64_t bit(unsigned position)
{
    return UINT64_C(1) << (position & 63);
}

static inline unsigned count_bits(uint64_t mask)
{
    return (unsigned)__builtin_popcountll(mask);
}

/* `mask` is not 0. */
static inline unsigned lowest_bit(uint64_t mask)
{
    return (unsigned)__builtin_ctzll(mask);
}

/* Prefetches the first cache lines of a range. The hardware prefetcher takes over on longer
 * ranges. */
static inline void prefetch(const void *start, size_t size)
{
    for (size_t at = 0; at < MIN(size, 2 * KIB); at += CACHE_LINE_BYTES)
        __builtin_prefetch((const char *)start + at);
}

/* Prefetches a range for writing, so that other CPUs give up its cache lines early. */
static inline void prefetch_to_write(void *start, size_t size)
{
    for (size_t at = 0; at < MIN(size, 2 * KIB); at += CACHE_LINE_BYTES) {
#ifdef __x86_64__
        /* Every x86-64 CPU accepts it, but compilers emit it only with a -march that has it. */
        __asm__("prefetchw (%0)" : : "r"((char *)start + at));
#else
        __builtin_prefetch((char *)start + at, 1);
#endif
    }
}
