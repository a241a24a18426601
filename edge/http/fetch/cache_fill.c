#include "edge/http/fetch/cache_fill.h"

#include <errno.h>

#include "base/bytes.h"
#include "edge/net/memory_quota.h"

enum { BATCH_BYTES = 512 * 1024, PEEK_BYTES = 1024 * 1024 };

/* A writer gathers up to this much before it stores any. */
enum { WRITER_BYTES = 256 * 1024 };

static bool is_sliced(const struct cache_fill *fill)
{
    return fill->entry.facts.kind == ENTRY_SLICED;
}

/* ---- On the blocking worker's thread ---- */

static struct store_request store_request_of(const struct cache_fill *fill)
{
    return (struct store_request){&fill->cache_key, &fill->entry, fill->started, fill->now_ms,
                                  false};
}

static int write_batch(struct cache_fill *fill)
{
    int rc = 0;

    if (!fill->writer) {
        struct key key;

        key_locate(&key, is_sliced(fill) ? KEY_SLICE : KEY_BODY, &fill->cache_key, fill->slice);
        rc = weir_writer_begin_with(fill->store->cache, key.bytes, key.size,
                                    entry_body_ttl_seconds(&fill->entry, fill->now_ms),
                                    flushed_space_set_flags(&fill->store->space), &fill->writer);
    }

    fill->unpeeked_bytes += fill->batch.size;
    flushed_space_charge(&fill->store->space, fill->batch.size);
    for (struct iovec run; rc == 0 && output_peek(&fill->batch, &run, 1);) {
        rc = weir_writer_append(fill->writer, run.iov_base, run.iov_len);
        output_consume(&fill->batch, run.iov_len);
    }

    /* Where admission has refused the body, there is nothing to read. */
    if (rc == 0 && !fill->is_complete && !is_sliced(fill) && fill->unpeeked_bytes >= PEEK_BYTES) {
        (void)weir_writer_peek(fill->writer, &fill->written);
        fill->unpeeked_bytes = 0;
    }
    return rc;
}

/* A slice that admission drops is no failure. */
static int commit_slice(weir_writer *writer)
{
    int rc = weir_writer_commit(writer);

    return rc == WEIR_DROPPED ? 0 : rc;
}

static int commit_body(struct cache_fill *fill)
{
    struct store_request store_request = store_request_of(fill);
    weir_writer *writer = fill->writer;

    int rc = weir_writer_append(writer, &fill->entry.facts.id, sizeof fill->entry.facts.id);
    if (rc < 0)
        return rc;

    fill->writer = NULL;
    return fill->store_action == STORE_SLICE ? commit_slice(writer)
                                             : store_store(fill->store, &store_request, writer);
}

static int keep(struct cache_fill *fill)
{
    struct store_request store_request = store_request_of(fill);

    if (fill->store_action == STORE_REFRESH)
        return store_refresh(fill->store, &store_request);
    if (fill->is_complete && fill->entry.facts.kind == ENTRY_WHOLE &&
        fill->offset <= LONGEST_INLINE_BODY)
        return entry_take_inline_body(&fill->entry, &fill->batch)
                   ? store_store(fill->store, &store_request, NULL)
                   : -ENOMEM;

    int rc = write_batch(fill);
    return rc == 0 && fill->is_complete ? commit_body(fill) : rc;
}

static void work(struct blocking_job *job)
{
    struct cache_fill *fill = CONTAINER_OF(job, struct cache_fill, job);

    if (fill->result == 0)
        fill->result = keep(fill);
    if (fill->result < 0) {
        weir_writer_abort(fill->writer);
        fill->writer = NULL;
    }
}

/* ---- On the loop ---- */

/* Whether it has read to the end of a slice that another follows. */
static bool is_between_slices(const struct cache_fill *fill)
{
    return is_sliced(fill) && fill->offset == (fill->slices_done + 1) * SLICE_BYTES &&
           fill->offset < fill->size;
}

