#include "flash/log/readahead.h"

#include <errno.h>

int window_look(struct window *window, struct span span, const uint8_t **bytes)
{
    if (!window->block || span.offset < window->offset ||
        span.offset + span.size > window->offset + window->block->size) {
        struct span wider = {span.offset, MAX(span.size, window->least_bytes)};
        struct fetch fetch;

        window_close(window);
        int rc = fetch_run(&fetch, window->source, FETCH_FOR_SCAN, window->segment, wider,
                           window->queue);
        if (rc < 0)
            return rc;
        window->block = fetch.block;
        window->offset = span.offset;
    }
    *bytes = window->block->data + (span.offset - window->offset);
    return 0;
}

int window_read_record(struct window *window, struct span span, struct record *record)
{
    struct record_position position = {window->segment->sequence, span.offset};
    const uint8_t *bytes = NULL;

    int rc = window_look(window, span, &bytes);
    if (rc < 0)
        return rc;

    size_t size = window->block->size - (span.offset - window->offset);
    return record_verify(bytes, size, &window->source.volume->services->secret, position, record)
               ? 0
               : -EBADMSG;
}

void window_close(struct window *window)
{
    block_release(window->block);
    window->block = NULL;
}
