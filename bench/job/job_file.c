#include "bench/job/job_file.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/error.h"
#include "base/name_match.h"
#include "bench/job/ignored_options.h"
#include "bench/job/job_keys.h"
#include "bench/job/job_order.h"
#include "bench/job/job_resolve.h"
#include "engine/weir.h"

/* The place of an override. */
static const char command_line[] = "";

/* As job_locate_error, for an entry's place, key and value. */
static int locate_entry_error(const struct job_entry *entry, int code)
{
    return fail(code, "%s%s%.80s%s%.80s: %s", entry->place, *entry->place ? ": " : "--",
                entry->name, entry->value ? "=" : "", entry->value ? entry->value : "",
                error_message());
}

bool job_file_is_cache_option(const struct job_entry *entry)
{
    for (size_t i = 0; weir_option_name(i); i++) {
        if (name_equals(entry->name, weir_option_name(i)))
            return true;
    }
    return false;
}

static const char *known_name(size_t index)
{
    size_t job_keys = job_key_name_count();

    return index < job_keys ? job_key_name(index) : weir_option_name(index - job_keys);
}

static int refuse_unknown(const char *name)
{
    const char *nearest = name_nearest(name, known_name);

    if (nearest)
        return fail(-EINVAL, "unknown key (did you mean %s?)", nearest);
    return fail(-EINVAL, "unknown key (weir bench --help lists them)");
}

static void note_ignored(struct job_file *file, const char *name)
{
    char *list = file->ignored_keys;
    size_t length = strlen(name);
    size_t used = strlen(list);

    for (const char *at = list; (at = strcasestr(at, name)); at += length) {
        if ((at == list || at[-1] == ' ') && (!at[length] || at[length] == ','))
            return;
    }
    if (used + length + 3 <= sizeof file->ignored_keys)
        (void)snprintf(list + used, sizeof file->ignored_keys - used, "%s%s", used ? ", " : "",
                       name);
}

/* A job file may come from anywhere, so it can never choose what gets overwritten. */
static int check_cache_option(const struct job_entry *entry, bool is_global)
{
    if (name_equals(entry->name, "devices") || name_equals(entry->name, "format"))
        return fail(-EINVAL, "only the command line can set this");
    if (!is_global)
        return fail(-EINVAL, "the jobs share one cache, so its options belong in [global]");
    return entry->value && *entry->value ? 0 : fail(-EINVAL, "needs a value");
}

static int apply_entry(struct job_file *file, struct job *job, const struct job_entry *entry,
                       bool is_global)
{
    const struct job_key *key = job_key_find(entry->name);

    if (key)
        return job_key_apply(key, job, entry->value);
    if (job_file_is_cache_option(entry))
        return check_cache_option(entry, is_global);
    if (job_key_is_unsupported(entry->name) && !job_value_is_off(entry->value))
        return fail(-EINVAL, "would change the load, and is not supported (remove it)");
    if (!job_key_is_unsupported(entry->name) && !job_key_is_ignored(entry->name))
        return refuse_unknown(entry->name);

    job->names_a_file |= name_equals(entry->name, "filename");
    note_ignored(file, entry->name);
    return 0;
}

/* kb_base goes first, since it decides what the numbers around it mean. */
static int apply_settings(struct job_file *file, struct job *job, struct job_entry_span settings,
                          bool is_global)
{
    for (int pass = 0; pass < 2; pass++) {
        for (size_t i = 0; i < settings.count; i++) {
            const struct job_entry *entry = &settings.first[i];

            if (name_equals(entry->name, "kb_base") != (pass == 0))
                continue;
            int rc = apply_entry(file, job, entry, is_global);
            if (rc < 0)
                return locate_entry_error(entry, rc);
        }
    }
    return 0;
}

static int apply_overrides(struct job_file *file, struct job *job)
{
    struct job_entry_span overrides = {file->overrides.entries, file->overrides.count};

    /* --bs has to beat the file's bssplit, which would outrank it. */
    for (size_t i = 0; i < overrides.count; i++) {
        const struct job_key *key = job_key_find(overrides.first[i].name);

        for (size_t d = 0; d < DIRECTIONS && key && job_key_sets_sizes(key); d++)
            job->sizes[d].rank = SIZES_FIXED;
    }
    return apply_settings(file, job, overrides, false);
}

