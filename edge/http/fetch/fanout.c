#include "edge/http/fetch/fanout.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/thread.h"
#include "edge/net/memory_quota.h"

enum {
    RELAY_CHUNK_BYTES = 64 * 1024,
    LEAD_BYTES = 256 * 1024,        /* of the origin over the fastest client */
    KEEPER_LAG_BYTES = 1024 * 1024, /* of the cache behind the origin */
    RUN_AHEAD_BYTES = 2 * 1024 * 1024,
    SHORT_WINDOW_BYTES = 1024 * 1024,
    TIGHT_WINDOW_BYTES = 2 * RELAY_CHUNK_BYTES,
    RING_CHUNKS = RELAY_WINDOW_BYTES / RELAY_CHUNK_BYTES + 8,

    /* A client that could not get its bytes elsewhere is waited for, unless it stalls this long. */
    PATIENCE_MS = 5000,
};

struct relay {
    atomic_uint holders; /* as a chunk's */
    struct loop *loop;

    pthread_mutex_t lock; /* guards the rest; taken before a loop's own lock */
    struct task *nudge;
    bool wants_nudge;
    LIST_HEAD(, relay_reader) readers;

    struct relay_head head; /* does not change once it `has_head` */
    bool has_head;
    bool is_resumable;
    bool has_ended;
    bool is_concluded;
    unsigned failure;

    uint64_t size;
    uint64_t start; /* a multiple of RELAY_CHUNK_BYTES */
    uint64_t end;
    struct stored_body *stored;
    struct chunk *ring[RING_CHUNKS];
};

/* ---- The window; all under the lock ---- */

static struct chunk **chunk_at(struct relay *relay, uint64_t offset)
{
    return &relay->ring[offset / RELAY_CHUNK_BYTES % RING_CHUNKS];
}

static uint64_t stored_bytes(const struct relay *relay)
{
    return relay->stored ? weir_reader_size(relay->stored->reader) : 0;
}

static uint64_t behind(uint64_t offset, uint64_t distance)
{
    return offset - MIN(offset, distance);
}

static uint64_t window_bytes(void)
{
    return ration_is_tight()   ? TIGHT_WINDOW_BYTES
           : ration_is_short() ? SHORT_WINDOW_BYTES
                               : RELAY_WINDOW_BYTES;
}

/* Where the readers are; UINT64_MAX where there is none of a kind. */
struct positions {
    uint64_t keeper;
    uint64_t slowest;
    uint64_t fastest;
    uint64_t helpless; /* the slowest client that is moving and has no other source */
};

static struct positions find_positions(const struct relay *relay)
{
    struct positions at = {UINT64_MAX, UINT64_MAX, UINT64_MAX, UINT64_MAX};
    uint64_t now_ms = monotonic_ns() / NS_PER_MS;

    for (const struct relay_reader *reader = LIST_FIRST(&relay->readers); reader;
         reader = LIST_NEXT(reader, entry)) {
        uint64_t offset = reader->offset;

        if (reader->is_keeper) {
            at.keeper = offset;
            continue;
        }
        at.slowest = MIN(at.slowest, offset);
        at.fastest = at.fastest == UINT64_MAX ? offset : MAX(at.fastest, offset);

        offset = MAX(offset, stored_bytes(relay));
        if (!relay->is_resumable && offset >= relay->start &&
            now_ms < reader->progress_ms + PATIENCE_MS)
            at.helpless = MIN(at.helpless, offset);
    }
    return at;
}

static void trim(struct relay *relay, const struct positions *at)
{
    uint64_t oldest = behind(relay->end, window_bytes());
    uint64_t floor = MAX(at->slowest, oldest);

    /* Once the origin's side has let go, nobody can join. */
    if (relay->nudge && (!relay->has_head || relay->head.is_shared))
        floor = MIN(floor, MAX(stored_bytes(relay), oldest));
    /* Dropping what a reader has yet to read would gain nothing once no more is coming. */
    floor = relay->has_ended ? MIN(floor, at->slowest) : floor;
    floor = MIN(MIN(floor, relay->end), MIN(MIN(at->keeper, at->fastest), at->helpless));

    for (; relay->start + RELAY_CHUNK_BYTES <= floor; relay->start += RELAY_CHUNK_BYTES) {
        chunk_release(*chunk_at(relay, relay->start));
        *chunk_at(relay, relay->start) = NULL;
    }
}

static void wake_readers(struct relay *relay)
{
    for (struct relay_reader *reader = LIST_FIRST(&relay->readers); reader;
         reader = LIST_NEXT(reader, entry)) {
        if (reader->is_waiting && reader->loop == relay->loop)
            loop_defer(reader->loop, &reader->wake);
        else if (reader->is_waiting)
            loop_post(reader->loop, &reader->wake);
        reader->is_waiting = false;
    }
}

static void send_nudge(struct relay *relay)
{
    if (relay->nudge)
        loop_post(relay->loop, relay->nudge);
    relay->wants_nudge = false;
}