/* An origin may send less than was asked for, and so end within a slice. */
static bool has_partial_slice(const struct cache_fill *fill)
{
    uint64_t end = (fill->slice - fill->slices_done) * SLICE_BYTES + fill->offset;

    return is_sliced(fill) && fill->store_action != STORE_REFRESH && end % SLICE_BYTES &&
           end != fill->entry.facts.length;
}

static enum fanout_result fill_batch(struct cache_fill *fill)
{
    uint64_t end = fill->offset - fill->batch.size + BATCH_BYTES;
    uint64_t slice_end = (fill->slices_done + 1) * SLICE_BYTES;

    if (is_sliced(fill) && slice_end < fill->size)
        end = MIN(end, slice_end);

    enum fanout_result result = fanout_read_batch(&fill->reader, &fill->offset, end, &fill->batch);
    return is_between_slices(fill) ? FANOUT_END : result;
}

static void gather(struct task *task)
{
    struct cache_fill *fill = CONTAINER_OF(task, struct cache_fill, reader.wake);

    if (fill->job.is_pending)
        return;

    enum fanout_result result = fill_batch(fill);
    if (fill->batch.has_failed)
        fill->result = -ENOMEM;
    else if (fill->is_cancelled || result == FANOUT_FAILED || result == FANOUT_BEHIND ||
             (result == FANOUT_END && has_partial_slice(fill)))
        fill->result = -ECANCELED;
    else if (result == FANOUT_WAIT && fill->batch.size <= LONGEST_INLINE_BODY)
        return;

    fill->is_complete = result == FANOUT_END;
    if (fill->is_complete && fill->entry.facts.length == UNKNOWN_LENGTH)
        fill->entry.facts.length = fill->offset;
    fill->now_ms = loop_wall_ms(fill->loop);
    blocking_worker_add(fill->blocking_worker, &fill->job);
}

static void on_job_done(struct blocking_job *job)
{
    struct cache_fill *fill = CONTAINER_OF(job, struct cache_fill, job);

    if (fill->written)
        fanout_offer_stored(fill->reader.fanout, fill->written);
    fill->written = NULL;
    if (fill->result == 0 && is_between_slices(fill)) {
        fill->store_action = STORE_SLICE;
        fill->slice++;
        fill->slices_done++;
        fill->is_complete = false;
    }
    if (fill->result == 0 && !fill->is_complete) {
        gather(&fill->reader.wake);
        return;
    }

    fanout_leave(&fill->reader);
    output_free(&fill->batch);
    memory_quota_return(fill->writer_bytes);
    entry_release(&fill->entry);
    fill->done(fill, fill->result);
}

bool cache_fill_start(struct cache_fill *fill, struct fanout *fanout,
                      const struct cacheability *cacheability)
{
    fill->reader =
        (struct fanout_reader){.loop = fill->loop, .wake.run = gather, .is_cache_fill = true};
    if (cacheability->store_action == STORE_NOTHING || !fanout_join(fanout, &fill->reader))
        return false;

    fill->store_action = cacheability->store_action;
    fill->writer_bytes =
        cacheability->head.size > LONGEST_INLINE_BODY && cacheability->store_action != STORE_REFRESH
            ? WRITER_BYTES
            : 0;
    memory_quota_take(fill->writer_bytes);
    fill->entry = entry_copy(&cacheability->head.entry);
    fill->cache_key.variant = cacheability->head.variant;
    fill->started = cacheability->head.started;
    fill->slice = cacheability->head.offset / SLICE_BYTES;
    fill->size = cacheability->head.size;
    fill->job = (struct blocking_job){.work = work, .done = on_job_done};
    loop_defer(fill->loop, &fill->reader.wake);
    return true;
}

void cache_fill_cancel(struct cache_fill *fill)
{
    fill->is_cancelled = true;
    gather(&fill->reader.wake);
}
