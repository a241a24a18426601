#include "edge/http/fetch/fanout.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/thread.h"
#include "edge/net/memory_quota.h"

enum {
    FANOUT_CHUNK_BYTES = 64 * 1024,
    LEAD_BYTES = 256 * 1024,            /* of the origin over the fastest client */
    CACHE_FILL_LAG_BYTES = 1024 * 1024, /* of the cache behind the origin */
    FILL_AHEAD_BYTES = 2 * 1024 * 1024, /* the start of what is being stored is read at once */
    SHORT_WINDOW_BYTES = 1024 * 1024,
    TIGHT_WINDOW_BYTES = 2 * FANOUT_CHUNK_BYTES,
    RING_CHUNKS = FANOUT_WINDOW_BYTES / FANOUT_CHUNK_BYTES + 8,

    /* A client that could not get its bytes elsewhere is waited for, unless it stalls this long. */
    STALL_MS = 5000,
};

struct fanout {
    atomic_uint holders; /* relaxed to add; acq_rel to release */
    struct loop *loop;

    pthread_mutex_t lock; /* guards the rest; taken before a loop's own lock */
    struct task *wake_producer;
    bool is_producer_waiting;
    LIST_HEAD(, fanout_reader) readers;
    struct fanout_reader *leader;
    struct origin_trace trace;

    struct fanout_head head; /* does not change once it `has_head` */
    bool has_head;
    bool is_resumable;
    bool has_ended;
    bool is_concluded;
    unsigned failure;

    uint64_t size;
    uint64_t start; /* a multiple of FANOUT_CHUNK_BYTES */
    uint64_t end;
    struct stored_body *stored;
    uint64_t coded_bytes; /* take the place of `stored` in a cluster */
    struct chunk *ring[RING_CHUNKS];
};

/* ---- The window; all under the lock ---- */

static struct chunk **chunk_at(struct fanout *fanout, uint64_t offset)
{
    return &fanout->ring[offset / FANOUT_CHUNK_BYTES % RING_CHUNKS];
}

static uint64_t stored_bytes(const struct fanout *fanout)
{
    return fanout->stored ? fanout->stored->size : fanout->coded_bytes;
}

static uint64_t behind(uint64_t offset, uint64_t distance)
{
    return offset - MIN(offset, distance);
}

static uint64_t window_bytes(void)
{
    return memory_quota_is_tight()   ? TIGHT_WINDOW_BYTES
           : memory_quota_is_short() ? SHORT_WINDOW_BYTES
                                     : FANOUT_WINDOW_BYTES;
}

/* Where the readers are; UINT64_MAX where there is none of a kind. */
struct positions {
    uint64_t fill;
    uint64_t slowest;
    uint64_t fastest;
    uint64_t dependent; /* the slowest active client that has no other source */
};

static struct positions find_positions(const struct fanout *fanout)
{
    struct positions at = {UINT64_MAX, UINT64_MAX, UINT64_MAX, UINT64_MAX};
    uint64_t now_ms = monotonic_ns() / NS_PER_MS;

    for (const struct fanout_reader *reader = LIST_FIRST(&fanout->readers); reader;
         reader = LIST_NEXT(reader, entry)) {
        uint64_t offset = reader->offset;

        if (reader->is_cache_fill) {
            at.fill = offset;
            continue;
        }
        at.slowest = MIN(at.slowest, offset);
        at.fastest = at.fastest == UINT64_MAX ? offset : MAX(at.fastest, offset);

        offset = MAX(offset, stored_bytes(fanout));
        if (!fanout->is_resumable && offset >= fanout->start &&
            now_ms < reader->progress_ms + STALL_MS)
            at.dependent = MIN(at.dependent, offset);
    }
    return at;
}

static void trim(struct fanout *fanout, const struct positions *at)
{
    uint64_t oldest = behind(fanout->end, window_bytes());
    uint64_t floor = MAX(at->slowest, oldest);

    /* While others can still join, keep the body's start for them. */
    if (fanout->wake_producer && (!fanout->has_head || fanout->head.is_shared))
        floor = MIN(floor, MAX(stored_bytes(fanout), oldest));
    /* Dropping what a reader has yet to read would gain nothing once no more is coming. */
    floor = fanout->has_ended ? MIN(floor, at->slowest) : floor;
    floor = MIN(MIN(floor, fanout->end), MIN(MIN(at->fill, at->fastest), at->dependent));

    for (; fanout->start + FANOUT_CHUNK_BYTES <= floor; fanout->start += FANOUT_CHUNK_BYTES) {
        chunk_release(*chunk_at(fanout, fanout->start));
        *chunk_at(fanout, fanout->start) = NULL;
    }
}

