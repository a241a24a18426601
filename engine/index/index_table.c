#include "engine/index/index_table.h"

#include <stdlib.h>

#include "base/mmap_alloc.h"
#include "base/thread.h"

enum {
    LOAD_PERCENT = 90,

    /* A shard is large enough that chance cannot overfill it, and small enough to be copied in
     * about a millisecond. Between those limits, there are enough shards for any machine. */
    LEAST_SHARD_BUCKETS = 512,
    MOST_SHARD_BUCKETS = 8192,
    USUAL_SHARDS = 256,

    /* A full bucket holds 7.2 keys, so a new key displaces one with a chance of 1 in 2,275. */
    LEAST_QUOTIENT_BITS = 14,
    MOST_FINGERPRINT_BITS = 58,

    MAX_SEARCHED_BUCKETS = 256,
};

static uint64_t buckets_for(uint64_t objects)
{
    return objects * 100 / LOAD_PERCENT / INDEX_BUCKET_SLOTS + 2;
}

static unsigned shard_bits_for(uint64_t objects)
{
    uint64_t buckets = buckets_for(objects);

    return log2_floor(
        MAX(clamp(buckets / LEAST_SHARD_BUCKETS, 1, USUAL_SHARDS), buckets / MOST_SHARD_BUCKETS));
}

static uint64_t shard_buckets_for(uint64_t objects)
{
    return (buckets_for(objects) >> shard_bits_for(objects)) + 1;
}

/* The largest table gets the longest quotient that its slots hold without an extension. If that is
 * too short, it gets an extension, and leaves in it the bits that smaller tables need. */
struct index_format index_format_for(uint64_t least_objects, uint64_t most_objects,
                                     unsigned location_bits, unsigned meta_bytes)
{
    struct index_format format = {.prefix_bits = shard_bits_for(most_objects),
                                  .tag_shift = location_bits + INDEX_HIT_BITS,
                                  .meta_bytes = meta_bytes};
    unsigned bucket_bits = log2_floor(buckets_for(most_objects)) + 1;
    unsigned growth_bits = bucket_bits - log2_floor(buckets_for(least_objects));
    unsigned quotient_bits = 63 - format.tag_shift;

    if (quotient_bits < LEAST_QUOTIENT_BITS)
        quotient_bits = MAX(quotient_bits + 16, LEAST_QUOTIENT_BITS + growth_bits) - growth_bits;
    format.suffix_range = shard_buckets_for(most_objects)
                          << MIN(quotient_bits, MOST_FINGERPRINT_BITS - bucket_bits);
    return format;
}

static unsigned extension_bytes_for(const struct index_format *format, uint64_t objects)
{
    uint64_t range = format->suffix_range << (format->prefix_bits - shard_bits_for(objects));
    uint64_t largest = (range - 1) / shard_buckets_for(objects) >> (63 - format->tag_shift);

    return largest > UINT16_MAX ? 4 : largest ? 2 : 0;
}

static uint64_t slots_for(uint64_t objects)
{
    return (shard_buckets_for(objects) << shard_bits_for(objects)) * INDEX_BUCKET_SLOTS;
}

static size_t mapped_bytes(const struct index_format *format, uint64_t objects)
{
    return slots_for(objects) *
           (sizeof(uint64_t) + extension_bytes_for(format, objects) + format->meta_bytes);
}

size_t index_table_bytes(const struct index_format *format, uint64_t objects)
{
    return sizeof(struct index_table) + mapped_bytes(format, objects) +
           ((sizeof(struct index_shard) + sizeof(atomic_uint)) << shard_bits_for(objects));
}

struct index_table *index_table_new(const struct index_format *format, uint64_t objects)
{
    struct index_table *table = calloc(1, sizeof *table);
    if (!table)
        return NULL;

    table->format = *format;
    table->objects = objects;
    table->shard_bits = shard_bits_for(objects);
    table->shard_buckets = shard_buckets_for(objects);
    table->extension_bytes = extension_bytes_for(format, objects);
    table->slots = mmap_alloc(mapped_bytes(format, objects));
    table->shards = aligned_alloc(CACHE_LINE_BYTES, sizeof *table->shards << table->shard_bits);
    table->moves = calloc(bit(table->shard_bits), sizeof *table->moves);
    if (!table->slots || !table->shards || !table->moves) {
        index_table_free(table);
        return NULL;
    }

    table->extensions = (void *)(table->slots + slots_for(objects));
    table->metas = (uint8_t *)table->extensions + slots_for(objects) * table->extension_bytes;
    for (uint64_t shard = 0; shard < bit(table->shard_bits); shard++) {
        mutex_init_spinning(&table->shards[shard].lock);
        atomic_init(&table->shards[shard].uncounted, 0);
    }
    return table;
}

