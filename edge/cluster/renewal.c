#include "edge/cluster/renewal.h"

#include "edge/net/cache_stat.h"

static bool has_replica(struct cluster_worker *worker, const struct name *url)
{
    return cluster_view(worker)->map.placement.buckets[name_bucket(url)].slots[1] != NO_NODE;
}

bool renewal_begin(struct cluster_hooks *hooks, const struct cache_key *cache_key)
{
    struct cluster_worker *worker = cluster_worker_of(hooks);
    weir *cache = worker->shared->store->cache;
    struct key key;

    key_locate(&key, KEY_MARKER, cache_key, 0);
    if (!worker->shared->has_devices || worker->worker->has_lost_cache ||
        weir_contains(cache, key.bytes, key.size) != 0 || !has_replica(worker, &cache_key->url) ||
        cache_stat(cache, "recovering"))
        return false;

    /* With a new marker, a fetch that fails is not repeated at every hit. */
    if (weir_set_with(cache, key.bytes, key.size, "", 0, 0, WEIR_SET_KEEP | WEIR_SET_NO_WAIT) != 0)
        return false;

    cluster_count(worker, CLUSTER_RENEWALS);
    return true;
}
