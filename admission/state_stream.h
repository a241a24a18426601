/* Carries admission's state to or from the host's storage, as a sequence of blocks. Saving and
 * restoring make the same calls in the same order, so one function in each part does both. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

enum { STATE_BLOCK_BYTES = 48 << 10 }; /* no block is larger */

struct state_stream {
    /* Saves the next block from `data`, or restores it into `data`. It returns false, with `data`
     * unchanged, if the block does not fit, was not saved or is damaged. */
    bool (*transfer)(void *context, void *data, size_t size);
    void *context;
};

static inline bool state_transfer(const struct state_stream *stream, void *data, size_t size)
{
    return stream->transfer(stream->context, data, size);
}
