#include "edge/http/proxy/delivery.h"

#include <errno.h>

#include "base/bytes.h"
#include "edge/net/memory_quota.h"

enum { READ_BYTES = 256 * 1024, SHORT_READ_BYTES = 64 * 1024 };

enum { MAX_MISMATCHES = 6 };

/* What a step returns, besides an outcome. */
enum { STEP_AGAIN = 3, STEP_WAIT = 4 };

static struct delivery *delivery_of(struct cache_call *call)
{
    return CONTAINER_OF(call, struct delivery, call);
}

static bool covers(struct byte_range range, uint64_t offset)
{
    return offset >= range.start && offset < range.end;
}

static void begin(struct delivery *delivery)
{
    if (!delivery->has_begun)
        delivery->begin(delivery);
    delivery->has_begun = true;
}

static void send_bytes(struct delivery *delivery, struct chunk *chunk, struct string_view data)
{
    data.size = MIN(data.size, delivery->left.end - delivery->left.start);
    begin(delivery);
    delivery->stream->callbacks->send_body(delivery->stream, chunk, data);
    delivery->left.start += data.size;
    delivery->sent_bytes += data.size;
}

/* ---- From the cache ---- */

static void drop_stored(struct delivery *delivery)
{
    stored_body_release(delivery->stored);
    delivery->stored = NULL;
}

/* With `most_bytes`, the call waits until there is memory for them. */
static unsigned call_cache(struct delivery *delivery, size_t most_bytes,
                           int (*submit)(struct cache_call *, weir_queue *),
                           void (*done)(struct cache_call *, const weir_completion *))
{
    struct cache_client *cache_client = delivery->fetch_worker->worker->cache_client;

    delivery->is_calling = true;
    delivery->call = (struct cache_call){.submit = submit, .done = done, .most_bytes = most_bytes};
    delivery->quota = most_bytes ? delivery->stream->quota : NULL;
    if (most_bytes)
        read_quota_add(delivery->quota, cache_client, &delivery->call);
    else
        cache_client_add(cache_client, &delivery->call);
    return STEP_WAIT;
}

/* A response that has begun is given up later than one that can still be refused. */
static bool may_take_memory(struct delivery *delivery)
{
    delivery->is_out_of_memory =
        delivery->has_begun ? memory_quota_is_exhausted() : memory_quota_is_overdrawn();
    return !delivery->is_out_of_memory && !delivery->is_cancelled;
}

static void end_call(struct delivery *delivery, bool is_good)
{
    read_quota_end_call(delivery->quota, delivery->call.most_bytes);
    if (!is_good) {
        delivery->missing_until = delivery->stored_range.end;
        drop_stored(delivery);
    }
    delivery->is_calling = false;
    delivery_resume(delivery);
}

static int submit_read(struct cache_call *call, weir_queue *queue)
{
    struct delivery *delivery = delivery_of(call);

    delivery->buffer = may_take_memory(delivery) ? chunk_new(delivery->read_bytes) : NULL;
    delivery->is_out_of_memory = !delivery->buffer;
    if (!delivery->buffer)
        return -ENOMEM;
    return weir_queue_read(queue, delivery->stored->reader, delivery->buffer->data,
                           delivery->buffer->size,
                           delivery->left.start - delivery->stored_range.start, call);
}

static void on_read(struct cache_call *call, const weir_completion *completion)
{
    struct delivery *delivery = delivery_of(call);
    struct chunk *buffer = delivery->buffer;
    bool is_good = buffer && completion->result == (ssize_t)buffer->size;

    if (is_good && !delivery->is_cancelled)
        send_bytes(delivery, buffer, (struct string_view){(char *)buffer->data, buffer->size});
    chunk_release(buffer);
    delivery->buffer = NULL;
    end_call(delivery, is_good);
}

static unsigned read_stored(struct delivery *delivery)
{
    uint64_t unit = memory_quota_is_short() ? SHORT_READ_BYTES : READ_BYTES;
    uint64_t start = delivery->left.start;
    uint64_t end = MIN(delivery->left.end, delivery->stored_range.end);

    /* The reader of a short value holds all of it, so it is read at once and closed. */
    bool is_short = delivery->stored->size <= READ_BYTES;
    delivery->read_bytes = is_short ? end - start : MIN(end - start, unit - start % unit);
    return call_cache(delivery, is_short ? 0 : delivery->read_bytes, submit_read, on_read);
}

