#include "tools/lib/trace/merge.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "tools/lib/text/source.h"
#include "tools/lib/trace/sorted_file.h"

struct member {
    char *name;
    bool can_reopen; /* its name is the path of a regular file */
    struct sorted_file sorted;
};

struct merge {
    const struct trace_settings *settings;
    struct trace_traits traits;
    char name[PATH_MAX];

    /* Each file's next row. That of a closed file has no key, and only says when to open it. */
    struct row_heap next_rows;
    struct row_heap_entry taken; /* its file moves on at the next call, so that the key lasts */
    size_t open_files;
    size_t ended_files;
    struct notes notes; /* of the files that have ended */

    size_t count;
    struct member members[];
};

/* Takes over `text`. */
static int start_member(struct merge *merge, struct member *member, struct text_reader *text)
{
    if (!member->name)
        member->name = strdup(text_name(text));
    if (!member->name) {
        text_close(text);
        return fail_no_memory();
    }

    member->sorted.name = member->name;
    int rc = trace_file_open(text, member->can_reopen ? member->name : NULL, merge->settings,
                             merge->count > 1, &member->sorted.file);
    merge->open_files += rc == 0;
    return rc;
}

static int open_member(struct merge *merge, struct member *member, const char *path)
{
    struct text_reader *text = NULL;

    if (merge->open_files == MERGE_MAX_OPEN_FILES)
        return fail(-EINVAL, "%s: more than %d files overlap in time", path, MERGE_MAX_OPEN_FILES);

    member->can_reopen = source_is_file(path);
    int rc = text_open(path, &text);
    return rc < 0 ? rc : start_member(merge, member, text);
}

static void close_member(struct merge *merge, struct member *member)
{
    merge->open_files--;
    sorted_file_close(&member->sorted);
}

/* Puts the file's next row in the heap, or ends the file. */
static int advance(struct merge *merge, struct row_heap_entry entry)
{
    struct member *member = entry.owner;

    int rc = sorted_file_next(&member->sorted, &entry.row);
    if (rc != 0)
        return rc < 0 ? rc : row_heap_push(&merge->next_rows, &entry);

    sorted_file_add_notes(&member->sorted, &merge->notes);
    close_member(merge, member);
    merge->ended_files++;
    return 0;
}

static int add_traits(struct merge *merge, const struct member *member)
{
    struct trace_traits traits = trace_file_input(member->sorted.file)->traits;
    struct trace_traits *all = &merge->traits;

    if (!all->format)
        *all = traits;
    if (traits.has_times != all->has_times && !(merge->settings->requests_per_second > 0))
        return fail(-EINVAL,
                    "%s: has %s, unlike the files before it, so they cannot be merged (use "
                    "--request-rate)",
                    member->name, traits.has_times ? "times" : "no times");

    all->has_sizes |= traits.has_sizes;
    all->has_ttls |= traits.has_ttls;
    all->has_writes |= traits.has_writes;
    return 0;
}

/* Adds the file's first row to `firsts`, and closes the file until its turn if it can. */
static int look_at(struct merge *merge, size_t index, const char *path, struct row_heap *firsts)
{
    struct member *member = &merge->members[index];
    struct row_heap_entry entry = {.rank = index, .owner = member};

    int rc = open_member(merge, member, path);
    if (rc == 0)
        rc = sorted_file_next(&member->sorted, &entry.row);
    if (rc == 0 || rc == -ENODATA) {
        notes_add(&merge->notes, member->name, 0, "has no requests");
        if (member->sorted.file)
            close_member(merge, member);
        merge->ended_files++;
        return 0;
    }
    if (rc > 0)
        rc = add_traits(merge, member);
    if (rc < 0)
        return rc;

    if (member->can_reopen) {
        close_member(merge, member);
        entry.row.request.key = NULL;
    }
    return row_heap_push(firsts, &entry);
}

/* Where one file ends in the second in which the next begins, the one that began earlier goes
 * first, in whatever order they were given. */
