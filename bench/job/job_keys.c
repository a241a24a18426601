#include "bench/job/job_keys.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/error.h"
#include "base/name_match.h"
#include "bench/job/ignored_options.h"
#include "bench/job/number.h"
#include "bench/job/value.h"
#include "engine/weir.h"

/* One key and value on their way into a job. */
struct assignment {
    const struct job_key *key;
    struct job *job;
    void *field;
    const char *value; /* outlives the job */
    char *text;        /* a copy, to cut up */
};

struct job_key {
    const char *name;
    const char *alias;
    int (*set)(const struct assignment *to);
    size_t field_offset;
    uint64_t min; /* of a number; for set_sizes, the form */
    uint64_t max;
};

/* The position of the value among `words`, or -1. */
static int find_word(const struct assignment *to, const char *const *words)
{
    for (int i = 0; words[i]; i++) {
        if (name_equals(to->value, words[i]))
            return i;
    }
    return -1;
}

static int set_switch(const struct assignment *to)
{
    static const char *const words[] = {"0", "1", "no", "yes", "off", "on", "false", "true", NULL};
    int word = *to->value ? find_word(to, words) : 1;

    *(bool *)to->field = word % 2;
    return word < 0 ? fail(-EINVAL, "expected 0 or 1") : 0;
}

static int set_number(const struct assignment *to)
{
    uint64_t *number = to->field;

    int rc = job_parse_number(to->value, to->job->kb_base, number);
    if (rc == 0 && (*number < to->key->min || *number > to->key->max))
        return fail(-EINVAL, "must be from %" PRIu64 " to %" PRIu64, to->key->min, to->key->max);
    return rc;
}

static int set_amount(const struct assignment *to)
{
    struct job_amount *amount = to->field;

    *amount = (struct job_amount){0};
    int rc = to->value[strlen(to->value) - 1] == '%'
                 ? job_parse_percent(to->value, &amount->percent)
                 : job_parse_number(to->value, to->job->kb_base, &amount->bytes);
    if (rc == 0 && amount->bytes < to->key->min && amount->percent <= 0)
        return fail(-EINVAL, "must be more than 0");
    return rc;
}

static int check_time(uint64_t nanoseconds)
{
    if (nanoseconds > UINT64_C(3650) * 86400 * NS_PER_SECOND)
        return fail(-EINVAL, "must be at most 3650 days");
    return 0;
}

static int set_time(const struct assignment *to)
{
    int rc = job_parse_time(to->value, to->field);
    return rc < 0 ? rc : check_time(*(uint64_t *)to->field);
}

static int set_short_time(const struct assignment *to)
{
    int rc = job_parse_short_time(to->value, to->field);
    return rc < 0 ? rc : check_time(*(uint64_t *)to->field);
}

static int set_time_range(const struct assignment *to)
{
    struct job_range *range = to->field;

    int rc = job_parse_range(to->job, to->text, true, range);
    return rc < 0 ? rc : check_time(range->high);
}

static int set_size_range(const struct assignment *to)
{
    struct job_range *range = to->field;

    int rc = job_parse_range(to->job, to->text, false, range);
    return rc == 0 && !range->low ? fail(-EINVAL, "must be more than 0") : rc;
}

static int set_percent(const struct assignment *to)
{
    return job_parse_percent(to->value, to->field);
}

static int set_text(const struct assignment *to)
{
    *(const char **)to->field = to->value;
    return 0;
}

static int set_by_direction(const struct assignment *to)
{
    return job_parse_by_direction(to->job, to->text, to->key->max, to->field);
}

static int set_sizes(const struct assignment *to)
{
    return job_parse_sizes(to->job, to->text, (enum size_form)to->key->min);
}

static int set_pattern(const struct assignment *to)
{
    return job_parse_pattern(to->job, to->text);
}

static int set_skew(const struct assignment *to)
{
    return job_parse_skew(to->job, to->text);
}

static int set_ttl(const struct assignment *to)
{
    return job_parse_ttl(to->job, to->text);
}

static int set_percentiles(const struct assignment *to)
{
    return job_parse_percentiles(to->job, to->text);
}

