#include "edge/http/store/purge_epochs.h"

#include "base/bytes.h"
#include "edge/http/store/entry.h"

int purge_epochs_init(struct purge_epochs *purge_epochs, struct purged_prefixes *prefixes)
{
    purge_epochs->prefixes = prefixes;
    return random_bytes(&purge_epochs->secret, sizeof purge_epochs->secret);
}

uint64_t purge_epochs_hash(const struct purge_epochs *purge_epochs, const void *data, size_t size)
{
    return hash_bytes(&purge_epochs->secret, data, size);
}

static _Atomic uint64_t *cell_of(struct purge_epochs *purge_epochs, const struct name *name)
{
    return &purge_epochs->cells[purge_epochs_hash(purge_epochs, name->bytes, name->size) %
                                PURGE_EPOCH_CELLS];
}

uint64_t purge_epochs_now(struct purge_epochs *purge_epochs)
{
    return purge_epochs->serial;
}

void purge_epochs_raise(struct purge_epochs *purge_epochs, const struct name *name)
{
    _Atomic uint64_t *cell = cell_of(purge_epochs, name);
    uint64_t serial = ++purge_epochs->serial;

    for (uint64_t seen = *cell;
         seen < serial && !atomic_compare_exchange_weak(cell, &seen, serial);)
        continue;
}

uint64_t purge_epochs_last(struct purge_epochs *purge_epochs, const struct name *url,
                           struct string_view tags)
{
    uint64_t of_url = *cell_of(purge_epochs, url);
    uint64_t of_prefix = purged_prefixes_find(purge_epochs->prefixes, name_text(url)).serial;
    const struct bucket_claim *claim = purge_epochs_claim(purge_epochs, url);
    uint64_t of_claim = claim ? claim->serial : 0;
    uint64_t last = MAX(MAX(of_url, of_prefix), of_claim);
    struct name name;

    for (struct string_view tag; entry_next_tag(&tags, &tag);) {
        uint64_t of_tag = name_of_tag(&name, tag) ? *cell_of(purge_epochs, &name) : UINT64_MAX;
        last = MAX(last, of_tag);
    }
    return last;
}

void purge_epochs_set_claim(struct purge_epochs *purge_epochs, unsigned bucket, uint64_t number)
{
    struct bucket_claim *claim = &purge_epochs->claims[bucket];

    if (claim->number != number) {
        claim->serial = ++purge_epochs->serial;
        claim->number = number;
    }
}
