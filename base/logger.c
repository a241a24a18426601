#include "base/logger.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/error.h"

void notice(const struct notices *notices, enum notice_level level, const char *format, ...)
{
    char message[ERROR_MESSAGE_BYTES] = "";
    va_list arguments;

    if (!notices->deliver)
        return;

    va_start(arguments, format);
    (void)vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);

    error_make_printable(message);
    notices->deliver(notices->context, level, message);
}