static int set_write_percent(const struct assignment *to)
{
    int rc = set_percent(to);

    to->job->read_percent = 100 - to->job->read_percent;
    return rc;
}

static int set_seed(const struct assignment *to)
{
    to->job->has_seed = true;
    return set_number(to);
}

static int set_kb_base(const struct assignment *to)
{
    static const char *const words[] = {"1024", "1000", NULL};
    int word = find_word(to, words);

    to->job->kb_base = word == 1 ? 1000 : 1024;
    return word < 0 ? fail(-EINVAL, "expected 1000 or 1024") : 0;
}

static int set_rate_process(const struct assignment *to)
{
    static const char *const words[] = {"linear", "poisson", NULL};
    int word = find_word(to, words);

    to->job->poisson = word == 1;
    return word < 0 ? fail(-EINVAL, "expected linear or poisson") : 0;
}

/* Every method means the same here: each byte of each hit is compared. */
static int set_verify(const struct assignment *to)
{
    static const char *const words[] = {
        "0",        "null",     "1",        "md5",      "crc64", "crc32c",  "crc32c-intel",
        "crc32",    "crc16",    "crc7",     "xxhash",   "sha1",  "sha256",  "sha512",
        "sha3-224", "sha3-256", "sha3-384", "sha3-512", "meta",  "pattern", NULL};
    int word = find_word(to, words);

    to->job->verify = word >= 2;
    return word < 0 ? fail(-EINVAL, "unknown method (use crc32c, or 0 for none)") : 0;
}

static int set_sync(const struct assignment *to)
{
    static const char *const words[] = {"0", "none", "1", "sync", "dsync", NULL};
    int word = find_word(to, words);

    to->job->syncs_each_write = word >= 2;
    return word < 0 ? fail(-EINVAL, "expected none, sync or dsync") : 0;
}

static int set_zone_mode(const struct assignment *to)
{
    static const char *const words[] = {"strided", "zbd", "none", "0", NULL};
    int word = find_word(to, words);

    to->job->zones.is_off = word >= 2;
    if (word == 1)
        return fail(-EINVAL, "needs a zoned block device, which a cache is not (remove it)");
    return word < 0 ? fail(-EINVAL, "expected none or strided") : 0;
}

static int set_exit_scope(const struct assignment *to)
{
    static const char *const words[] = {"group", "stonewall", "all", NULL};
    int word = job_value_is_off(to->value) ? EXIT_GROUP : find_word(to, words);

    if (word < 0)
        return fail(-EINVAL, "expected group, stonewall or all");
    to->job->exit_scope = (enum exit_scope)word;
    return 0;
}

static int set_wait_for(const struct assignment *to)
{
    to->job->wait_for = job_value_is_off(to->value) ? NULL : to->value;
    return 0;
}

static int set_steadystate(const struct assignment *to)
{
    to->job->steadystate.text = job_value_is_off(to->value) ? NULL : to->value;
    return to->job->steadystate.text ? job_parse_steadystate(to->job, to->text) : 0;
}

static int set_steadystate_duration(const struct assignment *to)
{
    int rc = set_time(to);
    uint64_t duration_ns = to->job->steadystate.duration_ns;

    if (rc == 0 && duration_ns &&
        (duration_ns < NS_PER_SECOND || duration_ns > JOB_MAX_STEADYSTATE_SECONDS * NS_PER_SECOND))
        return fail(-EINVAL, "must be from 1 second to 1 day");
    return rc;
}

#define FIELD(member) offsetof(struct job, member)

