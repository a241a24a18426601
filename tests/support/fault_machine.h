/* A simulated machine: devices in memory that fail, stall and lose power.
 *
 *     struct simulated *machine = simulated_new();
 *     weir *cache = cache_open(simulated_attach(machine, cache_options("devices=a,b ...")));
 *     struct simulated *restarted = simulated_crash(machine, CRASH_CUT_GARBLING, seed);
 *
 * A crash gives a second machine, as it would be found afterwards. The first runs on unharmed, so
 * one run can yield a crash at every write, and its cache is closed as usual.
 *
 * A device is known by its name in `devices`, and a cache creates it as it would a file. Every call
 * is safe from any thread, and ends the program if it cannot do its job. */
#pragma once

#include <stdbool.h>

#include "engine/weir.h"
#include "tests/support/disk_image.h"

struct simulated;

struct simulated *simulated_new(void);

/* Its caches are closed, and no device is stalled. NULL is allowed. */
void simulated_free(struct simulated *machine);

/* Makes the options use the machine, and returns them. They get io=sync, or io=uring as
 * tests/support/fault_ring.h describes. */
weir_options *simulated_attach(struct simulated *machine, weir_options *options);

/* ---- Crashes. A step is a write or a sync, on any device. ---- */

/* The new machine has no faults, and after a power cut another boot id. */
struct simulated *simulated_crash(struct simulated *machine, enum crash crash, uint64_t seed);

uint64_t simulated_steps(struct simulated *machine);

/* Calls `watch` in the middle of each step, while all other I/O waits. A crash from there tears
 * the write: a kill at a page boundary, a power cut as any unsynced one. NULL ends the watch. */
void simulated_watch(struct simulated *machine, void (*watch)(void *context), void *context);

/* Plans a crash in the middle of a later step, 0 being the next. simulated_take_crash returns the
 * new machine, or NULL if that step has not come. */
void simulated_plan_crash(struct simulated *machine, uint64_t step, enum crash crash,
                          uint64_t seed);
struct simulated *simulated_take_crash(struct simulated *machine);

/* ---- Faults ---- */

enum { ON_READ = 1, ON_WRITE = 2, ON_SYNC = 4, ON_ALL = 7, ON_DISCARD = 8 /* not in ON_ALL */ };

/* `(struct faults){.failing = ON_READ, .every = 3}`; all zeros is a sound device. */
struct faults {
    unsigned failing; /* the calls that give `error`, */
    uint64_t offset;  /* if they touch these bytes (a size of 0: any), */
    uint64_t size;
    unsigned every; /* and then only each Nth (0: all), */
    unsigned after; /* once so many have passed, */
    unsigned times; /* and for so many (0: for good) */
    int error;      /* a negative errno; 0 for -EIO */

    unsigned stalling;        /* the calls on those bytes that wait until the faults are set anew */
    uint32_t transfer_bytes;  /* the most that a call moves; a multiple of 512 */
    uint32_t read_latency_us; /* added to each read */
};

/* Replaces a device's faults. It need not exist yet. */
void simulated_set_faults(struct simulated *machine, const char *name, struct faults faults);

/* A removed device cannot be opened or created, and fails every call. It keeps its contents. */
void simulated_remove(struct simulated *machine, const char *name);
void simulated_return(struct simulated *machine, const char *name);

/* A cache that loses its last device leaves a failure marker in the real /dev/shm. This removes the
 * marker of the last cache to use the device, and reports whether there was one. */
bool simulated_remove_marker(struct simulated *machine, const char *name);

/* ---- Contents. These bypass faults and counts, and what they write is synced. ---- */

/* 0 if there is no such device. */
uint64_t simulated_size(struct simulated *machine, const char *name);

/* Makes it all zeros; a size of 0 keeps the size. It need not exist yet. */
void simulated_blank(struct simulated *machine, const char *name, uint64_t size);

/* Makes it longer, as `truncate` or a volume manager would. */
void simulated_enlarge(struct simulated *machine, const char *name, uint64_t size);

/* Remembers one state of the device, and goes back to it. */
void simulated_save(struct simulated *machine, const char *name);
void simulated_restore(struct simulated *machine, const char *name);

void simulated_peek(struct simulated *machine, const char *name, void *buffer, size_t size,
                    uint64_t offset);
void simulated_poke(struct simulated *machine, const char *name, const void *data, size_t size,
                    uint64_t offset);
void simulated_flip(struct simulated *machine, const char *name, uint64_t offset, size_t size);

/* ---- Counts, since the machine was made ---- */

struct device_traffic {
    uint64_t reads;
    uint64_t bytes_read;
    uint64_t writes; /* direct ones: of segments and superblocks */
    uint64_t bytes_written;
    uint64_t buffered_writes; /* of the journal */
    uint64_t syncs;
    uint64_t discards; /* with discard=on; each fills its range with zeros */
    uint64_t errors;
    uint64_t stalled; /* calls that are waiting now */
};

/* Of one device, or of all for NULL. */
struct device_traffic simulated_traffic(struct simulated *machine, const char *name);

/* The reads and syncs that the calling thread has made, on any machine. */
struct device_traffic simulated_thread_traffic(void);
