#include "engine/read/get_op.h"

#include <errno.h>
#include <stdlib.h>

static void note_outcome(const struct get *get, bool is_hit)
{
    const struct lookup *lookup = &get->lookup;
    const struct sources *sources = lookup->sources;
    uint64_t hash = lookup->sighting.hash;
    enum counter hits = lookup->from_flash ? COUNT_FLASH_HITS : COUNT_DRAM_HITS;
    uint64_t earlier =
        count(&sources->catalog->services->counters, is_hit ? hits : COUNT_MISSES, 1);

    steward_note_get(sources->steward, earlier);
    if (!forecast_samples(sources->forecast, hash))
        return;

    if (is_hit)
        forecast_note_hit(sources->forecast, hash, lookup->key_size + get->value_size,
                          lookup->expiry);
    else
        forecast_note_miss(sources->forecast, hash);
}

static void finish(struct get *get, ssize_t result)
{
    get->result = result;
    get->is_finished = true;

    if (get->goal != GET_REREAD)
        note_outcome(get, result >= 0);
    if (get->done)
        get->done(get);
}

static void finish_range(struct get *get, ssize_t result)
{
    if (get->goal == GET_VALUE && result < 0) {
        block_release(get->value);
        get->value = NULL;
    }
    if (get->goal != GET_REREAD)
        version_close(get->version);
    finish(get, get->goal == GET_VALUE ? MIN(result, 0) : result);
}

static void on_range_read(void *context)
{
    struct get *get = context;
    ssize_t result = get->range->result;

    get->lookup.from_flash |= get->range->read_devices;
    free(get->range);
    finish_range(get, result);
}

static void start_range(struct get *get)
{
    if (get->goal == GET_VALUE) {
        get->value = block_new(get->version->size, 1);
        if (!get->value) {
            finish_range(get, -ENOMEM);
            return;
        }
        get->value->ttl_seconds = get->version->record->ttl_seconds;
        get->buffer = get->value->data;
        get->size = get->value->size;
        get->offset = 0;
    }

    get->range = malloc(sizeof *get->range);
    if (get->range)
        range_start(get->range, get->version, get->buffer, get->size, get->offset, get->queue,
                    on_range_read, get);
    else
        finish_range(get, -ENOMEM);
}

/* Returns true if it has finished the get, and false if pieces remain to be read. */
static bool try_without_pieces(struct get *get)
{
    if (get->version->run_starts)
        return false;

    finish_range(get, (ssize_t)version_copy(get->version, get->buffer, get->size, get->offset));
    return true;
}

/* The same, once the lookup has ended. */
static bool follow_lookup(struct get *get)
{
    struct lookup *lookup = &get->lookup;
    int rc = lookup->result;

    get->is_looking_up = false;
    if (rc == 0 && get->goal == GET_VALUE && !lookup->is_head) {
        get->value = lookup->value;
        get->value_size = lookup->value->size;
    } else if (rc == 0) {
        get->version = get->goal == GET_VERSION ? get->version : &get->own_version;
        rc = version_open(get->version, lookup);
        get->value_size = get->version->size;
        if (rc == 0 && get->goal != GET_VERSION)
            return try_without_pieces(get);
    }
    finish(get, rc);
    return true;
}

static void reset(struct get *get, bool is_looking_up)
{
    get->value = NULL;
    get->done = NULL;
    get->is_finished = false;
    get->is_looking_up = is_looking_up;
    get->lookup.from_flash = false;
}

bool get_begin(struct get *get)
{
    reset(get, true);
    return lookup_begin(&get->lookup) && follow_lookup(get);
}

bool get_begin_reread(struct get *get)
{
    reset(get, false);
    return try_without_pieces(get);
}

static void on_looked_up(struct lookup *lookup)
{
    struct get *get = CONTAINER_OF(lookup, struct get, lookup);

    if (!follow_lookup(get))
        start_range(get);
}

void get_start(struct get *get, struct io_queue *queue, void (*done)(struct get *get))
{
    get->queue = queue;
    get->done = done;
    if (get->is_looking_up)
        lookup_start(&get->lookup, queue, on_looked_up);
    else
        start_range(get);
}

void get_cancel(struct get *get)
{
    if (get->is_looking_up)
        block_release(get->lookup.fetch.block);
    else if (get->goal != GET_REREAD)
        version_close(get->version);
}
