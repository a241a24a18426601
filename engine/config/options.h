/* The parsed options. A field that is 0 takes a default that depends on the other options. */
#pragma once

#include "admission/admission.h"
#include "engine/weir.h"
#include "eviction/policy.h"
#include "flash/volume/assembly.h"

enum io_choice { IO_CHOICE_AUTO, IO_CHOICE_URING, IO_CHOICE_SYNC };

struct log_callback {
    void (*log)(void *context, weir_log_level level, const char *message);
    void *context;
};

/* At most one is not 0. */
struct write_budget {
    double bytes_per_second;
    double drive_writes_per_day;
};

struct weir_options {
    char *device_list; /* which `paths` point into */
    const char *paths[MAX_DEVICES];
    unsigned path_count;

    uint64_t device_bytes;
    uint64_t memory_bytes;
    uint64_t objects;
    uint64_t fifo_bytes;
    struct admission_rule admission;
    const struct policy_type *eviction;
    struct write_budget write_budget;
    bool counts_bytes;
    bool filters_always;
    bool has_forecast;
    unsigned ttl_buckets; /* at most */
    unsigned partitions;
    struct geometry_options geometry;
    uint64_t rebuild_bytes_per_second;
    uint64_t timeout_ns;
    enum io_choice io;
    enum discard_choice discard;
    bool keep_after_power_cut;
    bool opens_in_background;
    bool erase;
    bool readmit; /* set by `weir repair --readmit` alone */

    struct log_callback log;
    struct clock_source clock;
    struct observers observers;

    /* The machine, which tests replace. A boot_id of 0 stands for the real one. */
    device_opener *open_device;
    void *opener_context;
    uint64_t boot_id;

    /* Tests use this to run a mode of reclaim that the cache would not choose. */
    enum { RECLAIM_AUTO, RECLAIM_INLINE, RECLAIM_BACKGROUND } reclaim;
};

void options_init(struct weir_options *options);

/* How to assemble the volume that the options name, for writing. */
int options_assembly(const struct weir_options *options, const struct logger *logger,
                     struct assembly_config *config);

/* Logs each option that does not apply to this cache. `volume` is NULL without devices. */
void options_note_unused(const struct weir_options *options, const struct volume *volume,
                         const struct logger *logger);

/* Returns a logger that writes to `callback`, which must outlive it. */
struct logger options_logger(const struct log_callback *callback);
