#include "flash/log/journal_replay.h"

#include <stdlib.h>

#include "base/error.h"
#include "base/mmap_alloc.h"

/* A tombstone is the offset of a dead record. With this bit it starts a dead range instead, and
 * the next number is the range's end. */
enum { RANGE_TOMBSTONE = 1 };

struct slot_history {
    uint64_t opened_at; /* the ordinal of its ENTRY_OPEN; earlier entries are another segment's */
    uint64_t tombstone_count;
    uint32_t *tombstones; /* while it is in the batch */
    uint64_t filled;
};

struct journal_replay {
    const struct volume *volume;
    struct io_queue *queue;
    struct segment_table *table;
    struct slot_history *histories; /* by slot */
    struct clock_stamp stamp;
    struct journal_reading first_reading;
    uint64_t entries;

    struct segment *next;
    struct segment *batch_end; /* the first segment that is not in the batch */
    bool batch_is_sound;
    uint64_t entries_reread;
    size_t scratch_bytes;
    uint32_t *scratch;
    size_t scratch_size;
    struct live_bitmap dead;
};

/* ---- The first reading: segments, and how many tombstones each has ---- */

static void count_range(void *context, uint32_t start, uint32_t end)
{
    (void)start;
    (void)end;
    ((struct slot_history *)context)->tombstone_count += 2;
}

static void note_time(struct journal_replay *replay, const struct entry *entry)
{
    if (entry->argument == 8 && replay->stamp.from_caller &&
        load32(entry->body) * NS_PER_SECOND > replay->stamp.cache_ns) {
        replay->stamp.cache_ns = load32(entry->body) * NS_PER_SECOND;
        replay->stamp.wall_ns = load32(entry->body + 4);
    }
}

static void note_entry(void *context, const struct entry *entry, uint64_t ordinal)
{
    struct journal_replay *replay = context;

    replay->entries = ordinal;
    if (entry->slot >= replay->table->slots)
        return;

    struct segment *segment = &replay->table->segments[entry->slot];
    struct slot_history *history = &replay->histories[entry->slot];
    if (entry->type == ENTRY_OPEN)
        *history = (struct slot_history){.opened_at = ordinal};

    if (entry->type == ENTRY_INVALIDATE)
        history->tombstone_count++;
    else if (entry->type == ENTRY_DEAD)
        live_bitmap_decode(entry, count_range, history);
    else if (entry->type == ENTRY_TIME)
        note_time(replay, entry);
    else if (entry->type == ENTRY_FREE ||
             !segment_body_read(entry, replay->table->geometry, segment))
        segment->state = SEGMENT_FREE;
}

static void close_segment(const struct journal_replay *replay, struct segment *segment)
{
    if (segment->state == SEGMENT_OPEN && !replay->volume->previous_run.clean) {
        segment->has_unsummarized = true;
        segment->appended = segment_table_capacity(replay->table, segment);
        segment->smallest_record = FINEST_GRANULE_BYTES;
    }
    if (segment->state == SEGMENT_OPEN) {
        segment->state = SEGMENT_SEALED;
        segment->seal_order = replay->table->last_sequence;
        segment->seal_time = (uint32_t)(replay->stamp.cache_ns / NS_PER_SECOND);
    }
    segment->written = align_up32(segment->appended, PAGE_BYTES);

    for (unsigned chunk = 0; chunk < ec_width(segment->ec); chunk++) {
        if (!(replay->volume->previous_run.intact & bit(extent_member(segment->extents[chunk]))))
            segment->extents[chunk] = EXTENT_LOST;
    }
}

static int read_segments(struct journal_replay *replay, struct replay_findings *findings)
{
    struct segment_table *table = replay->table;

    int rc =
        journal_read(replay->volume, replay->queue, note_entry, replay, &replay->first_reading);
    if (rc < 0)
        return rc;

    *findings = (struct replay_findings){.damaged_sectors = replay->first_reading.damaged_sectors,
                                         .stamp = replay->stamp};
    for (uint32_t slot = 0; slot < table->slots; slot++) {
        struct segment *segment = &table->segments[slot];

        /* The journal may have lost part of its history. */
        if (segment->state != SEGMENT_FREE &&
            segment->journal_since < replay->first_reading.trusted_from)
            segment->state = SEGMENT_FREE;
        if (segment->state == SEGMENT_FREE)
            segment->sequence = 0;
        else
            close_segment(replay, segment);
    }
    return segment_table_start(table);
}

int journal_replay_new(const struct volume *volume, struct io_queue *queue,
                       struct segment_table *table, size_t scratch_bytes,
                       struct replay_findings *findings, struct journal_replay **result)
{
    struct journal_replay *replay = calloc(1, sizeof *replay);
    if (!replay)
        return fail_no_memory();

