#include "tools/size/curves/sample.h"

#include "base/bytes.h"
#include "base/error.h"
#include "base/mmap_alloc.h"

enum { FIRST_SLOTS = 256 };

uint64_t threshold_for(double rate)
{
    return rate >= 1 ? UINT64_MAX : MAX((uint64_t)(rate * 0x1p64), 1);
}

int sample_init(struct sample *sample, struct sampling sampling, size_t entry_bytes)
{
    *sample = (struct sample){.threshold = threshold_for(sampling.rate),
                              .max_keys = sampling.max_keys ? sampling.max_keys : UINT64_MAX,
                              .slot_count = FIRST_SLOTS,
                              .entry_bytes = entry_bytes,
                              .slots = mmap_alloc(FIRST_SLOTS * entry_bytes)};
    return sample->slots ? 0 : fail_no_memory();
}

void sample_destroy(struct sample *sample)
{
    mmap_free(sample->slots, sample->slot_count * sample->entry_bytes);
}

static uint8_t *entry_at(const struct sample *sample, size_t slot)
{
    return sample->slots + (slot & (sample->slot_count - 1)) * sample->entry_bytes;
}

/* The key's entry, or the free one where it belongs. The hash's high bits are not even here. */
static uint8_t *probe(const struct sample *sample, uint64_t hash)
{
    for (size_t slot = hash;; slot++) {
        uint8_t *entry = entry_at(sample, slot);

        if (load64(entry) == hash || !load64(entry))
            return entry;
    }
}

void *sample_find(const struct sample *sample, uint64_t hash)
{
    uint8_t *entry = probe(sample, hash);

    return load64(entry) ? entry : NULL;
}

void *sample_next(const struct sample *sample, size_t *at)
{
    while (*at < sample->slot_count) {
        uint8_t *entry = entry_at(sample, (*at)++);

        if (load64(entry))
            return entry;
    }
    return NULL;
}

static bool grow(struct sample *sample)
{
    struct sample larger = *sample;
    const uint8_t *entry;

    larger.slot_count *= 2;
    larger.slots = mmap_alloc(larger.slot_count * larger.entry_bytes);
    if (!larger.slots)
        return false;

    for (size_t at = 0; (entry = sample_next(sample, &at));)
        memcpy(probe(&larger, load64(entry)), entry, larger.entry_bytes);
    sample_destroy(sample);
    *sample = larger;
    return true;
}

void *sample_add(struct sample *sample, uint64_t hash)
{
    if (sample->count >= sample->slot_count / 4 * 3 && !grow(sample)) {
        error_set("out of memory after %zu keys (a sampled method needs little)", sample->count);
        return NULL;
    }

    uint8_t *entry = probe(sample, hash);
    memset(entry, 0, sample->entry_bytes);
    store64(entry, hash);
    sample->count++;
    return entry;
}

void sample_remove(struct sample *sample, void *entry)
{
    size_t mask = sample->slot_count - 1;
    size_t hole = (size_t)((uint8_t *)entry - sample->slots) / sample->entry_bytes;
    uint64_t hash;

    for (size_t at = hole + 1; (hash = load64(entry_at(sample, at))); at++) {
        if (((at - hash) & mask) >= at - hole) {
            memcpy(entry_at(sample, hole), entry_at(sample, at), sample->entry_bytes);
            hole = at;
        }
    }
    store64(entry_at(sample, hole), 0);
    sample->count--;
}

void sample_keep_limit(struct sample *sample, void (*on_removal)(void *context, const void *entry),
                       void *context)
{
    while (sample->count > sample->max_keys) {
        sample->threshold = threshold_lowered(sample->threshold);

        for (size_t slot = 0; slot < sample->slot_count; slot++) {
            uint8_t *entry = entry_at(sample, slot);

            /* A removal may move another key into the slot. */
            while (load64(entry) > sample->threshold) {
                on_removal(context, entry);
                sample_remove(sample, entry);
            }
        }
    }
}
