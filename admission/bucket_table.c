#include "admission/bucket_table.h"

#include <sys/mman.h>

#include "base/mmap_alloc.h"

/* Splits are published in small groups, so that few updates fall between copy and publication. */
enum { SPLITS_AT_ONCE = 512 };

#define HUGE_PAGE_BYTES (2 * MIB)

static size_t bytes_of(const struct bucket_table *table, uint64_t buckets)
{
    return buckets * table->bucket_words * sizeof(uint64_t);
}

/* A huge page at the table's end would be resident but mostly unused. */
static void allow_huge_pages(struct bucket_table *table, uint64_t buckets)
{
    uintptr_t start = (uintptr_t)table->words;
    uintptr_t end = align_down(start + bytes_of(table, buckets), HUGE_PAGE_BYTES);

    if (end > start + bytes_of(table, bucket_table_count(table)))
        (void)madvise((void *)table->words, end - start, MADV_HUGEPAGE);
}

static void publish(struct bucket_table *table, uint64_t buckets)
{
    atomic_store_explicit(&table->shape, buckets << 8 | log2_floor(buckets / table->base),
                          memory_order_release);
}

bool bucket_table_init(struct bucket_table *table, unsigned bucket_words, uint64_t buckets,
                       uint64_t max_buckets)
{
    *table = (struct bucket_table){
        .bucket_words = bucket_words, .max_buckets = MAX(buckets, max_buckets), .cursor = 1};

    /* Buckets are loaded evenly only when a level is complete, so one ends at the largest size. */
    table->base = table->max_buckets;
    while (table->base > buckets)
        table->base /= 2;

    table->words = mmap_alloc(bytes_of(table, table->max_buckets));
    if (!table->words)
        return false;

    (void)madvise((void *)table->words, bytes_of(table, table->max_buckets), MADV_NOHUGEPAGE);
    allow_huge_pages(table, buckets);
    publish(table, buckets);
    return true;
}

void bucket_table_destroy(struct bucket_table *table)
{
    mmap_free((void *)table->words, bytes_of(table, table->max_buckets));
}

void bucket_table_grow(struct bucket_table *table, uint64_t buckets)
{
    buckets = MIN(buckets, table->max_buckets);
    allow_huge_pages(table, buckets);

    for (uint64_t count = bucket_table_count(table); count < buckets;) {
        uint64_t level_start = table->base * power_of_two_below(count / table->base);
        uint64_t end = MIN(MIN(buckets, 2 * level_start), count + SPLITS_AT_ONCE);
        uint64_t distance = level_start * table->bucket_words;

        for (uint64_t at = count * table->bucket_words; at < end * table->bucket_words; at++)
            RELAXED_STORE(table->words[at], RELAXED_LOAD(table->words[at - distance]));
        count = end;
        publish(table, count);
    }
}

void bucket_table_transfer(struct bucket_table *table, const struct state_stream *stream)
{
    uint64_t count = bucket_table_count(table);
    uint64_t header[] = {table->base, count, RELAXED_LOAD(table->cursor)};

    if (!state_transfer(stream, header, sizeof header) || header[0] != table->base ||
        header[1] != count || header[2] >> 16 >= count)
        return;
    RELAXED_STORE(table->cursor, header[2]);

    for (size_t at = 0, end = bytes_of(table, count); at < end; at += STATE_BLOCK_BYTES) {
        if (!state_transfer(stream, (char *)table->words + at, MIN(end - at, STATE_BLOCK_BYTES)))
            return;
    }
}

bool bucket_table_claim_sweep(struct bucket_table *table, double *buckets_due, struct sweep *sweep)
{
    if (*buckets_due < 1)
        return false;

    uint64_t cursor = RELAXED_LOAD(table->cursor);
    uint64_t next;
    do {
        uint64_t count = MAX(bucket_table_count(table), cursor >> 16);

        *sweep = (struct sweep){.first = cursor >> 16,
                                .end = MIN((cursor >> 16) + (uint64_t)*buckets_due, count),
                                .pass = (uint16_t)cursor};
        next = sweep->end < count ? sweep->end << 16 | sweep->pass : (uint16_t)(sweep->pass + 1);
    } while (!atomic_compare_exchange_weak_explicit(&table->cursor, &cursor, next,
                                                    memory_order_relaxed, memory_order_relaxed));

    *buckets_due -= (double)(sweep->end - sweep->first);
    return true;
}
