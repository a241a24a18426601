#include "flash/journal/journal.h"

#include <semaphore.h>
#include <stdlib.h>

#include "base/error.h"
#include "flash/journal/entry_ring.h"

enum {
    LEAST_RING_BYTES = 32 << 10,
    MOST_RING_BYTES = 256 << 10,

    /* A follower looks this often for the leader to finish, which is about as long as a few
     * buffered writes take, before it sleeps. */
    FOLLOWER_SPINS = 400,

    /* A leader waits at most this long for a follower, which is less than a second write takes. */
    COMMIT_DELAY_NS = 1000,
};

struct journal {
    struct volume *volume;
    struct env *env;
    struct entry_ring ring; /* an entry is released from it once it is committed */

    /* seq_cst. A time entry is due while the first is above the second. */
    _Alignas(CACHE_LINE_BYTES) _Atomic uint32_t noted_time;
    _Atomic uint32_t entered_time; /* stored after the entry, so no commit returns before it */

    /* The background thread; seq_cst. */
    pthread_t thread;
    sem_t wakeups;
    atomic_bool is_woken;
    atomic_bool stopping;
    bool has_thread;

    /* The holder of its write lock is the leader, which writes for all. */
    struct generations generations;
    atomic_bool has_leader; /* a hint for followers; relaxed */
    bool was_shared;        /* the last commit saw more than one tombstone; under the write lock */
};

static void wake_thread(struct journal *journal)
{
    if (journal->generations.active && !journal->is_woken &&
        !atomic_exchange(&journal->is_woken, true))
        sem_post(&journal->wakeups);
}

static void lock_writes(struct journal *journal)
{
    pthread_mutex_lock(&journal->generations.write_lock);
}

/* A move takes several syncs, so it is left to the background thread. */
static void unlock_writes(struct journal *journal)
{
    if (generations_move_is_due(&journal->generations) && !journal->generations.writer.is_moving)
        wake_thread(journal);
    pthread_mutex_unlock(&journal->generations.write_lock);
}

/* ---- Committing ---- */

/* Writes every entry before `end`, and any complete ones that follow. It needs the write lock. */
static void write_entries(struct journal *journal, uint64_t end)
{
    struct entry_ring *ring = &journal->ring;
    uint64_t number = ring->released;
    uint64_t limit = ring->reserved;
    uint8_t entry[SECTOR_PAYLOAD_BYTES];

    for (unsigned rounds = 0; number < limit;) {
        uint32_t size = entry_ring_take(ring, number, entry);
        if (!size && number >= end)
            break;

        if (!size) {
            thread_back_off(&rounds);
            continue;
        }
        generations_add(&journal->generations, entry, size);
        number += size / 8;
    }

    generations_flush(&journal->generations);
    entry_ring_release(ring, number);
}

static void write_all_and_close_page(struct journal *journal)
{
    write_entries(journal, journal->ring.reserved);
    generations_close_page(&journal->generations);
}

static void pause_cpu(void)
{
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("yield");
#endif
}

/* Returns false, and holds no lock, if a leader has committed the entries before `end`. */
static bool become_leader(struct journal *journal, uint64_t end)
{
    for (unsigned spins = 0; journal->ring.released < end; spins++) {
        if (spins == FOLLOWER_SPINS) {
            lock_writes(journal);
            return true;
        }
        if (!atomic_load_explicit(&journal->has_leader, memory_order_relaxed) &&
            pthread_mutex_trylock(&journal->generations.write_lock) == 0)
            return true;
        pause_cpu();
    }
    return false;
}

/* Two busy threads would otherwise take turns, each writing only its own tombstone. */
static void await_second_entry(struct journal *journal, uint64_t first)
{
    uint64_t deadline_ns = monotonic_ns() + COMMIT_DELAY_NS;

    while (journal->ring.reserved == first + 1 && monotonic_ns() < deadline_ns)
        pause_cpu();
}

