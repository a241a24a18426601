#include "tools/lib/text/reader.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/bytes.h"
#include "base/error.h"
#include "tools/lib/text/decoder.h"

enum { BUFFER_BYTES = 2 * TEXT_MAX_LINE_BYTES + 4 * DECODER_BUFFER_BYTES };

#define BYTE_ORDER_MARK "\xef\xbb\xbf"

struct text_reader {
    struct source *source;
    struct decoder decoder;
    uint64_t line_number;
    bool at_end;
    bool after_carriage_return;
    bool skips_holes;
    uint64_t hole_bytes;

    /* The text not yet returned is buffer[start, end), and a NUL follows it. */
    size_t start;
    size_t kept; /* bytes before the start to which a look ahead will return */
    size_t end;
    char buffer[BUFFER_BYTES + 1];

    char name[];
};

/* Takes over `source`. */
static int start_reading(const char *name, struct source *source, struct text_reader **reader)
{
    size_t name_size = strlen(name) + 1;
    struct text_reader *made = calloc(1, sizeof *made + name_size);

    if (!made) {
        source_close(source);
        return fail_no_memory();
    }
    made->source = made->decoder.source = source;
    memcpy(made->name, name, name_size);
    *reader = made;
    return 0;
}

int text_open(const char *path, struct text_reader **reader)
{
    const char *name = strcmp(path, "-") == 0 ? "standard input" : path;
    struct source *source = NULL;

    int rc = source_open(path, &source);
    if (rc == 0)
        rc = start_reading(name, source, reader);
    return rc < 0 ? fail(rc, "%.800s: %s", name, error_message()) : 0;
}

int text_open_memory(const char *name, const void *data, size_t size, struct text_reader **reader)
{
    struct source *source = NULL;

    int rc = source_open_memory(data, size, &source);
    if (rc == 0)
        rc = start_reading(name, source, reader);
    return rc < 0 ? fail(rc, "%s: %s", name, error_message()) : 0;
}

void text_close(struct text_reader *reader)
{
    if (!reader)
        return;
    decoder_stop(&reader->decoder);
    source_close(reader->source);
    free(reader);
}

void text_skip_holes(struct text_reader *reader)
{
    reader->skips_holes = true;
}

uint64_t text_hole_bytes(const struct text_reader *reader)
{
    return reader->hole_bytes;
}

/* Appends the `size` bytes that lie at the buffer's end, less their holes. A hole ends the line
 * that it tore. A single NUL inside a line is no hole, and stays for find_line to refuse. */
static void append_without_holes(struct text_reader *reader, size_t size)
{
    const char *in = reader->buffer + reader->end;
    char *out = reader->buffer + reader->end;

    for (const char *stop = in + size; in < stop; in++) {
        bool begins_line = out == reader->buffer || out[-1] == '\n' || out[-1] == '\r';

        if (*in || (!begins_line && out[-1])) {
            *out++ = *in;
            continue;
        }
        if (!begins_line)
            out[-1] = '\n';
        reader->hole_bytes += begins_line ? 1 : 2;
    }
    reader->end = (size_t)(out - reader->buffer);
}

static int refill(struct text_reader *reader)
{
    size_t dropped = reader->start - reader->kept;

    reader->end -= dropped;
    reader->start -= dropped;
    memmove(reader->buffer, reader->buffer + dropped, reader->end + 1);

    ssize_t got =
        decoder_read(&reader->decoder, reader->buffer + reader->end, BUFFER_BYTES - reader->end);
    if (got > 0 && reader->skips_holes && memchr(reader->buffer + reader->end, 0, (size_t)got))
        append_without_holes(reader, (size_t)got);
    else if (got > 0)
        reader->end += (size_t)got;
    reader->buffer[reader->end] = 0;
    reader->at_end = got == 0;
    return got < 0 ? (int)got : 0;
}

