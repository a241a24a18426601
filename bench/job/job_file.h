/* Reads a fio job file into jobs. Each key is one that a job acts on (job_keys.h), one of the
 * cache's options, one that is ignored (ignored_options.h), or an error that names its file and
 * line. docs/reference/jobs.md describes the format. */
#pragma once

#include "bench/job/job.h"
#include "bench/job/job_entries.h"

/* Consecutive entries of a file. */
struct job_entry_span {
    const struct job_entry *first;
    size_t count;
};

struct job_file {
    struct job *jobs;
    struct job_entry_span *sections; /* each job's own settings */
    size_t job_count;

    struct job_entries all;
    struct job_entries globals; /* the settings of all [global] sections */
    struct job_entries overrides;

    /* For the user: the keys that were ignored, with commas between; and a line above the first
     * section that was taken for a title. */
    char ignored_keys[512];
    const struct job_entry *title;

    char **trace_paths; /* each job's, as found beside the file */
};

/* Starting from {0}, adds a key that overrides every job's, as a flag does. */
int job_file_override(struct job_file *file, const char *name, const char *value);

/* Reads and checks every setting. Call job_file_free afterwards, also after a failure. */
int job_file_read(struct job_file *file, struct text_reader *text);

/* Completes the jobs, once the cache's options have fixed the size of its devices. */
int job_file_resolve(struct job_file *file, uint64_t device_bytes);

void job_file_free(struct job_file *file);

/* Whether an entry sets one of the cache's options, such as `memory`. */
bool job_file_is_cache_option(const struct job_entry *entry);
