#include "flash/log/readahead.h"

#include <errno.h>

int readahead_look(struct readahead *readahead, struct span span, const uint8_t **bytes)
{
    if (!readahead->shared || span.offset < readahead->offset ||
        span.offset + span.size > readahead->offset + readahead->shared->size) {
        struct span wider = {span.offset, MAX(span.size, readahead->least_bytes)};
        struct stripe_read stripe_read;

        readahead_close(readahead);
        int rc = stripe_read_run(&stripe_read, readahead->source, READ_FOR_SCAN, readahead->segment,
                                 wider, readahead->queue);
        if (rc < 0)
            return rc;
        readahead->shared = stripe_read.shared;
        readahead->offset = span.offset;
    }
    *bytes = readahead->shared->data + (span.offset - readahead->offset);
    return 0;
}

int readahead_record(struct readahead *readahead, struct span span, struct record *record)
{
    struct record_position position = {readahead->segment->sequence, span.offset};
    const uint8_t *bytes = NULL;

    int rc = readahead_look(readahead, span, &bytes);
    if (rc < 0)
        return rc;

    size_t size = readahead->shared->size - (span.offset - readahead->offset);
    return record_verify(bytes, size, &readahead->source.volume->env->secret, position, record)
               ? 0
               : -EBADMSG;
}

void readahead_close(struct readahead *readahead)
{
    shared_buffer_release(readahead->shared);
    readahead->shared = NULL;
}