/* Reads on until the buffer starts with a whole line, or with all that is left. */
static int find_line(struct text_reader *reader, size_t *length)
{
    for (;;) {
        if (reader->after_carriage_return && reader->start < reader->end) {
            bool is_line_feed = reader->buffer[reader->start] == '\n';

            reader->start += is_line_feed;
            reader->kept += is_line_feed && reader->kept;
            reader->after_carriage_return = false;
        }

        *length = strcspn(reader->buffer + reader->start, "\r\n");
        if (*length > TEXT_MAX_LINE_BYTES)
            return fail(-EINVAL, "the line is longer than %d KiB", TEXT_MAX_LINE_BYTES / 1024);

        /* A NUL that is the last byte read so far may be the start of a hole. */
        size_t stop = reader->start + *length;
        if (stop < reader->end && reader->buffer[stop])
            return 0;
        if (stop + !reader->at_end < reader->end)
            return fail(-EINVAL, "a NUL byte: this is not a text file");
        if (reader->at_end)
            return 0;

        int rc = refill(reader);
        if (rc < 0)
            return rc;
    }
}

/* As text_next_line, but leaves the line's end in place. */
static int pass_line(struct text_reader *reader, char **line, size_t *length)
{
    int rc = find_line(reader, length);
    if (rc == 0 && reader->start == reader->end)
        return 0;

    reader->line_number++;
    if (rc < 0)
        return text_locate_error(reader, rc);

    *line = reader->buffer + reader->start;
    reader->after_carriage_return = (*line)[*length] == '\r';
    reader->start += *length + ((*line)[*length] != 0);
    return 1;
}

int text_next_line(struct text_reader *reader, char **line, size_t *length)
{
    int rc = pass_line(reader, line, length);

    if (rc <= 0)
        return rc;

    (*line)[*length] = 0;
    if (reader->skips_holes && strncmp(*line, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK)) == 0) {
        *line += strlen(BYTE_ORDER_MARK);
        *length -= strlen(BYTE_ORDER_MARK);
    }
    return 1;
}

int text_look_ahead(struct text_reader *reader,
                    bool (*visit)(void *context, const char *line, size_t length), void *context)
{
    uint64_t line_number = reader->line_number;
    char *line = NULL;
    size_t length = 0;
    int rc = 0;

    while (reader->kept < TEXT_MAX_LINE_BYTES && (rc = pass_line(reader, &line, &length)) > 0) {
        reader->kept += (size_t)(reader->buffer + reader->start - line);
        if (!visit(context, line, length))
            break;
    }

    reader->after_carriage_return &= !reader->kept;
    reader->start -= reader->kept;
    reader->kept = 0;
    reader->line_number = line_number;
    return rc < 0 ? rc : 0;
}

int text_peek_bytes(struct text_reader *reader, size_t size, const uint8_t **bytes)
{
    int rc = decoder_hold(&reader->decoder, size);
    if (rc < 0)
        return fail(rc, "%s: %s", reader->name, error_message());

    *bytes = (const uint8_t *)reader->decoder.held;
    return (int)MIN(size, reader->decoder.held_bytes);
}

int text_next_records(struct text_reader *reader, size_t record_bytes, size_t most,
                      const uint8_t **records)
{
    int rc = 0;

    /* Whatever the first bytes look like, they mark no encoding. */
    reader->decoder.knows_encoding = true;
    while (rc == 0 && (reader->end - reader->start) / record_bytes == 0 && !reader->at_end)
        rc = refill(reader);

    size_t held = reader->end - reader->start;
    size_t count = MIN(most, held / record_bytes);
    if (rc == 0 && held && !count)
        rc = fail(-EINVAL, "the last record has only %zu of its %zu bytes", held, record_bytes);
    if (rc < 0) {
        reader->line_number++;
        return text_locate_error(reader, rc);
    }

    *records = (const uint8_t *)reader->buffer + reader->start;
    reader->start += count * record_bytes;
    reader->line_number += count;
    return (int)count;
}

void text_unread_records(struct text_reader *reader, size_t record_bytes, size_t count)
{
    reader->start -= count * record_bytes;
    reader->line_number -= count;
}

const char *text_name(const struct text_reader *reader)
{
    return reader->name;
}

uint64_t text_line_number(const struct text_reader *reader)
{
    return reader->line_number;
}

double text_progress(const struct text_reader *reader)
{
    return source_progress(reader->source);
}

int text_locate_error(const struct text_reader *reader, int code)
{
    return fail(code, "%s:%" PRIu64 ": %s", reader->name, reader->line_number, error_message());
}