    *replay =
        (struct journal_replay){.volume = volume,
                                .queue = queue,
                                .table = table,
                                .stamp = volume->previous_run.stamp,
                                .scratch_bytes = scratch_bytes,
                                .histories = calloc(table->slots, sizeof(struct slot_history))};
    bool allocated =
        replay->histories &&
        live_bitmap_init(&replay->dead, table->geometry.extent_bytes * table->geometry.ec.data);
    int rc = allocated ? read_segments(replay, findings) : fail_no_memory();
    if (rc < 0) {
        journal_replay_free(replay);
        return rc;
    }

    replay->next = replay->batch_end = table->newest;
    *result = replay;
    return 0;
}

void journal_replay_free(struct journal_replay *replay)
{
    if (!replay)
        return;

    mmap_free(replay->scratch, replay->scratch_size);
    live_bitmap_destroy(&replay->dead);
    free(replay->histories);
    free(replay);
}

/* ---- Later readings: the tombstones of a batch of segments ---- */

static void keep_tombstone(struct slot_history *history, uint32_t tombstone)
{
    if (history->filled < history->tombstone_count)
        history->tombstones[history->filled] = tombstone;
    history->filled++;
}

static void keep_range(void *context, uint32_t start, uint32_t end)
{
    keep_tombstone(context, start | RANGE_TOMBSTONE);
    keep_tombstone(context, end);
}

static void keep_entry(void *context, const struct entry *entry, uint64_t ordinal)
{
    struct journal_replay *replay = context;

    replay->entries_reread = ordinal;
    if (entry->slot >= replay->table->slots)
        return;

    struct slot_history *history = &replay->histories[entry->slot];
    if (!history->tombstones || ordinal < history->opened_at)
        return;

    if (entry->type == ENTRY_INVALIDATE)
        keep_tombstone(history, entry->argument & ~(uint32_t)RANGE_TOMBSTONE);
    else if (entry->type == ENTRY_DEAD)
        live_bitmap_decode(entry, keep_range, history);
}

/* Chooses the batch, and returns its number of tombstones. */
static uint64_t choose_batch(struct journal_replay *replay)
{
    uint64_t tombstones = 0;

    for (; replay->batch_end; replay->batch_end = replay->batch_end->older) {
        uint64_t more = replay->histories[replay->batch_end->slot].tombstone_count;
        if (tombstones && (tombstones + more) * sizeof(uint32_t) > replay->scratch_bytes)
            break;
        tombstones += more;
    }
    return tombstones;
}

static int read_batch(struct journal_replay *replay)
{
    uint64_t tombstones = choose_batch(replay);
    struct journal_reading reading;

    replay->batch_is_sound = true;
    if (!tombstones)
        return 0;

    mmap_free(replay->scratch, replay->scratch_size);
    replay->scratch_size = tombstones * sizeof(uint32_t);
    replay->scratch = mmap_alloc(replay->scratch_size);
    if (!replay->scratch)
        return fail_no_memory();

    uint32_t *next_tombstones = replay->scratch;
    for (struct segment *segment = replay->next; segment != replay->batch_end;
         segment = segment->older) {
        replay->histories[segment->slot].tombstones = next_tombstones;
        next_tombstones += replay->histories[segment->slot].tombstone_count;
    }

    int rc = journal_read(replay->volume, replay->queue, keep_entry, replay, &reading);
    replay->batch_is_sound = replay->entries_reread == replay->entries &&
                             reading.trusted_from == replay->first_reading.trusted_from;
    return rc;
}

static void fill_dead_bitmap(struct journal_replay *replay, const struct segment *segment)
{
    struct slot_history *history = &replay->histories[segment->slot];
    struct live_bitmap *dead = &replay->dead;

    live_bitmap_reset(dead, segment->appended, FINEST_GRANULE_BYTES);
    if (history->tombstone_count &&
        (!replay->batch_is_sound || history->filled != history->tombstone_count)) {
        live_bitmap_set(dead, 0, segment->appended);
    } else {
        for (uint64_t i = 0; i < history->tombstone_count; i++) {
            uint32_t start = history->tombstones[i];
            bool is_range = (start & RANGE_TOMBSTONE) && i + 1 < history->tombstone_count;

            live_bitmap_set(dead, start,
                            is_range ? history->tombstones[++i] : start + FINEST_GRANULE_BYTES);
        }
    }
    history->tombstones = NULL;
}

int journal_replay_next(struct journal_replay *replay, struct segment **segment,
                        const struct live_bitmap **dead)
{
    if (!replay->next)
        return 0;

    int rc = replay->next == replay->batch_end ? read_batch(replay) : 0;
    if (rc < 0)
        return rc;

    fill_dead_bitmap(replay, replay->next);
    *segment = replay->next;
    *dead = &replay->dead;
    replay->next = replay->next->older;
    return 1;
}
