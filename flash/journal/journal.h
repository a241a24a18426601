/* The journal records which segments exist, and which of their records are dead.
 *
 * A deleted value stays on flash until its segment is reused, so recovery could bring it back. To
 * prevent that, each delete or overwrite enters a tombstone here, and commits it before it returns.
 * A commit is a buffered write, which survives the process and needs no sync.
 *
 * The journal is kept short by generations. Entries go to the current generation. Once every
 * segment has a checkpoint there (its description and its dead records), the previous generation
 * is no longer needed. Recovery drops a segment whose history reaches into a generation that is
 * gone or damaged, so late checkpoints can lose cached data, but never bring back stale data.
 *
 * Every call is safe from any thread. All but journal_activate, journal_reserve and
 * journal_drop_previous do nothing on a NULL journal. */
#pragma once

#include "flash/journal/journal_format.h"

struct journal;

/* Begins a new generation. Until journal_activate, a crash still finds the last run's journal. */
int journal_new(struct volume *volume, struct journal **result);
void journal_free(struct journal *journal);

/* Makes what has been entered so far the cache's whole journal. */
int journal_activate(struct journal *journal);

void journal_invalidate(struct journal *journal, uint32_t slot, uint32_t offset);
/* Enters a tombstone only if that needs no waiting, and returns whether it did. */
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

/* Makes all entries, and every finished write to the devices, survive a power cut. */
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

/* Segments whose journal_since lies before this need a checkpoint. */
uint64_t journal_generation_start(struct journal *journal);

/* Sets `size` bytes of the current generation aside for checkpoints; false if it lacks room. */
bool journal_reserve(struct journal *journal, uint64_t size);

/* Gives up the previous generation, once no segment's history starts before `generation_start`. */
void journal_drop_previous(struct journal *journal, uint64_t generation_start);

/* Replaces a generation that has lost a device, so that there are enough copies again. */
void journal_relocate(struct journal *journal);
