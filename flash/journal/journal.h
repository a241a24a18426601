/* The journal: which segments exist, and which of their records are dead.
 *
 * Its rule is that what the live index does not hold must not be recoverable. Entries are gathered
 * in memory; journal_commit hands them to the kernel with a buffered write, which survives the
 * process at no cost of a sync.
 *
 * It is bounded. Entries go to the current part, and when that is full, to the next. The previous
 * part is dropped once every segment has been described anew, with its dead records in brief (a
 * snapshot). A segment whose history reaches into a dropped or damaged part is not recovered, so
 * falling behind with snapshots can cost warmth but never truth.
 *
 * Every call is safe from any thread. All but journal_activate, journal_reserve and
 * journal_drop_previous do nothing on a NULL journal. */
#pragma once

#include "flash/journal/journal_format.h"

struct journal;

/* Begins a new part beside those of the last user, which count until journal_activate. */
int journal_new(struct volume *volume, struct journal **result);
void journal_free(struct journal *journal);

/* Makes what has been entered so far the cache's whole journal. */
int journal_activate(struct journal *journal);

void journal_invalidate(struct journal *journal, uint32_t slot, uint32_t offset);
/* The same without waiting; false if that would take the lock from another thread, or a write. */
bool journal_try_invalidate(struct journal *journal, uint32_t slot, uint32_t offset);

void journal_free_segment(struct journal *journal, uint32_t slot);

/* `type` is ENTRY_OPEN or ENTRY_SEGMENT. */
void journal_describe(struct journal *journal, enum entry_type type, const struct segment *segment);
void journal_dead_ranges(struct journal *journal, uint32_t slot, const uint8_t *body,
                         uint32_t size);

/* Has the next commit record that a caller's clock has reached `now`, so that what was seen to
 * expire stays expired after a crash, even if that clock is then set back. Takes no lock and writes
 * nothing. Returns true if this makes a commit due. The system's clock needs no such help. */
bool journal_note_time(struct journal *journal, uint32_t now);

/* Returns once everything entered so far would survive the process. Cheap if it already would. */
int journal_commit(struct journal *journal);

/* The same for a power cut, and for every finished write to the devices as well. */
int journal_sync(struct journal *journal, bool closing);

/* ---- Keeping it bounded ---- */

uint64_t journal_position(struct journal *journal);

enum journal_pressure {
    JOURNAL_PRESSURE_NONE,
    JOURNAL_PRESSURE_LOW,
    JOURNAL_PRESSURE_HIGH, /* writers should help */
};

/* Takes no lock. */
enum journal_pressure journal_pressure(struct journal *journal);

/* Segments whose journal_since lies before this need a snapshot. */
uint64_t journal_generation_start(struct journal *journal);

/* Reports whether the current part can spare `size` more bytes for snapshots, and sets them aside.
 */
bool journal_reserve(struct journal *journal, uint64_t size);

/* Lets go of the previous part, now that no segment's history starts before `generation_start`. */
void journal_drop_previous(struct journal *journal, uint64_t generation_start);

/* Moves on from a part that has lost a device, so that there are enough copies again. */
void journal_relocate(struct journal *journal);
