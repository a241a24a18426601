#include "edge/cluster/cluster_fill.h"

#include <errno.h>
#include <stdlib.h>

#include "edge/cluster/local_store.h"
#include "edge/net/cache_stat.h"

struct cluster_fill {
    struct cluster_worker *worker;
    struct cache_fill *owner;
    struct cache_key cache_key;
    unsigned bucket;
    struct entry entry;
    struct chunk_layout layout;
    struct replica_mark replica;
    uint64_t started;
    bool is_refresh;
    bool needs_head;

    struct fanout_reader reader;
    uint64_t size;       /* of the fanout's body, or UNKNOWN_LENGTH */
    uint64_t body_start; /* where the fanout's body begins in the response's */
    uint64_t offset;
    struct output batch;
    bool has_ended;

    /* The writes of one slice or of the head. */
    struct chunk *chunks[MAX_HOLDERS];
    unsigned pending;
    unsigned stored;
    int result;
};

static void advance(struct task *task);

static bool is_sliced(const struct cluster_fill *fill)
{
    return fill->entry.facts.kind == ENTRY_SLICED;
}

static void finish(struct cluster_fill *fill, int result)
{
    struct cache_fill *owner = fill->owner;

    fanout_leave(&fill->reader);
    output_free(&fill->batch);
    entry_release(&fill->entry);
    free(fill);
    owner->done(owner, result);
}

/* ---- The head ---- */

static void end_head_write(struct cluster_fill *fill)
{
    if (--fill->pending == 0)
        advance(&fill->reader.wake);
}

static void on_head_stored(void *context, unsigned status, struct chunk *body)
{
    struct cluster_fill *fill = context;

    (void)body;
    if (status != 200)
        fill->result = status == 409 ? -ECANCELED : -EIO;
    end_head_write(fill);
}

static void on_head_replicated(void *context, unsigned status, struct chunk *body)
{
    struct cluster_fill *fill = context;
    struct peer_reply reply;

    (void)status;
    if (peer_reply_read(&reply, body))
        fill->replica.peer->token = reply.token;
    if (!reply.has_stored && !fill->is_refresh)
        cluster_count(fill->worker, CLUSTER_LOST_WRITES);
    entry_release(&reply.entry);
    end_head_write(fill);
}

static void write_head(struct cluster_fill *fill)
{
    struct cluster_worker *worker = fill->worker;
    const struct entry *entry = &fill->entry;
    struct peer_message message = {PEER_STORE, .cache_key = fill->cache_key, .entry = *entry,
                                   .token = fill->replica.token, .is_refresh = fill->is_refresh};

    worker->shared->replicated_bytes[fill->bucket] +=
        sizeof entry->facts + entry->fields.size + (fill->is_refresh ? 0 : entry->body.size);
    fill->needs_head = false;

    if (local_store_head(worker, &message, fill->started, false, on_head_stored, fill))
        fill->pending++;
    else
        fill->result = -ECANCELED;

    if (peer_ask(&worker->client, fill->replica.peer, &message, on_head_replicated, fill))
        fill->pending++;
    else if (fill->replica.peer)
        cluster_count(worker, CLUSTER_LOST_WRITES);
}

/* ---- Slices ---- */

static void end_slice(struct cluster_fill *fill)
{
    for (unsigned i = 0; i < MAX_HOLDERS; i++) {
        chunk_release(fill->chunks[i]);
        fill->chunks[i] = NULL;
    }

    if (fill->stored < fill->layout.ec.data)
        fill->result = -EIO;
    else if (is_sliced(fill))
        fill->owner->slices_done += fill->offset < fill->size;
    else if (fill->offset % SLICE_BYTES == 0)
        fanout_offer_coded(fill->reader.fanout, fill->offset);
}

static void on_chunk_written(void *context, unsigned status, struct chunk *body)
{
    struct cluster_fill *fill = context;

    (void)body;
    if (status == 200)
        fill->stored++;
    else
        cluster_count(fill->worker, CLUSTER_LOST_WRITES);

    if (--fill->pending == 0) {
        end_slice(fill);
        advance(&fill->reader.wake);
    }
}

static void write_slice(struct cluster_fill *fill)
{
    struct cluster_worker *worker = fill->worker;
    struct coded_slice slice = {fill->layout.ec, fill->entry.facts.id,
                                (fill->body_start + fill->offset - 1) / SLICE_BYTES,
                                (uint32_t)fill->batch.size};
    struct peer_message message = {
        PEER_WRITE_CHUNK, .cache_key = fill->cache_key, .id = slice.id, .slice = slice.number,
        .ttl_seconds = entry_body_ttl_seconds(&fill->entry, loop_wall_ms(worker->worker->loop))};
    bool is_encoded = chunks_encode(&slice, &fill->batch, fill->chunks);

    worker->shared->coded_bytes[fill->bucket] += slice.bytes;
    fill->stored = 0;
    for (unsigned i = 0; is_encoded && i < ec_width(slice.ec); i++) {
        struct peer *holder = map_view_find(cluster_view(worker), fill->layout.holders[i]);

        message.bytes = view_of_chunk(fill->chunks[i]);
        if (holder_ask(worker, holder, &message, on_chunk_written, fill))
            fill->pending++;
        else
            cluster_count(worker, CLUSTER_LOST_WRITES);
    }
    if (!fill->pending)
        end_slice(fill);
}

/* ---- Reading the response ---- */

