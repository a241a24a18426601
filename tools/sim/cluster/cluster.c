#include "tools/sim/cluster/cluster.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/bytes.h"
#include "base/error.h"
#include "placement/balancer.h"
#include "placement/miss_filter.h"
#include "tools/sim/cluster/directory.h"

enum {
    HEAD_BYTES = 256, /* a typical response's key and header fields */
    FIRST_PORT = 7001,

    /* Servers report their load each second. A trace may have no times, so here they report it this
     * many times while the cluster admits its capacity. */
    REPORTS_PER_CAPACITY = 512,

    /* A miss filter with this many entries for each of its keys loses next to none of them. */
    AMPLE_FILTER_ENTRIES = 8,
};

/* A server keeps its number, while its index in the placement changes with a loss. */
struct sim_cluster {
    struct sim_cluster_setup setup;
    uint64_t server_bytes;
    struct directory directory;

    struct node servers[MAX_MEMBERS];
    struct placement placement;
    uint8_t server_of[MAX_MEMBERS]; /* by a member's index in the placement */

    struct miss_filter *filters[MAX_MEMBERS]; /* NULL if every miss is admitted */
    double filter_scale;                      /* the filters' capacity over the servers' */

    struct balancer *balancer; /* only for SIM_C2DN */
    struct write_load load;    /* since the last report */
    uint64_t load_bytes;
};

/* The servers that store one object. */
struct holders {
    size_t head_count;
    size_t chunk_count;
    uint8_t chunks_needed;
    uint8_t heads[HEAD_SLOTS];
    uint8_t chunks[MAX_HOLDERS];
};

static void update_members(struct sim_cluster *cluster)
{
    struct node members[MAX_MEMBERS];
    size_t count = 0;

    for (size_t s = 0; s < cluster->setup.servers; s++)
        if (!cluster->directory.is_lost[s])
            members[count++] = cluster->servers[s];
    placement_update(&cluster->placement, members, count, 1);

    for (size_t s = 0; s < cluster->setup.servers; s++)
        if (!cluster->directory.is_lost[s])
            cluster->server_of[placement_find(&cluster->placement, cluster->servers[s].id)] =
                (uint8_t)s;
    if (cluster->balancer)
        balancer_plan(cluster->balancer, &cluster->placement);
}

/* Real filters for a hundred large servers would take gigabytes, nearly all of it unused. */
static int make_filters(struct sim_cluster *cluster)
{
    uint64_t keys = cluster->setup.trace_keys * HEAD_SLOTS / cluster->setup.servers + 1;
    uint64_t capacity_bytes =
        MIN(cluster->server_bytes, keys * AMPLE_FILTER_ENTRIES * MISS_FILTER_BYTES_PER_ENTRY);

    cluster->filter_scale = (double)capacity_bytes / (double)cluster->server_bytes;
    for (size_t s = 0; s < cluster->setup.servers; s++) {
        cluster->filters[s] = miss_filter_new(capacity_bytes);
        if (!cluster->filters[s])
            return fail_no_memory();
    }
    return 0;
}

int sim_cluster_new(const struct sim_cluster_setup *setup, uint64_t capacity_bytes, bool filters,
                    struct sim_cluster **cluster)
{
    struct sim_cluster *made = calloc(1, sizeof *made);
    if (!made)
        return fail_no_memory();

    made->setup = *setup;
    made->server_bytes = MAX(capacity_bytes / setup->servers, 1);
    for (unsigned s = 0; s < setup->servers; s++) {
        snprintf(made->servers[s].id, NODE_ID_BYTES, "127.0.0.1:%u", FIRST_PORT + s);
        made->servers[s].capacity_bytes = made->server_bytes;
    }

    int rc = filters ? make_filters(made) : 0;
    if (rc == 0 && setup->redundancy == SIM_C2DN) {
        made->balancer = balancer_new();
        rc = made->balancer ? 0 : fail_no_memory();
    }
    if (rc < 0) {
        sim_cluster_free(made);
        return rc;
    }