static void wake_readers(struct fanout *fanout)
{
    for (struct fanout_reader *reader = LIST_FIRST(&fanout->readers); reader;
         reader = LIST_NEXT(reader, entry)) {
        if (reader->is_waiting && reader->loop == fanout->loop)
            loop_defer(reader->loop, &reader->wake);
        else if (reader->is_waiting)
            loop_post(reader->loop, &reader->wake);
        reader->is_waiting = false;
    }
}

static void post_to_producer(struct fanout *fanout)
{
    if (fanout->wake_producer)
        loop_post(fanout->loop, fanout->wake_producer);
    fanout->is_producer_waiting = false;
}

static void release(struct fanout *fanout)
{
    if (atomic_fetch_sub_explicit(&fanout->holders, 1, memory_order_acq_rel) > 1)
        return;

    for (uint64_t offset = fanout->start; offset < fanout->end; offset += FANOUT_CHUNK_BYTES)
        chunk_release(*chunk_at(fanout, offset));
    entry_release(&fanout->head.entry);
    stored_body_release(fanout->stored);
    pthread_mutex_destroy(&fanout->lock);
    free(fanout);
}

/* ---- Readers ---- */

static void add_reader(struct fanout *fanout, struct fanout_reader *reader, uint64_t offset)
{
    atomic_fetch_add_explicit(&fanout->holders, 1, memory_order_relaxed);
    reader->fanout = fanout;
    reader->offset = offset;
    reader->progress_ms = monotonic_ns() / NS_PER_MS;
    reader->is_waiting = false;
    LIST_INSERT_HEAD(&fanout->readers, reader, entry);

    /* A run of slices whose clients had all left is paused, and must be woken. */
    if (fanout->has_head && !fanout->has_ended)
        post_to_producer(fanout);
}

bool fanout_join(struct fanout *fanout, struct fanout_reader *reader)
{
    pthread_mutex_lock(&fanout->lock);
    bool is_joined = !fanout->failure && fanout->start <= stored_bytes(fanout);
    if (is_joined)
        add_reader(fanout, reader, 0);
    pthread_mutex_unlock(&fanout->lock);
    return is_joined;
}

bool fanout_join_run(struct fanout *fanout, struct fanout_reader *reader, uint64_t id,
                     uint64_t offset)
{
    const struct fanout_head *head = &fanout->head;

    pthread_mutex_lock(&fanout->lock);
    bool is_joined =
        !fanout->failure && fanout->has_head && head->kind == HEAD_WITH_BODY && head->is_shared &&
        head->entry.facts.kind == ENTRY_SLICED && head->entry.facts.id == id &&
        offset >= head->offset + fanout->start &&
        offset - head->offset < fanout->end + SLICE_BYTES &&
        MIN(offset + SLICE_BYTES, head->entry.facts.length) <= head->offset + head->size;
    if (is_joined)
        add_reader(fanout, reader, offset - head->offset);
    pthread_mutex_unlock(&fanout->lock);
    return is_joined;
}

static void copy_trace(const struct fanout *fanout, struct fanout_reader *reader)
{
    if (fanout->trace.origin)
        reader->trace = fanout->trace;
}

void fanout_leave(struct fanout_reader *reader)
{
    struct fanout *fanout = reader->fanout;

    if (!fanout)
        return;

    pthread_mutex_lock(&fanout->lock);
    LIST_REMOVE(reader, entry);
    copy_trace(fanout, reader);
    if (fanout->leader == reader)
        fanout->leader = NULL;
    if (!fanout->has_ended)
        post_to_producer(fanout);
    pthread_mutex_unlock(&fanout->lock);

    if (reader->loop == fanout->loop)
        task_cancel(&reader->wake);
    else
        loop_cancel_post(reader->loop, &reader->wake);
    reader->fanout = NULL;
    release(fanout);
}

void fanout_pass_on(struct fanout_reader *from, struct fanout_reader *to)
{
    struct fanout *fanout = from->fanout;

    if (!fanout)
        return;

    pthread_mutex_lock(&fanout->lock);
    add_reader(fanout, to, from->offset);
    pthread_mutex_unlock(&fanout->lock);
    fanout_leave(from);
}

enum fanout_result fanout_read_head(struct fanout_reader *reader, const struct fanout_head **head)
{
    struct fanout *fanout = reader->fanout;

    /* A failure that is known before the head has gone out can still be told as a status. */
    pthread_mutex_lock(&fanout->lock);
    enum fanout_result result = fanout->failure    ? FANOUT_FAILED
                                : fanout->has_head ? FANOUT_READY
                                                   : FANOUT_WAIT;
    copy_trace(fanout, reader);
    reader->is_waiting = result == FANOUT_WAIT;
    reader->progress_ms = monotonic_ns() / NS_PER_MS;
    pthread_mutex_unlock(&fanout->lock);