void index_table_free(struct index_table *table)
{
    mmap_free((void *)table->slots, mapped_bytes(&table->format, table->objects));
    free(table->shards);
    free((void *)table->moves);
    free(table);
}

void index_store_narrow(void *array, unsigned bytes, uint64_t number, uint32_t value)
{
    if (bytes == 2)
        atomic_store_explicit((_Atomic uint16_t *)array + number, (uint16_t)value,
                              memory_order_release);
    else if (bytes == 4)
        atomic_store_explicit((_Atomic uint32_t *)array + number, value, memory_order_release);
    else if (bytes == 1)
        atomic_store_explicit((_Atomic uint8_t *)array + number, (uint8_t)value,
                              memory_order_release);
}

static uint32_t extension_at(const struct index_table *table, uint64_t number)
{
    return index_load_narrow(table->extensions, table->extension_bytes, number);
}

static uint32_t meta_at(const struct index_table *table, uint64_t number)
{
    return index_load_narrow(table->metas, table->format.meta_bytes, number);
}

/* The slot comes last, so that a reader never pairs it with an earlier entry's extension. */
static void fill_slot(struct index_table *table, uint64_t number, uint64_t word, uint32_t extension,
                      uint32_t meta)
{
    index_store_narrow(table->extensions, table->extension_bytes, number, extension);
    index_store_narrow(table->metas, table->format.meta_bytes, number, meta);
    atomic_store_explicit(&table->slots[number], word, memory_order_release);
}

static void fill_slot_of(struct index_table *table, const struct index_probe *probe, unsigned side,
                         unsigned slot, uint64_t payload, uint32_t meta)
{
    unsigned tag_shift = table->format.tag_shift;

    fill_slot(table, index_table_first_slot(table, probe->shard, probe->buckets[side]) + slot,
              (probe->quotient << 1 | side) << tag_shift | payload,
              (uint32_t)(probe->quotient >> (63 - tag_shift)), meta);
}

static uint64_t empty_slots(const struct index_table *table, uint64_t shard, uint64_t bucket)
{
    _Atomic uint64_t *slots = table->slots + index_table_first_slot(table, shard, bucket);
    uint64_t mask = 0;

    for (unsigned i = 0; i < INDEX_BUCKET_SLOTS; i++)
        mask |= (uint64_t)(atomic_load_explicit(&slots[i], memory_order_relaxed) == 0) << i;
    return mask;
}

/* A bucket to which the entry in `slot` of the step `from` could move. The first two steps are the
 * new key's own buckets. */
struct step {
    uint32_t bucket;
    uint16_t from;
    uint8_t slot;
};

enum { FIRST_STEPS = 2 };

static bool is_on_path(const struct step *steps, unsigned step, uint64_t bucket)
{
    while (step >= FIRST_STEPS && steps[step].bucket != bucket)
        step = steps[step].from;
    return steps[step].bucket == bucket;
}

/* Moves each entry on the path to its other bucket, the last first. Returns the side on which the
 * new key now has an empty slot. */
static unsigned shift_along(struct index_table *table, uint64_t shard, const struct step *steps,
                            unsigned step)
{
    uint64_t empty = index_table_first_slot(table, shard, steps[step].bucket) +
                     lowest_bit(empty_slots(table, shard, steps[step].bucket));

    for (; step >= FIRST_STEPS; step = steps[step].from) {
        uint64_t source =
            index_table_first_slot(table, shard, steps[steps[step].from].bucket) + steps[step].slot;

        fill_slot(table, empty, table->slots[source] ^ bit(table->format.tag_shift),
                  extension_at(table, source), meta_at(table, source));
        atomic_fetch_add(&table->moves[shard], 1);
        table->slots[source] = 0;
        empty = source;
    }
    return step;
}

/* Searches breadth first. Returns the side that has room, or -1 if no empty slot is in reach. */
static int make_room(struct index_table *table, const struct index_probe *probe)
{
    struct step steps[MAX_SEARCHED_BUCKETS];
    unsigned count = FIRST_STEPS;

    steps[0] = (struct step){.bucket = (uint32_t)probe->buckets[0]};
    steps[1] = (struct step){.bucket = (uint32_t)probe->buckets[1]};
    for (unsigned from = 0; from < count && count + INDEX_BUCKET_SLOTS <= MAX_SEARCHED_BUCKETS;
         from++) {
        uint64_t bucket = steps[from].bucket;
        _Atomic uint64_t *slots =
            table->slots + index_table_first_slot(table, probe->shard, bucket);
        unsigned first_new = count;

        for (unsigned i = 0; i < INDEX_BUCKET_SLOTS; i++) {
            uint64_t other =
                index_table_other_bucket(table, bucket, slots[i] >> (table->format.tag_shift + 1));

            __builtin_prefetch(table->slots + index_table_first_slot(table, probe->shard, other));
            if (!is_on_path(steps, from, other))
                steps[count++] = (struct step){(uint32_t)other, (uint16_t)from, (uint8_t)i};
        }
        for (unsigned step = first_new; step < count; step++) {
            if (empty_slots(table, probe->shard, steps[step].bucket))
                return (int)shift_along(table, probe->shard, steps, step);
        }
    }
    return -1;
}

