#include "edge/cluster/coded_read.h"

#include <stdlib.h>

#include "base/clock.h"
#include "edge/cluster/hot_rows.h"
#include "edge/cluster/local_store.h"
#include "edge/cluster/replica.h"
#include "edge/net/memory_quota.h"

struct gather {
    struct cluster_worker *worker;
    struct coded_read *read; /* NULL once it is answered */
    struct coded_slice slice;
    struct row first;
    struct row last;
    uint64_t started_ns;
    struct timer hedge_timer;
    bool has_peer_answered;
    bool has_asked_parity;

    struct source {
        struct gather *gather;
        struct peer *holder;
    } sources[MAX_HOLDERS];
    struct chunk *parts[MAX_HOLDERS]; /* those that are good */
    unsigned pending;
    unsigned good;
    unsigned failed;
    bool has_lost_chunk; /* a holder has answered, and lacks it */
};

/* ---- Pieces ---- */

static struct coded_slice slice_at(const struct entry *entry, struct ec_params ec, uint64_t offset)
{
    uint64_t number = offset / SLICE_BYTES;

    return (struct coded_slice){
        ec, entry->facts.id, number,
        (uint32_t)MIN(entry->facts.length - number * SLICE_BYTES, SLICE_BYTES)};
}

/* A data sub-chunk, and where it is in the body. */
struct piece {
    struct hot_piece hot;
    struct row row;
    unsigned index;
};

static struct piece piece_at(const struct coded_read *read, struct ec_params ec, uint64_t offset)
{
    struct coded_slice slice = slice_at(read->entry, ec, offset);
    struct row row = row_at(&slice, offset % SLICE_BYTES);
    unsigned index = (unsigned)(offset % SLICE_BYTES - row.start) / row.sub_chunk_bytes;
    uint32_t start = index * row.sub_chunk_bytes;

    return (struct piece){{read->cache_key, slice.id,
                           slice.number * SLICE_BYTES + row.start + start,
                           MIN(row.sub_chunk_bytes, row.bytes - start)},
                          row,
                          index};
}

static uint64_t end_of(const struct piece *piece)
{
    return piece->hot.start + piece->hot.size;
}

static uint64_t wanted_end(const struct coded_read *read)
{
    return MIN(read->range.end, read->entry->facts.length);
}

/* The part of a piece that lies within the read's range. */
static struct string_view wanted_part(const struct coded_read *read, const struct piece *piece,
                                      const uint8_t *data)
{
    uint64_t start = MAX(piece->hot.start, read->range.start);

    return (struct string_view){(const char *)data + (start - piece->hot.start),
                                MIN(end_of(piece), wanted_end(read)) - start};
}

static void answer(struct coded_read *read, const struct fanout_piece *pieces, size_t count)
{
    read->pieces = pieces;
    read->piece_count = count;
    read->done(read);
}

/* ---- From DRAM ---- */

static bool is_all_hot(weir *rows, const struct coded_read *read, struct ec_params ec)
{
    for (uint64_t offset = read->range.start; offset < wanted_end(read);) {
        struct piece piece = piece_at(read, ec, offset);

        if (!hot_rows_contain(rows, &piece.hot))
            return false;
        offset = end_of(&piece);
    }
    return true;
}

static bool read_hot(struct cluster_worker *worker, struct coded_read *read, struct ec_params ec)
{
    weir *rows = worker->shared->hot_rows;
    struct fanout_piece pieces[CODED_READ_PIECES];
    uint64_t offset = read->range.start;
    size_t count = 0;

    while (count < CODED_READ_PIECES && offset < wanted_end(read)) {
        struct piece piece = piece_at(read, ec, offset);
        struct chunk *chunk = hot_rows_get(rows, &piece.hot);

        if (!chunk)
            break;
        pieces[count++] =
            (struct fanout_piece){.chunk = chunk, .data = wanted_part(read, &piece, chunk->data)};
        offset = end_of(&piece);
    }

    /* Hot rows can outlast their chunks. A response that began with them alone might have to be cut
     * off, so unless all of it is here, the holders must show that they still have its start. */
    bool is_hit = count && (!read->is_first || read->entry->facts.kind == ENTRY_SLICED ||
                            offset >= wanted_end(read) || is_all_hot(rows, read, ec));
    if (is_hit) {
        cluster_count(worker, CLUSTER_HOT_READS);
        answer(read, pieces, count);
    }
    while (count)
        chunk_release(pieces[--count].chunk);
    return is_hit;
}

