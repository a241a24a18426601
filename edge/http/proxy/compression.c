#include "edge/http/proxy/compression.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "edge/http/compress/encoder.h"
#include "edge/http/fetch/cache_fill.h"
#include "edge/net/memory_quota.h"

enum { CHECK_MS = 250, APPEND_BYTES = 64 * 1024 };

struct compression {
    struct compressor *compressor;
    LIST_ENTRY(compression) link;
    struct task advance;
    struct task wake_producer;

    /* The original. */
    struct client client;
    struct entry original;
    struct delivery source;
    struct http_stream sink; /* stands in for a client, and appends to `input` */
    struct output input;
    bool is_reading;

    /* The thread owns these while the job is pending. */
    struct blocking_job job;
    struct encoder *encoder; /* NULL once the body is finished */
    struct buffer batch;
    enum encoder_mode mode;
    struct buffer encoded;
    bool has_encoder_failed;

    /* The copy. */
    struct entry copy;
    struct inflight_entry inflight_entry;
    struct cache_fill fill;
    unsigned failure; /* a delivery's outcome */
    bool is_shared;
    bool is_storing;
    bool has_ended;

    size_t size;
    char texts[]; /* the client's request */
};

static struct fetch_shared *shared_of(const struct compression *compression)
{
    return compression->source.fetch_worker->shared;
}

static struct loop *loop_of(const struct compression *compression)
{
    return compression->source.fetch_worker->worker->loop;
}

static void advance_soon(struct compression *compression)
{
    loop_defer(loop_of(compression), &compression->advance);
}

/* `failure` is 0 if all is well. The first failure counts. */
static void advance_with(struct compression *compression, unsigned failure)
{
    if (!compression->failure)
        compression->failure = failure;
    advance_soon(compression);
}

static void unlist(struct compression *compression)
{
    inflight_leave(&shared_of(compression)->inflight, &compression->fill.cache_key.url,
                   &compression->inflight_entry);
}

static void discard(struct compression *compression)
{
    LIST_REMOVE(compression, link);
    task_cancel(&compression->advance);
    fanout_leave(&compression->source.reader);
    if (compression->inflight_entry.fanout)
        fanout_release(compression->inflight_entry.fanout);
    encoder_free(compression->encoder);
    output_free(&compression->input);
    buffer_free(&compression->batch);
    buffer_free(&compression->encoded);
    entry_release(&compression->original);
    entry_release(&compression->copy);
    settings_release(compression->client.site->settings);
    memory_quota_return(compression->size);
    free(compression);
}

/* ---- Reading the original ---- */

static void on_stored(struct cache_fill *fill, int result)
{
    struct compression *compression = CONTAINER_OF(fill, struct compression, fill);

    /* A copy that was not stored is made again for the next request. */
    (void)result;
    compression->is_storing = false;
    advance_soon(compression);
}

/* Clients send their heads only now, when the original is known to be there. */
static void on_source_begun(struct delivery *source)
{
    struct compression *compression = CONTAINER_OF(source, struct compression, source);
    struct fanout *fanout = compression->inflight_entry.fanout;
    struct cacheability cacheability = {
        .head = {.kind = HEAD_WITH_BODY,
                 .entry = entry_copy(&compression->copy),
                 .size = UNKNOWN_LENGTH,
                 .started = compression->inflight_entry.started,
                 .is_shared = compression->is_shared},
        .store_action = compression->is_shared ? STORE_RESPONSE : STORE_NOTHING,
    };

    compression->is_storing = !source->fetch_worker->worker->has_lost_cache &&
                              cache_fill_start(&compression->fill, fanout, &cacheability);
    fanout_publish(fanout, &cacheability.head);
}

static void on_source_ended(struct delivery *source, unsigned outcome)
{
    struct compression *compression = CONTAINER_OF(source, struct compression, source);

    compression->is_reading = false;
    advance_with(compression, outcome);
}

static void take_input(struct http_stream *sink, struct chunk *chunk, struct string_view data)
{
    struct compression *compression = CONTAINER_OF(sink, struct compression, sink);

    output_share(&compression->input, chunk, data.at, data.size);
    advance_soon(compression);
}

static bool has_room(const struct http_stream *sink)
{
    return CONTAINER_OF((struct http_stream *)sink, struct compression, sink)->input.size <
           ENCODER_STEP_BYTES;
}

/* ---- Encoding ---- */

static void encode(struct blocking_job *job)
{
    struct compression *compression = CONTAINER_OF(job, struct compression, job);

    compression->has_encoder_failed =
        !encoder_run(compression->encoder, view_of_buffer(&compression->batch), compression->mode,
                     &compression->encoded);
}