static uint64_t size_of(struct byte_range range)
{
    return range.end - range.start;
}

static int submit_id(struct cache_call *call, weir_queue *queue)
{
    struct delivery *delivery = delivery_of(call);

    return weir_queue_read(queue, delivery->stored->reader, &delivery->stored_id,
                           sizeof delivery->stored_id, size_of(delivery->stored_range), call);
}

static void on_id(struct cache_call *call, const weir_completion *completion)
{
    struct delivery *delivery = delivery_of(call);

    end_call(delivery, completion->result == sizeof delivery->stored_id &&
                           delivery->stored_id == delivery->entry->facts.id);
}

static int submit_open(struct cache_call *call, weir_queue *queue)
{
    struct delivery *delivery = delivery_of(call);
    struct key key;

    key_locate(&key, delivery->entry->facts.kind == ENTRY_SLICED ? KEY_SLICE : KEY_BODY,
               &delivery->client->cache_key, delivery->left.start / SLICE_BYTES);
    return may_take_memory(delivery) ? weir_queue_open(queue, key.bytes, key.size, call) : -ENOMEM;
}

static void on_open(struct cache_call *call, const weir_completion *completion)
{
    struct delivery *delivery = delivery_of(call);
    uint64_t size = weir_reader_size(completion->reader);

    delivery->stored = completion->reader ? stored_body_new(completion->reader) : NULL;
    if (delivery->stored && size == size_of(delivery->stored_range) + sizeof delivery->stored_id) {
        read_quota_end_call(delivery->quota, call->most_bytes);
        (void)call_cache(delivery, 0, submit_id, on_id);
    } else {
        end_call(delivery, false);
    }
}

static struct byte_range slice_around(const struct delivery *delivery)
{
    uint64_t start = align_down(delivery->left.start, SLICE_BYTES);

    return (struct byte_range){start, MIN(start + SLICE_BYTES, delivery->entry->facts.length)};
}

static void on_coded_read(struct coded_read *read)
{
    struct delivery *delivery = CONTAINER_OF(read, struct delivery, coded_read);

    for (size_t i = 0; i < read->piece_count && !delivery->is_cancelled; i++)
        send_bytes(delivery, read->pieces[i].chunk, read->pieces[i].data);
    end_call(delivery, read->piece_count);
}

/* The cluster does its own reading. It goes through the cache client only to wait for memory. */
static int submit_nothing(struct cache_call *call, weir_queue *queue)
{
    (void)call, (void)queue;
    return -EAGAIN;
}

static void read_coded(struct cache_call *call, const weir_completion *completion)
{
    struct delivery *delivery = delivery_of(call);
    struct cluster_hooks *cluster = delivery->fetch_worker->cluster;

    (void)completion;
    delivery->coded_read = (struct coded_read){.cache_key = &delivery->client->cache_key,
                                               .entry = delivery->entry,
                                               .range = delivery->left,
                                               .is_first = !delivery->has_begun,
                                               .done = on_coded_read};
    if (cluster && may_take_memory(delivery))
        cluster->read(cluster, &delivery->coded_read);
    else
        end_call(delivery, false);
}

static unsigned open_stored(struct delivery *delivery)
{
    const struct entry_facts *facts = &delivery->entry->facts;

    delivery->stored_range = facts->kind == ENTRY_SLICED ? slice_around(delivery)
                                                         : (struct byte_range){0, facts->length};
    return entry_is_coded(delivery->entry)
               ? call_cache(delivery, CODED_READ_BYTES, submit_nothing, read_coded)
               : call_cache(delivery, READ_BYTES, submit_open, on_open);
}

/* ---- From an origin ---- */

static void on_wake(struct task *task)
{
    delivery_resume(CONTAINER_OF(task, struct delivery, reader.wake));
}

static void on_scanned(struct slice_scan *scan)
{
    struct delivery *delivery = CONTAINER_OF(scan, struct delivery, scan);

    delivery->has_missing_run = scan->first <= scan->last;
    end_call(delivery, true);
}

