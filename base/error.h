/* Error text: each thread keeps the message of its last failure. */
#pragma once

#include <errno.h>

enum { ERROR_MESSAGE_BYTES = 1024 };

/* Stores a message and returns `code`, a negative errno: `return fail(-EINVAL, "...")`.
 * An argument may be error_message() itself, to add the place to a cause. Control characters
 * become '?', so that a message stays one line whatever text it quotes. */
#define fail(code, ...) (error_set(__VA_ARGS__), (code))

/* As fail, with ": " and the system's text for `code` appended. */
#define fail_system(code, ...) error_negative(error_set_system((code), __VA_ARGS__))

#define fail_no_memory() fail(-ENOMEM, "out of memory")

const char *error_message(void);

void error_set(const char *format, ...) __attribute__((format(printf, 1, 2)));
int error_set_system(int code, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Replaces each control character of `text` with '?'. */
void error_make_printable(char *text);

/* A failure must never read as success, even where errno was left at 0. */
static inline int error_negative(int code)
{
    return code < 0 ? code : -EIO;
}
