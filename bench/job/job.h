/* A job: one section of a fio job file, with the [global] sections above it and the command line's
 * overrides applied. A block is a key, and read, write and trim are get, set and delete. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum {
    JOB_MAX_THREADS = 1024, /* in one file, clones included */
    JOB_MAX_DEPTH = 4096,
    JOB_MAX_SPLIT_PARTS = 100,
    JOB_MAX_PERCENTILES = 20,
    JOB_MAX_STEADYSTATE_SECONDS = 86400,
    JOB_MAX_VALUE_BYTES = 1 << 30,
    JOB_MIN_KEY_BYTES = 8,
    JOB_MIN_VERIFIED_BYTES = 16,
    JOB_BLOCK_BITS = 38, /* a block's number fits in these */
};

enum direction { DIRECTION_READ, DIRECTION_WRITE, DIRECTION_TRIM, DIRECTIONS };

enum pattern { PATTERN_READ, PATTERN_WRITE, PATTERN_TRIM, PATTERN_MIXED, PATTERN_TRIM_WRITE };

/* A weighted choice, such as bssplit=4k/90:64k/10. The shares add up to 1. */
struct split {
    unsigned count;
    struct split_part {
        uint64_t value;
        double share;
    } parts[JOB_MAX_SPLIT_PARTS];
};

struct block_sizes {
    enum size_form { SIZES_FIXED, SIZES_RANGE, SIZES_SPLIT } form;
    enum size_form rank; /* as in fio, a later key of a lower form is ignored */
    uint64_t min_bytes;
    uint64_t max_bytes;
    struct split split;
};

struct skew {
    enum skew_kind {
        SKEW_UNIFORM,
        SKEW_ZIPF,
        SKEW_PARETO,
        SKEW_NORMAL,
        SKEW_ZONED,    /* a zone's value is its percentage of the blocks */
        SKEW_ZONED_ABS /* a zone's value is its bytes */
    } kind;
    double parameter;
    double center; /* 0 to 1 */
    struct split zones;
};

/* Bytes, or a percentage of something that is known only once the whole job is read. */
struct job_amount {
    uint64_t bytes;
    double percent;
};

/* Both ends are included. A single value has two equal ends. */
struct job_range {
    uint64_t low;
    uint64_t high;
};

/* zonemode=strided: `transfer_bytes` of I/O within `range_bytes`, then on past `skip_bytes`. */
struct job_zones {
    bool is_off;
    uint64_t transfer_bytes; /* 0 once resolved: the job has no zones */
    uint64_t range_bytes;
    uint64_t skip_bytes;
};

/* A pause after every `blocks` operations, or after `io_ns` of them, whichever comes first. */
struct job_thinktime {
    uint64_t pause_ns; /* 0: none */
    uint64_t spin_ns;
    uint64_t blocks; /* 0: not given; likewise io_ns */
    uint64_t io_ns;
    bool delays_rate;
};

struct job_steadystate {
    const char *text; /* as written; NULL: no criterion */
    bool measures_bytes;
    bool uses_slope;
    bool is_percent;
    double limit;
    uint64_t duration_ns; /* 0: no criterion */
    uint64_t ramp_ns;
};

struct job_latency_target {
    uint64_t target_ns; /* 0: none */
    uint64_t window_ns;
    double percentile;
    bool keeps_running;
};

/* Which jobs end when this one does, under `exitall`. */
enum exit_scope { EXIT_GROUP, EXIT_STONEWALL, EXIT_ALL };

struct job {
    /* The job_file owns these strings. */
    const char *name;
    const char *description;
    const char *place;
    const char *trace;    /* NULL: the operations are generated */
    const char *wait_for; /* NULL: no other job */

    /* Set by job_order_resolve. */
    const struct job *awaited;
    unsigned group;
    bool begins_phase;

    /* Which operations */
    enum pattern pattern;
    bool random;
    bool no_random_map;
    bool repeatable;
    bool has_seed;
    uint64_t seed;
    int64_t pattern_modifier; /* the N of rw=...:N */
    double read_percent;
    uint64_t random_percent[DIRECTIONS];
    struct skew skew;
    double one_hit_percent;

    /* On which objects */
    struct block_sizes sizes[DIRECTIONS];
    uint64_t key_bytes;
    struct split ttl_seconds; /* no parts: nothing expires */
    struct job_amount size;
    struct job_amount offset;
    struct job_amount offset_increment;
    struct job_range file_bytes;
    struct job_zones zones;
    uint64_t file_count;
    uint64_t kb_base;
    bool unaligned_sizes;
    bool names_a_file;
    bool fills_device;

    /* How many */
    bool time_based;
    struct job_amount io_size;
    uint64_t operation_limit; /* 0: none */
    uint64_t loops;
    uint64_t runtime_ns; /* 0: no limit */
    uint64_t ramp_ns;
    struct job_steadystate steadystate;
    struct job_latency_target latency;
    bool exits_all;
    enum exit_scope exit_scope;

    /* When */
    uint64_t clones;
    uint64_t depth;
    struct job_range start_delay_ns;
    struct job_thinktime thinktime;
    uint64_t flow_weight; /* 0: in no flow */
    uint64_t flow_id;
    uint64_t flow_sleep_ns;
    uint64_t min_rate_bytes[DIRECTIONS]; /* 0: no minimum; likewise min_rate_iops */
    uint64_t min_rate_iops[DIRECTIONS];
    uint64_t rate_cycle_ms;
    uint64_t rate_bytes[DIRECTIONS]; /* 0: no limit; likewise rate_iops */
    uint64_t rate_iops[DIRECTIONS];
    uint64_t clock_iops; /* operations to a simulated second; 0: the real clock */
    bool poisson;
    bool stonewall;

    /* What else happens */
    bool fill_on_miss;
    bool verify;
    bool verify_pass;
    uint64_t verify_backlog; /* writes between read-backs; 0: one read-back, at the end */
    uint64_t verify_batch;   /* 0: the whole backlog */
    uint64_t fsync_writes;   /* writes between flushes; 0: none; likewise fdatasync_writes */
    uint64_t fdatasync_writes;
    bool syncs_each_write;
    bool end_flush;

    /* The report */
    bool new_group;
    bool group_reporting;
    unsigned percentile_count;
    double percentiles[JOB_MAX_PERCENTILES];
};

/* fio's defaults, and Weir's for its own keys. */
void job_init(struct job *job);

bool job_uses(const struct job *job, enum direction direction);

/* The mean size of a direction's blocks, which is also how far apart they lie. */
uint64_t job_mean_block_bytes(const struct job *job, enum direction direction);

/* The largest block in any direction that the job uses. */
uint64_t job_max_block_bytes(const struct job *job);

/* Where the last clone's region ends. */
uint64_t job_end_bytes(const struct job *job);

/* "read", "write" or "trim". */
const char *direction_name(enum direction direction);

/* Puts a job's place and name before this thread's error message; returns `code`. */
int job_locate_error(const struct job *job, int code);
