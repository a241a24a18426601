/* The journal records which segments exist, and which of their records are dead.
 *
 * A deleted value stays on flash until its segment is reused, so recovery could bring it back. To
 * prevent that, each delete or overwrite enters a tombstone here, and commits it before it returns.
 * A commit is a buffered write, which survives the process and needs no sync.
 *
 * Checkpoints keep the journal short; generations.h describes how.
 *
 * Entries are appended to a ring in memory without a lock, so they have one order, and an append
 * may be made under an index lock. Commits are grouped: one thread writes for all that wait. A
 * background thread makes the syncs that a new generation needs, while commits go on.
 *
 * Every call is safe from any thread. A cache without devices has a NULL journal, on which the
 * entries and commits do nothing, and which is never under pressure. */
#pragma once

#include "flash/journal/generations.h"

struct journal;

/* The memory that a journal takes. */
size_t journal_bytes(const struct volume *volume);

/* Begins a new generation. Until journal_activate, a crash still finds the last run's journal. */
int journal_new(struct volume *volume, struct journal **result);
void journal_free(struct journal *journal);

/* Keeps generations short enough to be replayed in this much memory, as far as the size of the
 * checkpoints allows. */
void journal_limit_replay(struct journal *journal, struct replay_memory memory);

/* Makes what has been entered so far the cache's whole journal. */
int journal_activate(struct journal *journal);

/* ---- Entries. An append waits only if the ring is full; see journal_is_behind. ---- */

/* Enters a tombstone for the record at `offset`. */
void journal_invalidate(struct journal *journal, uint32_t slot, uint32_t offset);

/* Enters a tombstone only if that needs no waiting, and returns whether it did. */
bool journal_try_invalidate(struct journal *journal, uint32_t slot, uint32_t offset);

/* During a background recovery, a key's old record may not be known yet. The first enters the
 * result of key_tombstone_make. The second says that no key tombstone so far is needed any more. */
void journal_invalidate_key(struct journal *journal, uint64_t key_tombstone);
void journal_end_key_tombstones(struct journal *journal);

void journal_free_segment(struct journal *journal, uint32_t slot);

/* `type` is ENTRY_OPEN or ENTRY_SEGMENT. */
void journal_describe(struct journal *journal, enum entry_type type, const struct segment *segment);
void journal_dead_ranges(struct journal *journal, uint32_t slot, const uint8_t *body,
                         uint32_t size);

/* Has the next commit record that a caller's clock has reached `now`, so that what was seen to
 * expire stays expired after a crash, even if that clock is then set back. Takes no lock and writes
 * nothing. Returns true if this makes a commit due. The system's clock needs no such help. */
bool journal_note_time(struct journal *journal, uint32_t now);

/* ---- Commits ---- */

/* Returns once everything that any thread has entered so far would survive the process. Cheap if it
 * already would. */
int journal_commit(struct journal *journal);

/* For event loops: it neither writes nor waits. Returns 0 if journal_commit has nothing to do, and
 * otherwise -EAGAIN. The caller then leaves journal_commit to a thread that may block. */
int journal_try_commit(struct journal *journal);

/* Reports whether the ring is more than half full, as when a device stalls. A caller that must not
 * block puts off its changes while it is. */
bool journal_is_behind(struct journal *journal);

/* Makes all entries, and every finished write to the devices, survive a power cut. */
int journal_sync(struct journal *journal, bool closing);

/* ---- Keeping it bounded ---- */

/* No entry that is appended after this call lies before the result. */
uint64_t journal_position(struct journal *journal);

enum journal_pressure journal_pressure(struct journal *journal);

/* Segments whose journal_since lies before this need a checkpoint. */
uint64_t journal_generation_start(struct journal *journal);

/* Sets `size` bytes of the current generation aside for checkpoints; false if it lacks room. */
bool journal_reserve(struct journal *journal, uint64_t size);
uint64_t journal_unreserved_bytes(struct journal *journal);

/* Gives up the previous generation, once no segment's history starts before `generation_start`. */
void journal_drop_previous(struct journal *journal, uint64_t generation_start);

/* Replaces a generation that has lost a device, so that there are enough copies again. */
void journal_relocate(struct journal *journal);
