/* Reads a user's text file line by line, in constant memory, however it was saved: compressed with
 * gzip, zstd, xz or bzip2 or not; with a byte-order mark; in UTF-16 or UTF-32; with LF, CRLF or CR
 * line ends. Lines come out as UTF-8, except that bytes of any other 8-bit encoding pass unchanged.
 * A file that turns out to be binary is read in records instead. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { TEXT_MAX_LINE_BYTES = 64 * 1024 };

struct text_reader;

/* The path "-" is standard input. */
int text_open(const char *path, struct text_reader **reader);

/* Reads bytes that outlive the reader; `name` is for messages. */
int text_open_memory(const char *name, const void *data, size_t size, struct text_reader **reader);

/* NULL is allowed. */
void text_close(struct text_reader *reader);

/* Makes the reader skip holes, which are runs of NUL bytes, and byte-order marks at the start of
 * any line. A log has holes after it was truncated under its writer, or after a crash, and marks
 * after files were joined. Call it before the first line is read. */
void text_skip_holes(struct text_reader *reader);

/* How many NUL bytes have been skipped. */
uint64_t text_hole_bytes(const struct text_reader *reader);

/* Returns 1 with the next line, 0 at the end, or an error whose message has the file and line. The
 * line has no line end and no NUL but the one after it, and is the caller's to change until the
 * next call. -EINVAL: no text, damaged compression, or a line longer than TEXT_MAX_LINE_BYTES. */
int text_next_line(struct text_reader *reader, char **line, size_t *length);

/* Calls `visit` for each of the coming lines, until it returns false or they exceed
 * TEXT_MAX_LINE_BYTES together. The lines are not consumed. */
int text_look_ahead(struct text_reader *reader,
                    bool (*visit)(void *context, const char *line, size_t length), void *context);

/* Points `*bytes` at the first `size` bytes, before any conversion, and returns how many there are.
 * `size` is at most 4096. Call it before any other read. */
int text_peek_bytes(struct text_reader *reader, size_t size, const uint8_t **bytes);

/* Returns how many records, from 1 to `most`, are at `*records` until the next call; 0 at the end;
 * or an error whose message has the file and line. A record counts as a line. */
int text_next_records(struct text_reader *reader, size_t record_bytes, size_t most,
                      const uint8_t **records);

/* Puts back the last `count` of the records that text_next_records has just returned. */
void text_unread_records(struct text_reader *reader, size_t record_bytes, size_t count);

const char *text_name(const struct text_reader *reader);

/* The number of the line last returned, from 1. */
uint64_t text_line_number(const struct text_reader *reader);

/* The share of the file read so far, from 0 to 1; negative if its size is unknown. */
double text_progress(const struct text_reader *reader);

/* Puts "name:line: " before this thread's error message, and returns `code`. */
int text_locate_error(const struct text_reader *reader, int code);
