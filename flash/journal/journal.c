#include "flash/journal/journal.h"

#include <semaphore.h>
#include <stdlib.h>

#include "base/error.h"
#include "flash/journal/entry_ring.h"
#include "flash/journal/sector_writer.h"

enum {
    LEAST_RING_BYTES = 32 << 10,
    MOST_RING_BYTES = 256 << 10,

    /* The bounds of a generation's length in a cache whose checkpoints are small. */
    LEAST_SHORT_GENERATION_BYTES = 1 << 20,
    MOST_SHORT_GENERATION_BYTES = 16 << 20,

    /* Checkpoints should take at most a quarter of a generation. */
    GENERATION_BYTES_PER_CHECKPOINT_BYTE = 4,

    /* They also read the summary of every record, a cost that is spread over the generation's
     * tombstones. The second number applies if a longer one could not be replayed in one pass. */
    RECORDS_PER_TOMBSTONE = 4,
    MOST_RECORDS_PER_TOMBSTONE = 16,

    /* A checkpoint takes at most twice the bytes of the entries that it replaces. */
    AMPLE_GROWTH = 16,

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

    /* seq_cst; stored under `write_lock`, and only when they change. */
    _Alignas(CACHE_LINE_BYTES) _Atomic uint64_t position;
    atomic_int pressure;
    atomic_bool active;

    /* seq_cst. A time entry is due while the first is above the second. */
    _Atomic uint32_t noted_time;
    _Atomic uint32_t entered_time; /* stored after the entry, so no commit returns before it */

    /* Of the current generation's checkpoints; seq_cst. */
    _Atomic uint64_t checkpoint_allowance;
    _Atomic uint64_t checkpoint_bytes;
    _Atomic uint64_t checkpoint_records;

    /* The background thread; seq_cst. */
    pthread_t thread;
    sem_t wakeups;
    atomic_bool is_woken;
    atomic_bool stopping;
    bool has_thread;

    /* Held while the superblocks are updated. It may be taken under `write_lock`. */
    pthread_mutex_t move_lock;
    uint32_t named_serial; /* of the generation that the superblocks call current */

    /* Its holder is the leader, which writes for all. It guards the rest. */
    _Alignas(CACHE_LINE_BYTES) pthread_mutex_t write_lock;
    atomic_bool has_leader; /* a hint for followers; relaxed */
    bool was_shared;        /* the last commit saw more than one tombstone */
    struct journal_generation previous;
    bool needs_previous; /* some segment's history may start there */
    bool overflowed;     /* before it was active */
    struct replay_memory replay_memory;
    uint64_t planned_sectors; /* the length after which the next generation should begin */
    struct sector_writer writer;
};

static void lock_writes(struct journal *journal)
{
    pthread_mutex_lock(&journal->write_lock);
}

static void unlock_writes(struct journal *journal)
{
    pthread_mutex_unlock(&journal->write_lock);
}

static void wake_thread(struct journal *journal)
{
    if (journal->active && !journal->is_woken && !atomic_exchange(&journal->is_woken, true))
        sem_post(&journal->wakeups);
}

/* ---- When to checkpoint and when to move on. All of this needs `write_lock`. ---- */

static bool has_lost_a_member(const struct journal *journal,
                              const struct journal_generation *generation)
{
    return (generation->member_mask & ~volume_usable(journal->volume)) != 0;
}

/* The length of a generation, in sectors, that suits the checkpoints taken in this one so far. */
static uint64_t suitable_sectors(const struct journal *journal)
{
    /* A replay keeps half of the bytes of two generations, and either may outgrow its plan. */
    uint64_t replayable_bytes =
        replay_memory_bytes(journal->replay_memory, journal->checkpoint_records) / 3 * 2;
    uint64_t checkpoint_bytes = journal->checkpoint_bytes;
    uint64_t for_all_records = journal->checkpoint_records * ENTRY_HEADER_BYTES;
    uint64_t tombstone_bytes = clamp(replayable_bytes, for_all_records / MOST_RECORDS_PER_TOMBSTONE,
                                     for_all_records / RECORDS_PER_TOMBSTONE);
    uint64_t least_bytes =
        clamp(replayable_bytes, LEAST_SHORT_GENERATION_BYTES, MOST_SHORT_GENERATION_BYTES);
    uint64_t bytes = MAX(checkpoint_bytes * GENERATION_BYTES_PER_CHECKPOINT_BYTE,
                         checkpoint_bytes + tombstone_bytes);

    return MAX(bytes, least_bytes) / SECTOR_BYTES;
}

