/* Reads a trace of cache requests as a stream, in any of the formats of docs/reference/traces.md:
 * one request at a time with its key, or in batches with a number for each key. */
#pragma once

#include "tools/lib/text/reader.h"
#include "tools/lib/trace/trace_types.h"

struct trace;

/* The path "-" is standard input. A path that names no file may be a pattern, such as
 * "access.log*". */
int trace_open(const char *path, struct trace **trace);
int trace_open_as(const char *path, const struct trace_settings *settings, struct trace **trace);

/* Reads one or more files as one trace, merged by time. */
int trace_open_files(const char *const *paths, size_t count, const struct trace_settings *settings,
                     struct trace **trace);

/* Takes over `text`, also when it fails. `settings` may be NULL. */
int trace_open_text(struct text_reader *text, const struct trace_settings *settings,
                    struct trace **trace);

/* NULL is allowed. */
void trace_close(struct trace *trace);

/* The file's name, or the first one's and how many more there are. */
const char *trace_name(const struct trace *trace);

struct trace_traits trace_traits(const struct trace *trace);

/* Limits the only memory that grows while a trace is read, the tables of each key's last TTL and
 * size, to about `keys` keys of up to 43 bytes each. Beyond that they keep the keys with the lowest
 * key_id, so a sample taken by the same rule stays exact. A get of any other key takes the TTL of
 * the latest get of a kept key. */
void trace_bound_memory(struct trace *trace, size_t keys);

/* Returns 1 with the next request, 0 at the end, or an error whose message has the file and line.
 * -EINVAL: a malformed row, a TTL without a time, time that runs backwards by more than slight
 * disorder, or a trace that ends without any request. */
int trace_next(struct trace *trace, struct trace_request *request);

/* As trace_next, but returns how many events it stored, from 1 to `capacity`. */
int trace_read(struct trace *trace, struct trace_event *events, size_t capacity);

/* Puts the file and line of trace_next's last request before this thread's error message, and
 * returns `code`. */
int trace_locate_error(const struct trace *trace, int code);

/* The share read so far, from 0 to 1; negative if it is unknown. */
double trace_progress(const struct trace *trace);

/* Shows on a terminal how far the reading has come, a few times a second. Cheap enough to call
 * after each batch. terminal_clear_status takes the line away. */
void trace_show_progress(struct trace *trace);

/* Tells the user, on standard error, what in the rows so far may not mean what they expect. */
void trace_print_notes(const struct trace *trace);
