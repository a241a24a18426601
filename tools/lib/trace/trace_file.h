/* Reads the rows of one file of a trace, in any format, and leaves out its stray lines. */
#pragma once

#include "tools/lib/trace/format.h"

struct trace_file;

/* Takes over `text`, also when it fails. `path` is where the text can be opened a second time, or
 * NULL. `settings` outlives the file. -ENODATA: the file is empty. */
int trace_file_open(struct text_reader *text, const char *path,
                    const struct trace_settings *settings, bool is_merged,
                    struct trace_file **file);

/* NULL is allowed. */
void trace_file_close(struct trace_file *file);

const struct trace_input *trace_file_input(const struct trace_file *file);

/* Returns 1 with a row, whose key lasts until the next call; 0 at the end; or an error whose
 * message has the file and line. The caller sets the row's file. */
int trace_file_next(struct trace_file *file, struct trace_row *row);

/* As a format's `read`, and also -EAGAIN if the format has none. */
int trace_file_read(struct trace_file *file, struct trace_event *events, size_t capacity);

void trace_file_add_notes(const struct trace_file *file, struct notes *notes);
