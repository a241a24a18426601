/* Collects what the user should know about how a trace was read, to be printed at the end. */
#pragma once

#include <stddef.h>

enum { NOTES_MOST = 24, NOTE_BYTES = 768 };

/* Starts zeroed. */
struct notes {
    size_t count;
    size_t left_out;
    struct {
        size_t message_at;
        char text[NOTE_BYTES];
    } kept[NOTES_MOST];
};

/* `line` is 0 for a note on a whole file. A note is dropped if another file has had the same. */
void notes_add(struct notes *notes, const char *file, size_t line, const char *format, ...)
    __attribute__((format(printf, 4, 5)));

void notes_print(const struct notes *notes);