static void release(struct relay *relay)
{
    if (atomic_fetch_sub_explicit(&relay->holders, 1, memory_order_acq_rel) > 1)
        return;

    for (uint64_t offset = relay->start; offset < relay->end; offset += RELAY_CHUNK_BYTES)
        chunk_release(*chunk_at(relay, offset));
    entry_release(&relay->head.entry);
    stored_body_release(relay->stored);
    pthread_mutex_destroy(&relay->lock);
    free(relay);
}

/* ---- Readers ---- */

static void add_reader(struct relay *relay, struct relay_reader *reader, uint64_t offset)
{
    atomic_fetch_add_explicit(&relay->holders, 1, memory_order_relaxed);
    reader->relay = relay;
    reader->offset = offset;
    reader->progress_ms = monotonic_ns() / NS_PER_MS;
    reader->is_waiting = false;
    LIST_INSERT_HEAD(&relay->readers, reader, entry);

    /* A run that all its clients had left is paused. */
    if (relay->has_head && !relay->has_ended)
        send_nudge(relay);
}

bool relay_join(struct relay *relay, struct relay_reader *reader)
{
    pthread_mutex_lock(&relay->lock);
    bool is_joined = !relay->failure && relay->start <= stored_bytes(relay);
    if (is_joined)
        add_reader(relay, reader, 0);
    pthread_mutex_unlock(&relay->lock);
    return is_joined;
}

bool relay_join_run(struct relay *relay, struct relay_reader *reader, uint64_t id, uint64_t offset)
{
    const struct relay_head *head = &relay->head;

    pthread_mutex_lock(&relay->lock);
    bool is_joined = !relay->failure && relay->has_head && head->kind == HEAD_WITH_BODY &&
                     head->is_shared && head->entry.facts.kind == ENTRY_SLICED &&
                     head->entry.facts.id == id && offset >= head->offset + relay->start &&
                     offset - head->offset < MIN(relay->end + SLICE_BYTES, head->size);
    if (is_joined)
        add_reader(relay, reader, offset - head->offset);
    pthread_mutex_unlock(&relay->lock);
    return is_joined;
}

void relay_leave(struct relay_reader *reader)
{
    struct relay *relay = reader->relay;

    if (!relay)
        return;

    pthread_mutex_lock(&relay->lock);
    LIST_REMOVE(reader, entry);
    if (!relay->has_ended)
        send_nudge(relay);
    pthread_mutex_unlock(&relay->lock);

    if (reader->loop == relay->loop)
        loop_cancel(&reader->wake);
    else
        loop_cancel_post(reader->loop, &reader->wake);
    reader->relay = NULL;
    release(relay);
}

enum relay_result relay_read_head(struct relay_reader *reader, const struct relay_head **head)
{
    struct relay *relay = reader->relay;

    /* A failure that is known before the head has gone out can still be told as a status. */
    pthread_mutex_lock(&relay->lock);
    enum relay_result result = relay->failure    ? RELAY_FAILED
                               : relay->has_head ? RELAY_READY
                                                 : RELAY_WAIT;
    reader->is_waiting = result == RELAY_WAIT;
    reader->progress_ms = monotonic_ns() / NS_PER_MS;
    pthread_mutex_unlock(&relay->lock);

    *head = &relay->head;
    return result;
}

static enum relay_result find_piece(struct relay *relay, const struct relay_reader *reader,
                                    struct relay_piece *piece)
{
    uint64_t offset = reader->offset;
    bool is_over = reader->is_keeper ? relay->has_ended : relay->is_concluded;
    uint64_t end =
        relay->end - (!is_over && !reader->is_keeper && relay->end && relay->end == relay->size);

    if (relay->failure)
        return RELAY_FAILED;
    if (offset >= end)
        return is_over ? RELAY_END : RELAY_WAIT;

    if (offset < relay->start) {
        piece->stored = offset < stored_bytes(relay) ? stored_body_hold(relay->stored) : NULL;
        return RELAY_BEHIND;
    }

    size_t within = offset % RELAY_CHUNK_BYTES;
    piece->chunk = chunk_hold(*chunk_at(relay, offset));
    piece->data = (struct view){(char *)piece->chunk->data + within,
                                MIN(RELAY_CHUNK_BYTES - within, end - offset)};
    return RELAY_READY;
}

enum relay_result relay_read(struct relay_reader *reader, uint64_t offset,
                             struct relay_piece *piece)
{
    struct relay *relay = reader->relay;

    *piece = (struct relay_piece){0};
    pthread_mutex_lock(&relay->lock);
    if (offset != reader->offset && relay->wants_nudge)
        send_nudge(relay);
    reader->offset = offset;
    reader->progress_ms = monotonic_ns() / NS_PER_MS;

    if (relay->has_ended && ration_is_short()) {
        struct positions at = find_positions(relay);
        trim(relay, &at);
    }

    enum relay_result result = find_piece(relay, reader, piece);
    reader->is_waiting = result == RELAY_WAIT;
    pthread_mutex_unlock(&relay->lock);
    return result;
}