    *head = &fanout->head;
    return result;
}

static enum fanout_result find_piece(struct fanout *fanout, const struct fanout_reader *reader,
                                     struct fanout_piece *piece)
{
    uint64_t offset = reader->offset;
    bool is_over = reader->is_cache_fill ? fanout->has_ended : fanout->is_concluded;
    uint64_t end = fanout->end - (!is_over && !reader->is_cache_fill && fanout->end &&
                                  fanout->end == fanout->size);

    if (fanout->failure)
        return FANOUT_FAILED;
    if (offset >= end)
        return is_over ? FANOUT_END : FANOUT_WAIT;

    if (offset < fanout->start) {
        piece->stored = offset < stored_bytes(fanout) ? stored_body_hold(fanout->stored) : NULL;
        piece->is_coded = offset < fanout->coded_bytes;
        return FANOUT_BEHIND;
    }

    size_t within = offset % FANOUT_CHUNK_BYTES;
    piece->chunk = chunk_hold(*chunk_at(fanout, offset));
    piece->data = (struct string_view){(char *)piece->chunk->data + within,
                                       MIN(FANOUT_CHUNK_BYTES - within, end - offset)};
    return FANOUT_READY;
}

enum fanout_result fanout_read(struct fanout_reader *reader, uint64_t offset,
                               struct fanout_piece *piece)
{
    struct fanout *fanout = reader->fanout;

    *piece = (struct fanout_piece){0};
    pthread_mutex_lock(&fanout->lock);
    if (offset != reader->offset && fanout->is_producer_waiting)
        post_to_producer(fanout);
    reader->offset = offset;
    reader->progress_ms = monotonic_ns() / NS_PER_MS;

    if (fanout->has_ended && memory_quota_is_short()) {
        struct positions at = find_positions(fanout);
        trim(fanout, &at);
    }

    enum fanout_result result = find_piece(fanout, reader, piece);
    reader->is_waiting = result == FANOUT_WAIT;
    pthread_mutex_unlock(&fanout->lock);
    return result;
}

enum fanout_result fanout_read_batch(struct fanout_reader *reader, uint64_t *offset, uint64_t end,
                                     struct output *batch)
{
    enum fanout_result result = FANOUT_READY;

    while (result == FANOUT_READY && *offset < end && !batch->has_failed) {
        struct fanout_piece piece;

        result = fanout_read(reader, *offset, &piece);
        output_share(batch, piece.chunk, piece.data.at, piece.data.size);
        *offset += piece.data.size;
        chunk_release(piece.chunk);
        stored_body_release(piece.stored);
    }
    return result;
}

unsigned fanout_failure(const struct fanout_reader *reader)
{
    pthread_mutex_lock(&reader->fanout->lock);
    unsigned failure = reader->fanout->failure;
    pthread_mutex_unlock(&reader->fanout->lock);
    return failure;
}

/* ---- The producer's side ---- */

struct fanout *fanout_new(struct loop *loop, struct task *wake_producer)
{
    struct fanout *fanout = calloc(1, sizeof *fanout);

    if (fanout) {
        atomic_init(&fanout->holders, 1);
        fanout->loop = loop;
        fanout->wake_producer = wake_producer;
        mutex_init_spinning(&fanout->lock);
    }
    return fanout;
}

void fanout_join_leader(struct fanout *fanout, struct fanout_reader *reader)
{
    pthread_mutex_lock(&fanout->lock);
    add_reader(fanout, reader, 0);
    fanout->leader = reader;
    pthread_mutex_unlock(&fanout->lock);
}

struct fanout_reader *fanout_leader(struct fanout *fanout)
{
    pthread_mutex_lock(&fanout->lock);
    struct fanout_reader *leader = fanout->leader;
    pthread_mutex_unlock(&fanout->lock);
    return leader;
}

void fanout_set_trace(struct fanout *fanout, const struct origin_trace *trace)
{
    pthread_mutex_lock(&fanout->lock);
    fanout->trace = *trace;
    pthread_mutex_unlock(&fanout->lock);
}

void fanout_release(struct fanout *fanout)
{
    pthread_mutex_lock(&fanout->lock);
    struct task *wake_producer = fanout->wake_producer;
    fanout->wake_producer = NULL;

    struct positions at = find_positions(fanout);
    trim(fanout, &at);
    pthread_mutex_unlock(&fanout->lock);

    loop_cancel_post(fanout->loop, wake_producer);
    release(fanout);
}