static void on_encoded(struct blocking_job *job)
{
    struct compression *compression = CONTAINER_OF(job, struct compression, job);

    buffer_free(&compression->batch);
    if (compression->mode == ENCODE_FINISH) {
        encoder_free(compression->encoder);
        compression->encoder = NULL;
    }
    advance_with(compression, compression->has_encoder_failed ? 503 : 0);
}

static void start_encoding(struct compression *compression)
{
    struct output *input = &compression->input;
    size_t size = MIN(input->size, ENCODER_STEP_BYTES);
    char *to = buffer_reserve(&compression->batch, size + 1);

    if (!to || input->has_failed) {
        advance_with(compression, 503);
        return;
    }

    /* A body of unknown length may be generated bit by bit, and each bit should go out. */
    compression->batch.size = output_read(input, to, size);
    compression->mode = input->size                                            ? ENCODE_MORE
                        : !compression->is_reading                             ? ENCODE_FINISH
                        : compression->original.facts.length == UNKNOWN_LENGTH ? ENCODE_FLUSH
                                                                               : ENCODE_MORE;
    blocking_worker_add(compression->compressor->thread, &compression->job);
}

/* Returns whether all that was encoded is in the fanout. */
static bool pass_on_encoded(struct compression *compression)
{
    struct fanout *fanout = compression->inflight_entry.fanout;
    struct buffer *encoded = &compression->encoded;

    while (encoded->size && !fanout_is_full(fanout)) {
        size_t size = MIN(encoded->size, APPEND_BYTES);

        if (!fanout_append(fanout, (struct string_view){encoded->data, size}, UNKNOWN_LENGTH)) {
            advance_with(compression, 503);
            return false;
        }
        buffer_consume(encoded, size);
    }
    return !encoded->size;
}

/* ---- Driving it ---- */

static bool is_unwanted(struct compression *compression)
{
    struct fanout *fanout = compression->inflight_entry.fanout;

    if ((compression->is_storing && compression->original.facts.length <= FANOUT_WINDOW_BYTES) ||
        fanout_has_clients(fanout))
        return false;

    /* Another client may have joined just before it was unlisted. */
    unlist(compression);
    return !fanout_has_clients(fanout);
}

static void end(struct compression *compression)
{
    struct fanout *fanout = compression->inflight_entry.fanout;

    compression->has_ended = true;
    fanout_set_trace(fanout, &compression->source.reader.trace);
    fanout_end(fanout, compression->failure);
    fanout_conclude(fanout);
    if (compression->is_reading)
        delivery_cancel(&compression->source);
}

static void make_progress(struct compression *compression)
{
    if (!compression->failure && is_unwanted(compression))
        compression->failure = 503;

    if (compression->failure) {
        end(compression);
    } else if (pass_on_encoded(compression)) {
        if (!compression->encoder)
            end(compression);
        else if (compression->input.size || compression->input.has_failed ||
                 !compression->is_reading)
            start_encoding(compression);
    }
    if (compression->is_reading && !compression->has_ended)
        delivery_resume(&compression->source);
}

static void advance(struct task *task)
{
    struct compression *compression = CONTAINER_OF(task, struct compression, advance);

    if (compression->job.is_pending)
        return;

    if (!compression->has_ended)
        make_progress(compression);
    if (compression->has_ended && !compression->is_reading && !compression->is_storing) {
        unlist(compression);
        discard(compression);
    }
}

static void on_fanout_changed(struct task *task)
{
    advance_soon(CONTAINER_OF(task, struct compression, wake_producer));
}

/* Stalled readers and memory pressure change with time alone, so they have to be polled. */
static void check_compressions(struct timer *timer)
{
    struct compressor *compressor = CONTAINER_OF(timer, struct compressor, check);
    struct compression *first = LIST_FIRST(&compressor->compressions);

    for (struct compression *each = first; each; each = LIST_NEXT(each, link))
        advance_soon(each);
    if (first)
        loop_set_timer(loop_of(first), timer, CHECK_MS);
}

/* ---- Starting ---- */