static void take_end(struct cluster_fill *fill)
{
    struct entry_facts *facts = &fill->entry.facts;

    fill->has_ended = true;
    if (fill->is_refresh)
        return;

    if (facts->length == UNKNOWN_LENGTH)
        facts->length = fill->offset;

    /* An origin may send less than was asked for, and so end within a slice. */
    if (is_sliced(fill) && fill->batch.size && fill->body_start + fill->offset != facts->length)
        fill->result = -ECANCELED;
    else if (!is_sliced(fill) && fill->offset <= LONGEST_INLINE_BODY &&
             !entry_take_inline_body(&fill->entry, &fill->batch))
        fill->result = -ENOMEM;
}

/* Returns false if it must wait for the origin. */
static bool read_slice(struct cluster_fill *fill)
{
    uint64_t end = align_down(fill->offset, SLICE_BYTES) + SLICE_BYTES;
    enum fanout_result result = fanout_read_batch(&fill->reader, &fill->offset, end, &fill->batch);

    if (fill->batch.has_failed)
        fill->result = -ENOMEM;
    else if (result == FANOUT_FAILED || result == FANOUT_BEHIND)
        fill->result = -ECANCELED;
    else if (!is_sliced(fill) && fill->offset > fill->worker->shared->store->max_body_bytes)
        fill->result = -EFBIG;
    else if (result == FANOUT_WAIT)
        return false;
    else if (result == FANOUT_END)
        take_end(fill);

    if (fill->result == 0 && fill->batch.size)
        write_slice(fill);
    return true;
}

static bool is_head_due(const struct cluster_fill *fill)
{
    return fill->needs_head && !fill->batch.size &&
           (fill->has_ended || (is_sliced(fill) && fill->offset));
}

static void advance(struct task *task)
{
    struct cluster_fill *fill = CONTAINER_OF(task, struct cluster_fill, reader.wake);

    while (!fill->pending) {
        if (fill->result == 0 && fill->worker->worker->has_lost_cache)
            fill->result = -ECANCELED;

        if (fill->result < 0 || (fill->has_ended && !fill->needs_head)) {
            finish(fill, fill->result);
            return;
        }
        if (is_head_due(fill))
            write_head(fill);
        else if (!read_slice(fill))
            return;
    }
}

/* ---- Starting ---- */

static bool is_admitted(struct cluster_worker *worker, const struct name *url,
                        const struct entry *known)
{
    bool had_missed = cluster_record_miss(worker, url);

    if (had_missed || entry_exists(known) || worker->shared->admits_all ||
        !cache_stat(worker->shared->store->cache, "full"))
        return true;

    cluster_count(worker, CLUSTER_REJECTED);
    return false;
}

/* Further slices of a known version go where its others are. */
static bool choose_layout(struct cluster_fill *fill, struct entry *entry, const struct entry *known)
{
    const struct map_view *view = cluster_view(fill->worker);
    struct chunk_holders holders =
        placement_chunk_holders(&view->map.placement.buckets[fill->bucket]);

    if (entry_exists(known) && known->facts.id == entry->facts.id &&
        chunk_layout_of(known, &fill->layout))
        return chunk_layout_give(&fill->layout, entry);

    fill->layout.ec = (struct ec_params){holders.data, holders.parity};
    for (unsigned i = 0; i < ec_width(fill->layout.ec); i++) {
        const struct peer *holder = map_view_peer(view, holders.nodes[i]);

        if (!holder)
            return false;
        fill->layout.holders[i] = holder->id_hash;
    }
    return holders.data && chunk_layout_give(&fill->layout, entry);
}

static bool prepare(struct cluster_fill *fill, struct cacheability *cacheability,
                    const struct entry *known)
{
    struct entry *entry = &cacheability->head.entry;

    if (cacheability->store_action == STORE_SLICE)
        return chunk_layout_of(entry, &fill->layout);
    if (cacheability->store_action == STORE_REFRESH)
        return true;
    return is_admitted(fill->worker, &fill->cache_key.url, known) &&
           (entry->facts.length <= LONGEST_INLINE_BODY || choose_layout(fill, entry, known));
}

bool cluster_fill_start(struct cluster_hooks *hooks, struct cache_fill *owner,
                        struct fanout *fanout, struct cacheability *cacheability,
                        const struct entry *known, struct replica_mark mark)
{
    struct cluster_worker *worker = cluster_worker_of(hooks);
    struct fanout_head *head = &cacheability->head;

    if (cacheability->store_action == STORE_NOTHING)
        return false;

    struct cluster_fill *fill = malloc(sizeof *fill);
    if (fill)
        *fill = (struct cluster_fill){
            .worker = worker,
            .owner = owner,
            .cache_key = {owner->cache_key.url, head->variant},
            .bucket = name_bucket(&owner->cache_key.url),
            .replica = mark,
            .started = head->started,
            .is_refresh = cacheability->store_action == STORE_REFRESH,
            .needs_head = cacheability->store_action != STORE_SLICE,
            .reader = {.loop = worker->worker->loop, .wake.run = advance, .is_cache_fill = true},
            .size = head->size,
            .body_start = head->offset,
        };
    if (!fill || !prepare(fill, cacheability, known) || !fanout_join(fanout, &fill->reader)) {
        head->is_stored = false;
        free(fill);
        return false;
    }

    fill->entry = entry_copy(&head->entry);
    loop_defer(fill->reader.loop, &fill->reader.wake);
    return true;
}