static const struct job_key keys[] = {
    {"name", NULL, set_text, FIELD(name), 0, 0},
    {"description", NULL, set_text, FIELD(description), 0, 0},
    {"rw", "readwrite", set_pattern, 0, 0, 0},
    {"rwmixread", NULL, set_percent, FIELD(read_percent), 0, 0},
    {"rwmixwrite", NULL, set_write_percent, FIELD(read_percent), 0, 0},
    {"bs", "blocksize", set_sizes, 0, SIZES_FIXED, 0},
    {"bsrange", "blocksize_range", set_sizes, 0, SIZES_RANGE, 0},
    {"bssplit", NULL, set_sizes, 0, SIZES_SPLIT, 0},
    {"bs_unaligned", "blocksize_unaligned", set_switch, FIELD(unaligned_sizes), 0, 0},
    {"size", NULL, set_amount, FIELD(size), 1, 0},
    {"filesize", NULL, set_size_range, FIELD(file_bytes), 0, 0},
    {"fill_device", "fill_fs", set_switch, FIELD(fills_device), 0, 0},
    {"nrfiles", "nr_files", set_number, FIELD(file_count), 1, UINT32_MAX},
    {"offset", "fileoffset", set_amount, FIELD(offset), 0, 0},
    {"offset_increment", NULL, set_amount, FIELD(offset_increment), 0, 0},
    {"zonemode", NULL, set_zone_mode, 0, 0, 0},
    {"zonesize", NULL, set_number, FIELD(zones.transfer_bytes), 0, INT64_MAX},
    {"zonerange", NULL, set_number, FIELD(zones.range_bytes), 0, INT64_MAX},
    {"zoneskip", NULL, set_number, FIELD(zones.skip_bytes), 0, INT64_MAX},
    {"io_size", "io_limit", set_amount, FIELD(io_size), 0, 0},
    {"number_ios", NULL, set_number, FIELD(operation_limit), 0, INT64_MAX},
    {"loops", NULL, set_number, FIELD(loops), 1, UINT32_MAX},
    {"runtime", "timeout", set_time, FIELD(runtime_ns), 0, 0},
    {"time_based", NULL, set_switch, FIELD(time_based), 0, 0},
    {"ramp_time", NULL, set_time, FIELD(ramp_ns), 0, 0},
    {"startdelay", NULL, set_time_range, FIELD(start_delay_ns), 0, 0},
    {"steadystate", "ss", set_steadystate, 0, 0, 0},
    {"steadystate_duration", "ss_dur", set_steadystate_duration, FIELD(steadystate.duration_ns), 0,
     0},
    {"steadystate_ramp_time", "ss_ramp", set_time, FIELD(steadystate.ramp_ns), 0, 0},
    {"latency_target", NULL, set_short_time, FIELD(latency.target_ns), 0, 0},
    {"latency_window", NULL, set_short_time, FIELD(latency.window_ns), 0, 0},
    {"latency_percentile", NULL, set_percent, FIELD(latency.percentile), 0, 0},
    {"latency_run", NULL, set_switch, FIELD(latency.keeps_running), 0, 0},
    {"thinktime", NULL, set_short_time, FIELD(thinktime.pause_ns), 0, 0},
    {"thinktime_spin", NULL, set_short_time, FIELD(thinktime.spin_ns), 0, 0},
    {"thinktime_blocks", NULL, set_number, FIELD(thinktime.blocks), 0, INT64_MAX},
    {"thinktime_iotime", NULL, set_time, FIELD(thinktime.io_ns), 0, 0},
    {"flow", NULL, set_number, FIELD(flow_weight), 0, UINT16_MAX},
    {"flow_id", NULL, set_number, FIELD(flow_id), 0, UINT32_MAX},
    {"flow_sleep", NULL, set_short_time, FIELD(flow_sleep_ns), 0, 0},
    {"wait_for", NULL, set_wait_for, 0, 0, 0},
    {"exitall", NULL, set_switch, FIELD(exits_all), 0, 0},
    {"exit_what", NULL, set_exit_scope, 0, 0, 0},
    {"numjobs", NULL, set_number, FIELD(clones), 1, JOB_MAX_THREADS},
    {"iodepth", NULL, set_number, FIELD(depth), 1, JOB_MAX_DEPTH},
    {"stonewall", "wait_for_previous", set_switch, FIELD(stonewall), 0, 0},
    {"rate", NULL, set_by_direction, FIELD(rate_bytes), 0, INT64_MAX},
    {"rate_iops", NULL, set_by_direction, FIELD(rate_iops), 0, NS_PER_SECOND},
    {"rate_min", "ratemin", set_by_direction, FIELD(min_rate_bytes), 0, INT64_MAX},
    {"rate_iops_min", NULL, set_by_direction, FIELD(min_rate_iops), 0, NS_PER_SECOND},
    {"rate_cycle", "ratecycle", set_number, FIELD(rate_cycle_ms), 0, UINT32_MAX},
    {"rate_ignore_thinktime", NULL, set_switch, FIELD(thinktime.delays_rate), 0, 0},
    {"rate_process", NULL, set_rate_process, 0, 0, 0},
    {"random_distribution", NULL, set_skew, 0, 0, 0},
    {"percentage_random", NULL, set_by_direction, FIELD(random_percent), 0, 100},
    {"norandommap", NULL, set_switch, FIELD(no_random_map), 0, 0},
    {"randrepeat", "allrandrepeat", set_switch, FIELD(repeatable), 0, 0},
    {"randseed", NULL, set_seed, FIELD(seed), 0, INT64_MAX},
    {"verify", NULL, set_verify, 0, 0, 0},
    {"do_verify", NULL, set_switch, FIELD(verify_pass), 0, 0},
    {"verify_backlog", NULL, set_number, FIELD(verify_backlog), 0, INT64_MAX},
    {"verify_backlog_batch", NULL, set_number, FIELD(verify_batch), 0, INT64_MAX},
    {"fsync", NULL, set_number, FIELD(fsync_writes), 0, INT64_MAX},
    {"fdatasync", NULL, set_number, FIELD(fdatasync_writes), 0, INT64_MAX},
    {"sync", NULL, set_sync, 0, 0, 0},
    {"end_fsync", "fsync_on_close", set_switch, FIELD(end_flush), 0, 0},
    {"group_reporting", NULL, set_switch, FIELD(group_reporting), 0, 0},
    {"new_group", NULL, set_switch, FIELD(new_group), 0, 0},
    {"percentile_list", NULL, set_percentiles, 0, 0, 0},
    {"kb_base", NULL, set_kb_base, 0, 0, 0},

    /* Weir's own */
    {"key_size", NULL, set_number, FIELD(key_bytes), JOB_MIN_KEY_BYTES, WEIR_MAX_KEY_SIZE},
    {"ttl", NULL, set_ttl, 0, 0, 0},
    {"clock_iops", NULL, set_number, FIELD(clock_iops), 0, NS_PER_SECOND},
    {"fill_on_miss", NULL, set_switch, FIELD(fill_on_miss), 0, 0},
    {"one_hit_wonders", NULL, set_percent, FIELD(one_hit_percent), 0, 0},
    {"trace", NULL, set_text, FIELD(trace), 0, 0},
};

