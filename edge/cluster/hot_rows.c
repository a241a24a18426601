#include "edge/cluster/hot_rows.h"

#include "base/bytes.h"
#include "base/error.h"

enum { LEAST_MEMORY_BYTES = 8 * 1024 * 1024 };

struct piece_key {
    uint8_t bytes[sizeof(struct key) + 2 * sizeof(uint64_t)];
    size_t size;
};

int hot_rows_open(uint64_t memory_bytes, weir **rows)
{
    char memory[NUMBER_DIGITS + 1];

    *rows = NULL;
    if (memory_bytes < LEAST_MEMORY_BYTES)
        return 0;

    weir_options *options = weir_options_new();
    if (!options)
        return fail_no_memory();

    *write_number(memory, memory_bytes) = '\0';
    int rc = weir_options_set(options, "memory", memory);
    if (rc == 0)
        rc = weir_options_set(options, "forecast", "off");
    if (rc == 0)
        rc = weir_open(options, rows);
    weir_options_free(options);
    return rc < 0 ? fail(rc, "hot_memory: %s", weir_error()) : 0;
}

static void make_key(struct piece_key *to, const struct hot_piece *piece)
{
    struct key key;

    key_locate(&key, KEY_CHUNK, piece->cache_key, piece->start);
    memcpy(to->bytes, key.bytes, key.size);
    store64(to->bytes + key.size, piece->id);
    store64(to->bytes + key.size + sizeof(uint64_t), piece->size);
    to->size = key.size + 2 * sizeof(uint64_t);
}

struct chunk *hot_rows_get(weir *rows, const struct hot_piece *piece)
{
    struct piece_key key;
    weir_item *item = NULL;

    make_key(&key, piece);
    return rows && weir_get_pinned(rows, key.bytes, key.size, &item) == 0 ? chunk_from_item(item)
                                                                          : NULL;
}

bool hot_rows_contain(weir *rows, const struct hot_piece *piece)
{
    struct piece_key key;

    make_key(&key, piece);
    return rows && weir_contains(rows, key.bytes, key.size) == 1;
}

/* A piece that is not kept is only read from its holders again. */
void hot_rows_put(weir *rows, const struct hot_piece *piece, const void *data)
{
    struct piece_key key;

    make_key(&key, piece);
    if (rows && weir_contains(rows, key.bytes, key.size) != 1)
        (void)weir_set(rows, key.bytes, key.size, data, piece->size, 0);
}
