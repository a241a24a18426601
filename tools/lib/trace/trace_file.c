#include "tools/lib/trace/trace_file.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "tools/lib/trace/detect.h"
#include "tools/lib/trace/key_id.h"

/* A file may have one stray line in a hundred, and a few more unless it is tiny. More than that is
 * another format. They may all come early, so until the end a good many more are let pass. */
enum { RECORDS_FOR_EACH_STRAY = 100, FEW_STRAYS = 100, STRAYS_ON_TRUST = 1000 };

struct trace_file {
    struct trace_input input;
    struct detection detection;
    const char *path;
    struct sniff *sniff; /* until the first time has been read */

    struct record record;
    uint64_t records;
    uint64_t strays;
    uint64_t first_stray_line;
    char first_stray_error[320];
};

static int check_settings(const struct trace_input *input)
{
    const struct trace_settings *settings = input->settings;
    const char *name = text_name(input->text);

    if (settings->operations && !input->traits.has_writes)
        return fail(-EINVAL,
                    "%s: --ops needs a column of operations (name it, as in --columns op=3)", name);
    if (settings->time_format && (!input->traits.has_times || input->format->next_row))
        return fail(-EINVAL,
                    "%s: --time-format needs a column of times (name it, as in --columns time=1)",
                    name);
    if (settings->counts_days && input->format->next_row)
        return fail(-EINVAL, "%s: a binary trace has no spreadsheet's dates", name);
    return 0;
}

int trace_file_open(struct text_reader *text, const char *path,
                    const struct trace_settings *settings, bool is_merged, struct trace_file **file)
{
    struct trace_file *made = calloc(1, sizeof *made);
    if (!made) {
        text_close(text);
        return fail_no_memory();
    }

    made->path = path;
    made->input.text = text;
    made->input.settings = settings;
    made->input.records.times.needs_true_dates = is_merged;
    made->sniff = calloc(1, sizeof *made->sniff);

    int rc =
        made->sniff ? detect_format(&made->input, made->sniff, &made->detection) : fail_no_memory();
    if (rc == 0)
        rc = check_settings(&made->input);
    if (rc < 0) {
        trace_file_close(made);
        return rc;
    }
    *file = made;
    return 0;
}

void trace_file_close(struct trace_file *file)
{
    if (!file)
        return;
    detection_free(&file->input, &file->detection);
    text_close(file->input.text);
    free(file->sniff);
    free(file);
}

const struct trace_input *trace_file_input(const struct trace_file *file)
{
    return &file->input;
}

static int next_record(struct trace_file *file)
{
    return file->input.format->next(file->detection.parser, &file->record);
}

/* Reads ahead in a second copy of the file, or in the first lines of a pipe. What is wrong with the
 * rows is left for the real reading to report. */
static int survey_times(struct trace_file *file)
{
    struct trace_file *copy = NULL;
    struct text_reader *text = NULL;
    char joined[128];

    int rc = file->path ? text_open(file->path, &text)
                        : sniff_open_text(file->sniff, text_name(file->input.text), &text);
    if (rc == 0)
        rc = trace_file_open(text, NULL, file->input.settings, false, &copy);
    if (!copy)
        return rc;

    while ((rc = next_record(copy)) > 0) {
        const char *time = rc == FORMAT_RECORD ? record_time(&copy->record, joined) : NULL;

        if (time && !times_survey(&file->input.records.times, time))
            break;
    }
    trace_file_close(copy);
    return rc == -EINVAL ? 0 : MIN(rc, 0);
}

static int settle_times(struct trace_file *file, const struct record *first)
{
    char joined[128];
    const char *time = record_time(first, joined);
    int rc = time && times_need_survey(&file->input.records.times, time) ? survey_times(file) : 0;

    free(file->sniff);
    file->sniff = NULL;
    return rc;
}

