/* weir_writer_peek: opens a reader on a large value that is still being written. The reader gets a
 * private manifest of the fragments that have been appended so far. */
#include <stdlib.h>

#include "engine/api/get.h"
#include "engine/api/set.h"

/* It needs no lock, because a manifest tells its own segments from later ones in the same slots. */
static int open_prefix(weir *cache, struct value_writer *writer, struct value_reader *reader)
{
    uint32_t expiry = writer->record.expiry;
    uint32_t now = clock_now(&cache->env.clock);

    if (!writer->fragments.run_count || is_expired(expiry, now) ||
        !fragment_writer_is_intact(&writer->fragments))
        return -ENOENT;

    /* No index entry matches its empty record_ref, so a lost fragment drops nothing else. */
    struct record manifest = fragment_writer_manifest(&writer->fragments, &writer->record);
    struct lookup found = {.read_context = &cache->read_context,
                           .value = shared_buffer_copy(manifest.value, manifest.value_size),
                           .is_manifest = true};
    if (!found.value)
        return -ENOMEM;

    found.value->ttl_seconds = expiry ? expiry - now : 0;
    return value_reader_open(reader, &found);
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