/* The last quarter of the area is for what is committed while the superblocks are updated. */
static bool move_is_due(const struct journal *journal)
{
    const struct sector_writer *writer = &journal->writer;
    uint64_t capacity = generation_sectors(&writer->current);

    return writer->current.copies && !journal->needs_previous &&
           writer->sector >= MIN(journal->planned_sectors, capacity * 3 / 4);
}

static enum journal_pressure measure_pressure(const struct journal *journal)
{
    const struct sector_writer *writer = &journal->writer;
    uint64_t capacity = generation_sectors(&writer->current);

    if (!journal->needs_previous || !writer->current.nonce)
        return JOURNAL_PRESSURE_NONE;

    uint64_t tolerated = 2 * MAX(journal->planned_sectors, suitable_sectors(journal));
    if (writer->sector >= MIN(tolerated, capacity * 3 / 10))
        return JOURNAL_PRESSURE_HIGH;

    /* Waiting lets segments be reclaimed instead, and those need no checkpoint. */
    if (writer->sector >= MIN(journal->planned_sectors, capacity) / 5 ||
        has_lost_a_member(journal, &journal->previous) ||
        has_lost_a_member(journal, &writer->current))
        return JOURNAL_PRESSURE_LOW;
    return JOURNAL_PRESSURE_NONE;
}

static void publish_state(struct journal *journal)
{
    journal->position = sector_position(&journal->writer.current, journal->writer.sector);
    journal->pressure = (int)measure_pressure(journal);
    if (move_is_due(journal) && !journal->writer.is_moving)
        wake_thread(journal);
}

static void reset_checkpoints(struct journal *journal)
{
    journal->checkpoint_bytes = journal->checkpoint_records = 0;
    journal->checkpoint_allowance =
        (uint64_t)generation_sectors(&journal->writer.current) * SECTOR_PAYLOAD_BYTES * 3 / 5;
}

/* ---- Moving to the next generation ---- */

/* Begins a move unless one is under way, and returns what the superblocks must say for it. */
static struct journal_header begin_move(struct journal *journal)
{
    struct sector_writer *writer = &journal->writer;
    struct journal_header taken = {journal->previous, writer->current};

    if (!writer->is_moving) {
        uint64_t bytes = MAX(writer->sector, journal->planned_sectors) * SECTOR_BYTES;
        uint64_t nonce = hash_mix(taken.current.nonce + taken.current.serial);

        sector_writer_begin_move(
            writer, generation_after(journal->volume, &taken, nonce, bytes * AMPLE_GROWTH));
    }

    struct journal_header header = {writer->current, writer->next};
    header.previous.synced_sectors = writer->next_start;
    return header;
}

/* Several threads may come for one move. The first updates the superblocks, and the rest wait. */
static void name_generation(struct journal *journal, const struct journal_header *header)
{
    pthread_mutex_lock(&journal->move_lock);
    if (journal->named_serial + 1 == header->current.serial) {
        (void)volume_move_journal(journal->volume, header);
        journal->named_serial++;
    }
    pthread_mutex_unlock(&journal->move_lock);
}

static void end_move(struct journal *journal, const struct journal_header *header)
{
    if (!journal->writer.is_moving || journal->writer.next.serial != header->current.serial)
        return;

    sector_writer_end_move(&journal->writer);
    journal->previous = header->previous;
    journal->needs_previous = header->previous.nonce != 0;
    reset_checkpoints(journal);
    publish_state(journal);
}

/* Gives up `write_lock` during the syncs, so that commits go on. */
static void move_beside_commits(struct journal *journal)
{
    struct journal_header header = begin_move(journal);

    unlock_writes(journal);
    name_generation(journal, &header);
    lock_writes(journal);
    end_move(journal, &header);
}

/* An area fills up only if the checkpoints or the devices' syncs are far behind. */
static void make_room(struct journal *journal)
{
    /* No other area is free yet, so the open is going to fail. */
    if (!journal->active && sector_writer_is_full(&journal->writer)) {
        journal->overflowed = true;
        journal->writer.current.copies = 0;
    }

    while (sector_writer_is_full(&journal->writer)) {
        struct journal_header header = begin_move(journal);

        name_generation(journal, &header);
        end_move(journal, &header);
    }
}

/* ---- Committing ---- */

/* Writes every entry before `end`, and any complete ones that follow. It needs `write_lock`. */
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
        do
            make_room(journal);
        while (!sector_writer_add(&journal->writer, entry, size));
        number += size / 8;
    }

    sector_writer_flush(&journal->writer);
    entry_ring_release(ring, number);
    if (journal->position != sector_position(&journal->writer.current, journal->writer.sector))
        publish_state(journal);
}

