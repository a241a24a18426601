#include "flash/log/journal_replay.h"

#include <stdlib.h>

#include "base/error.h"
#include "base/mmap_alloc.h"

/* A mark is the offset of a dead record, or the start of a dead range with this bit, then its end.
 */
enum { RANGE_MARK = 1 };

struct slot_history {
    uint64_t born; /* the ordinal of its ENTRY_OPEN; marks before that are another segment's */
    uint64_t mark_count;
    uint32_t *marks; /* while it is in the batch */
    uint64_t filled;
};

struct restore {
    const struct volume *volume;
    struct io_queue *queue;
    struct table *table;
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
    struct granules dead;
};

/* ---- The first reading: segments, and how many marks each has ---- */

static void count_range(void *context, uint32_t start, uint32_t end)
{
    (void)start;
    (void)end;
    ((struct slot_history *)context)->mark_count += 2;
}

static void note_time(struct restore *restore, const struct entry *entry)
{
    if (entry->argument == 8 && restore->stamp.from_caller &&
        load32(entry->body) * NS_PER_SECOND > restore->stamp.cache_ns) {
        restore->stamp.cache_ns = load32(entry->body) * NS_PER_SECOND;
        restore->stamp.wall_ns = load32(entry->body + 4);
    }
}

static void note_entry(void *context, const struct entry *entry, uint64_t ordinal)
{
    struct restore *restore = context;

    restore->entries = ordinal;
    if (entry->slot >= restore->table->slots)
        return;

    struct segment *segment = &restore->table->segments[entry->slot];
    struct slot_history *history = &restore->histories[entry->slot];
    if (entry->type == ENTRY_OPEN)
        *history = (struct slot_history){.born = ordinal};

    if (entry->type == ENTRY_INVALIDATE)
        history->mark_count++;
    else if (entry->type == ENTRY_DEAD)
        liveness_decode(entry, count_range, history);
    else if (entry->type == ENTRY_TIME)
        note_time(restore, entry);
    else if (entry->type == ENTRY_RETIRE ||
             !segment_body_read(entry, restore->table->geometry, segment))
        segment->state = SEGMENT_FREE;
}

static void take_over(const struct restore *restore, struct segment *segment)
{
    if (segment->state == SEGMENT_OPEN && !restore->volume->legacy.clean) {
        segment->has_tail = true;
        segment->appended = table_capacity(restore->table, segment);
        segment->smallest_record = FINEST_GRANULE_BYTES;
    }
    if (segment->state == SEGMENT_OPEN) {
        segment->state = SEGMENT_SEALED;
        segment->seal_order = restore->table->last_sequence;
        segment->seal_time = (uint32_t)(restore->stamp.cache_ns / NS_PER_SECOND);
    }
    segment->written = align_up32(segment->appended, PAGE_BYTES);

    for (unsigned chunk = 0; chunk < code_width(segment->code); chunk++) {
        if (!(restore->volume->legacy.intact & bit(extent_member(segment->extents[chunk]))))
            segment->extents[chunk] = EXTENT_LOST;
    }
}

static int read_segments(struct restore *restore, struct restore_findings *findings)
{
    struct table *table = restore->table;

    int rc =
        journal_read(restore->volume, restore->queue, note_entry, restore, &restore->first_reading);
    if (rc < 0)
        return rc;

    *findings = (struct restore_findings){.damaged_sectors = restore->first_reading.damaged_sectors,
                                          .stamp = restore->stamp};
    for (uint32_t slot = 0; slot < table->slots; slot++) {
        struct segment *segment = &table->segments[slot];

        /* The journal may have lost part of its history. */
        if (segment->state != SEGMENT_FREE &&
            segment->journal_since < restore->first_reading.trusted_from)
            segment->state = SEGMENT_FREE;
        if (segment->state == SEGMENT_FREE)
            segment->sequence = 0;
        else
            take_over(restore, segment);
    }
    return table_start(table);
}

