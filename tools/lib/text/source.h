/* Reads the bytes of a file, standard input or memory, and decompresses them if need be. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

struct source;

/* The path "-" is standard input. Messages give the cause; the caller adds the name. */
int source_open(const char *path, struct source **source);
int source_open_memory(const void *data, size_t size, struct source **source);

/* Whether the path names a regular file, which unlike a pipe can be read more than once. */
bool source_is_file(const char *path);

/* NULL is allowed. */
void source_close(struct source *source);

/* Returns how many bytes it stored, which is 0 only at the end. -EINTR: a signal was caught. */
ssize_t source_read(struct source *source, void *buffer, size_t size);

/* The share read so far, from 0 to 1; negative if the size is unknown. */
double source_progress(const struct source *source);
