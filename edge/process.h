/* The server's process-wide setup: resource limits, the allocator and signals. */
#pragma once

#include "edge/config/settings.h"

/* Sets the limits on memory and descriptors, and blocks the signals that the server handles. Call
 * it before any thread starts. Returns a signalfd for those signals. */
int process_prepare(const struct settings *settings, void (*note)(const char *format, ...));

/* Returns the next pending signal, or 0. */
int process_take_signal(int fd);