/* The first bucket is preferred while it has room to spare, since a get looks there first. */
bool index_table_insert(struct index_table *table, const struct index_probe *probe,
                        uint64_t payload, uint32_t meta)
{
    uint64_t empty = empty_slots(table, probe->shard, probe->buckets[0]);
    uint64_t other =
        count_bits(empty) > 2 ? 0 : empty_slots(table, probe->shard, probe->buckets[1]);
    int side = count_bits(other) > count_bits(empty);

    empty = side ? other : empty;
    if (!empty) {
        side = make_room(table, probe);
        if (side < 0)
            return false;
        empty = empty_slots(table, probe->shard, probe->buckets[side]);
    }
    fill_slot_of(table, probe, (unsigned)side, lowest_bit(empty), payload, meta);
    return true;
}

uint64_t index_table_displace(struct index_table *table, const struct index_probe *probe,
                              uint64_t payload)
{
    unsigned slot = probe->quotient % INDEX_BUCKET_SLOTS;
    uint64_t number = index_table_first_slot(table, probe->shard, probe->buckets[0]) + slot;
    uint64_t word = atomic_exchange(&table->slots[number], 0);

    fill_slot_of(table, probe, 0, slot, payload, 0);
    return index_table_entry(table, number, word).location;
}

static struct fingerprint fingerprint_at(const struct index_table *table, uint64_t shard,
                                         uint64_t bucket, uint64_t word, uint64_t extension)
{
    const struct index_format *format = &table->format;
    uint64_t quotient = extension << (63 - format->tag_shift) | word >> (format->tag_shift + 1);
    uint64_t first =
        word & bit(format->tag_shift) ? index_table_other_bucket(table, bucket, quotient) : bucket;
    uint64_t within_shard = quotient * table->shard_buckets + first;

    return (struct fingerprint){shard << (format->prefix_bits - table->shard_bits) |
                                    within_shard / format->suffix_range,
                                within_shard % format->suffix_range};
}

static void clear_shards(struct index_table *table, uint64_t first, uint64_t end)
{
    for (uint64_t number = index_table_first_slot(table, first, 0);
         number < index_table_first_slot(table, end, 0); number++)
        atomic_store_explicit(&table->slots[number], 0, memory_order_relaxed);
}

bool index_table_copy_shard(struct index_table *table, uint64_t shard)
{
    struct index_table *next = table->next;
    unsigned split_bits = next->shard_bits - table->shard_bits;
    uint64_t first = index_table_first_slot(table, shard, 0);

    for (uint64_t i = 0; i < table->shard_buckets * INDEX_BUCKET_SLOTS; i++) {
        uint64_t word = table->slots[first + i];
        if (!word)
            continue;

        struct index_probe probe =
            index_table_probe(next, fingerprint_at(table, shard, i / INDEX_BUCKET_SLOTS, word,
                                                   extension_at(table, first + i)));
        if (!index_table_insert(next, &probe, word & (bit(table->format.tag_shift) - 1),
                                meta_at(table, first + i))) {
            clear_shards(next, shard << split_bits, (shard + 1) << split_bits);
            return false;
        }
    }
    return true;
}

static void discard_prefix(void *array, size_t element_bytes, uint64_t start, uint64_t end)
{
    size_t from = start * element_bytes;

    /* The page on the border with the shard before was kept when that was discarded. */
    from -= MIN(from, mmap_page_bytes());
    mmap_discard((uint8_t *)array + from, end * element_bytes - from);
}

void index_table_discard_through(struct index_table *table, uint64_t shard)
{
    uint64_t start = index_table_first_slot(table, shard, 0);
    uint64_t end = index_table_first_slot(table, shard + 1, 0);
    size_t bytes = align_up(mapped_bytes(&table->format, table->objects), mmap_page_bytes());

    /* Or else the kernel would fill what is discarded again, to make huge pages of it. */
    if (shard == 0)
        mmap_avoid_huge_pages((void *)table->slots, bytes);

    if (shard + 1 == bit(table->shard_bits)) {
        mmap_discard((void *)table->slots, bytes);
        return;
    }
    discard_prefix((void *)table->slots, sizeof(uint64_t), start, end);
    discard_prefix(table->extensions, table->extension_bytes, start, end);
    discard_prefix(table->metas, table->format.meta_bytes, start, end);
}
