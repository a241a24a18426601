/* Holds a background recovery back between two segments, so that a test decides how far it has come
 * at each request and each crash. It does not affect an open that waits on the thread that last
 * called recovery_gate_close. */
#pragma once

#include "engine/weir.h"

/* Comes before the open. */
void recovery_gate_close(void);

/* Lets a closed gate pass one segment, and waits until that is loaded or the recovery has ended. */
void recovery_gate_step(weir *cache);

/* Lets every segment pass, each after this pause. */
void recovery_gate_open(unsigned pause_us);
