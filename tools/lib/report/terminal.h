/* Writes messages and users' text to a terminal. Control characters are replaced, so that no text
 * can send it escape sequences. */
#pragma once

#include <stdio.h>

/* Writes a user's text, with '?' for each control character and each byte that is not UTF-8. */
void terminal_write(FILE *out, const char *text);

/* Writes "weir: " and one line to standard error. Safe from any thread. */
void terminal_note(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Replaces the status line on standard error, if that is a terminal. Safe from any thread. */
void terminal_status(const char *format, ...) __attribute__((format(printf, 1, 2)));
void terminal_clear_status(void);
