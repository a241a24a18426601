#include "edge/net/output.h"

#include <stdlib.h>
#include <sys/sendfile.h>
#include <sys/socket.h>

#include "base/bytes.h"
#include "edge/net/memory_quota.h"

/* Copying this much costs less than another vector does. */
enum { LEAST_RUN_BYTES = 4000, LEAST_FILE_RUN_BYTES = 32 * 1024 };

/* With its headers, a burst fits in one of the kernel's 64 KiB packets. After two packets in a row,
 * a paced socket (as under BBR) arms a timer for the second. Serving other connections in between
 * avoids that timer. */
enum { BURST_BYTES = 60 * 1024 };

struct output_run {
    struct output_run *next;
    const uint8_t *start;
    size_t size;
    struct chunk *chunk; /* that holds the bytes; NULL if they are in `own` */
    size_t capacity;     /* of `own` */
    size_t used;
    uint8_t own[];
};

static struct output_run *add_run(struct output *output, size_t capacity)
{
    struct output_run *run = output->has_failed ? NULL : malloc(sizeof *run + capacity);

    output->has_failed = !run;
    if (!run)
        return NULL;

    *run = (struct output_run){.start = run->own, .capacity = capacity};
    *(output->last ? &output->last->next : &output->first) = run;
    output->last = run;
    memory_quota_take(sizeof *run + capacity);
    return run;
}

static void drop_first(struct output *output)
{
    struct output_run *run = output->first;

    output->first = run->next;
    if (!output->first)
        output->last = NULL;
    memory_quota_return(sizeof *run + run->capacity);
    chunk_release(run->chunk);
    free(run);
}

void output_free(struct output *output)
{
    while (output->first)
        drop_first(output);
    output->size = 0;
}

void output_copy(struct output *output, const void *data, size_t size)
{
    struct output_run *run = output->last;

    if (!size || output->has_failed)
        return;
    if (!run || size > run->capacity - run->used)
        run = add_run(output, MAX(size, LEAST_RUN_BYTES));
    if (!run)
        return;

    memcpy(run->own + run->used, data, size);
    run->used += size;
    run->size += size;
    output->size += size;
}

void output_share(struct output *output, struct chunk *chunk, const void *data, size_t size)
{
    if (!chunk || size <= OUTPUT_LONGEST_COPIED_BYTES) {
        output_copy(output, data, size);
        return;
    }

    struct output_run *run = add_run(output, 0);
    if (run) {
        run->chunk = chunk_hold(chunk);
        run->start = data;
        run->size = size;
        output->size += size;
    }
}

size_t output_peek(const struct output *output, struct iovec *vectors, size_t capacity)
{
    size_t count = 0;

    for (const struct output_run *run = output->first; run && count < capacity; run = run->next)
        vectors[count++] = (struct iovec){(void *)run->start, run->size};
    return count;
}

void output_consume(struct output *output, size_t size)
{
    while (size && output->first) {
        struct output_run *run = output->first;
        size_t taken = MIN(size, run->size);

        run->start += taken;
        run->size -= taken;
        output->size -= taken;
        size -= taken;
        if (!run->size)
            drop_first(output);
    }
}

static bool is_long_in_file(const struct output_run *run)
{
    return run && run->chunk && run->chunk->arena && run->size >= LEAST_FILE_RUN_BYTES;
}

/* Errors are ignored here, because the ordinary send that follows meets them again. */
bool output_send_file(struct output *output, int socket)
{
    struct output_run *run = output->first;
    size_t size_before = output->size;

    if (run && !is_long_in_file(run) && is_long_in_file(run->next)) {
        ssize_t sent = send(socket, run->start, run->size, MSG_MORE | MSG_NOSIGNAL);

        output_consume(output, (size_t)MAX(sent, 0));
        run = output->first;
    }
    if (is_long_in_file(run)) {
        off_t offset = run->start - run->chunk->arena->data;
        ssize_t sent =
            sendfile(socket, run->chunk->arena->fd, &offset, MIN(run->size, BURST_BYTES));

        output_consume(output, (size_t)MAX(sent, 0));
    }
    return output->size < size_before;
}

size_t output_read(struct output *output, void *to, size_t size)
{
    size_t done = 0;

    while (done < size && output->first) {
        size_t taken = MIN(size - done, output->first->size);

        memcpy((uint8_t *)to + done, output->first->start, taken);
        output_consume(output, taken);
        done += taken;
    }
    return done;
}

size_t output_move(struct output *output, struct output *to, size_t size)
{
    size_t done = 0;

    while (done < size && output->first) {
        size_t taken = MIN(size - done, output->first->size);

        output_share(to, output->first->chunk, output->first->start, taken);
        output_consume(output, taken);
        done += taken;
    }
    return done;
}
