/* Finds the sizes of the gets that do not tell theirs, such as a 304, a 206 or a get of 0 bytes.
 * Filling the cache with what such a row says would store a tiny placeholder, which later gets
 * would hit however large the object is.
 *
 * Such a get takes the key's last known size. If there is none, the rows after it are read into a
 * window, and it takes the size of the next get that tells one. If that comes beyond the window,
 * the placeholder has been given out already, and a delete goes before that get to remove it. */
#pragma once

#include "base/error.h"
#include "tools/lib/trace/key_sample.h"
#include "tools/lib/trace/merge.h"

enum { REPAIR_WINDOW_ROWS = 1 << 18, REPAIR_WINDOW_KEY_BYTES = 32 << 20 };

/* Starts zeroed, but for its source. */
struct size_repair {
    struct merge *source;
    struct key_sample sizes;   /* each key's last known size, plus 1 */
    struct key_sample guesses; /* for the keys that had a get before they had a size */
    bool is_needed;            /* some row has lacked its size */

    struct waiting_row *window; /* a ring of REPAIR_WINDOW_ROWS, made on first use */
    size_t first;
    size_t count;
    size_t key_bytes;
    char *last_key;

    /* How the source ended. It is reported once the window is empty. */
    bool has_ended;
    int end_code;
    char end_message[ERROR_MESSAGE_BYTES];

    uint64_t unknown_sizes;
    uint64_t added_deletes;
};

void size_repair_free(struct size_repair *repair);

/* As trace_bound_memory. */
void size_repair_bound_memory(struct size_repair *repair, size_t keys);

/* As merge_next. */
int size_repair_next(struct size_repair *repair, struct trace_row *row);

void size_repair_add_notes(const struct size_repair *repair, struct notes *notes);
