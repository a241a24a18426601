#include "flash/log/stripe_ops.h"

#include "base/error.h"

struct stripe {
    uint32_t column;
    uint32_t size;
    uint64_t present;
    uint64_t unreadable;
    struct shared_buffer *blocks[MAX_CHUNKS];
    uint8_t *chunks[MAX_CHUNKS];
    struct shared_buffer *result;
};

size_t stripe_step_bytes(struct ec_params ec)
{
    return ec.parity ? (size_t)ec_width(ec) * (CHUNK_BYTES + PAGE_BYTES) : 0;
}

void stripe_cursor_begin(struct stripe_cursor *stripes, const struct segment *segment)
{
    uint32_t k = segment->ec.data;
    uint32_t written = segment->written;

    *stripes = (struct stripe_cursor){.ec = segment->ec};
    stripes->end =
        k == 1 ? written : (written + k * CHUNK_BYTES - 1) / (k * CHUNK_BYTES) * CHUNK_BYTES;
    for (unsigned chunk = 0; chunk < ec_width(stripes->ec); chunk++)
        stripes->extents[chunk] = segment->extents[chunk];
}

static void release_stripe(struct stripe *stripe)
{
    for (unsigned chunk = 0; chunk < MAX_CHUNKS; chunk++)
        shared_buffer_release(stripe->blocks[chunk]);
    shared_buffer_release(stripe->result);
}

static int read_next_stripe(struct stripe_cursor *stripes, const struct volume *volume,
                            struct io_queue *queue, struct stripe *stripe)
{
    struct io ios[MAX_CHUNKS];
    unsigned chunk_of[MAX_CHUNKS];
    unsigned reads = 0;

    *stripe = (struct stripe){.column = stripes->column,
                              .size = MIN(CHUNK_BYTES, stripes->end - stripes->column)};
    stripe->result = shared_buffer_new(stripe->size, PAGE_BYTES);
    if (!stripe->result)
        return fail_no_memory();

    for (unsigned chunk = 0; chunk < ec_width(stripes->ec); chunk++) {
        struct device *device = extent_device(volume, stripes->extents[chunk]);
        if (!device)
            continue;

        stripe->blocks[chunk] = shared_buffer_new(stripe->size, PAGE_BYTES);
        if (!stripe->blocks[chunk])
            return fail_no_memory();
        stripe->chunks[chunk] = stripe->blocks[chunk]->data;
        chunk_of[reads] = chunk;
        ios[reads++] =
            (struct io){.kind = IO_READ,
                        .device = device,
                        .buffer = stripe->chunks[chunk],
                        .shared = stripe->blocks[chunk],
                        .size = stripe->size,
                        .offset = extent_offset(volume, stripes->extents[chunk]) + stripe->column};
    }

    /* A chunk that is skipped now is lost for good, so a failed read is tried once more. */
    (void)io_queue_run(queue, ios, reads);
    for (unsigned i = 0; i < reads; i++) {
        if (ios[i].result < 0 && device_is_usable(ios[i].device))
            (void)io_queue_run(queue, &ios[i], 1);
    }

    count(&volume->env->counters, COUNT_UPKEEP_READS, reads);
    count(&volume->env->counters, COUNT_UPKEEP_BYTES_READ, (uint64_t)reads * stripe->size);
    for (unsigned i = 0; i < reads; i++)
        *(ios[i].result == 0 ? &stripe->present : &stripe->unreadable) |= bit(chunk_of[i]);
    stripes->column += stripe->size;
    return 0;
}

static int write_result(const struct stripe *stripe, const struct volume *volume,
                        struct io_queue *queue, uint32_t target)
{
    struct io io = {.kind = IO_WRITE,
                    .device = extent_device(volume, target),
                    .buffer = stripe->result->data,
                    .shared = stripe->result,
                    .size = stripe->size,
                    .offset = extent_offset(volume, target) + stripe->column};
    if (!io.device)
        return -EIO;

    count(&volume->env->counters, COUNT_REBUILD_BYTES_WRITTEN, stripe->size);
    int rc = io_queue_run(queue, &io, 1);
    return rc < 0 ? rc : (int)stripe->size;
}

int stripe_rebuild_next(struct stripe_cursor *stripes, const struct volume *volume,
                        struct io_queue *queue, unsigned chunk, uint32_t target)
{
    struct stripe stripe;

    int rc = read_next_stripe(stripes, volume, queue, &stripe);
    if (rc == 0 && erasure_rebuild(stripes->ec, stripe.chunks, stripe.present, chunk,
                                   stripe.result->data, stripe.size))
        rc = write_result(&stripe, volume, queue, target);
    release_stripe(&stripe);
    return rc;
}

static bool chunks_agree(struct ec_params ec, const struct stripe *stripe)
{
    uint64_t spare = stripe->present;

    for (unsigned i = 0; spare && i < ec.data; i++)
        spare &= spare - 1;
    for (; spare; spare &= spare - 1) {
        if (!erasure_rebuild(ec, stripe->chunks, stripe->present, lowest_bit(spare),
                             stripe->result->data, stripe->size) ||
            memcmp(stripe->result->data, stripe->chunks[lowest_bit(spare)], stripe->size) != 0)
            return false;
    }
    return !stripe->unreadable;
}

int stripe_check_next(struct stripe_cursor *stripes, const struct volume *volume,
                      struct io_queue *queue)
{
    struct stripe stripe;

    int rc = read_next_stripe(stripes, volume, queue, &stripe);
    if (rc == 0)
        rc = chunks_agree(stripes->ec, &stripe);
    release_stripe(&stripe);
    return rc;
}
