#include "flash/log/journal_replay.h"

#include <stdlib.h>

#include "base/error.h"
#include "flash/journal/word_list.h"

/* In a segment's list, a word is the offset of a dead record. With this bit it is instead twice the
 * size of an ENTRY_DEAD's body, and the body follows. */
enum { RANGES_FOLLOW = 1 };

/* A bitmap is worth filling and scanning if it has at most this many bytes for each tombstone. */
enum { BITMAP_BYTES_PER_TOMBSTONE = 256 };

enum { KEY_TOMBSTONE_WORDS = 2 };

struct slot_history {
    struct word_list tombstones;
    uint64_t words;     /* that the list has when it is loaded */
    uint64_t opened_at; /* the ordinal of the entry that cancelled all earlier ones */
    bool is_loaded;
};

struct journal_replay {
    const struct volume *volume;
    struct io_queue *queue;
    struct segment_table *table;
    size_t memory_bytes;

    struct word_pool pool;
    struct slot_history *histories; /* by slot, followed by one for the key tombstones */
    struct clock_stamp stamp;
    struct journal_reading first_reading;
    uint64_t entries;
    bool is_in_batches;

    uint32_t *order; /* of the histories: the key tombstones', then the newest segment's first */
    uint32_t order_length;
    uint32_t next;      /* in `order`, for journal_replay_next */
    uint32_t batch_end; /* in `order` */
    uint64_t entries_reread;
    bool is_inconsistent; /* a device changed its answers, so no record can be trusted any more */

    struct live_bitmap dead;
};

static struct slot_history *key_history(const struct journal_replay *replay)
{
    return &replay->histories[replay->table->slots];
}

/* ---- Keeping tombstones ---- */

/* Returns the history to which an entry adds, or NULL if it is not a tombstone. */
static struct slot_history *history_for(const struct journal_replay *replay,
                                        const struct entry *entry)
{
    if (entry->type == ENTRY_KEY)
        return entry->argument == sizeof(uint64_t) ? key_history(replay) : NULL;
    if (entry->type != ENTRY_INVALIDATE && entry->type != ENTRY_DEAD)
        return NULL;
    return entry->slot < replay->table->slots ? &replay->histories[entry->slot] : NULL;
}

static uint32_t body_words(const struct entry *entry)
{
    return (entry_body_bytes(entry) + 3) / 4;
}

static uint32_t words_of(const struct entry *entry)
{
    return entry->type == ENTRY_KEY ? KEY_TOMBSTONE_WORDS : 1 + body_words(entry);
}

/* Returns false if the pool is used up. */
static bool keep(struct journal_replay *replay, struct word_list *list, const struct entry *entry)
{
    if (entry->type == ENTRY_INVALIDATE)
        return word_list_add(list, &replay->pool, entry->argument & ~(uint32_t)RANGES_FOLLOW);

    bool fits = entry->type == ENTRY_KEY ||
                word_list_add(list, &replay->pool, entry->argument * 2 | RANGES_FOLLOW);
    for (size_t i = 0; fits && i < body_words(entry); i++)
        fits = word_list_add(list, &replay->pool, load32(entry->body + 4 * i));
    return fits;
}

/* Turns the next words of a segment's list back into an entry. `body` receives its body. */
static struct entry next_entry(struct word_cursor *cursor, uint8_t body[SECTOR_PAYLOAD_BYTES])
{
    uint32_t word = word_cursor_next(cursor);

    if (!(word & RANGES_FOLLOW))
        return (struct entry){.type = ENTRY_INVALIDATE, .argument = word};

    struct entry entry = {.type = ENTRY_DEAD, .argument = word / 2, .body = body};
    for (size_t i = 0; i < body_words(&entry); i++)
        store32(body + 4 * i, word_cursor_next(cursor));
    return entry;
}

static void unload_all(struct journal_replay *replay)
{
    for (uint32_t slot = 0; slot <= replay->table->slots; slot++) {
        word_list_clear(&replay->histories[slot].tombstones, &replay->pool);
        replay->histories[slot].is_loaded = false;
    }
}

/* ---- The first pass ---- */

