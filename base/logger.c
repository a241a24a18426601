#include "base/logger.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/error.h"

void logger_write(const struct logger *logger, enum logger_level level, const char *format, ...)
{
    char message[ERROR_MESSAGE_BYTES] = "";
    va_list arguments;

    if (!logger->deliver)
        return;

    va_start(arguments, format);
    (void)vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);

    error_make_printable(message);
    logger->deliver(logger->context, level, message);
}
