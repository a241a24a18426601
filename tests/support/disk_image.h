/* The bytes of a simulated device, and which of them would survive a power cut.
 * Copies share their pages, so a copy costs a pointer for each page. A medium has no lock. */
#pragma once

#include "tests/support/random.h"

enum crash {
    CRASH_KILL, /* the process dies: every finished write stays, synced or not */

    /* Power cuts, by what becomes of each 4 KiB block that was written since the last sync. */
    CRASH_CUT_KEEPING,
    CRASH_CUT_DROPPING,
    CRASH_CUT_MIXING,   /* it is new, old or of a write in between */
    CRASH_CUT_GARBLING, /* the same, or torn between its sectors, or noise */
};

struct medium {
    uint64_t size;
    struct medium_slot *slots;
};

/* Never shrinks it. New bytes are zeros. */
void medium_grow(struct medium *medium, uint64_t size);

/* Leaves a medium of no size. */
void medium_clear(struct medium *medium);

/* The bytes lie within the medium. */
void medium_read(const struct medium *medium, void *buffer, size_t size, uint64_t offset);
void medium_write(struct medium *medium, const void *data, size_t size, uint64_t offset);

void medium_sync(struct medium *medium);

struct medium medium_copy(const struct medium *medium);

/* `crash` is a power cut. */
void medium_cut_power(struct medium *medium, enum crash crash, struct random *random);

/* Inverts bytes in place, as decay would: nothing is synced by it. */
void medium_flip(struct medium *medium, uint64_t offset, size_t size);
