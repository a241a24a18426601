#include "bench/load/verifier.h"

#include <stdlib.h>

#include "base/error.h"
#include "base/hash.h"

enum { CHANGE_SLOTS = 1 << 20, VERSION_BITS_PER_THREAD = 50 };

int verifier_init(struct verifier *verifier, const struct payload *payload, size_t thread,
                  bool runs_alone)
{
    *verifier = (struct verifier){
        .payload = payload,
        .next_version = (uint64_t)thread << VERSION_BITS_PER_THREAD,
        .value = malloc(payload->max_value_bytes),
        .changes = runs_alone ? calloc(CHANGE_SLOTS, sizeof *verifier->changes) : NULL,
    };
    return verifier->value && (verifier->changes || !runs_alone) ? 0 : fail_no_memory();
}

void verifier_free(struct verifier *verifier)
{
    free(verifier->value);
    free(verifier->changes);
}

static struct change *slot_of(const struct verifier *verifier, uint64_t object)
{
    return &verifier->changes[hash_mix(object) % CHANGE_SLOTS];
}

static uint64_t change(struct verifier *verifier, uint64_t object)
{
    if (verifier->changes)
        *slot_of(verifier, object) = (struct change){object, verifier->next_version};
    return verifier->next_version++;
}

const void *verifier_set(struct verifier *verifier, uint64_t object, size_t size)
{
    payload_stamp(verifier->payload, object, change(verifier, object), verifier->value, size);
    return verifier->value;
}

void verifier_delete(struct verifier *verifier, uint64_t object)
{
    change(verifier, object);
}

uint64_t verifier_oldest(const struct verifier *verifier, uint64_t object)
{
    const struct change *latest = verifier->changes ? slot_of(verifier, object) : NULL;

    return latest && latest->object == object ? latest->version : 0;
}

const char *verifier_check(const struct verifier *verifier, uint64_t object, uint64_t oldest,
                           const void *value, size_t size)
{
    uint64_t version = 0;

    if (!payload_check(verifier->payload, object, value, size, &version))
        return "damaged bytes, or another key's";
    return version < oldest ? "a value that had been overwritten or deleted" : NULL;
}
