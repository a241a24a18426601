#include "tools/sim/cluster/cluster_model.h"

#include <stdlib.h>
#include <string.h>

#include "base/bytes.h"
#include "base/error.h"
#include "tools/sim/cluster/cluster.h"

/* The step is measured from the loss until the twin has missed a tenth of the capacity. It then
 * says the same of a short trace and a long one. A small cache goes on until it has enough misses.
 */
enum { WINDOWS_PER_CAPACITY = 10 };

struct twins {
    struct sim_cluster *cluster;
    uint64_t rows;
    uint64_t rows_before_loss;
    bool is_affected[BUCKETS];

    struct sim_cluster *twin; /* NULL without a loss, and after the window */
    uint64_t window_bytes;
    uint64_t twin_missed_bytes; /* since the loss */
};

const char *redundancy_name(size_t redundancy)
{
    static const char *const names[] = {
        [SIM_NO_REDUNDANCY] = "none",
        [SIM_REPLICAS] = "replicas",
        [SIM_CODED] = "coded",
        [SIM_C2DN] = "c2dn",
    };
    return redundancy < COUNT_OF(names) ? names[redundancy] : NULL;
}

static void stop(void *model)
{
    struct twins *twins = model;

    sim_cluster_free(twins->cluster);
    sim_cluster_free(twins->twin);
    free(twins);
}

static int start(const struct sim_policy *policy, const char *parameter,
                 const struct sim_setup *setup, void **model)
{
    bool filters = strcmp(policy->name, "auto") == 0;
    bool admits_all = strcmp(policy->name, "admit-all") == 0 || strcmp(policy->name, "fifo") == 0;

    if (parameter || !(filters || admits_all))
        return fail(-EINVAL, "a cluster's servers evict in FIFO order and take no settings: use "
                             "auto, which admits at the second miss, or admit-all");

    struct twins *twins = calloc(1, sizeof *twins);
    if (!twins)
        return fail_no_memory();

    twins->rows_before_loss = setup->cluster.trace_rows / 2;
    twins->window_bytes = setup->capacity / WINDOWS_PER_CAPACITY;
    int rc = sim_cluster_new(&setup->cluster, setup->capacity, filters, &twins->cluster);
    if (rc == 0 && setup->cluster.lost_servers)
        rc = sim_cluster_new(&setup->cluster, setup->capacity, filters, &twins->twin);
    if (rc < 0) {
        stop(twins);
        return rc;
    }
    *model = twins;
    return 0;
}

static int serve_both(struct twins *twins, const struct sim_request *request,
                      struct sim_counts *counts)
{
    struct sim_counts twin_counts = {0};
    uint64_t misses_before = counts->misses;

    if (twins->rows == twins->rows_before_loss) {
        sim_cluster_lose(twins->cluster, twins->is_affected);
        counts->has_lost_servers = true;
    }

    int rc = sim_cluster_serve(twins->cluster, request, counts);
    if (rc == 0)
        rc = sim_cluster_serve(twins->twin, request, &twin_counts);
    if (rc < 0 || twins->rows++ < twins->rows_before_loss)
        return rc;

    if (twins->is_affected[sim_cluster_bucket(request->key)]) {
        counts->misses_after_loss += counts->misses - misses_before;
        counts->misses_without_loss += twin_counts.misses;
    }

    twins->twin_missed_bytes += twin_counts.missed_bytes;
    if (twins->twin_missed_bytes >= twins->window_bytes &&
        counts->misses_without_loss >= MIN_STEP_MISSES) {
        sim_cluster_free(twins->twin);
        twins->twin = NULL;
    }
    return 0;
}

static int run(void *model, const struct sim_request *requests, size_t count,
               struct sim_counts *counts)
{
    struct twins *twins = model;
    int rc = 0;

    for (size_t i = 0; rc == 0 && i < count; i++)
        rc = twins->twin ? serve_both(twins, &requests[i], counts)
                         : sim_cluster_serve(twins->cluster, &requests[i], counts);

    sim_cluster_count_balance(twins->cluster, counts);
    return rc;
}

const struct sim_model cluster_model = {.start = start, .stop = stop, .run = run};
