/* A reader of a value that is still being written, through a head that lies only in memory. */
#include <stdlib.h>

#include "engine/api/get.h"
#include "engine/api/set.h"

/* Returns NULL when out of memory. */
static struct block *head_so_far(const struct upload *upload)
{
    struct block *block = block_new(HEAD_FIXED_BYTES + (size_t)upload->run_count * RUN_BYTES, 1);
    struct head head = {.piece_bytes = upload->limits->piece_bytes,
                        .runs = upload->head + HEAD_FIXED_BYTES};
    if (!block)
        return NULL;

    for (uint32_t number = 0; number < upload->run_count; number++) {
        head.value_size += head_run(&head, number).bytes;
        head.last_sequence = MAX(head.last_sequence, upload->sequences[number]);
    }
    head_write(&head, block->data);
    memcpy(block->data + HEAD_FIXED_BYTES, head.runs, block->size - HEAD_FIXED_BYTES);
    return block;
}

/* It needs no lock: a slot that is reused after its piece was seen there gets a sequence number
 * above all of the upload's. */
static int open_prefix(weir *cache, const struct upload *upload, struct version *version)
{
    uint32_t expiry = upload->record.expiry;
    uint32_t now = clock_now(&cache->services.clock);

    if (!upload->run_count || is_expired(expiry, now) || !upload_pieces_remain(upload))
        return -ENOENT;

    /* No index entry matches its empty sighting, so a lost piece drops nothing else. */
    struct lookup found = {
        .sources = &cache->sources, .value = head_so_far(upload), .is_head = true};
    if (!found.value)
        return -ENOMEM;

    found.value->ttl_seconds = expiry ? expiry - now : 0;
    return version_open(version, &found);
}

int weir_writer_peek(weir_writer *writer, weir_reader **reader)
{
    if (!reader)
        return fail(-EINVAL, "weir_writer_peek: the place for the reader is NULL");
    *reader = NULL;

    int rc = write_check_writer(writer);
    if (rc < 0)
        return rc;

    weir_reader *opened = malloc(sizeof *opened);
    rc = opened ? open_prefix(writer->cache, &writer->upload, &opened->version) : -ENOMEM;
    if (rc < 0) {
        free(opened);
        return rc == -ENOMEM ? fail_no_memory() : rc;
    }

    opened->cache = writer->cache;
    *reader = opened;
    return 0;
}
