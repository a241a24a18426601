#include "base/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

static _Thread_local char message[ERROR_MESSAGE_BYTES];

const char *error_message(void)
{
    return message;
}

void error_make_printable(char *text)
{
    for (; *text; text++) {
        if ((unsigned char)*text < ' ' || *text == 0x7f)
            *text = '?';
    }
}

__attribute__((format(printf, 1, 0))) static void store(const char *format, va_list arguments)
{
    /* An argument may point into `message`. */
    char text[ERROR_MESSAGE_BYTES] = "";

    (void)vsnprintf(text, sizeof text, format, arguments);
    error_make_printable(text);
    memcpy(message, text, sizeof text);
}

void error_set(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    store(format, arguments);
    va_end(arguments);
}

int error_set_system(int code, const char *format, ...)
{
    va_list arguments;
    char cause[128];

    va_start(arguments, format);
    store(format, arguments);
    va_end(arguments);

    error_set("%s: %s", message, strerror_r(-code, cause, sizeof cause));
    return code;
}
