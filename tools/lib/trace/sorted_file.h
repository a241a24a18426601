/* Gives a file's rows with times that never run backwards. The rows of a format that has no order
 * are sorted within a window. In other formats a late row stays where it is, at the clock's time.
 */
#pragma once

#include "tools/lib/trace/row_heap.h"
#include "tools/lib/trace/trace_clock.h"
#include "tools/lib/trace/trace_file.h"

enum { SORT_WINDOW_ROWS = 1 << 18, SORT_WINDOW_KEY_BYTES = 32 << 20 };

/* Starts zeroed, but for the file, which it takes over, and a name that outlives its rows. */
struct sorted_file {
    struct trace_file *file;
    const char *name;

    struct trace_clock clock;
    bool has_ended;
    struct row_heap window; /* owns its rows' keys */
    size_t window_key_bytes;
    void *last_key;
};

void sorted_file_close(struct sorted_file *sorted);

/* As trace_file_next and trace_file_read. */
int sorted_file_next(struct sorted_file *sorted, struct trace_row *row);
int sorted_file_read(struct sorted_file *sorted, struct trace_event *events, size_t capacity);

void sorted_file_add_notes(const struct sorted_file *sorted, struct notes *notes);
