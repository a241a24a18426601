#include "bench/job/ignored_options.h"

#include <stddef.h>

#include "base/name_match.h"

static const char *const ignored[] = {
    /* Files and devices */
    "filename", "directory", "filename_format", "unique_filename", "opendir", "lockfile",
    "openfiles", "file_service_type", "ioscheduler", "create_serialize", "create_fsync",
    "create_on_open", "allow_file_create", "allow_mounted_write", "pre_read", "unlink",
    "unlink_each_loop", "fallocate", "fadvise_hint", "write_hint", "overwrite", "invalidate",
    "direct", "atomic", "buffered", "offset_align", "blockalign", "ba",
    /* Buffers: values are always incompressible, and no engine compresses */
    "zero_buffers", "refill_buffers", "scramble_buffers", "buffer_pattern",
    "buffer_compress_percentage", "buffer_compress_chunk", "dedupe_percentage", "dedupe_mode",
    "dedupe_working_set_percentage", "dedupe_global", "iomem", "mem", "iomem_align", "mem_align",
    "hugepage_size", "lockmem",
    /* I/O engines and their own keys */
    "ioengine", "iodepth_batch", "iodepth_batch_submit", "iodepth_batch_complete",
    "iodepth_batch_complete_min", "iodepth_batch_complete_max", "iodepth_low", "io_submit_mode",
    "serialize_overlap", "cmdprio", "cmdprio_percentage", "cmdprio_class", "cmdprio_bssplit",
    "fixedbufs", "nonvectored", "force_async", "registerfiles", "sqthread_poll",
    "sqthread_poll_cpu", "cmd_type", "hipri", "hipri_percentage", "userspace_reap", "nowait",
    "uncached", "thp", "namenode", "port", "hostname", "serverip", "direct_write_to_pmem",
    "busy_wait_polling", "interface", "nodelay", "protocol", "proto", "listen", "pingpong",
    "window_size", "mss", "donorname", "inplace", "clustername", "rbdname", "clientname", "conf",
    "busy_poll", "touch_objects", "pool", "cont", "chunk_size", "object_class", "skip_bad",
    "hdfsdirectory", "verb", "bindname", "stat_type", "readfua", "writefua", "sg_write_mode",
    "stream_id", "volume", "brick", "single_instance", "https", "http_host", "http_user",
    "http_pass", "http_mode", "http_verbose", "http_s3_region", "http_s3_key", "http_s3_keyid",
    "http_s3_sse_customer_key", "http_s3_sse_customer_algorithm", "http_s3_storage_class",
    "http_swift_auth_token", "uri", "gpu_dev_id", "gpu_dev_ids", "cuda_io", "nfs_url",
    "xnvme_async", "xnvme_sync", "xnvme_admin", "xnvme_dev_nsid", "xnvme_iovec",
    /* Processes, CPUs and clocks */
    "thread", "threads", "nice", "prio", "prioclass", "cpumask", "cpus_allowed",
    "cpus_allowed_policy", "numa_cpu_nodes", "numa_mem_policy", "cgroup", "cgroup_weight",
    "cgroup_nodelete", "uid", "gid", "clocksource", "gtod_reduce", "gtod_cpu", "random_generator",
    "softrandommap", "thinktime_blocks_type", "flow_watermark",
    /* How fio verifies, and what it does about errors */
    "verify_interval", "verify_offset", "verify_pattern", "verify_fatal", "verify_dump",
    "verify_async", "verify_async_cpus", "verify_state_save", "verify_state_load",
    "experimental_verify", "trim_verify_zero", "exitall_on_error", "continue_on_error",
    "ignore_error", "error_dump",
    /* Logs, and the shape of fio's report */
    "write_iolog", "write_bw_log", "write_lat_log", "write_hist_log", "write_iops_log",
    "per_job_logs", "log_entries", "log_avg_msec", "log_hist_msec", "log_hist_coarseness",
    "log_max_value", "log_offset", "log_prio", "log_compression", "log_compression_cpus",
    "log_store_compressed", "log_unix_epoch", "log_alternate_epoch", "log_alternate_epoch_clock_id",
    "block_error_percentiles", "bwavgtime", "iopsavgtime", "disk_util", "disable_lat",
    "disable_clat", "disable_slat", "disable_bw", "disable_bw_measurement", "slat_percentiles",
    "clat_percentiles", "lat_percentiles", "significant_figures", "unified_rw_reporting",
    "unit_base", "stats", NULL};

static const char *const unsupported[] = {
    /* Other ways to sync */
    "write_barrier", "sync_file_range",
    /* Other ways to choose blocks */
    "rw_sequencer", "bs_is_seq_rand", "file_append", "create_only",
    /* Zoned block devices */
    "zonecapacity", "read_beyond_wp", "max_open_zones", "job_max_open_zones", "ignore_zone_limits",
    "zone_reset_threshold", "zone_reset_frequency",
    /* Other ways to end a job */
    "max_latency",
    /* Reads and trims that verification would add */
    "verify_only", "trim_percentage", "trim_backlog", "trim_backlog_batch",
    /* Replay of fio's own logs */
    "read_iolog", "read_iolog_chunked", "merge_blktrace_file", "merge_blktrace_scalars",
    "merge_blktrace_iters", "replay_no_stall", "replay_time_scale", "replay_redirect",
    "replay_align", "replay_scale", "replay_skip",
    /* Work that is not I/O */
    "exec_prerun", "exec_postrun", "profile", "cpuload", "cpuchunks", "cpumode", "exit_on_io_done",
    "program", "arguments", "grace_time", "std_redirect", NULL};

static bool is_listed(const char *name, const char *const *list)
{
    while (*list && !name_equals(name, *list))
        list++;
    return *list != NULL;
}

bool job_key_is_ignored(const char *name)
{
    return is_listed(name, ignored);
}

bool job_key_is_unsupported(const char *name)
{
    return is_listed(name, unsupported);
}

bool job_value_is_off(const char *value)
{
    static const char *const words[] = {"0", "none", NULL};

    return value && is_listed(value, words);
}