/* ---- From the holders ---- */

static bool decode(struct gather *gather)
{
    for (unsigned i = 0; i < gather->slice.ec.data; i++) {
        if (gather->parts[i])
            continue;

        cluster_count(gather->worker, CLUSTER_DECODES);
        gather->parts[i] =
            chunk_rebuild(&gather->slice, i, gather->first, gather->last, gather->parts);
        if (!gather->parts[i])
            return false;
    }
    return true;
}

static void answer_hit(struct gather *gather, struct coded_read *read)
{
    uint64_t slice_start = gather->slice.number * SLICE_BYTES;
    uint64_t end = slice_start + gather->last.start + gather->last.bytes;
    struct fanout_piece pieces[CODED_READ_PIECES];
    size_t count = 0;

    for (uint64_t offset = slice_start + gather->first.start; offset < end;) {
        struct piece piece = piece_at(read, gather->slice.ec, offset);
        struct chunk *part = gather->parts[piece.index];
        const uint8_t *data = row_bytes_in(part, gather->first, piece.row);

        hot_rows_put(gather->worker->shared->hot_rows, &piece.hot, data);
        if (end_of(&piece) > read->range.start && offset < wanted_end(read))
            pieces[count++] =
                (struct fanout_piece){.chunk = part, .data = wanted_part(read, &piece, data)};
        offset = end_of(&piece);
    }
    answer(read, pieces, count);
}

static unsigned count_members(const struct gather *gather)
{
    unsigned count = 0;

    for (unsigned i = 0; i < ec_width(gather->slice.ec); i++)
        count += gather->sources[i].holder && gather->sources[i].holder->is_member;
    return count;
}

/* A whole body that lacks a part is never completed. Slices are, but only on the holders that the
 * head names. In both cases the head must go, so that the next request stores it all afresh. */
static void answer_miss(struct gather *gather, struct coded_read *read)
{
    bool is_sliced = read->entry->facts.kind == ENTRY_SLICED;

    /* It has been asked for before, so this is its second miss to admission. */
    (void)cluster_record_miss(gather->worker, &read->cache_key->url);
    cluster_count(gather->worker, CLUSTER_PARTIAL_MISSES);
    if (is_sliced ? count_members(gather) < gather->slice.ec.data : gather->has_lost_chunk)
        replica_discard_both(gather->worker, read->cache_key, gather->slice.id);
    answer(read, NULL, 0);
}

static void ask(struct gather *gather, unsigned index);

static void ask_for_parity(struct gather *gather)
{
    loop_clear_timer(&gather->hedge_timer);
    if (gather->slice.ec.parity && !gather->has_asked_parity) {
        gather->has_asked_parity = true;
        ask(gather, gather->slice.ec.data);
    }
}

/* The gather lives on until its last request has ended. */
static void advance(struct gather *gather)
{
    struct ec_params ec = gather->slice.ec;
    struct coded_read *read = gather->read;

    if (read && gather->failed && gather->failed <= ec.parity && gather->good < ec.data)
        ask_for_parity(gather);

    if (read && (gather->good >= ec.data || gather->failed > ec.parity)) {
        gather->read = NULL;
        loop_clear_timer(&gather->hedge_timer);
        if (gather->good >= ec.data && decode(gather))
            answer_hit(gather, read);
        else
            answer_miss(gather, read);

        for (unsigned i = 0; i < MAX_HOLDERS; i++)
            chunk_release(gather->parts[i]);
    }
    if (!gather->read && !gather->pending)
        free(gather);
}

static void hedge(struct timer *timer)
{
    struct gather *gather = CONTAINER_OF(timer, struct gather, hedge_timer);

    cluster_count(gather->worker, CLUSTER_HEDGED_READS);
    ask_for_parity(gather);
    advance(gather);
}

static void set_hedge(struct gather *gather, uint64_t delay_ms)
{
    if (gather->slice.ec.parity && !gather->has_asked_parity)
        loop_set_timer(gather->worker->worker->loop, &gather->hedge_timer, delay_ms);
}