    update_members(made);
    *cluster = made;
    return 0;
}

void sim_cluster_free(struct sim_cluster *cluster)
{
    if (!cluster)
        return;
    for (size_t s = 0; s < cluster->setup.servers; s++)
        miss_filter_free(cluster->filters[s]);
    balancer_free(cluster->balancer);
    directory_free(&cluster->directory);
    free(cluster);
}

unsigned sim_cluster_bucket(uint64_t key)
{
    uint8_t name[sizeof key];

    store64(name, key);
    return placement_bucket(name, sizeof name);
}

static struct holders holders_of(const struct sim_cluster *cluster, unsigned bucket_number)
{
    struct bucket bucket = cluster->placement.buckets[bucket_number];

    /* The baselines are what the server does when it has too few members for more. */
    if (cluster->setup.redundancy < SIM_CODED)
        bucket.parity = NO_NODE;
    if (cluster->setup.redundancy == SIM_NO_REDUNDANCY)
        bucket.slots[1] = NO_NODE;

    struct chunk_holders chunks = placement_chunk_holders(&bucket);
    struct holders holders = {.chunks_needed = chunks.data};

    for (size_t slot = 0; slot < HEAD_SLOTS && bucket.slots[slot] != NO_NODE; slot++)
        holders.heads[holders.head_count++] = cluster->server_of[bucket.slots[slot]];
    for (int i = 0; i < chunks.data + chunks.parity; i++)
        holders.chunks[holders.chunk_count++] = cluster->server_of[chunks.nodes[i]];
    return holders;
}

/* ---- Writes ---- */

static struct copy append(struct sim_cluster *cluster, uint8_t server, uint64_t bytes,
                          struct sim_counts *counts)
{
    uint64_t *written = &cluster->directory.written_bytes[server];
    struct copy copy = {*written + cluster->server_bytes, server};

    *written += bytes;
    counts->flash_bytes_written += bytes;
    if (cluster->filters[server])
        miss_filter_age(cluster->filters[server],
                        (uint64_t)llround((double)bytes * cluster->filter_scale));
    return copy;
}

static void report_load(struct sim_cluster *cluster)
{
    if (cluster->balancer && balancer_add(cluster->balancer, &cluster->placement, &cluster->load))
        balancer_plan(cluster->balancer, &cluster->placement);
    memset(&cluster->load, 0, sizeof cluster->load);
    cluster->load_bytes = 0;
}

static void add_load(struct sim_cluster *cluster, unsigned bucket, uint64_t replicated,
                     uint64_t coded)
{
    cluster->load.replicated[bucket] += replicated;
    cluster->load.coded[bucket] += coded;
    cluster->load_bytes += replicated + coded;
    if (cluster->load_bytes > cluster->server_bytes * cluster->setup.servers / REPORTS_PER_CAPACITY)
        report_load(cluster);
}

static bool passes_filter(struct sim_cluster *cluster, const struct holders *holders, uint64_t key)
{
    uint8_t lead = holders->heads[0];
    bool was_seen = false;

    if (!cluster->filters[lead])
        return true;
    for (size_t i = 0; i < holders->head_count; i++)
        was_seen |= miss_filter_record(cluster->filters[holders->heads[i]], key);
    return was_seen || cluster->directory.written_bytes[lead] < cluster->server_bytes;
}

static int store(struct sim_cluster *cluster, const struct sim_request *request, bool replaces,
                 struct sim_counts *counts)
{
    unsigned bucket = sim_cluster_bucket(request->key);
    struct holders holders = holders_of(cluster, bucket);
    uint64_t coded_bytes = request->bytes > SIM_SMALL_BODY_BYTES ? request->bytes : 0;
    uint64_t chunk_bytes = (coded_bytes + holders.chunks_needed - 1) / holders.chunks_needed;
    uint64_t head_bytes = HEAD_BYTES + request->bytes - coded_bytes;
    bool is_admitted = passes_filter(cluster, &holders, request->key) || replaces;