static void commit_entered(struct journal *journal)
{
    uint64_t end = journal->ring.reserved;

    if (!become_leader(journal, end))
        return;

    atomic_store_explicit(&journal->has_leader, true, memory_order_relaxed);
    uint64_t first = journal->ring.released;
    if (first < end) {
        if (journal->was_shared && end == first + 1)
            await_second_entry(journal, first);
        write_entries(journal, end);
        journal->was_shared = journal->ring.reserved > first + 1;
    }
    atomic_store_explicit(&journal->has_leader, false, memory_order_relaxed);
    unlock_writes(journal);
}

static bool try_enter(struct journal *journal, const struct entry *entry)
{
    bool is_entered = entry_ring_append(&journal->ring, entry);

    if (entry_ring_is_half_full(&journal->ring))
        wake_thread(journal);
    return is_entered;
}

static void enter(struct journal *journal, const struct entry *entry)
{
    while (journal && !try_enter(journal, entry))
        commit_entered(journal);
}

static void *run_thread(void *argument)
{
    struct journal *journal = argument;

    while (!journal->stopping) {
        if (sem_wait(&journal->wakeups) != 0 || journal->stopping)
            continue;

        journal->is_woken = false;
        lock_writes(journal);
        write_entries(journal, journal->ring.reserved);
        if (generations_move_is_due(&journal->generations))
            generations_move(&journal->generations);
        unlock_writes(journal);
    }
    return NULL;
}

static void stop_thread(struct journal *journal)
{
    if (!journal->has_thread)
        return;

    journal->stopping = true;
    sem_post(&journal->wakeups);
    pthread_join(journal->thread, NULL);
    journal->has_thread = false;
}

/* ---- The calls ---- */

static size_t ring_bytes(const struct volume *volume)
{
    uint64_t area_bytes = 0;

    for (unsigned member = 0; member < volume->member_limit; member++)
        area_bytes = MAX(area_bytes, volume->layouts[member].journal_area_bytes);
    return power_of_two_below(clamp(area_bytes / 32, LEAST_RING_BYTES, MOST_RING_BYTES));
}

size_t journal_bytes(const struct volume *volume)
{
    return sizeof(struct journal) + ring_bytes(volume);
}

int journal_new(struct volume *volume, struct journal **result)
{
    uint64_t nonce = 0;
    int rc = random_bytes(&nonce, sizeof nonce);
    if (rc < 0)
        return rc;

    struct journal *journal = aligned_alloc(CACHE_LINE_BYTES, sizeof *journal);
    if (!journal)
        return fail_no_memory();

    memset(journal, 0, sizeof *journal);
    journal->volume = volume;
    journal->env = volume->env;
    sem_init(&journal->wakeups, 0, 0);

    rc = entry_ring_init(&journal->ring, ring_bytes(volume))
             ? thread_start(&journal->thread, "weir-journal", run_thread, journal)
             : fail_no_memory();
    journal->has_thread = rc == 0;
    if (rc < 0) {
        journal_free(journal);
        return rc;
    }

    volume_write_format_markers(volume);
    generations_start(&journal->generations, volume, nonce);
    *result = journal;
    return 0;
}

void journal_free(struct journal *journal)
{
    if (!journal)
        return;

    stop_thread(journal);
    sem_destroy(&journal->wakeups);
    entry_ring_destroy(&journal->ring);
    free(journal);
}

void journal_limit_replay(struct journal *journal, struct replay_memory memory)
{
    lock_writes(journal);
    journal->generations.replay_memory = memory;
    unlock_writes(journal);
}

int journal_activate(struct journal *journal)
{
    lock_writes(journal);
    write_all_and_close_page(journal);
    int rc = generations_activate(&journal->generations);
    unlock_writes(journal);
    return rc;
}

void journal_invalidate(struct journal *journal, uint32_t slot, uint32_t offset)
{
    enter(journal, &(struct entry){ENTRY_INVALIDATE, slot, offset, NULL});
}

bool journal_try_invalidate(struct journal *journal, uint32_t slot, uint32_t offset)
{
    return !journal || try_enter(journal, &(struct entry){ENTRY_INVALIDATE, slot, offset, NULL});
}

void journal_invalidate_key(struct journal *journal, uint64_t key_tombstone)
{
    uint8_t body[8];

    store64(body, key_tombstone);
    enter(journal, &(struct entry){ENTRY_KEY, 0, sizeof body, body});
}