static struct compression *make_compression(struct compressor *compressor,
                                            const struct delivery *delivery,
                                            const struct compression_spec *spec)
{
    static const struct stream_callbacks sink = {.send_body = take_input, .has_room = has_room};
    struct fetch_worker *fetch_worker = delivery->fetch_worker;
    struct worker *worker = fetch_worker->worker;
    size_t size = sizeof(struct compression) + request_size(&delivery->client->request);
    struct compression *made = malloc(size);

    if (!made)
        return NULL;

    *made = (struct compression){
        .compressor = compressor,
        .advance.run = advance,
        .wake_producer.run = on_fanout_changed,
        .client = *delivery->client,
        .original = entry_copy(delivery->entry),
        .source = {fetch_worker, &made->client, &made->original, &made->sink, on_source_begun,
                   on_source_ended, .reader.loop = worker->loop,
                   .fanout_range = delivery->fanout_range},
        .sink.callbacks = &sink,
        .job = {.work = encode, .done = on_encoded},
        .encoder = encoder_new(spec->coding, delivery->entry->facts.length),
        .copy = entry_copy(spec->copy),
        .inflight_entry = {.id = spec->copy->facts.id,
                           .cache_key = &made->fill.cache_key,
                           .started = purge_epochs_now(&fetch_worker->shared->store.purge_epochs),
                           .fanout = fanout_new(worker->loop, &made->wake_producer)},
        .fill = {&fetch_worker->shared->store, worker->loop, worker->blocking_worker,
                 .done = on_stored},
        .is_shared = spec->copy_key != NULL,
        .size = size,
    };
    request_copy(&made->client.request, &delivery->client->request, made->texts);
    (void)settings_hold(made->client.site->settings);
    memory_quota_take(size);
    LIST_INSERT_HEAD(&compressor->compressions, made, link);
    if (made->inflight_entry.fanout &&
        (compressor->thread ||
         blocking_worker_new(worker->loop, "weir-compress", &compressor->thread) == 0))
        return made;

    discard(made);
    return NULL;
}

/* Without an encoder, a client can still join the compression of another. */
static enum join_result join_or_list(struct compression *compression, struct fanout_reader *reader,
                                     const struct compression_spec *spec)
{
    struct inflight_entry *entry = &compression->inflight_entry;
    struct join_terms terms = {.reader = reader,
                               .may_join = true,
                               .may_look_again = spec->may_look_again,
                               .completions = spec->completions,
                               .cannot_lead = !compression->encoder};

    if (!spec->copy_key)
        return compression->encoder ? INFLIGHT_LEAD : INFLIGHT_NONE;

    compression->fill.cache_key = *spec->copy_key;
    key_locate(&entry->key, KEY_ENTRY, spec->copy_key, 0);
    return inflight_join(&shared_of(compression)->inflight, &spec->copy_key->url, entry, &terms);
}

enum compression_result compression_join(struct compressor *compressor, struct delivery *delivery,
                                         const struct compression_spec *spec)
{
    struct compression *compression = make_compression(compressor, delivery, spec);
    if (!compression)
        return COMPRESSION_NO_MEMORY;

    fanout_pass_on(&delivery->reader, &compression->source.reader);
    enum join_result result = join_or_list(compression, &delivery->reader, spec);
    if (result != INFLIGHT_LEAD) {
        if (result != INFLIGHT_JOINED)
            fanout_pass_on(&compression->source.reader, &delivery->reader);
        discard(compression);
        return result == INFLIGHT_JOINED       ? COMPRESSION_JOINED
               : result == INFLIGHT_LOOK_AGAIN ? COMPRESSION_LOOK_AGAIN
                                               : COMPRESSION_NO_MEMORY;
    }

    http_count(delivery->fetch_worker->counters, HTTP_COUNT_COMPRESSIONS, 1);
    if (!compressor->check.is_set) {
        compressor->check.run = check_compressions;
        loop_set_timer(loop_of(compression), &compressor->check, CHECK_MS);
    }
    fanout_join_leader(compression->inflight_entry.fanout, &delivery->reader);
    compression->is_reading = true;
    delivery_start(&compression->source,
                   (struct byte_range){0, compression->original.facts.length});
    return COMPRESSION_JOINED;
}

void compressor_release_cache(struct compressor *compressor)
{
    for (struct compression *each = LIST_FIRST(&compressor->compressions); each;
         each = LIST_NEXT(each, link)) {
        if (each->is_storing)
            cache_fill_cancel(&each->fill);
    }
}

void compressor_cancel(struct compressor *compressor)
{
    for (struct compression *each = LIST_FIRST(&compressor->compressions); each;
         each = LIST_NEXT(each, link)) {
        advance_with(each, 503);
        if (each->is_reading)
            delivery_cancel(&each->source);
    }
}

void compressor_close(struct compressor *compressor, struct loop *loop)
{
    while (!LIST_EMPTY(&compressor->compressions))
        loop_turn(loop);
    loop_clear_timer(&compressor->check);
    blocking_worker_free(compressor->thread);
}