    counts->set_bytes += request->bytes;
    if (!is_admitted || head_bytes + chunk_bytes > cluster->server_bytes) {
        counts->filtered_bytes += request->bytes;
        return 0;
    }

    struct stored_object *object = NULL;
    int rc = directory_add(&cluster->directory, request->key, &object);
    if (rc < 0)
        return rc;

    object->expiry_seconds =
        request->ttl_seconds ? (uint64_t)request->time_seconds + request->ttl_seconds : UINT64_MAX;
    object->head_bytes = (uint32_t)head_bytes;
    object->chunks_needed = coded_bytes ? holders.chunks_needed : 0;
    for (size_t i = 0; coded_bytes && i < holders.chunk_count; i++)
        object->chunks[i] = append(cluster, holders.chunks[i], chunk_bytes, counts);
    for (size_t i = 0; i < holders.head_count; i++)
        object->heads[i] = append(cluster, holders.heads[i], head_bytes, counts);

    add_load(cluster, bucket, head_bytes, coded_bytes);
    return 0;
}

/* ---- Reads ---- */

static bool has_body(const struct sim_cluster *cluster, const struct stored_object *object)
{
    size_t chunks = 0;

    for (size_t i = 0; object->chunks_needed && i < MAX_HOLDERS; i++)
        chunks += directory_holds(&cluster->directory, object->chunks[i]);
    return chunks >= object->chunks_needed;
}

/* A lead that finds a head only on the other holder stores a copy. */
static void copy_head_to_lead(struct sim_cluster *cluster, struct stored_object *object,
                              struct sim_counts *counts)
{
    const struct bucket *bucket = &cluster->placement.buckets[sim_cluster_bucket(object->key)];
    uint8_t lead = cluster->server_of[bucket->slots[0]];
    size_t vacant = 0;

    for (size_t i = 0; i < HEAD_SLOTS; i++) {
        if (!directory_holds(&cluster->directory, object->heads[i]))
            vacant = i;
        else if (object->heads[i].server == lead)
            return;
    }
    object->heads[vacant] = append(cluster, lead, object->head_bytes, counts);
}

int sim_cluster_serve(struct sim_cluster *cluster, const struct sim_request *request,
                      struct sim_counts *counts)
{
    struct stored_object *object = directory_find(&cluster->directory, request->key);

    if (request->operation == TRACE_GET) {
        bool is_hit =
            object && request->time_seconds < object->expiry_seconds && has_body(cluster, object);

        sim_count_get(counts, request->bytes, is_hit);
        if (is_hit) {
            copy_head_to_lead(cluster, object, counts);
            return 0;
        }
    }

    if (object)
        memset(object->heads, 0, sizeof object->heads);
    return request->operation == TRACE_DELETE ? 0 : store(cluster, request, object != NULL, counts);
}

void sim_cluster_lose(struct sim_cluster *cluster, bool is_affected[BUCKETS])
{
    const struct sim_cluster_setup *setup = &cluster->setup;
    bool *is_lost = cluster->directory.is_lost;

    report_load(cluster);
    for (unsigned i = 0; i < setup->lost_servers; i++)
        is_lost[(setup->first_lost + i) % setup->servers] = true;

    for (unsigned b = 0; b < BUCKETS; b++) {
        struct holders holders = holders_of(cluster, b);

        is_affected[b] = false;
        for (size_t i = 0; i < holders.chunk_count; i++)
            is_affected[b] |= is_lost[holders.chunks[i]];
    }
    update_members(cluster);
}

void sim_cluster_count_balance(const struct sim_cluster *cluster, struct sim_counts *counts)
{
    counts->most_server_bytes = 0;
    counts->least_server_bytes = UINT64_MAX;
    for (size_t s = 0; s < cluster->setup.servers; s++) {
        uint64_t written = cluster->directory.written_bytes[s];

        if (!cluster->directory.is_lost[s]) {
            counts->most_server_bytes = MAX(counts->most_server_bytes, written);
            counts->least_server_bytes = MIN(counts->least_server_bytes, written);
        }
    }
}
