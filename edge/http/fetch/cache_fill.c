#include "edge/http/fetch/cache_fill.h"

#include <errno.h>

#include "base/bytes.h"
#include "edge/net/memory_quota.h"

enum { BATCH_BYTES = 512 * 1024, PEEK_BYTES = 1024 * 1024 };

/* A writer gathers up to this much before it stores any. */
enum { WRITER_BYTES = 256 * 1024 };

static bool is_sliced(const struct keeper *keeper)
{
    return keeper->entry.facts.kind == ENTRY_SLICED;
}

/* ---- On the clerk's thread ---- */

static struct deposit deposit_of(const struct keeper *keeper)
{
    return (struct deposit){&keeper->locator, &keeper->entry, keeper->started, keeper->now_ms};
}

static int store_inline(struct keeper *keeper)
{
    struct deposit deposit = deposit_of(keeper);
    struct entry *entry = &keeper->entry;
    struct chunk *body = chunk_new(keeper->batch.size);

    if (!body)
        return -ENOMEM;

    entry->facts.kind = ENTRY_INLINE;
    entry->body_chunk = body;
    entry->body =
        (struct view){(char *)body->data, output_read(&keeper->batch, body->data, body->size)};
    return shelf_store(keeper->shelf, &deposit, NULL);
}

static int write_batch(struct keeper *keeper)
{
    int rc = 0;

    if (!keeper->writer) {
        struct key key;

        key_locate(&key, is_sliced(keeper) ? KEY_SLICE : KEY_BODY, &keeper->locator, keeper->slice);
        rc = weir_writer_begin(keeper->shelf->cache, key.bytes, key.size,
                               entry_ttl_seconds(&keeper->entry, keeper->now_ms), &keeper->writer);
    }

    keeper->unpeeked_bytes += keeper->batch.size;
    for (struct iovec run; rc == 0 && output_peek(&keeper->batch, &run, 1);) {
        rc = weir_writer_append(keeper->writer, run.iov_base, run.iov_len);
        output_consume(&keeper->batch, run.iov_len);
    }

    /* Where admission has refused the body, there is nothing to read. */
    if (rc == 0 && !keeper->is_complete && !is_sliced(keeper) &&
        keeper->unpeeked_bytes >= PEEK_BYTES) {
        (void)weir_writer_peek(keeper->writer, &keeper->written);
        keeper->unpeeked_bytes = 0;
    }
    return rc;
}

static int commit_body(struct keeper *keeper)
{
    struct deposit deposit = deposit_of(keeper);
    weir_writer *writer = keeper->writer;

    int rc = weir_writer_append(writer, &keeper->entry.facts.id, sizeof keeper->entry.facts.id);
    if (rc < 0)
        return rc;

    keeper->writer = NULL;
    return keeper->keeping == KEEP_SLICE ? weir_writer_commit(writer)
                                         : shelf_store(keeper->shelf, &deposit, writer);
}

static int keep(struct keeper *keeper)
{
    struct deposit deposit = deposit_of(keeper);

    if (keeper->keeping == KEEP_REFRESH)
        return shelf_refresh(keeper->shelf, &deposit);
    if (keeper->is_complete && keeper->entry.facts.kind == ENTRY_WHOLE &&
        keeper->offset <= LONGEST_INLINE_BODY)
        return store_inline(keeper);

    int rc = write_batch(keeper);
    return rc == 0 && keeper->is_complete ? commit_body(keeper) : rc;
}

static void work(struct chore *chore)
{
    struct keeper *keeper = CONTAINER_OF(chore, struct keeper, chore);

    if (keeper->result == 0)
        keeper->result = keep(keeper);
    if (keeper->result < 0) {
        weir_writer_abort(keeper->writer);
        keeper->writer = NULL;
    }
}

/* ---- On the loop ---- */

/* Whether it has read to the end of a slice that another follows. */
static bool is_between_slices(const struct keeper *keeper)
{
    return is_sliced(keeper) && keeper->offset == (keeper->slices_done + 1) * SLICE_BYTES &&
           keeper->offset < keeper->size;
}