int restore_new(const struct volume *volume, struct io_queue *queue, struct table *table,
                size_t scratch_bytes, struct restore_findings *findings, struct restore **result)
{
    struct restore *restore = calloc(1, sizeof *restore);
    if (!restore)
        return fail_no_memory();

    *restore = (struct restore){.volume = volume,
                                .queue = queue,
                                .table = table,
                                .stamp = volume->legacy.stamp,
                                .scratch_bytes = scratch_bytes,
                                .histories = calloc(table->slots, sizeof(struct slot_history))};
    bool allocated =
        restore->histories &&
        granules_init(&restore->dead, table->geometry.extent_bytes * table->geometry.code.data);
    int rc = allocated ? read_segments(restore, findings) : fail_no_memory();
    if (rc < 0) {
        restore_free(restore);
        return rc;
    }

    restore->next = restore->batch_end = table->newest;
    *result = restore;
    return 0;
}

void restore_free(struct restore *restore)
{
    if (!restore)
        return;

    pages_free(restore->scratch, restore->scratch_size);
    granules_destroy(&restore->dead);
    free(restore->histories);
    free(restore);
}

/* ---- Later readings: the marks of a batch of segments ---- */

static void keep_mark(struct slot_history *history, uint32_t mark)
{
    if (history->filled < history->mark_count)
        history->marks[history->filled] = mark;
    history->filled++;
}

static void keep_range(void *context, uint32_t start, uint32_t end)
{
    keep_mark(context, start | RANGE_MARK);
    keep_mark(context, end);
}

static void keep_entry(void *context, const struct entry *entry, uint64_t ordinal)
{
    struct restore *restore = context;

    restore->entries_reread = ordinal;
    if (entry->slot >= restore->table->slots)
        return;

    struct slot_history *history = &restore->histories[entry->slot];
    if (!history->marks || ordinal < history->born)
        return;

    if (entry->type == ENTRY_INVALIDATE)
        keep_mark(history, entry->argument & ~(uint32_t)RANGE_MARK);
    else if (entry->type == ENTRY_DEAD)
        liveness_decode(entry, keep_range, history);
}

/* Chooses the batch, and returns its number of marks. */
static uint64_t choose_batch(struct restore *restore)
{
    uint64_t marks = 0;

    for (; restore->batch_end; restore->batch_end = restore->batch_end->older) {
        uint64_t more = restore->histories[restore->batch_end->slot].mark_count;
        if (marks && (marks + more) * sizeof(uint32_t) > restore->scratch_bytes)
            break;
        marks += more;
    }
    return marks;
}

static int read_batch(struct restore *restore)
{
    uint64_t marks = choose_batch(restore);
    struct journal_reading reading;

    restore->batch_is_sound = true;
    if (!marks)
        return 0;

    pages_free(restore->scratch, restore->scratch_size);
    restore->scratch_size = marks * sizeof(uint32_t);
    restore->scratch = pages_new(restore->scratch_size);
    if (!restore->scratch)
        return fail_no_memory();

    uint32_t *next_marks = restore->scratch;
    for (struct segment *segment = restore->next; segment != restore->batch_end;
         segment = segment->older) {
        restore->histories[segment->slot].marks = next_marks;
        next_marks += restore->histories[segment->slot].mark_count;
    }

    int rc = journal_read(restore->volume, restore->queue, keep_entry, restore, &reading);
    restore->batch_is_sound = restore->entries_reread == restore->entries &&
                              reading.trusted_from == restore->first_reading.trusted_from;
    return rc;
}

static void paint_dead(struct restore *restore, const struct segment *segment)
{
    struct slot_history *history = &restore->histories[segment->slot];
    struct granules *dead = &restore->dead;

    granules_reset(dead, segment->appended, FINEST_GRANULE_BYTES);
    if (history->mark_count &&
        (!restore->batch_is_sound || history->filled != history->mark_count)) {
        granules_set(dead, 0, segment->appended);
    } else {
        for (uint64_t i = 0; i < history->mark_count; i++) {
            uint32_t start = history->marks[i];
            bool is_range = (start & RANGE_MARK) && i + 1 < history->mark_count;

            granules_set(dead, start,
                         is_range ? history->marks[++i] : start + FINEST_GRANULE_BYTES);
        }
    }
    history->marks = NULL;
}

int restore_next(struct restore *restore, struct segment **segment, const struct granules **dead)
{
    if (!restore->next)
        return 0;

    int rc = restore->next == restore->batch_end ? read_batch(restore) : 0;
    if (rc < 0)
        return rc;

    paint_dead(restore, restore->next);
    *segment = restore->next;
    *dead = &restore->dead;
    restore->next = restore->next->older;
    return 1;
}