static int find_trace(struct job_file *file, struct job *job, const char *job_path)
{
    char **path = &file->trace_paths[job - file->jobs];

    if (!job->trace)
        return 0;

    *path = ini_find_beside(job_path, job->trace);
    job->trace = *path;
    return *path ? 0 : fail_no_memory();
}

static int add_job(struct job_file *file, const struct job *global, const struct job_entry *header,
                   struct job_entry_span settings, const char *job_path)
{
    struct job *job = &file->jobs[file->job_count];

    file->sections[file->job_count++] = settings;
    *job = *global;
    job->name = header->name;
    job->place = header->place;

    int rc = apply_settings(file, job, settings, false);
    if (rc == 0)
        rc = find_trace(file, job, job_path);
    return rc < 0 ? rc : apply_overrides(file, job);
}

static int add_globals(struct job_file *file, struct job *global, struct job_entry_span settings)
{
    int rc = apply_settings(file, global, settings, true);

    for (size_t i = 0; i < settings.count && rc == 0; i++) {
        const struct job_entry *entry = &settings.first[i];
        rc = job_entries_add(&file->globals, entry->name, entry->value, entry->place);
    }
    return rc;
}

static bool is_job_header(const struct job_entry *entry)
{
    return entry->is_section && !name_equals(entry->name, "global");
}

static int allocate_jobs(struct job_file *file, const char *job_path)
{
    size_t count = 0;

    for (size_t i = 0; i < file->all.count; i++) {
        count += is_job_header(&file->all.entries[i]);
        if (count > JOB_MAX_THREADS)
            return fail(-EINVAL, "%s: more than %d jobs", file->all.entries[i].place,
                        JOB_MAX_THREADS);
    }
    if (!count)
        return fail(-EINVAL, "%s: no job (one begins with a line such as [name])", job_path);

    file->jobs = calloc(count, sizeof *file->jobs);
    file->sections = calloc(count, sizeof *file->sections);
    file->trace_paths = calloc(count, sizeof *file->trace_paths);
    return file->jobs && file->sections && file->trace_paths ? 0 : fail_no_memory();
}

/* Passes over a title, and gives the position of the first section. */
static int skip_title(struct job_file *file, size_t *position)
{
    for (*position = 0; !file->all.entries[*position].is_section; ++*position) {
        const struct job_entry *entry = &file->all.entries[*position];

        if (entry->value || job_key_find(entry->name))
            return locate_entry_error(entry,
                                      fail(-EINVAL, "is outside any section (add [global])"));
        file->title = &file->all.entries[0];
    }
    return 0;
}

static int build_jobs(struct job_file *file, const char *job_path)
{
    struct job global;
    size_t position = 0;

    job_init(&global);
    int rc = skip_title(file, &position);
    while (rc == 0 && position < file->all.count) {
        const struct job_entry *header = &file->all.entries[position++];
        struct job_entry_span settings = {header + 1, 0};

        for (; position < file->all.count && !file->all.entries[position].is_section; position++)
            settings.count++;
        rc = is_job_header(header) ? add_job(file, &global, header, settings, job_path)
                                   : add_globals(file, &global, settings);
    }
    return rc;
}

int job_file_override(struct job_file *file, const char *name, const char *value)
{
    return job_entries_add(&file->overrides, name, value, command_line);
}

int job_file_read(struct job_file *file, struct text_reader *text)
{
    int rc = job_entries_read(&file->all, text);

    if (rc == 0)
        rc = allocate_jobs(file, text_name(text));
    return rc < 0 ? rc : build_jobs(file, text_name(text));
}

int job_file_resolve(struct job_file *file, uint64_t device_bytes)
{
    uint64_t threads = 0;

    for (struct job *job = file->jobs; job < file->jobs + file->job_count; job++) {
        threads += job->clones;

        int rc = threads > JOB_MAX_THREADS
                     ? fail(-EINVAL, "more than %d jobs, with the clones", JOB_MAX_THREADS)
                     : job_resolve(job, device_bytes);
        if (rc < 0)
            return job_locate_error(job, rc);
    }
    return job_order_resolve(file->jobs, file->job_count);
}

void job_file_free(struct job_file *file)
{
    for (size_t i = 0; i < file->job_count; i++)
        free(file->trace_paths[i]);
    free(file->trace_paths);
    free(file->sections);
    free(file->jobs);
    job_entries_free(&file->all);
    job_entries_free(&file->globals);
    job_entries_free(&file->overrides);
    *file = (struct job_file){0};
}
