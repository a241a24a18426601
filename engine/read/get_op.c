#include "engine/read/get_op.h"

#include <errno.h>
#include <stdlib.h>

#include "engine/write/promote.h"

static void record_outcome(const struct get_op *get, bool is_hit)
{
    const struct lookup *lookup = &get->lookup;
    const struct read_context *read_context = lookup->read_context;
    uint64_t hash = lookup->record_ref.hash;
    enum counter hits = lookup->from_flash ? COUNT_FLASH_HITS : COUNT_DRAM_HITS;
    uint64_t earlier =
        count(&read_context->object_map->env->counters, is_hit ? hits : COUNT_MISSES, 1);

    eviction_host_on_get(read_context->eviction_host, earlier);
    if (!forecast_samples(read_context->forecast, hash))
        return;

    if (is_hit)
        forecast_on_hit(read_context->forecast, hash, lookup->key_size + get->value_size,
                        lookup->expiry);
    else
        forecast_on_miss(read_context->forecast, hash);
}

static void finish(struct get_op *get, ssize_t result)
{
    get->result = result;
    get->is_finished = true;

    if (get->goal != GET_REREAD)
        record_outcome(get, result >= 0);
    if (get->done)
        get->done(get);
}

static bool wants_item(const struct get_op *get)
{
    return get->goal == GET_VALUE || get->goal == GET_PINNED;
}

/* A large value can be promoted only by a get that has read all of it. */
static void offer_large(const struct get_op *get)
{
    const struct lookup *lookup = &get->lookup;
    struct record record = {.kind = RECORD_VALUE,
                            .expiry = lookup->expiry,
                            .key_size = lookup->key_size,
                            .value_size = (uint32_t)get->size,
                            .key = lookup->key,
                            .value = get->buffer,
                            .hash = lookup->record_ref.hash};

    if (lookup->from_flash && get->size <= DRAM_MAX_VALUE_BYTES)
        promote_offer(lookup->read_context->write_path, &record, lookup->record_ref,
                      lookup->entry.hits);
}

static void finish_range(struct get_op *get, ssize_t result)
{
    if (wants_item(get) && result < 0) {
        shared_buffer_release(get->value);
        get->value = NULL;
    } else if (wants_item(get)) {
        offer_large(get);
    }
    if (get->goal != GET_REREAD)
        value_reader_close(get->value_reader);
    finish(get, wants_item(get) ? MIN(result, 0) : result);
}

static void on_range_read(void *context)
{
    struct get_op *get = context;
    ssize_t result = get->range->result;

    get->lookup.from_flash |= get->range->read_devices;
    free(get->range);
    finish_range(get, result);
}

static void start_range(struct get_op *get)
{
    if (wants_item(get)) {
        get->value = shared_buffer_new(get->value_reader->size, 1);
        if (!get->value) {
            finish_range(get, -ENOMEM);
            return;
        }
        get->value->ttl_seconds = get->value_reader->record->ttl_seconds;
        get->buffer = get->value->data;
        get->size = get->value->size;
        get->offset = 0;
    }

    get->range = malloc(sizeof *get->range);
    if (get->range)
        range_start(get->range, get->value_reader, get->buffer, get->size, get->offset, get->queue,
                    on_range_read, get);
    else
        finish_range(get, -ENOMEM);
}

/* Returns true if it has finished the get, and false if fragments remain to be read. */
static bool try_without_fragments(struct get_op *get)
{
    if (get->value_reader->run_starts)
        return false;

    finish_range(
        get, (ssize_t)value_reader_copy(get->value_reader, get->buffer, get->size, get->offset));
    return true;
}

/* Takes over the lookup's value, and copies it if it is borrowed and must not be. */
static int take_item(struct get_op *get)
{
    struct shared_buffer *value = get->lookup.value;

    get->value_size = value->size;
    get->value = value;
    if (get->goal == GET_PINNED || !value->give_back)
        return 0;

    get->value = shared_buffer_copy(value->data, value->size);
    if (get->value)
        get->value->ttl_seconds = value->ttl_seconds;
    shared_buffer_release(value);
    return get->value ? 0 : -ENOMEM;
}

/* Goes on from a lookup that has ended. Returns false if fragments remain to be read. */
static bool follow_lookup(struct get_op *get)
{
    struct lookup *lookup = &get->lookup;
    int rc = lookup->result;

    get->is_looking_up = false;
    if (rc == 0 && wants_item(get) && !lookup->is_manifest) {
        rc = take_item(get);
    } else if (rc == 0) {
        get->value_reader = get->goal == GET_READER ? get->value_reader : &get->own_reader;
        rc = value_reader_open(get->value_reader, lookup);
        get->value_size = get->value_reader->size;
        if (rc == 0 && get->goal != GET_READER)
            return try_without_fragments(get);
    }
    finish(get, rc);
    return true;
}

static void reset(struct get_op *get, bool is_looking_up)
{
    get->value = NULL;
    get->done = NULL;
    get->is_finished = false;
    get->is_looking_up = is_looking_up;
    get->lookup.from_flash = false;
}

bool get_begin(struct get_op *get)
{
    reset(get, true);
    get->lookup.may_pin = get->goal != GET_VALUE;
    return lookup_begin(&get->lookup) && follow_lookup(get);
}

bool get_begin_reread(struct get_op *get)
{
    reset(get, false);
    return try_without_fragments(get);
}

static void on_looked_up(struct lookup *lookup)
{
    struct get_op *get = CONTAINER_OF(lookup, struct get_op, lookup);

    if (!follow_lookup(get))
        start_range(get);
}

void get_start(struct get_op *get, struct io_queue *queue, void (*done)(struct get_op *get))
{
    get->queue = queue;
    get->done = done;
    if (get->is_looking_up)
        lookup_start(&get->lookup, queue, on_looked_up);
    else
        start_range(get);
}

void get_cancel(struct get_op *get)
{
    if (get->is_looking_up)
        shared_buffer_release(get->lookup.stripe_read.shared);
    else if (get->goal != GET_REREAD)
        value_reader_close(get->value_reader);
}
