/* The handles that gets return. An item is a block under another name. */
#pragma once

#include "engine/api/cache.h"
#include "engine/read/get_op.h"

struct weir_reader {
    weir *cache;
    struct version version;
};

static inline weir_item *item_of(struct block *block)
{
    return (weir_item *)(void *)block;
}

/* Runs a get whose goal is set, and waits for its result. The key has been checked. */
ssize_t read_by_key(weir *cache, struct get *get, const void *key, size_t key_size);

/* Sets a get's goal to opening a new reader. */
int read_prepare_open(weir *cache, struct get *get);

/* The reader of a get that was prepared so; NULL, and freed, if the get failed. */
weir_reader *read_take_reader(struct get *get, ssize_t result);

/* Sets a get's goal to a range, of the reader's version if there is a reader. */
int read_prepare_range(struct get *get, weir_reader *reader, void *buffer, size_t size,
                       uint64_t offset);
