/* Log messages for the operator. They go to the user's callback, or are dropped if there is
 * none. */
#pragma once

enum logger_level { LOGGER_ERROR, LOGGER_WARNING, LOGGER_INFO };

struct logger {
    void (*deliver)(const void *context, enum logger_level level, const char *message);
    const void *context;
};

void logger_write(const struct logger *logger, enum logger_level level, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