static void write_all_and_close_page(struct journal *journal)
{
    write_entries(journal, journal->ring.reserved);
    sector_writer_close_page(&journal->writer);
    publish_state(journal);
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
            pthread_mutex_trylock(&journal->write_lock) == 0)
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
        if (move_is_due(journal))
            move_beside_commits(journal);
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
    pthread_mutex_init(&journal->write_lock, NULL);
    pthread_mutex_init(&journal->move_lock, NULL);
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
    sector_writer_start(&journal->writer, volume,
                        generation_after(volume, &volume->previous_run.journal, nonce, UINT64_MAX));
    reset_checkpoints(journal);
    publish_state(journal);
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
    journal->replay_memory = memory;
    unlock_writes(journal);
}

int journal_activate(struct journal *journal)
{
    int rc = 0;

    lock_writes(journal);
    write_all_and_close_page(journal);
    if (journal->overflowed) {
        rc = fail(-ENOSPC, "%s: the journal has no room to describe the cache",
                  journal->volume->paths[0]);
    } else {
        struct journal_header header = {.current = journal->writer.current};

        header.current.synced_sectors = journal->writer.sector;
        rc = volume_move_journal(journal->volume, &header);
        journal->named_serial = header.current.serial;
        journal->active = rc == 0;
        journal->planned_sectors = suitable_sectors(journal);
    }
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

    /* Checkpoints are taken at an open and under pressure, and then outnumber other descriptions.
     */
    if (!journal->active || journal->pressure != JOURNAL_PRESSURE_NONE)
        journal->checkpoint_records += segment->state == SEGMENT_SEALED ? segment->records : 0;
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

    /* The superblocks keep the synced length of one generation only, so a move ends first. */
    lock_writes(journal);
    for (write_all_and_close_page(journal); journal->writer.is_moving;
         write_all_and_close_page(journal))
        move_beside_commits(journal);
    uint32_t serial = journal->writer.current.serial;
    uint32_t sector = journal->writer.sector;
    unlock_writes(journal);

    return volume_sync(journal->volume, serial, sector, closing);
}

uint64_t journal_position(struct journal *journal)
{
    return journal ? journal->position : 0;
}

enum journal_pressure journal_pressure(struct journal *journal)
{
    return journal ? (enum journal_pressure)journal->pressure : JOURNAL_PRESSURE_NONE;
}

uint64_t journal_generation_start(struct journal *journal)
{
    return align_down(journal_position(journal), bit(32));
}

uint64_t journal_unreserved_bytes(struct journal *journal)
{
    uint64_t allowance = journal->checkpoint_allowance;
    uint64_t used = journal->checkpoint_bytes;

    return allowance - MIN(used, allowance);
}

bool journal_reserve(struct journal *journal, uint64_t size)
{
    for (uint64_t used = journal->checkpoint_bytes; used + size <= journal->checkpoint_allowance;) {
        if (atomic_compare_exchange_weak(&journal->checkpoint_bytes, &used, used + size))
            return true;
    }
    return false;
}

/* Takes the previous generation out of the superblocks. It gives up `write_lock` meanwhile. */
static void unname_previous(struct journal *journal)
{
    sector_writer_close_page(&journal->writer);
    struct journal_header header = {.current = journal->writer.current};
    header.current.synced_sectors = journal->writer.sector;
    unlock_writes(journal);

    pthread_mutex_lock(&journal->move_lock);
    if (journal->named_serial == header.current.serial)
        (void)volume_move_journal(journal->volume, &header);
    pthread_mutex_unlock(&journal->move_lock);

    lock_writes(journal);
    if (journal->writer.current.serial == header.current.serial)
        journal->previous = header.previous;
}

void journal_drop_previous(struct journal *journal, uint64_t generation_start)
{
    lock_writes(journal);
    write_entries(journal, journal->ring.reserved);
    if (journal->needs_previous &&
        generation_start == sector_position(&journal->writer.current, 0)) {
        journal->needs_previous = false;
        journal->planned_sectors = suitable_sectors(journal);
    }

    /* An intact generation may stay in the superblocks until the next move, which saves a sync. */
    if (!journal->needs_previous && has_lost_a_member(journal, &journal->previous))
        unname_previous(journal);
    publish_state(journal);
    unlock_writes(journal);
}

void journal_relocate(struct journal *journal)
{
    if (!journal)
        return;

    lock_writes(journal);
    if (has_lost_a_member(journal, &journal->writer.current) && !journal->needs_previous)
        move_beside_commits(journal);
    publish_state(journal);
    unlock_writes(journal);
}