unsigned relay_failure(const struct relay_reader *reader)
{
    pthread_mutex_lock(&reader->relay->lock);
    unsigned failure = reader->relay->failure;
    pthread_mutex_unlock(&reader->relay->lock);
    return failure;
}

/* ---- The origin's side ---- */

struct relay *relay_new(struct loop *loop, struct task *nudge)
{
    struct relay *relay = calloc(1, sizeof *relay);

    if (relay) {
        atomic_init(&relay->holders, 1);
        relay->loop = loop;
        relay->nudge = nudge;
        mutex_init_spinning(&relay->lock);
    }
    return relay;
}

void relay_let_go(struct relay *relay)
{
    pthread_mutex_lock(&relay->lock);
    struct task *nudge = relay->nudge;
    relay->nudge = NULL;

    struct positions at = find_positions(relay);
    trim(relay, &at);
    pthread_mutex_unlock(&relay->lock);

    loop_cancel_post(relay->loop, nudge);
    release(relay);
}

void relay_publish(struct relay *relay, const struct relay_head *head)
{
    const struct entry *entry = &head->entry;
    bool is_resumable = head->kind == HEAD_WITH_BODY && entry_is_resumable(entry) &&
                        (entry->facts.kind == ENTRY_SLICED ||
                         fields_list_has(entry->fields, VIEW("Accept-Ranges"), VIEW("bytes")));

    pthread_mutex_lock(&relay->lock);
    relay->head = *head;
    relay->has_head = true;
    relay->is_resumable = is_resumable;
    wake_readers(relay);
    pthread_mutex_unlock(&relay->lock);
}

/* Readers see no byte beyond `end`, so the copy needs no lock; only this thread moves `end`. */
static bool append_some(struct relay *relay, struct view *data, uint64_t size)
{
    size_t within = relay->end % RELAY_CHUNK_BYTES;
    struct chunk *chunk = within ? *chunk_at(relay, relay->end)
                                 : chunk_new(MIN(size - relay->end, RELAY_CHUNK_BYTES));
    if (!chunk)
        return false;

    size_t taken = MIN(data->size, chunk->size - within);
    memcpy(chunk->data + within, data->at, taken);
    *data = view_after(*data, taken);

    pthread_mutex_lock(&relay->lock);
    if (!within)
        *chunk_at(relay, relay->end) = chunk;
    relay->end += taken;
    relay->size = size;
    wake_readers(relay);
    pthread_mutex_unlock(&relay->lock);
    return true;
}

bool relay_append(struct relay *relay, struct view data, uint64_t size)
{
    bool is_good = data.size <= size - relay->end && relay->end + data.size - relay->start <=
                                                         (uint64_t)RING_CHUNKS * RELAY_CHUNK_BYTES;

    while (is_good && data.size)
        is_good = append_some(relay, &data, size);
    return is_good;
}

void relay_offer_stored(struct relay *relay, weir_reader *reader)
{
    struct stored_body *newer = stored_body_new(reader);

    pthread_mutex_lock(&relay->lock);
    struct stored_body *older = newer ? relay->stored : NULL;
    if (newer)
        relay->stored = newer;
    pthread_mutex_unlock(&relay->lock);
    stored_body_release(older);
}

void relay_end(struct relay *relay, unsigned failure)
{
    pthread_mutex_lock(&relay->lock);
    relay->has_ended = true;
    relay->failure = failure;
    wake_readers(relay);
    pthread_mutex_unlock(&relay->lock);
}

void relay_conclude(struct relay *relay)
{
    pthread_mutex_lock(&relay->lock);
    relay->is_concluded = true;
    wake_readers(relay);
    pthread_mutex_unlock(&relay->lock);
}

bool relay_is_full(struct relay *relay)
{
    pthread_mutex_lock(&relay->lock);
    struct positions at = find_positions(relay);
    trim(relay, &at);

    /* The start of what is being stored is taken at once, which frees the origin of most bodies. */
    bool may_run_ahead =
        at.keeper != UINT64_MAX && relay->end < RUN_AHEAD_BYTES && !ration_is_short();
    bool is_full = behind(relay->end, KEEPER_LAG_BYTES) > at.keeper ||
                   (!may_run_ahead && behind(relay->end, LEAD_BYTES) > at.fastest) ||
                   relay->end - relay->start > window_bytes() + RELAY_CHUNK_BYTES;
    relay->wants_nudge = is_full;
    pthread_mutex_unlock(&relay->lock);
    return is_full;
}

bool relay_has_clients(struct relay *relay)
{
    bool has_clients = false;

    pthread_mutex_lock(&relay->lock);
    for (const struct relay_reader *reader = LIST_FIRST(&relay->readers); reader && !has_clients;
         reader = LIST_NEXT(reader, entry))
        has_clients = !reader->is_keeper;
    pthread_mutex_unlock(&relay->lock);
    return has_clients;
}