static void note_time(struct journal_replay *replay, const struct entry *entry)
{
    if (entry->argument == 8 && replay->stamp.from_caller &&
        load32(entry->body) * NS_PER_SECOND > replay->stamp.cache_ns) {
        replay->stamp.cache_ns = load32(entry->body) * NS_PER_SECOND;
        replay->stamp.wall_ns = load32(entry->body + 4);
    }
}

static void restart_history(struct journal_replay *replay, struct slot_history *history)
{
    word_list_clear(&history->tombstones, &replay->pool);
    history->words = 0;
    history->opened_at = replay->entries;
}

static void note_segment(struct journal_replay *replay, const struct entry *entry)
{
    struct segment *segment = &replay->table->segments[entry->slot];

    if (entry->type == ENTRY_OPEN)
        restart_history(replay, &replay->histories[entry->slot]);
    if (entry->type == ENTRY_FREE || !segment_body_read(entry, replay->table->geometry, segment))
        segment->state = SEGMENT_FREE;
}

static void note_entry(void *context, const struct entry *entry, uint64_t ordinal)
{
    struct journal_replay *replay = context;
    struct slot_history *history = history_for(replay, entry);

    replay->entries = ordinal;
    if (history) {
        history->words += words_of(entry);
        replay->is_in_batches = replay->is_in_batches || !keep(replay, &history->tombstones, entry);
    } else if (entry->type == ENTRY_KEY) {
        if (!entry->argument)
            restart_history(replay, key_history(replay));
    } else if (entry->type == ENTRY_TIME) {
        note_time(replay, entry);
    } else if (entry->slot < replay->table->slots) {
        note_segment(replay, entry);
    }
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

static int read_segments(struct journal_replay *replay)
{
    struct segment_table *table = replay->table;

    int rc =
        journal_read(replay->volume, replay->queue, note_entry, replay, &replay->first_reading);
    if (rc < 0)
        return rc;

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

static void list_histories(struct journal_replay *replay)
{
    replay->order[replay->order_length++] = replay->table->slots;
    for (struct segment *segment = replay->table->newest; segment; segment = segment->older)
        replay->order[replay->order_length++] = segment->slot;

    for (uint32_t i = 0; i < replay->order_length; i++)
        replay->histories[replay->order[i]].is_loaded = true;
    if (replay->is_in_batches)
        unload_all(replay);
    replay->next = 1;
}

/* An entry never takes more memory than it takes in the journal. */
static uint64_t most_pool_bytes(const struct volume *volume, uint32_t slots)
{
    const struct journal_header *header = &volume->previous_run.journal;
    uint64_t sectors =
        (uint64_t)header->previous.synced_sectors + generation_sectors(&header->current);

    return sectors * SECTOR_BYTES + (slots + UINT64_C(1)) * sizeof(struct word_chunk);
}

int journal_replay_new(const struct volume *volume, struct io_queue *queue,
                       struct segment_table *table, size_t memory_bytes,
                       struct replay_findings *findings, struct journal_replay **result)
{
    struct journal_replay *replay = calloc(1, sizeof *replay);
    if (!replay)
        return fail_no_memory();

    *replay = (struct journal_replay){
        .volume = volume,
        .queue = queue,
        .table = table,
        .stamp = volume->previous_run.stamp,
        .memory_bytes = MIN(memory_bytes, most_pool_bytes(volume, table->slots)),
        .histories = calloc(table->slots + 1, sizeof *replay->histories),
        .order = calloc(table->slots + 1, sizeof *replay->order),
    };
    bool allocated =
        replay->histories && replay->order && word_pool_init(&replay->pool, replay->memory_bytes) &&
        live_bitmap_init(&replay->dead, table->geometry.extent_bytes * table->geometry.ec.data);
    int rc = allocated ? read_segments(replay) : fail_no_memory();
    if (rc < 0) {
        journal_replay_free(replay);
        return rc;
    }

    list_histories(replay);
    *findings = (struct replay_findings){
        .damaged_sectors = replay->first_reading.damaged_sectors,
        .stamp = replay->stamp,
        .key_tombstones = key_history(replay)->words / KEY_TOMBSTONE_WORDS,
        .tombstone_bytes = (uint64_t)replay->pool.touched * sizeof(struct word_chunk),
        .is_in_batches = replay->is_in_batches,
    };
    *result = replay;
    return 0;
}

void journal_replay_shrink(struct journal_replay *replay, size_t memory_bytes,
                           struct replay_findings *findings)
{
    replay->memory_bytes = MIN(replay->memory_bytes, memory_bytes);
    if (findings->tombstone_bytes <= memory_bytes)
        return;

    unload_all(replay);
    word_pool_destroy(&replay->pool);
    findings->is_in_batches = replay->is_in_batches = true;
}

void journal_replay_free(struct journal_replay *replay)
{
    if (!replay)
        return;

    word_pool_destroy(&replay->pool);
    live_bitmap_destroy(&replay->dead);
    free(replay->order);
    free(replay->histories);
    free(replay);
}

/* ---- Further passes, for a replay in batches ---- */

static void reload_entry(void *context, const struct entry *entry, uint64_t ordinal)
{
    struct journal_replay *replay = context;
    struct slot_history *history = history_for(replay, entry);

    replay->entries_reread = ordinal;
    if (history && history->is_loaded && ordinal > history->opened_at)
        replay->is_inconsistent |= !keep(replay, &history->tombstones, entry);
}

/* Takes as many of the next histories as fit, and at least one. Returns their bytes. */
static uint64_t choose_batch(struct journal_replay *replay)
{
    uint64_t bytes = 0;

    unload_all(replay);
    for (; replay->batch_end < replay->order_length; replay->batch_end++) {
        struct slot_history *history = &replay->histories[replay->order[replay->batch_end]];

        if (bytes && bytes + word_list_bytes(history->words) > replay->memory_bytes)
            break;
        bytes += word_list_bytes(history->words);
        history->is_loaded = true;
    }
    return bytes;
}

static int read_batch(struct journal_replay *replay)
{
    uint64_t bytes = choose_batch(replay);
    struct journal_reading reading;

    word_pool_destroy(&replay->pool);
    if (!word_pool_init(&replay->pool, bytes))
        return fail_no_memory();

    replay->entries_reread = 0;
    int rc = journal_read(replay->volume, replay->queue, reload_entry, replay, &reading);
    replay->is_inconsistent |= rc < 0 || replay->entries_reread != replay->entries ||
                               reading.trusted_from != replay->first_reading.trusted_from;
    return rc;
}

static int load_history(struct journal_replay *replay, const struct slot_history *history)
{
    int rc = 0;

    while (rc == 0 && history->words && !history->is_loaded &&
           replay->batch_end < replay->order_length)
        rc = read_batch(replay);
    replay->is_inconsistent |= history->tombstones.length != history->words;
    return rc;
}

/* ---- Results ---- */

int journal_replay_keys(struct journal_replay *replay,
                        void (*visit)(void *context, uint64_t key_tombstone), void *context)
{
    int rc = load_history(replay, key_history(replay));
    struct word_cursor cursor = word_list_read(&key_history(replay)->tombstones, &replay->pool);

    while (!replay->is_inconsistent && cursor.left) {
        uint64_t low = word_cursor_next(&cursor);

        visit(context, low | (uint64_t)word_cursor_next(&cursor) << 32);
    }
    return rc;
}

static void set_range(void *context, uint32_t start, uint32_t end)
{
    live_bitmap_set(context, start, end);
}

int journal_replay_dead(struct journal_replay *replay, const struct segment *segment,
                        struct live_bitmap *dead)
{
    const struct slot_history *history = &replay->histories[segment->slot];
    uint8_t body[SECTOR_PAYLOAD_BYTES];

    int rc = load_history(replay, history);
    bool has_dead = history->words || replay->is_inconsistent;
    live_bitmap_reset(dead, has_dead ? segment->appended : 0, FINEST_GRANULE_BYTES);
    if (replay->is_inconsistent) {
        live_bitmap_set(dead, 0, segment->appended);
        return rc;
    }

    for (struct word_cursor cursor = word_list_read(&history->tombstones, &replay->pool);
         cursor.left;) {
        struct entry entry = next_entry(&cursor, body);

        if (entry.type == ENTRY_DEAD)
            live_bitmap_decode(&entry, set_range, dead);
        else
            live_bitmap_set(dead, entry.argument, entry.argument + FINEST_GRANULE_BYTES);
    }
    return rc;
}

int journal_replay_next(struct journal_replay *replay, struct segment **segment,
                        const struct live_bitmap **dead)
{
    if (replay->next == replay->order_length)
        return 0;

    *segment = &replay->table->segments[replay->order[replay->next++]];
    *dead = &replay->dead;
    int rc = journal_replay_dead(replay, *segment, &replay->dead);
    return rc < 0 ? rc : 1;
}

struct dead_count {
    uint32_t smallest_record;
    uint64_t most_records;
};

static void count_range(void *context, uint32_t start, uint32_t end)
{
    struct dead_count *dead = context;

    dead->most_records += (end - start - 1) / dead->smallest_record + 1;
}

uint64_t journal_replay_least_live(const struct journal_replay *replay)
{
    uint8_t body[SECTOR_PAYLOAD_BYTES];
    uint64_t live = 0;

    for (uint32_t i = 1; !replay->is_in_batches && i < replay->order_length; i++) {
        const struct segment *segment = &replay->table->segments[replay->order[i]];
        struct dead_count dead = {.smallest_record = MAX(segment->smallest_record, 1)};
        struct word_cursor cursor =
            word_list_read(&replay->histories[segment->slot].tombstones, &replay->pool);

        while (cursor.left && dead.most_records < segment->records) {
            struct entry entry = next_entry(&cursor, body);

            if (entry.type == ENTRY_DEAD)
                live_bitmap_decode(&entry, count_range, &dead);
            else
                dead.most_records++;
        }
        live += segment->records - MIN(dead.most_records, segment->records);
    }
    return live;
}

/* ---- Copying to a new journal. With a NULL journal, these only count its bytes. ---- */

static uint64_t copy_tombstones(struct journal_replay *replay, const struct segment *segment,
                                struct journal *journal)
{
    const struct word_list *list = &replay->histories[segment->slot].tombstones;
    uint8_t body[SECTOR_PAYLOAD_BYTES];
    uint64_t bytes = 0;

    if (list->length * BITMAP_BYTES_PER_TOMBSTONE >= live_bitmap_bytes(segment->appended)) {
        (void)journal_replay_dead(replay, segment, &replay->dead);
        live_bitmap_invert(&replay->dead);
        return live_bitmap_write(&replay->dead, journal, segment->slot);
    }

    for (struct word_cursor cursor = word_list_read(list, &replay->pool); cursor.left;) {
        struct entry entry = next_entry(&cursor, body);

        if (entry.type == ENTRY_DEAD)
            journal_dead_ranges(journal, segment->slot, entry.body, entry.argument);
        else
            journal_invalidate(journal, segment->slot, entry.argument);
        bytes += entry_size(&entry);
    }
    return bytes;
}

static void copy_key(void *context, uint64_t key_tombstone)
{
    journal_invalidate_key(context, key_tombstone);
}

static uint64_t copy_all(struct journal_replay *replay, struct journal *journal)
{
    uint64_t since = journal_position(journal);
    uint64_t bytes =
        key_history(replay)->words / KEY_TOMBSTONE_WORDS * (ENTRY_HEADER_BYTES + sizeof(uint64_t));
    uint8_t body[SEGMENT_BODY_MAX_BYTES];

    (void)journal_replay_keys(replay, copy_key, journal);
    for (struct segment *segment = replay->table->newest; segment; segment = segment->older) {
        bytes += copy_tombstones(replay, segment, journal) + ENTRY_HEADER_BYTES +
                 align_up(segment_body_write(segment, body), 8);
        if (journal)
            segment->journal_since = since;
        journal_describe(journal, ENTRY_SEGMENT, segment);
    }
    return bytes;
}

bool journal_replay_copy(struct journal_replay *replay, struct journal *journal)
{
    /* A generous estimate of the bytes of entries for one word of a list. It saves the exact count.
     */
    enum { MOST_GROWTH = 16 };

    uint64_t room = journal_unreserved_bytes(journal) / 2;
    uint64_t most_bytes = (uint64_t)replay->pool.touched * WORDS_PER_CHUNK * MOST_GROWTH +
                          (uint64_t)replay->order_length * SECTOR_BYTES;

    if (replay->is_in_batches || (most_bytes > room && copy_all(replay, NULL) > room))
        return false;

    (void)journal_reserve(journal, copy_all(replay, journal));
    return true;
}
