/* Merges the files of a trace by time. A file is open only while the merge is within its times, so
 * there may be any number of rotated files. Files without times follow each other as given. */
#pragma once

#include "tools/lib/trace/format.h"

enum { MERGE_MAX_OPEN_FILES = 512 };

struct merge;

/* `settings` outlives the merge. */
int merge_open(const char *const *paths, size_t count, const struct trace_settings *settings,
               struct merge **merge);

/* Takes over `text`, also when it fails. */
int merge_open_text(struct text_reader *text, const struct trace_settings *settings,
                    struct merge **merge);

/* NULL is allowed. */
void merge_close(struct merge *merge);

/* The first file's name, and how many others there are. */
const char *merge_name(const struct merge *merge);

/* What any of the files provides. */
struct trace_traits merge_traits(const struct merge *merge);

/* As trace_file_next and trace_file_read. A row's file lasts as long as the merge. */
int merge_next(struct merge *merge, struct trace_row *row);
int merge_read(struct merge *merge, struct trace_event *events, size_t capacity);

/* From 0 to 1; negative if it is unknown. */
double merge_progress(const struct merge *merge);

/* Replaces `notes` with those on all the rows so far. */
void merge_get_notes(const struct merge *merge, struct notes *notes);
