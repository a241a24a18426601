/* Running totals of all threads on one engine, and a timeline of samples of them for the plots. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum total_kind {
    TOTAL_NS,
    TOTAL_SIMULATED_SECONDS,
    TOTAL_OPERATIONS,
    TOTAL_GETS,
    TOTAL_HITS,
    TOTAL_SET_BYTES,
    TOTAL_FILTERED_BYTES,
    TOTAL_UNWRITTEN_BYTES,        /* a level: over a span, that at its end */
    TOTAL_UNWRITTEN_BEFORE_BYTES, /* that level at the span's start */
    TOTAL_FLASH_BYTES,            /* by the engine's own count, if it has one */
    TOTAL_KERNEL_BYTES,           /* written by the process, as the kernel counts */
    TOTAL_MODEL_HOST_BYTES,
    TOTAL_MODEL_NAND_BYTES,
    TOTAL_MODEL_DISCARDED_BYTES,
    TOTAL_KINDS
};

struct totals {
    uint64_t of[TOTAL_KINDS];
};

enum { TIMELINE_CAPACITY = 256 };

/* Starts as all zeros. When it is full it drops every second sample, so a run of any length
 * fits. */
struct timeline {
    size_t count;
    unsigned halvings;
    struct totals samples[TIMELINE_CAPACITY];
};

struct totals totals_between(const struct totals *start, const struct totals *end);

/* Returns 0 if the denominator is 0. */
double totals_ratio(const struct totals *totals, enum total_kind numerator,
                    enum total_kind denominator);

/* The share of a span's bytes set that admission did not drop; 0 if nothing was set.
 *
 * Admission decides when an object leaves DRAM, which may be in a later span than its set. While
 * DRAM stays full, what a span inherits and what it leaves behind cancel out. If it leaves less
 * than it inherits, as after a flush, the difference counts as set in it. */
double totals_kept_ratio(const struct totals *span);

/* A span's `written` bytes over the bytes kept; 0 if none were. */
double totals_kept_amplification(const struct totals *span, enum total_kind written);

/* Keeps the sample if enough time has passed since the last. */
void timeline_offer(struct timeline *timeline, const struct totals *sample);

/* The bytes that this process has caused to be written to storage; 0 if the kernel does not say. */
uint64_t kernel_bytes_written(void);
