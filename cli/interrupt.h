/* Lets a long command stop cleanly on Ctrl-C, SIGTERM or SIGHUP. */
#pragma once

#include <stdbool.h>

/* From now on such a signal only sets a flag. A second Ctrl-C ends the process at once. */
void interrupt_catch(void);

/* Safe from any thread. */
bool interrupt_requested(void);