/* Finds the next run of slices to ask for. `is_missing`: it begins at the next byte to send. */
static unsigned find_run(struct delivery *delivery, bool is_missing)
{
    struct slice_scan *scan = &delivery->scan;

    *scan = (struct slice_scan){.cache = delivery->fetch_worker->shared->store.cache,
                                .cache_client = delivery->fetch_worker->worker->cache_client,
                                .cluster = delivery->fetch_worker->cluster,
                                .cache_key = &delivery->client->cache_key,
                                .entry = delivery->entry,
                                .done = on_scanned,
                                .first = delivery->left.start / SLICE_BYTES,
                                .last = (delivery->left.end - 1) / SLICE_BYTES,
                                .missing = is_missing};
    if (delivery->entry->facts.kind != ENTRY_SLICED || scan->first == scan->last) {
        delivery->has_missing_run = is_missing;
        return STEP_AGAIN;
    }

    delivery->is_calling = true;
    delivery->quota = NULL; /* the last read has given its share back already */
    slice_scan_start(scan);
    return STEP_WAIT;
}

static unsigned ask_origin(struct delivery *delivery)
{
    const struct entry *entry = delivery->entry;
    struct fetch_spec spec = {FETCH_RESUME,         delivery->client,    entry,
                              delivery->scan.first, delivery->scan.last, false};
    struct join_terms terms = {.reader = &delivery->reader, .may_join = !delivery->mismatches};

    /* Before the head has gone out, a body that was stored whole is better fetched whole. */
    if ((delivery->client->wishes.flags & DIRECTIVE_ONLY_IF_CACHED) || !entry_is_resumable(entry) ||
        (!delivery->has_begun && entry->facts.kind != ENTRY_SLICED))
        return DELIVERY_GONE;

    fanout_leave(&delivery->reader);
    delivery->has_missing_run = false;
    delivery->is_fanout_ahead = spec.slice > delivery->left.start / SLICE_BYTES;
    delivery->awaits_head = true;
    delivery->has_asked_origin = true;
    return origin_fetch_share(delivery->fetch_worker, &spec, &terms) == FETCH_REFUSED ? 503
                                                                                      : STEP_AGAIN;
}

/* The origin has failed. If the fetch was only a prefetch, it is repeated when its bytes are
 * due. */
static unsigned lose_fanout(struct delivery *delivery, unsigned outcome)
{
    if (!delivery->is_fanout_ahead)
        return outcome;

    fanout_leave(&delivery->reader);
    delivery->is_fanout_ahead = false;
    return STEP_AGAIN;
}

static unsigned read_fanout_head(struct delivery *delivery)
{
    const struct fanout_head *head = NULL;
    enum fanout_result result = fanout_read_head(&delivery->reader, &head);

    if (result == FANOUT_WAIT)
        return STEP_WAIT;

    delivery->awaits_head = false;
    if (result == FANOUT_FAILED)
        return lose_fanout(delivery, fanout_failure(&delivery->reader));
    if (head->kind == HEAD_WITH_BODY) {
        delivery->fanout_range = (struct byte_range){head->offset, head->offset + head->size};
        delivery->mismatches = 0;
        return STEP_AGAIN;
    }
    if (head->origin_status >= 500)
        return lose_fanout(delivery, DELIVERY_GONE);

    /* Giving up now would cut the response off, and another backend may still have this version. */
    if (!delivery->has_begun || ++delivery->mismatches == MAX_MISMATCHES)
        return DELIVERY_GONE;
    fanout_leave(&delivery->reader);
    return STEP_AGAIN;
}

/* Goes on with what the cache has taken so far, or else without this fanout. */
static unsigned fall_behind(struct delivery *delivery, struct stored_body *stored)
{
    uint64_t start = delivery->fanout_range.start;

    if (stored && delivery->left.start >= delivery->missing_until) {
        delivery->stored = stored;
        delivery->stored_range = (struct byte_range){start, start + stored->size};
        return STEP_AGAIN;
    }

    stored_body_release(stored);
    fanout_leave(&delivery->reader);
    if (delivery->entry->facts.kind != ENTRY_SLICED)
        delivery->missing_until = delivery->fanout_range.end;
    return STEP_AGAIN;
}