enum { KEY_COUNT = COUNT_OF(keys) };

const struct job_key *job_key_find(const char *name)
{
    for (const struct job_key *key = keys; key < keys + KEY_COUNT; key++) {
        if (name_equals(name, key->name) || (key->alias && name_equals(name, key->alias)))
            return key;
    }
    return NULL;
}

int job_key_apply(const struct job_key *key, struct job *job, const char *value)
{
    struct assignment to = {key, job, (char *)job + key->field_offset, value ? value : "", NULL};

    if (!*to.value && !job_key_is_switch(key))
        return fail(-EINVAL, "needs a value");

    to.text = strdup(to.value);
    if (!to.text)
        return fail_no_memory();

    int rc = key->set(&to);
    free(to.text);
    return rc;
}

bool job_key_is_switch(const struct job_key *key)
{
    return key->set == set_switch;
}

bool job_key_sets_sizes(const struct job_key *key)
{
    return key->set == set_sizes;
}

const char *job_key_name(size_t index)
{
    if (index < KEY_COUNT)
        return keys[index].name;

    index -= KEY_COUNT;
    for (const struct job_key *key = keys; key < keys + KEY_COUNT; key++) {
        if (key->alias && index-- == 0)
            return key->alias;
    }
    return NULL;
}

size_t job_key_name_count(void)
{
    size_t count = KEY_COUNT;

    for (const struct job_key *key = keys; key < keys + KEY_COUNT; key++)
        count += key->alias != NULL;
    return count;
}
