/* The parts of a get that the blocking calls and the queues share, and the handles that a get
 * returns. A weir_item is a struct shared_buffer. */
#pragma once

#include "engine/api/cache.h"
#include "engine/read/get_op.h"

struct weir_reader {
    weir *cache;
    struct value_reader value_reader;
};

static inline weir_item *item_of(struct shared_buffer *shared)
{
    return (weir_item *)(void *)shared;
}

/* Runs a get whose goal is set, and waits for its result. The key has been checked. */
ssize_t read_by_key(weir *cache, struct get_op *get, const void *key, size_t key_size);

/* Sets a get's goal to opening a new reader. */
int read_prepare_open(weir *cache, struct get_op *get);

/* Returns the reader that read_prepare_open made. If the get failed, frees it and returns NULL. */
weir_reader *read_take_reader(struct get_op *get, ssize_t result);

/* Sets a get's goal to a range, of the reader's value if there is a reader. */
int read_prepare_range(struct get_op *get, weir_reader *reader, void *buffer, size_t size,
                       uint64_t offset);
