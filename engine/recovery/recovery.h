/* Recovery: rebuilds the index from the journal and the segments' summaries, and begins a new
 * journal that says the same. The old one counts until the new one is whole, so a crash here loses
 * nothing. */
#pragma once

#include "engine/recovery/checkpoint.h"

/* Starts the table, warm if the volume has contents to recover, and takes the devices over. No
 * other thread may use the cache yet. */
int recover(struct checkpointer *checkpointer, struct volume *volume, size_t scratch_bytes);
