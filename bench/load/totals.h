/* Running totals of everything that happens to one engine, and their course over time. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum tally_kind {
    TALLY_NS,
    TALLY_SIMULATED_SECONDS,
    TALLY_OPERATIONS,
    TALLY_GETS,
    TALLY_HITS,
    TALLY_SET_BYTES,
    TALLY_FLASH_BYTES,  /* by the engine's own count, if it has one */
    TALLY_KERNEL_BYTES, /* written by the process, as the kernel counts */
    TALLY_MODEL_HOST_BYTES,
    TALLY_MODEL_NAND_BYTES,
    TALLY_KINDS
};

struct tally {
    uint64_t of[TALLY_KINDS];
};

enum { TIMELINE_CAPACITY = 256 };

/* Starts as all zeros. It thins itself out as it grows, so a run of any length fits. */
struct timeline {
    size_t count;
    unsigned halvings;
    struct tally samples[TIMELINE_CAPACITY];
};

struct tally tally_between(const struct tally *start, const struct tally *end);

/* 0 where the denominator is. */
double tally_ratio(const struct tally *tally, enum tally_kind numerator,
                   enum tally_kind denominator);

/* Keeps the sample if enough time has passed since the last. */
void timeline_offer(struct timeline *timeline, const struct tally *sample);

/* The bytes that this process has caused to be written to storage; 0 if the kernel does not say. */
uint64_t kernel_bytes_written(void);
