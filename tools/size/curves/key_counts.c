#include "tools/size/curves/key_counts.h"

#include <math.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"

enum { PREFETCH_AHEAD = 8, LEAST_FITTED_RANKS = 4 };

struct entry {
    uint64_t hash;
    uint64_t bytes;
    uint64_t gets;
};

struct key_counts {
    struct sample keys;
    uint64_t bytes;
};

struct key_counts *key_counts_new(uint64_t max_keys)
{
    struct key_counts *counter = calloc(1, sizeof *counter);

    if (counter &&
        sample_init(&counter->keys, (struct sampling){1, max_keys}, sizeof(struct entry)) < 0) {
        key_counts_free(counter);
        return NULL;
    }
    return counter;
}

void key_counts_free(struct key_counts *counter)
{
    if (counter)
        sample_destroy(&counter->keys);
    free(counter);
}

static void on_removal(void *counter, const void *entry)
{
    ((struct key_counts *)counter)->bytes -= ((const struct entry *)entry)->bytes;
}

int key_counts_run(struct key_counts *counter, const struct access *accesses, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const struct access *access = &accesses[i];

        if (access->hash > counter->keys.threshold || access->kind == ACCESS_DELETE)
            continue;
        if (i + PREFETCH_AHEAD < count)
            sample_prefetch(&counter->keys, accesses[i + PREFETCH_AHEAD].hash);

        struct entry *entry = sample_find(&counter->keys, access->hash);
        if (!entry) {
            entry = sample_add(&counter->keys, access->hash);
            if (!entry)
                return -ENOMEM;
            entry->bytes = 0;
        }

        /* A get that missed may have had no size. */
        if (!entry->bytes) {
            entry->bytes = access->bytes;
            counter->bytes += access->bytes;
        }
        entry->gets += access->kind == ACCESS_GET;
        sample_keep_limit(&counter->keys, on_removal, counter);
    }
    return 0;
}

double key_counts_sample_rate(const struct key_counts *counter)
{
    return threshold_rate(counter->keys.threshold);
}

struct amount key_counts_footprint(const struct key_counts *counter)
{
    double rate = key_counts_sample_rate(counter);

    return (struct amount){(double)counter->keys.count / rate, (double)counter->bytes / rate};
}

static int most_first(const void *a, const void *b)
{
    return (*(const uint64_t *)a < *(const uint64_t *)b) -
           (*(const uint64_t *)a > *(const uint64_t *)b);
}

/* Fits by least squares at geometrically spaced ranks, so that the long tail does not dominate. The
 * fit skips the very top ranks, which a sample would miss, so that every sample gives about the
 * same slope. Sampling multiplies ranks by a constant, which does not change the slope. */
static double fit_zipf(const uint64_t *gets, size_t repeated, size_t keys)
{
    double points = 0, sum_x = 0, sum_y = 0, sum_xx = 0, sum_xy = 0;

    for (size_t rank = keys / 2048 + 1; rank <= repeated; rank += rank / 8 + 1) {
        double x = log((double)rank);
        double y = log((double)gets[rank - 1]);

        points++;
        sum_x += x;
        sum_y += y;
        sum_xx += x * x;
        sum_xy += x * y;
    }
    if (points < LEAST_FITTED_RANKS)
        return NAN;
    return fabs((points * sum_xy - sum_x * sum_y) / (points * sum_xx - sum_x * sum_x));
}

/* Computes the share of the top keys by subtracting that of all others, because the others' sum
 * varies little between samples. */
static double top_share(const uint64_t *gets, size_t repeated, size_t keys, size_t top,
                        double expected_gets)
{
    double others = (double)(keys - MAX(repeated, top));

    for (size_t rank = top; rank < repeated; rank++)
        others += (double)gets[rank];
    return top ? fmax(1 - others / expected_gets, (double)top / (double)keys) : NAN;
}

int key_counts_popularity(const struct key_counts *counter, uint64_t gets,
                          struct popularity *popularity)
{
    uint64_t *counts = calloc(counter->keys.count + 1, sizeof *counts);
    double expected_gets = (double)gets * key_counts_sample_rate(counter);
    const struct entry *entry;
    size_t keys = 0;
    size_t repeated = 0;

    if (!counts)
        return fail_no_memory();
    for (size_t at = 0; (entry = sample_next(&counter->keys, &at));) {
        keys += entry->gets > 0;
        if (entry->gets > 1)
            counts[repeated++] = entry->gets;
    }
    qsort(counts, repeated, sizeof *counts, most_first);

    *popularity = (struct popularity){
        .one_hit_wonders = keys ? (double)(keys - repeated) / (double)keys : NAN,
        .zipf_alpha = fit_zipf(counts, repeated, keys),
        .top_tenth = top_share(counts, repeated, keys, keys / 10, expected_gets)};
    free(counts);
    return 0;
}