static int check_strays(const struct trace_file *file, bool at_end)
{
    const struct trace_format *format = file->input.format;
    uint64_t few = MIN(file->records / (format->is_log ? 3 : 10), FEW_STRAYS);
    uint64_t allowed = file->records / RECORDS_FOR_EACH_STRAY + (at_end ? few : STRAYS_ON_TRUST);
    bool can_be_forced = format->is_log && file->records;
    char advice[128] = "";

    if (file->strays <= allowed ||
        (format->is_log && file->input.settings->format && (file->records || !at_end)))
        return 0;
    if (can_be_forced)
        snprintf(advice, sizeof advice,
                 "; there are too many such lines (--trace-format=%s leaves them all out)",
                 format->traits.format);
    return fail(-EINVAL, "%s:%" PRIu64 ": %s%s", text_name(file->input.text),
                file->first_stray_line, file->first_stray_error, advice);
}

/* The error message says what is wrong with the record. */
static int skip_or_refuse(struct trace_file *file, const struct record *record, bool is_ambiguous)
{
    if (!record->may_be_stray || is_ambiguous)
        return fail(-EINVAL, "%s:%" PRIu64 ": %s", text_name(file->input.text), record->line,
                    error_message());

    if (file->strays++ == 0) {
        file->first_stray_line = record->line;
        snprintf(file->first_stray_error, sizeof file->first_stray_error, "%s", error_message());
    }
    return check_strays(file, false);
}

static int next_text_row(struct trace_file *file, struct trace_row *row)
{
    const struct record *record = &file->record;
    int rc = 0;

    while (rc == 0) {
        int found = next_record(file);
        if (found <= 0)
            return found < 0 ? found : check_strays(file, true);

        rc = found == FORMAT_RECORD && file->sniff ? settle_times(file, record) : 0;
        if (rc < 0)
            return rc;

        rc = found == FORMAT_RECORD ? record_read(&file->input.records, record, row) : -EINVAL;
        file->records += rc >= 0;
        if (rc < 0)
            rc = skip_or_refuse(file, record, rc == -EDOM);
    }
    row->line = record->line;
    return rc;
}

static int next_binary_row(struct trace_file *file, struct trace_row *row)
{
    int rc = file->input.format->next_row(file->detection.parser, row);

    if (rc > 0)
        row->request.time_seconds /= MAX(file->input.settings->ticks_per_second, 1);
    return rc;
}

int trace_file_next(struct trace_file *file, struct trace_row *row)
{
    int rc = file->input.format->next ? next_text_row(file, row) : next_binary_row(file, row);

    if (rc > 0)
        row->key_id = key_id_of_text(row->request.key, row->request.key_size);
    return rc;
}

int trace_file_read(struct trace_file *file, struct trace_event *events, size_t capacity)
{
    const struct trace_format *format = file->input.format;

    return format->read && file->input.settings->ticks_per_second <= 1
               ? format->read(file->detection.parser, events, capacity)
               : -EAGAIN;
}

void trace_file_add_notes(const struct trace_file *file, struct notes *notes)
{
    const struct trace_input *input = &file->input;
    const struct detection *detection = &file->detection;
    const char *name = text_name(input->text);

    if (text_hole_bytes(input->text))
        notes_add(notes, name, 0, "skipped %" PRIu64 " NUL bytes", text_hole_bytes(input->text));
    if (detection->title_lines)
        notes_add(notes, name, 0, "skipped as a title: %s%s", detection->first_title,
                  detection->title_lines > 1 ? " and what follows it" : "");
    if (input->format->add_notes)
        input->format->add_notes(detection->parser, name, notes);
    times_add_notes(&input->records.times, name, notes);
    if (input->records.skipped_rows)
        notes_add(notes, name, 0,
                  "left out requests that a cache would only pass on, by their method or status "
                  "(%" PRIu64 " in all)",
                  input->records.skipped_rows);
    if (file->strays)
        notes_add(notes, name, file->first_stray_line,
                  "not a %s; such lines (%" PRIu64 " in all) are left out",
                  input->format->is_log ? "log entry" : "row", file->strays);
}
