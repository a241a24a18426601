/* A reader of a value that is still being written, through a head that lies only in memory. */
#include <stdlib.h>

#include "engine/api/get.h"
#include "engine/api/set.h"

/* Returns NULL when out of memory. */
static struct shared_buffer *manifest_so_far(const struct value_writer *value_writer)
{
    struct shared_buffer *shared =
        shared_buffer_new(MANIFEST_FIXED_BYTES + (size_t)value_writer->run_count * RUN_BYTES, 1);
    struct manifest manifest = {.fragment_bytes = value_writer->limits->fragment_bytes,
                                .runs = value_writer->manifest + MANIFEST_FIXED_BYTES};
    if (!shared)
        return NULL;

    for (uint32_t number = 0; number < value_writer->run_count; number++) {
        manifest.value_size += manifest_run(&manifest, number).bytes;
        manifest.last_sequence = MAX(manifest.last_sequence, value_writer->sequences[number]);
    }
    manifest_write(&manifest, shared->data);
    memcpy(shared->data + MANIFEST_FIXED_BYTES, manifest.runs, shared->size - MANIFEST_FIXED_BYTES);
    return shared;
}

/* It needs no lock: a slot that is reused after its piece was seen there gets a sequence number
 * above all of the upload's. */
static int open_prefix(weir *cache, const struct value_writer *value_writer,
                       struct value_reader *value_reader)
{
    uint32_t expiry = value_writer->record.expiry;
    uint32_t now = clock_now(&cache->env.clock);

    if (!value_writer->run_count || is_expired(expiry, now) ||
        !value_writer_fragments_remain(value_writer))
        return -ENOENT;

    /* No index entry matches its empty sighting, so a lost piece drops nothing else. */
    struct lookup found = {.read_context = &cache->read_context,
                           .value = manifest_so_far(value_writer),
                           .is_manifest = true};
    if (!found.value)
        return -ENOMEM;

    found.value->ttl_seconds = expiry ? expiry - now : 0;
    return value_reader_open(value_reader, &found);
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
    rc =
        opened ? open_prefix(writer->cache, &writer->value_writer, &opened->value_reader) : -ENOMEM;
    if (rc < 0) {
        free(opened);
        return rc == -ENOMEM ? fail_no_memory() : rc;
    }

    opened->cache = writer->cache;
    *reader = opened;
    return 0;
}
