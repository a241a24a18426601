#include "edge/http/store/purge_epochs.h"

#include "base/bytes.h"
#include "edge/http/store/entry.h"

int fences_init(struct fences *fences)
{
    return random_bytes(&fences->secret, sizeof fences->secret);
}

uint64_t fences_hash(const struct fences *fences, const void *data, size_t size)
{
    return hash_bytes(&fences->secret, data, size);
}

static _Atomic uint64_t *cell_of(struct fences *fences, const struct name *name)
{
    return &fences->cells[fences_hash(fences, name->bytes, name->size) % FENCE_CELLS];
}

uint64_t fences_now(struct fences *fences)
{
    return fences->serial;
}

void fences_raise(struct fences *fences, const struct name *name)
{
    _Atomic uint64_t *cell = name ? cell_of(fences, name) : &fences->of_everything;
    uint64_t serial = ++fences->serial;

    for (uint64_t seen = *cell;
         seen < serial && !atomic_compare_exchange_weak(cell, &seen, serial);)
        continue;
}

uint64_t fences_last(struct fences *fences, const struct name *url, struct view tags)
{
    uint64_t of_url = *cell_of(fences, url);
    uint64_t last = fences->of_everything;
    struct name name;

    last = MAX(last, of_url);
    for (struct view tag; entry_next_tag(&tags, &tag);) {
        uint64_t of_tag = name_of_tag(&name, tag) ? *cell_of(fences, &name) : UINT64_MAX;
        last = MAX(last, of_tag);
    }
    return last;
}
