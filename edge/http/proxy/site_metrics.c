#include "edge/http/proxy/site_metrics.h"

#include <pthread.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "base/bytes.h"
#include "base/hash.h"

enum { TABLE_SLOTS = 2048 };

_Static_assert(TABLE_SLOTS >= 2 * MAX_COUNTED_SITES, "a search must meet an empty slot soon");

struct counted_site {
    char *name;
    struct worker_counters {
        _Alignas(CACHE_LINE_BYTES) struct site_counters counters;
    } of_worker[];
};

/* Sites are only ever added. The atomics are stored under the lock, and are seq_cst. */
struct site_metrics {
    size_t worker_count;
    struct counted_site *other; /* also takes a site for which there is no memory */
    atomic_bool is_other_used;

    pthread_mutex_t lock;
    _Atomic size_t count;
    struct counted_site *list[MAX_COUNTED_SITES];
    _Atomic(struct counted_site *) table[TABLE_SLOTS]; /* open addressing, by the name's hash */
};

static struct counted_site *new_site(const struct site_metrics *metrics, const char *name)
{
    size_t size =
        sizeof(struct counted_site) + metrics->worker_count * sizeof(struct worker_counters);
    struct counted_site *site = aligned_alloc(CACHE_LINE_BYTES, size);
    char *copy = strdup(name);

    if (!site || !copy) {
        free(site);
        free(copy);
        return NULL;
    }
    memset(site, 0, size);
    site->name = copy;
    return site;
}

static void free_site(struct counted_site *site)
{
    free(site->name);
    free(site);
}

/* Returns the site, or NULL. `*slot` is then the empty one where it belongs. */
static struct counted_site *search(struct site_metrics *metrics, const char *name, size_t *slot)
{
    for (*slot = hash_public(name, strlen(name)) % TABLE_SLOTS;;
         *slot = (*slot + 1) % TABLE_SLOTS) {
        struct counted_site *site = metrics->table[*slot];

        if (!site || strcmp(site->name, name) == 0)
            return site;
    }
}

static struct counted_site *add_site(struct site_metrics *metrics, const char *name)
{
    size_t slot = 0;

    pthread_mutex_lock(&metrics->lock);
    struct counted_site *site = search(metrics, name, &slot);
    if (!site && metrics->count < MAX_COUNTED_SITES && (site = new_site(metrics, name))) {
        metrics->list[metrics->count] = site;
        metrics->count++;
        metrics->table[slot] = site;
    }
    if (!site)
        metrics->is_other_used = true;
    pthread_mutex_unlock(&metrics->lock);
    return site;
}

struct site_counters *site_metrics_find(struct site_metrics *metrics, const char *site,
                                        size_t worker)
{
    size_t slot = 0;
    struct counted_site *found = search(metrics, site, &slot);

    if (!found && !(metrics->is_other_used && metrics->count == MAX_COUNTED_SITES))
        found = add_site(metrics, site);
    return &(found ? found : metrics->other)->of_worker[worker].counters;
}

static void add_counts(_Atomic uint64_t *totals, const _Atomic uint64_t *counts, size_t size)
{
    for (size_t i = 0; i < size; i++)
        single_writer_add(&totals[i], atomic_load_explicit(&counts[i], memory_order_relaxed));
}

static void add_histogram(struct histogram *total, const struct histogram *part)
{
    add_counts(total->counts, part->counts, HISTOGRAM_BUCKETS);
    add_counts(&total->sum_us, &part->sum_us, 1);
}

const char *site_metrics_at(struct site_metrics *metrics, size_t index, struct site_counters *total)
{
    size_t count = metrics->count;

    if (index >= count + metrics->is_other_used)
        return NULL;

    const struct counted_site *site = index < count ? metrics->list[index] : metrics->other;
    memset(total, 0, sizeof *total);
    for (size_t i = 0; i < metrics->worker_count; i++) {
        const struct site_counters *part = &site->of_worker[i].counters;

        add_counts(total->http.counts, part->http.counts, HTTP_COUNT_COUNTER_KINDS);
        add_histogram(&total->from_cache, &part->from_cache);
        add_histogram(&total->from_origin, &part->from_origin);
    }
    return site->name;
}

struct site_metrics *site_metrics_new(size_t worker_count)
{
    struct site_metrics *metrics = calloc(1, sizeof *metrics);
    if (!metrics)
        return NULL;

    metrics->worker_count = worker_count;
    metrics->lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    metrics->other = new_site(metrics, "(other)");
    if (metrics->other)
        return metrics;

    free(metrics);
    return NULL;
}

void site_metrics_free(struct site_metrics *metrics)
{
    if (!metrics)
        return;

    for (size_t i = 0; i < metrics->count; i++)
        free_site(metrics->list[i]);
    free_site(metrics->other);
    free(metrics);
}
