#include "tools/lib/text/source.h"

#include <fcntl.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/error.h"
#include "tools/lib/text/compression.h"

enum { BUFFER_BYTES = 128 * 1024 };

struct source {
    int fd; /* -1 for memory */
    bool at_end;
    uint64_t file_bytes; /* 0 if unknown */
    uint64_t bytes_read;
    struct transfer transfer;          /* its input is what has been read and not yet used */
    struct decompressor *decompressor; /* NULL if the bytes are not compressed */
    uint8_t buffer[];
};

static ssize_t read_file(struct source *source, void *buffer, size_t size)
{
    ssize_t got = read(source->fd, buffer, size);
    if (got < 0)
        return fail_system(-errno, "cannot read");

    source->bytes_read += (size_t)got;
    source->at_end = got == 0;
    return got;
}

/* Adds to the input, which is either used up or still at the buffer's start. */
static int read_more(struct source *source)
{
    size_t held = source->transfer.input_left;

    ssize_t got = read_file(source, source->buffer + held, BUFFER_BYTES - held);
    if (got < 0)
        return (int)got;

    source->transfer.input = source->buffer;
    source->transfer.input_left += (size_t)got;
    return 0;
}

static int detect_compression(struct source *source)
{
    const struct transfer *transfer = &source->transfer;

    while (transfer->input_left < COMPRESSION_MAGIC_BYTES && !source->at_end) {
        int rc = read_more(source);
        if (rc < 0)
            return rc;
    }
    return decompressor_new(transfer->input, transfer->input_left, &source->decompressor);
}

static int finish_opening(struct source *made, struct source **source)
{
    int rc = detect_compression(made);
    if (rc < 0) {
        source_close(made);
        return rc;
    }
    *source = made;
    return 0;
}

int source_open(const char *path, struct source **source)
{
    struct stat status;
    int fd = strcmp(path, "-") == 0 ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                                    : open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return fail_system(-errno, "cannot open");

    struct source *made = calloc(1, sizeof *made + BUFFER_BYTES);
    if (!made) {
        close(fd);
        return fail_no_memory();
    }

    made->fd = fd;
    if (fstat(fd, &status) == 0 && S_ISREG(status.st_mode))
        made->file_bytes = (uint64_t)status.st_size;
    return finish_opening(made, source);
}

int source_open_memory(const void *data, size_t size, struct source **source)
{
    struct source *made = calloc(1, sizeof *made);
    if (!made)
        return fail_no_memory();

    made->fd = -1;
    made->at_end = true;
    made->file_bytes = made->bytes_read = size;
    made->transfer = (struct transfer){.input = data, .input_left = size};
    return finish_opening(made, source);
}

bool source_is_file(const char *path)
{
    struct stat status;

    return strcmp(path, "-") != 0 && stat(path, &status) == 0 && S_ISREG(status.st_mode);
}

void source_close(struct source *source)
{
    if (!source)
        return;
    if (source->fd >= 0)
        close(source->fd);
    decompressor_free(source->decompressor);
    free(source);
}

static ssize_t read_plain(struct source *source, void *buffer, size_t size)
{
    struct transfer *transfer = &source->transfer;

    if (!transfer->input_left)
        return source->at_end ? 0 : read_file(source, buffer, size);

    size = MIN(size, transfer->input_left);
    memcpy(buffer, transfer->input, size);
    transfer->input += size;
    transfer->input_left -= size;
    return (ssize_t)size;
}

ssize_t source_read(struct source *source, void *buffer, size_t size)
{
    struct transfer *transfer = &source->transfer;

    if (!source->decompressor)
        return read_plain(source, buffer, size);

    transfer->output = buffer;
    transfer->output_left = size;
    for (;;) {
        int rc = decompressor_run(source->decompressor, transfer);
        if (rc < 0)
            return rc;
        if (transfer->output_left < size)
            return (ssize_t)(size - transfer->output_left);
        if (transfer->input_left)
            continue;
        if (source->at_end && decompressor_is_inside_stream(source->decompressor))
            return fail(-EINVAL, "the compressed data is cut short");
        if (source->at_end)
            return 0;

        rc = read_more(source);
        if (rc < 0)
            return rc;
    }
}

double source_progress(const struct source *source)
{
    uint64_t used = source->bytes_read - source->transfer.input_left;

    if (!source->file_bytes)
        return -1;
    return used < source->file_bytes ? (double)used / (double)source->file_bytes : 1;
}