static int order_files(struct merge *merge, const char *const *paths)
{
    struct row_heap firsts = {0};
    size_t standard_inputs = 0;
    int rc = 0;

    for (size_t i = 0; i < merge->count; i++)
        standard_inputs += strcmp(paths[i], "-") == 0;
    if (standard_inputs > 1)
        return fail(-EINVAL, "standard input can be given only once");

    for (size_t i = 0; rc == 0 && i < merge->count; i++)
        rc = look_at(merge, i, paths[i], &firsts);
    for (uint64_t rank = 0; rc == 0 && firsts.count; rank++) {
        struct row_heap_entry entry = row_heap_pop(&firsts);

        entry.rank = rank;
        rc = row_heap_push(&merge->next_rows, &entry);
    }
    row_heap_free(&firsts);
    return rc;
}

static int finish_opening(struct merge *made, int rc, struct merge **merge)
{
    if (rc < 0) {
        merge_close(made);
        return rc == -ENODATA ? -EINVAL : rc;
    }

    if (made->count == 1) {
        made->traits = trace_file_input(made->members[0].sorted.file)->traits;
        snprintf(made->name, sizeof made->name, "%s", made->members[0].name);
    } else {
        snprintf(made->name, sizeof made->name, "%.1024s and %zu more", made->members[0].name,
                 made->count - 1);
    }
    *merge = made;
    return 0;
}

static struct merge *new_merge(size_t count, const struct trace_settings *settings)
{
    struct merge *made = calloc(1, sizeof *made + count * sizeof *made->members);

    if (made) {
        made->settings = settings;
        made->count = count;
    }
    return made;
}

int merge_open(const char *const *paths, size_t count, const struct trace_settings *settings,
               struct merge **merge)
{
    struct merge *made = new_merge(count, settings);
    if (!made)
        return fail_no_memory();

    int rc = count == 1 ? open_member(made, made->members, paths[0]) : order_files(made, paths);
    return finish_opening(made, rc, merge);
}

int merge_open_text(struct text_reader *text, const struct trace_settings *settings,
                    struct merge **merge)
{
    struct merge *made = new_merge(1, settings);
    if (!made) {
        text_close(text);
        return fail_no_memory();
    }
    return finish_opening(made, start_member(made, made->members, text), merge);
}

void merge_close(struct merge *merge)
{
    if (!merge)
        return;
    for (size_t i = 0; i < merge->count; i++) {
        sorted_file_close(&merge->members[i].sorted);
        free(merge->members[i].name);
    }
    row_heap_free(&merge->next_rows);
    free(merge);
}

const char *merge_name(const struct merge *merge)
{
    return merge->name;
}

struct trace_traits merge_traits(const struct merge *merge)
{
    return merge->traits;
}

int merge_next(struct merge *merge, struct trace_row *row)
{
    if (merge->count == 1)
        return sorted_file_next(&merge->members[0].sorted, row);

    int rc = merge->taken.owner ? advance(merge, merge->taken) : 0;
    merge->taken.owner = NULL;
    while (rc == 0 && merge->next_rows.count) {
        struct row_heap_entry entry = row_heap_pop(&merge->next_rows);
        struct member *member = entry.owner;

        if (entry.row.request.key) {
            merge->taken = entry;
            *row = entry.row;
            return 1;
        }
        rc = open_member(merge, member, member->name);
        if (rc == 0)
            rc = advance(merge, entry);
    }
    return rc;
}

int merge_read(struct merge *merge, struct trace_event *events, size_t capacity)
{
    return merge->count == 1 ? sorted_file_read(&merge->members[0].sorted, events, capacity)
                             : -EAGAIN;
}

double merge_progress(const struct merge *merge)
{
    double files = (double)merge->ended_files;

    for (size_t i = 0; i < merge->count; i++) {
        const struct trace_file *file = merge->members[i].sorted.file;
        double share = file ? text_progress(trace_file_input(file)->text) : 0;

        if (share < 0)
            return share;
        files += share;
    }
    return files / (double)merge->count;
}

void merge_get_notes(const struct merge *merge, struct notes *notes)
{
    *notes = merge->notes;
    for (size_t i = 0; i < merge->count; i++) {
        if (merge->members[i].sorted.file)
            sorted_file_add_notes(&merge->members[i].sorted, notes);
    }
}