/* An origin may send less than was asked for, and so end within a slice. */
static bool has_partial_slice(const struct keeper *keeper)
{
    uint64_t end = (keeper->slice - keeper->slices_done) * SLICE_BYTES + keeper->offset;

    return is_sliced(keeper) && keeper->keeping != KEEP_REFRESH && end % SLICE_BYTES &&
           end != keeper->entry.facts.length;
}

static enum relay_result fill_batch(struct keeper *keeper)
{
    enum relay_result result = RELAY_READY;

    while (result == RELAY_READY && keeper->batch.size < BATCH_BYTES && !keeper->batch.has_failed) {
        struct relay_piece piece;

        result = relay_read(&keeper->reader, keeper->offset, &piece);
        output_share(&keeper->batch, piece.chunk, piece.data.at, piece.data.size);
        keeper->offset += piece.data.size;
        chunk_release(piece.chunk);
        stored_body_release(piece.stored);
        if (is_between_slices(keeper))
            return RELAY_END;
    }
    return result;
}

static void gather(struct task *task)
{
    struct keeper *keeper = CONTAINER_OF(task, struct keeper, reader.wake);

    if (keeper->chore.clerk)
        return;

    enum relay_result result = fill_batch(keeper);
    if (keeper->batch.has_failed)
        keeper->result = -ENOMEM;
    else if (result == RELAY_FAILED || result == RELAY_BEHIND ||
             (result == RELAY_END && has_partial_slice(keeper)))
        keeper->result = -ECANCELED;
    else if (result == RELAY_WAIT && keeper->batch.size <= LONGEST_INLINE_BODY)
        return;

    keeper->is_complete = result == RELAY_END;
    if (keeper->is_complete && keeper->entry.facts.length == UNKNOWN_LENGTH)
        keeper->entry.facts.length = keeper->offset;
    keeper->now_ms = loop_wall_ms(keeper->loop);
    clerk_add(keeper->clerk, &keeper->chore);
}

static void on_worked(struct chore *chore)
{
    struct keeper *keeper = CONTAINER_OF(chore, struct keeper, chore);

    chore->clerk = NULL;
    if (keeper->written)
        relay_offer_stored(keeper->reader.relay, keeper->written);
    keeper->written = NULL;
    if (keeper->result == 0 && is_between_slices(keeper)) {
        keeper->keeping = KEEP_SLICE;
        keeper->slice++;
        keeper->slices_done++;
        keeper->is_complete = false;
    }
    if (keeper->result == 0 && !keeper->is_complete) {
        gather(&keeper->reader.wake);
        return;
    }

    relay_leave(&keeper->reader);
    output_free(&keeper->batch);
    ration_return(keeper->writer_bytes);
    entry_release(&keeper->entry);
    keeper->done(keeper, keeper->result);
}

bool keeper_start(struct keeper *keeper, struct relay *relay, const struct verdict *verdict)
{
    keeper->reader =
        (struct relay_reader){.loop = keeper->loop, .wake.run = gather, .is_keeper = true};
    if (verdict->keeping == KEEP_NOTHING || !relay_join(relay, &keeper->reader))
        return false;

    keeper->keeping = verdict->keeping;
    keeper->writer_bytes =
        verdict->head.size > LONGEST_INLINE_BODY && verdict->keeping != KEEP_REFRESH ? WRITER_BYTES
                                                                                     : 0;
    ration_take(keeper->writer_bytes);
    keeper->entry = entry_copy(&verdict->head.entry);
    keeper->locator.variant = verdict->head.variant;
    keeper->started = verdict->head.started;
    keeper->slice = verdict->head.offset / SLICE_BYTES;
    keeper->size = verdict->head.size;
    keeper->chore = (struct chore){.work = work, .done = on_worked};
    loop_defer(keeper->loop, &keeper->reader.wake);
    return true;
}
