#include "bench/load/drives.h"

#include <stdlib.h>

#include "base/error.h"

int drives_init(struct drives *drives, const struct cache_setup *cache, double over_provisioning,
                unsigned streams)
{
    size_t count = cache_setup_device_count(cache);

    if (!count)
        return fail(-EINVAL, "a cache without devices has no drive to model");

    drives->models = calloc(count, sizeof(struct ssd_model *));
    if (!drives->models)
        return fail_no_memory();

    for (; drives->count < count; drives->count++) {
        struct ssd_shape shape = {.capacity_bytes = cache_setup_device_bytes(cache, drives->count),
                                  .over_provisioning = over_provisioning,
                                  .streams = streams};

        int rc = ssd_model_new(shape, &drives->models[drives->count]);
        if (rc < 0)
            return rc;
    }
    return 0;
}

void drives_free(struct drives *drives)
{
    for (size_t i = 0; i < drives->count; i++)
        ssd_model_free(drives->models[i]);
    free(drives->models);
    *drives = (struct drives){0};
}

/* The journal's stream keeps a handle to itself, and the others share the rest in turn. */
static unsigned fold_stream(unsigned stream, unsigned handles)
{
    return handles == 1 || stream == 0 ? 0 : 1 + (stream - 1) % (handles - 1);
}

void drives_observe_write(void *drives, size_t device, uint64_t offset, uint64_t size,
                          unsigned stream)
{
    const struct drives *all = drives;

    if (device < all->count)
        ssd_model_write(all->models[device], offset, size,
                        fold_stream(stream, ssd_model_shape(all->models[device]).streams));
}

void drives_observe_discard(void *drives, size_t device, uint64_t offset, uint64_t size)
{
    const struct drives *all = drives;

    if (device < all->count)
        ssd_model_discard(all->models[device], offset, size);
}

struct ssd_counts drives_counts(const struct drives *drives)
{
    struct ssd_counts total = {0};

    for (size_t i = 0; i < drives->count; i++) {
        struct ssd_counts counts = ssd_model_counts(drives->models[i]);

        total.host_bytes += counts.host_bytes;
        total.nand_bytes += counts.nand_bytes;
        total.erased_blocks += counts.erased_blocks;
        total.discarded_bytes += counts.discarded_bytes;
    }
    return total;
}