/* This node's own chunk says nothing of how long a peer should take. */
static void time_hedge(struct gather *gather, const struct peer *holder)
{
    if (gather->has_peer_answered || cluster_is_self(gather->worker, holder))
        return;

    uint64_t delay_ns = monotonic_ns() - gather->started_ns;
    uint64_t due_ns = MAX(delay_ns + delay_ns / 5, LEAST_HEDGE_MS * NS_PER_MS);
    gather->has_peer_answered = true;
    set_hedge(gather, (due_ns - delay_ns) / NS_PER_MS + 1);
}

static void take_part(struct gather *gather, unsigned index, unsigned status, struct chunk *body)
{
    enum chunk_check check = chunk_check(&gather->slice, index, gather->first, gather->last, body);

    if (check == CHUNK_GOOD) {
        gather->parts[index] = chunk_hold(body);
        gather->good++;
        time_hedge(gather, gather->sources[index].holder);
        return;
    }

    if (check == CHUNK_DAMAGED)
        cluster_count(gather->worker, CLUSTER_DAMAGED_CHUNKS);
    gather->has_lost_chunk |= status == 200 || status == 404;
    gather->failed++;
}

static void on_part(void *context, unsigned status, struct chunk *body)
{
    struct source *source = context;
    struct gather *gather = source->gather;

    gather->pending--;
    if (gather->read)
        take_part(gather, (unsigned)(source - gather->sources), status, body);
    advance(gather);
}

static void ask(struct gather *gather, unsigned index)
{
    struct source *source = &gather->sources[index];
    struct peer_message message = {PEER_READ_CHUNK,
                                   .cache_key = *gather->read->cache_key,
                                   .id = gather->slice.id,
                                   .slice = gather->slice.number,
                                   .offset = gather->first.chunk_start,
                                   .size = gather->last.chunk_end - gather->first.chunk_start};

    if (holder_ask(gather->worker, source->holder, &message, on_part, source)) {
        cluster_count(gather->worker, CLUSTER_CHUNK_READS);
        gather->pending++;
    } else {
        gather->failed++;
    }
}

static void choose_rows(struct gather *gather, struct ec_params ec)
{
    const struct coded_read *read = gather->read;
    uint64_t rows = memory_quota_is_short() ? 1 : (uint64_t)CODED_READ_PIECES / ec.data;

    gather->slice = slice_at(read->entry, ec, read->range.start);
    gather->first = row_at(&gather->slice, read->range.start % SLICE_BYTES);

    uint64_t end = MIN(gather->first.start + rows * ec.data * SUB_CHUNK_BYTES, gather->slice.bytes);
    end = MIN(end, wanted_end(read) - gather->slice.number * SLICE_BYTES);
    gather->last = row_at(&gather->slice, (uint32_t)end - 1);
}

static void ask_for_data(struct gather *gather, const struct chunk_layout *layout)
{
    struct cluster_worker *worker = gather->worker;
    const struct map_view *view = cluster_view(worker);
    uint64_t hedge_ms = UINT64_MAX;

    for (unsigned i = 0; i < ec_width(layout->ec); i++)
        gather->sources[i] = (struct source){gather, map_view_find(view, layout->holders[i])};

    for (unsigned i = 0; i < layout->ec.data; i++) {
        const struct peer *holder = gather->sources[i].holder;
        uint64_t of_holder = holder ? peer_client_hedge_ms(&worker->client, holder) : 0;

        hedge_ms = MIN(hedge_ms, of_holder);
        ask(gather, i);
    }
    set_hedge(gather, hedge_ms);
}

void coded_read_start(struct cluster_hooks *hooks, struct coded_read *read)
{
    struct cluster_worker *worker = cluster_worker_of(hooks);
    struct chunk_layout layout;
    bool is_readable =
        chunk_layout_of(read->entry, &layout) && read->range.start < wanted_end(read);

    if (is_readable && read_hot(worker, read, layout.ec))
        return;

    struct gather *gather = is_readable ? malloc(sizeof *gather) : NULL;
    if (!gather) {
        answer(read, NULL, 0);
        return;
    }

    *gather = (struct gather){worker, read, .started_ns = monotonic_ns(), .hedge_timer.run = hedge};
    choose_rows(gather, layout.ec);
    ask_for_data(gather, &layout);
    advance(gather);
}