static unsigned read_fanout(struct delivery *delivery)
{
    struct fanout_piece piece;

    /* The head does not wait for the body's first byte. */
    begin(delivery);
    switch (fanout_read(&delivery->reader, delivery->left.start - delivery->fanout_range.start,
                        &piece)) {
    case FANOUT_READY:
        send_bytes(delivery, piece.chunk, piece.data);
        chunk_release(piece.chunk);
        return STEP_AGAIN;
    case FANOUT_BEHIND:
        return piece.is_coded && delivery->left.start >= delivery->missing_until
                   ? open_stored(delivery)
                   : fall_behind(delivery, piece.stored);
    case FANOUT_END:
        return delivery->left.end == UNKNOWN_LENGTH ? DELIVERY_WHOLE : 502;
    case FANOUT_FAILED:
        return lose_fanout(delivery, fanout_failure(&delivery->reader));
    default:
        return STEP_WAIT;
    }
}

/* ---- Choosing the source ---- */

static unsigned step(struct delivery *delivery)
{
    const struct entry *entry = delivery->entry;
    uint64_t offset = delivery->left.start;

    if (delivery->is_cancelled)
        return DELIVERY_CANCELLED;
    if (delivery->is_out_of_memory)
        return 503;
    if (offset == delivery->left.end) {
        begin(delivery);
        return DELIVERY_WHOLE;
    }
    if (entry->facts.kind == ENTRY_INLINE) {
        send_bytes(delivery, entry->body_chunk, view_after(entry->body, offset));
        return DELIVERY_WHOLE;
    }
    if (delivery->has_begun && !delivery->stream->callbacks->has_room(delivery->stream))
        return STEP_WAIT;

    if (delivery->looks_ahead) {
        delivery->looks_ahead = false;
        return find_run(delivery, false);
    }
    if (delivery->has_missing_run)
        return ask_origin(delivery);
    if (delivery->awaits_head)
        return read_fanout_head(delivery);

    if (delivery->stored && covers(delivery->stored_range, offset))
        return read_stored(delivery);
    drop_stored(delivery);

    if (delivery->reader.fanout && covers(delivery->fanout_range, offset))
        return read_fanout(delivery);
    if (!delivery->is_fanout_ahead || offset >= delivery->fanout_range.end)
        fanout_leave(&delivery->reader);

    return offset < delivery->missing_until ? find_run(delivery, true) : open_stored(delivery);
}

void delivery_resume(struct delivery *delivery)
{
    unsigned outcome = STEP_WAIT;

    while (!delivery->is_calling && (outcome = step(delivery)) == STEP_AGAIN)
        continue;
    if (outcome == STEP_WAIT)
        return;

    fanout_leave(&delivery->reader);
    drop_stored(delivery);
    delivery->end(delivery, outcome);
}

static void reset(struct delivery *delivery, struct byte_range range)
{
    delivery->reader.wake.run = on_wake;
    delivery->left = range;
    delivery->missing_until = 0;
    delivery->awaits_head = delivery->has_asked_origin = false;
    delivery->has_missing_run = delivery->is_fanout_ahead = false;
    delivery->looks_ahead = delivery->is_calling = false;
}

void delivery_start(struct delivery *delivery, struct byte_range range)
{
    reset(delivery, range);

    /* The origin is asked for missing slices before the head goes out. Should it answer with
     * another version or a redirect, the client can then still be given that instead. */
    delivery->looks_ahead =
        delivery->entry->facts.kind == ENTRY_SLICED &&
        !(delivery->reader.fanout && covers(delivery->fanout_range, range.start));
    delivery_resume(delivery);
}

void delivery_start_from_fanout(struct delivery *delivery)
{
    reset(delivery, (struct byte_range){0, UNKNOWN_LENGTH});
    delivery->awaits_head = true;
    delivery_resume(delivery);
}

void delivery_suspend(struct delivery *delivery)
{
    delivery->reader.wake.run = on_wake;
    delivery->is_calling = true;
}

void delivery_cancel(struct delivery *delivery)
{
    delivery->is_cancelled = true;
    delivery_resume(delivery);
}
