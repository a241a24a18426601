#include "bench/text/source.h"

#include <fcntl.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zstd.h>

#include "base/error.h"

enum { BUFFER_BYTES = 128 * 1024, MAGIC_BYTES = 4 };

struct source {
    int fd; /* -1 for memory */
    bool at_end;
    uint64_t file_bytes; /* 0 if unknown */
    uint64_t bytes_read;
    ZSTD_inBuffer input;
    ZSTD_DCtx *zstd; /* NULL unless compressed */
    bool inside_frame;
    char buffer[];
};

static const struct {
    const char *magic;
    const char *complaint;
} unread_formats[] = {
    {"\x1f\x8b", "is compressed with gzip (unpack it, or use zstd)"},
    {"\xfd\x37\x7a\x58", "is compressed with xz (unpack it, or use zstd)"},
    {"\x04\x22\x4d\x18", "is compressed with lz4 (unpack it, or use zstd)"},
    {"PK\x03\x04", "is a zip archive or a workbook (save it as plain text)"},
};

/* Adds to the input; whatever of it is unread is still at the buffer's start. */
static int read_more(struct source *source)
{
    if (source->input.pos == source->input.size)
        source->input.pos = source->input.size = 0;

    size_t held = source->input.size;
    ssize_t got = read(source->fd, source->buffer + held, BUFFER_BYTES - held);
    if (got < 0)
        return fail_system(-errno, "cannot read");

    source->input.size += (size_t)got;
    source->bytes_read += (size_t)got;
    source->at_end = got == 0;
    return 0;
}

static bool is_zstd(const unsigned char *start)
{
    bool is_skippable_frame =
        (start[0] & 0xf0) == 0x50 && memcmp(start + 1, "\x2a\x4d\x18", 3) == 0;

    return is_skippable_frame || memcmp(start, "\x28\xb5\x2f\xfd", MAGIC_BYTES) == 0;
}

static int detect_compression(struct source *source)
{
    while (source->input.size < MAGIC_BYTES && !source->at_end) {
        int rc = read_more(source);
        if (rc < 0)
            return rc;
    }
    if (source->input.size < MAGIC_BYTES)
        return 0;

    for (size_t i = 0; i < sizeof unread_formats / sizeof *unread_formats; i++) {
        const char *magic = unread_formats[i].magic;

        if (memcmp(source->input.src, magic, strlen(magic)) == 0)
            return fail(-EINVAL, "%s", unread_formats[i].complaint);
    }
    if (!is_zstd(source->input.src))
        return 0;

    source->zstd = ZSTD_createDCtx();
    return source->zstd ? 0 : fail_no_memory();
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
    made->input.src = made->buffer;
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
    made->input = (ZSTD_inBuffer){.src = data, .size = size};
    return finish_opening(made, source);
}

void source_close(struct source *source)
{
    if (!source)
        return;
    if (source->fd >= 0)
        close(source->fd);
    ZSTD_freeDCtx(source->zstd);
    free(source);
}

static int copy(ZSTD_inBuffer *input, ZSTD_outBuffer *output)
{
    size_t held = input->size - input->pos;

    output->pos = held < output->size ? held : output->size;
    if (output->pos)
        memcpy(output->dst, (const char *)input->src + input->pos, output->pos);
    input->pos += output->pos;
    return 0;
}

static int decompress(struct source *source, ZSTD_outBuffer *output)
{
    if (source->input.pos == source->input.size && !source->inside_frame)
        return 0;

    size_t result = ZSTD_decompressStream(source->zstd, output, &source->input);
    if (ZSTD_isError(result))
        return fail(-EINVAL, "cannot decompress: %s", ZSTD_getErrorName(result));

    source->inside_frame = result != 0;
    return 0;
}

ssize_t source_read(struct source *source, void *buffer, size_t size)
{
    ZSTD_outBuffer output = {.dst = buffer, .size = size};

    for (;;) {
        int rc = source->zstd ? decompress(source, &output) : copy(&source->input, &output);
        if (rc < 0)
            return rc;
        if (output.pos)
            return (ssize_t)output.pos;
        if (source->input.pos < source->input.size)
            continue;
        if (source->at_end)
            return source->inside_frame ? fail(-EINVAL, "the compressed data is cut short") : 0;

        rc = read_more(source);
        if (rc < 0)
            return rc;
    }
}

double source_progress(const struct source *source)
{
    uint64_t used = source->bytes_read - (source->input.size - source->input.pos);

    if (!source->file_bytes)
        return -1;
    return used < source->file_bytes ? (double)used / (double)source->file_bytes : 1;
}
