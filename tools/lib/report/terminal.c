#include "tools/lib/report/terminal.h"

#include <stdarg.h>
#include <stdatomic.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "tools/lib/text/utf8.h"

enum { MAX_MESSAGE_BYTES = 2048 };

/* Guarded by the lock of stderr. */
static atomic_bool status_is_shown;

void terminal_write(FILE *out, const char *text)
{
    while (*text) {
        uint32_t character = 0;
        size_t length = utf8_decode(text, &character);

        if (utf8_is_printable(character))
            fwrite(text, 1, length, out);
        else
            fputc('?', out);
        text += length;
    }
}

void terminal_clear_status(void)
{
    flockfile(stderr);
    if (status_is_shown) {
        fputs("\r\033[K", stderr);
        fflush(stderr);
    }
    status_is_shown = false;
    funlockfile(stderr);
}

void terminal_note(const char *format, ...)
{
    char message[MAX_MESSAGE_BYTES];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);

    flockfile(stderr);
    terminal_clear_status();
    fputs("weir: ", stderr);
    terminal_write(stderr, message);
    fputc('\n', stderr);
    funlockfile(stderr);
}

void terminal_status(const char *format, ...)
{
    char message[MAX_MESSAGE_BYTES];
    struct winsize window;
    va_list arguments;

    if (ioctl(STDERR_FILENO, TIOCGWINSZ, &window) < 0)
        return;

    /* A line that wraps could not be replaced. */
    size_t room = window.ws_col && window.ws_col < sizeof message ? window.ws_col : sizeof message;
    va_start(arguments, format);
    vsnprintf(message, room, format, arguments);
    va_end(arguments);

    flockfile(stderr);
    fputc('\r', stderr);
    terminal_write(stderr, message);
    fputs("\033[K", stderr);
    fflush(stderr);
    status_is_shown = true;
    funlockfile(stderr);
}
