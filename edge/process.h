/* What a server asks of its process. */
#pragma once

#include "edge/config/settings.h"

/* Before any thread starts: sets the limits on memory and descriptors, and blocks the signals that
 * the server acts on. Returns the descriptor that they can be read from. */
int process_prepare(const struct settings *settings, void (*note)(const char *format, ...));

/* The next signal that has come, or 0. */
int process_take_signal(int fd);
