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

struct census {
    struct sample keys;
    uint64_t bytes;
};

struct census *census_new(uint64_t max_keys)
{
    struct census *census = calloc(1, sizeof *census);

    if (census &&
        sample_init(&census->keys, (struct sampling){1, max_keys}, sizeof(struct entry)) < 0) {
        census_free(census);
        return NULL;
    }
    return census;
}

void census_free(struct census *census)
{
    if (census)
        sample_destroy(&census->keys);
    free(census);
}

static void leave(void *census, const void *entry)
{
    ((struct census *)census)->bytes -= ((const struct entry *)entry)->bytes;
}

int census_run(struct census *census, const struct access *accesses, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const struct access *access = &accesses[i];

        if (access->hash > census->keys.threshold || access->kind == ACCESS_DELETE)
            continue;
        if (i + PREFETCH_AHEAD < count)
            sample_prefetch(&census->keys, accesses[i + PREFETCH_AHEAD].hash);

        struct entry *entry = sample_find(&census->keys, access->hash);
        if (!entry) {
            entry = sample_add(&census->keys, access->hash);
            if (!entry)
                return -ENOMEM;
            entry->bytes = access->bytes;
            census->bytes += access->bytes;
        }
        entry->gets += access->kind == ACCESS_GET;
        sample_keep_limit(&census->keys, leave, census);
    }
    return 0;
}

double census_sample_rate(const struct census *census)
{
    return threshold_rate(census->keys.threshold);
}

struct amount census_footprint(const struct census *census)
{
    double rate = census_sample_rate(census);

    return (struct amount){(double)census->keys.count / rate, (double)census->bytes / rate};
}

static int most_first(const void *a, const void *b)
{
    return (*(const uint64_t *)a < *(const uint64_t *)b) -
           (*(const uint64_t *)a > *(const uint64_t *)b);
}

/* Least squares at ranks that grow geometrically, so that the long tail does not outvote the rest.
 * The fit starts below the very top, which a sample misses, so that every sample gives about the
 * same slope. A sample's ranks are the true ones times a constant, which leaves a slope as it is.
 */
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

/* What the other keys leave: their sum is steady in a sample, while that of the top is not. */
static double top_share(const uint64_t *gets, size_t repeated, size_t keys, size_t top,
                        double expected_gets)
{
    double others = (double)(keys - MAX(repeated, top));

    for (size_t rank = top; rank < repeated; rank++)
        others += (double)gets[rank];
    return top ? fmax(1 - others / expected_gets, (double)top / (double)keys) : NAN;
}

int census_popularity(const struct census *census, uint64_t gets, struct popularity *popularity)
{
    uint64_t *counts = calloc(census->keys.count + 1, sizeof *counts);
    double expected_gets = (double)gets * census_sample_rate(census);
    const struct entry *entry;
    size_t keys = 0;
    size_t repeated = 0;

    if (!counts)
        return fail_no_memory();
    for (size_t at = 0; (entry = sample_next(&census->keys, &at));) {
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