void journal_end_key_tombstones(struct journal *journal)
{
    enter(journal, &(struct entry){ENTRY_KEY, 0, 0, NULL});
}

void journal_free_segment(struct journal *journal, uint32_t slot)
{
    enter(journal, &(struct entry){ENTRY_FREE, slot, 0, NULL});
}

void journal_describe(struct journal *journal, enum entry_type type, const struct segment *segment)
{
    uint8_t body[SEGMENT_BODY_MAX_BYTES];

    if (!journal)
        return;

    if (segment->state == SEGMENT_SEALED)
        generations_count_records(&journal->generations, segment->records);
    enter(journal, &(struct entry){type, segment->slot, segment_body_write(segment, body), body});
}

void journal_dead_ranges(struct journal *journal, uint32_t slot, const uint8_t *body, uint32_t size)
{
    enter(journal, &(struct entry){ENTRY_DEAD, slot, size, body});
}

bool journal_note_time(struct journal *journal, uint32_t now)
{
    if (!journal || !journal->env->clock.source.now_seconds)
        return false;

    for (uint32_t noted = journal->noted_time; noted < now;) {
        if (atomic_compare_exchange_weak(&journal->noted_time, &noted, now))
            return true;
    }
    return false;
}

static void enter_time(struct journal *journal)
{
    struct clock_stamp stamp = clock_stamp(&journal->env->clock);
    uint8_t body[8];

    store32(body, (uint32_t)(stamp.cache_ns / NS_PER_SECOND));
    store32(body + 4, (uint32_t)stamp.wall_ns);
    enter(journal, &(struct entry){ENTRY_TIME, 0, sizeof body, body});
    journal->entered_time = load32(body);
}

int journal_commit(struct journal *journal)
{
    if (!journal)
        return 0;

    if (journal->noted_time > journal->entered_time)
        enter_time(journal);
    commit_entered(journal);
    return journal->volume->unrecorded ? volume_record_failures(journal->volume) : 0;
}

int journal_try_commit(struct journal *journal)
{
    if (!journal)
        return 0;
    if (journal->noted_time > journal->entered_time)
        return -EAGAIN;

    uint64_t end = journal->ring.reserved;
    return journal->ring.released < end || journal->volume->unrecorded ? -EAGAIN : 0;
}

bool journal_is_behind(struct journal *journal)
{
    return journal && entry_ring_is_half_full(&journal->ring);
}

int journal_sync(struct journal *journal, bool closing)
{
    if (!journal)
        return 0;
    if (closing)
        stop_thread(journal);

    const struct sector_writer *writer = &journal->generations.writer;

    /* The superblocks keep the synced length of one generation only, so a move ends first. */
    lock_writes(journal);
    for (write_all_and_close_page(journal); writer->is_moving; write_all_and_close_page(journal))
        generations_move(&journal->generations);
    uint32_t serial = writer->current.serial;
    uint32_t sector = writer->sector;
    unlock_writes(journal);

    return volume_sync(journal->volume, serial, sector, closing);
}

uint64_t journal_position(struct journal *journal)
{
    return journal ? journal->generations.position : 0;
}

enum journal_pressure journal_pressure(struct journal *journal)
{
    return journal ? (enum journal_pressure)journal->generations.pressure : JOURNAL_PRESSURE_NONE;
}

uint64_t journal_generation_start(struct journal *journal)
{
    return align_down(journal_position(journal), bit(32));
}

uint64_t journal_unreserved_bytes(struct journal *journal)
{
    return generations_unreserved_bytes(&journal->generations);
}

bool journal_reserve(struct journal *journal, uint64_t size)
{
    return generations_reserve(&journal->generations, size);
}

void journal_drop_previous(struct journal *journal, uint64_t generation_start)
{
    lock_writes(journal);
    write_entries(journal, journal->ring.reserved);
    generations_drop_previous(&journal->generations, generation_start);
    unlock_writes(journal);
}

void journal_relocate(struct journal *journal)
{
    if (!journal)
        return;

    lock_writes(journal);
    generations_relocate(&journal->generations);
    unlock_writes(journal);
}