void fanout_publish(struct fanout *fanout, const struct fanout_head *head)
{
    const struct entry *entry = &head->entry;
    bool is_resumable = head->kind == HEAD_WITH_BODY && entry_is_resumable(entry) &&
                        (entry->facts.kind == ENTRY_SLICED ||
                         fields_list_has(entry->fields, VIEW("Accept-Ranges"), VIEW("bytes")));

    pthread_mutex_lock(&fanout->lock);
    fanout->head = *head;
    fanout->has_head = true;
    fanout->is_resumable = is_resumable;
    wake_readers(fanout);
    pthread_mutex_unlock(&fanout->lock);
}

/* Readers see no byte beyond `end`, so the copy needs no lock; only this thread moves `end`. */
static bool append_some(struct fanout *fanout, struct string_view *data, uint64_t size)
{
    size_t within = fanout->end % FANOUT_CHUNK_BYTES;
    struct chunk *chunk = within ? *chunk_at(fanout, fanout->end)
                                 : chunk_new(MIN(size - fanout->end, FANOUT_CHUNK_BYTES));
    if (!chunk)
        return false;

    size_t taken = MIN(data->size, chunk->size - within);
    memcpy(chunk->data + within, data->at, taken);
    *data = view_after(*data, taken);

    pthread_mutex_lock(&fanout->lock);
    if (!within)
        *chunk_at(fanout, fanout->end) = chunk;
    fanout->end += taken;
    fanout->size = size;
    wake_readers(fanout);
    pthread_mutex_unlock(&fanout->lock);
    return true;
}

bool fanout_append(struct fanout *fanout, struct string_view data, uint64_t size)
{
    bool is_good =
        data.size <= size - fanout->end &&
        fanout->end + data.size - fanout->start <= (uint64_t)RING_CHUNKS * FANOUT_CHUNK_BYTES;

    while (is_good && data.size)
        is_good = append_some(fanout, &data, size);
    return is_good;
}

void fanout_offer_stored(struct fanout *fanout, weir_reader *reader)
{
    struct stored_body *newer = stored_body_new(reader);

    pthread_mutex_lock(&fanout->lock);
    struct stored_body *older = newer ? fanout->stored : NULL;
    if (newer)
        fanout->stored = newer;
    pthread_mutex_unlock(&fanout->lock);
    stored_body_release(older);
}

void fanout_offer_coded(struct fanout *fanout, uint64_t bytes)
{
    pthread_mutex_lock(&fanout->lock);
    fanout->coded_bytes = bytes;
    pthread_mutex_unlock(&fanout->lock);
}

void fanout_end(struct fanout *fanout, unsigned failure)
{
    pthread_mutex_lock(&fanout->lock);
    fanout->has_ended = true;
    fanout->failure = failure;
    wake_readers(fanout);
    pthread_mutex_unlock(&fanout->lock);
}

void fanout_conclude(struct fanout *fanout)
{
    pthread_mutex_lock(&fanout->lock);
    fanout->is_concluded = true;
    wake_readers(fanout);
    pthread_mutex_unlock(&fanout->lock);
}

/* A body that fits in memory is read at the producer's pace, so that a slow client does not hold
 * one of the origin's workers. A run of slices is not: its client often seeks elsewhere. */
static bool may_run_ahead(const struct fanout *fanout, const struct positions *at)
{
    uint64_t limit = MIN(FANOUT_WINDOW_BYTES, memory_quota_limit() / 16);
    uint64_t size = fanout->head.size == UNKNOWN_LENGTH ? fanout->end : fanout->head.size;

    if (at->fill != UINT64_MAX && fanout->end < FILL_AHEAD_BYTES)
        return !memory_quota_is_short();

    /* It stops well before memory is short, so that slow clients do not slow down the others. */
    return fanout->has_head && fanout->head.entry.facts.kind != ENTRY_SLICED && size <= limit &&
           memory_quota_used() < memory_quota_limit() / 8 * 3;
}

bool fanout_is_full(struct fanout *fanout)
{
    pthread_mutex_lock(&fanout->lock);
    struct positions at = find_positions(fanout);
    trim(fanout, &at);

    bool is_full = behind(fanout->end, CACHE_FILL_LAG_BYTES) > at.fill ||
                   (!may_run_ahead(fanout, &at) && behind(fanout->end, LEAD_BYTES) > at.fastest) ||
                   fanout->end - fanout->start > window_bytes() + FANOUT_CHUNK_BYTES;
    fanout->is_producer_waiting = is_full;
    pthread_mutex_unlock(&fanout->lock);
    return is_full;
}

bool fanout_has_clients(struct fanout *fanout)
{
    bool has_clients = false;

    pthread_mutex_lock(&fanout->lock);
    for (const struct fanout_reader *reader = LIST_FIRST(&fanout->readers); reader && !has_clients;
         reader = LIST_NEXT(reader, entry))
        has_clients = !reader->is_cache_fill;
    pthread_mutex_unlock(&fanout->lock);
    return has_clients;
}
