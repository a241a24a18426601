/* Notices: what an operator should know, passed to the caller's log if there is one. */
#pragma once

enum notice_level { NOTICE_ERROR, NOTICE_WARNING, NOTICE_INFO };

struct notices {
    void (*deliver)(const void *context, enum notice_level level, const char *message);
    const void *context;
};

void notice(const struct notices *notices, enum notice_level level, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
