#include "tools/lib/trace/notes.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "tools/lib/report/terminal.h"

void notes_add(struct notes *notes, const char *file, size_t line, const char *format, ...)
{
    char text[NOTE_BYTES];
    va_list arguments;

    size_t at = (size_t)(line ? snprintf(text, sizeof text, "%.256s:%zu: ", file, line)
                              : snprintf(text, sizeof text, "%.256s: ", file));
    va_start(arguments, format);
    vsnprintf(text + at, sizeof text - at, format, arguments);
    va_end(arguments);

    for (size_t i = 0; !line && i < notes->count; i++) {
        if (strcmp(notes->kept[i].text + notes->kept[i].message_at, text + at) == 0)
            return;
    }
    if (notes->count == NOTES_MOST) {
        notes->left_out++;
        return;
    }
    notes->kept[notes->count].message_at = at;
    memcpy(notes->kept[notes->count++].text, text, sizeof text);
}

void notes_print(const struct notes *notes)
{
    for (size_t i = 0; i < notes->count; i++)
        terminal_note("%s", notes->kept[i].text);
    if (notes->left_out)
        terminal_note("and %zu more such notes", notes->left_out);
}
