/* Saves what admission has learned at a clean close, for the next open. It is only a hint: after
 * a crash, damage or a change of options, admission learns afresh. */
#pragma once

#include "admission/admission.h"
#include "flash/volume/volume.h"

/* Call this only once the journal has been closed cleanly and freed. */
void admission_state_save(struct admission *admission, struct volume *volume);

/* Call this before journal_new. Returns the objects that admission's tables are now sized for, or 0
 * if nothing was restored. */
uint64_t admission_state_restore(struct admission *admission, struct volume *volume);
