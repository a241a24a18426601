#include "tests/support/workload.h"

#include "base/bytes.h"
#include "tests/support/require.h"

enum { BATCH = 6, SMALL_BYTES = 3000, MEDIUM_BYTES = 30000 };

struct change {
    uint64_t key;
    uint32_t version;
    uint32_t ttl_seconds;
    size_t size;
};

struct workload *workload_new(struct oracle *oracle, uint64_t seed, unsigned sync_rarity)
{
    struct workload *workload = calloc(1, sizeof *workload);

    require(workload);
    workload->oracle = oracle;
    workload->random.state = seed;
    workload->lanes = 1;
    workload->sync_rarity = sync_rarity;
    return workload;
}

static uint64_t roll(struct workload *workload, uint64_t limit)
{
    return random_below(&workload->random, limit);
}

/* Skewed, so that some keys are overwritten in DRAM and others last until they are evicted. */
static uint64_t choose_key(struct workload *workload)
{
    uint64_t rank = roll(workload, 1 + roll(workload, workload->oracle->keys / workload->lanes));
    return rank * workload->lanes + workload->lane;
}

/* Leaves the value in `workload->value`. */
static struct change begin_change(struct workload *workload, size_t largest_bytes)
{
    struct change change = {.key = choose_key(workload)};

    change.version = oracle_begin(workload->oracle, change.key);
    change.ttl_seconds = oracle_ttl(change.key, change.version);
    change.size = VALUE_LEAST_BYTES + roll(workload, largest_bytes - VALUE_LEAST_BYTES);
    value_fill(workload->value, change.size, change.key, change.version);
    return change;
}

static bool succeeded(struct workload *workload, ssize_t result)
{
    workload->errors += result < 0 && result != -ENOSPC;
    return result >= 0;
}

/* Even a set that fails removes the older value. */
static void acknowledge(struct workload *workload, const struct change *change, ssize_t result)
{
    _Atomic uint32_t *floor = &workload->oracle->acknowledged.of[change->key];

    (void)succeeded(workload, result);
    *floor = MAX(*floor, change->version);
}

static void set_value(struct workload *workload, size_t largest_bytes)
{
    struct change change = begin_change(workload, largest_bytes);

    acknowledge(workload, &change,
                weir_set(workload->cache, &change.key, sizeof change.key, workload->value,
                         change.size, change.ttl_seconds));
}

static void delete_value(struct workload *workload)
{
    struct change change = begin_change(workload, VALUE_LEAST_BYTES);

    acknowledge(workload, &change, cache_delete(workload->cache, change.key));
}

static void stream_value(struct workload *workload)
{
    struct change change = begin_change(workload, WORKLOAD_LARGEST_BYTES);
    weir_writer *writer = NULL;

    if (!succeeded(workload, weir_writer_begin(workload->cache, &change.key, sizeof change.key,
                                               change.ttl_seconds, &writer)))
        return;

    /* What is going to be aborted is spoilt, so that serving it would be noticed. */
    bool aborts = roll(workload, 4) == 0;
    workload->value[0] ^= aborts;
    for (size_t done = 0, part = 0; done < change.size; done += part) {
        part = 1 + roll(workload, change.size - done);
        (void)weir_writer_append(writer, workload->value + done, part);
    }

    if (aborts)
        weir_writer_abort(writer);
    else
        acknowledge(workload, &change, weir_writer_commit(writer));
}

static int enqueue(struct workload *workload, weir_queue *queue, struct change *change)
{
    *change = begin_change(workload, SMALL_BYTES);
    if (roll(workload, 3) == 0)
        return weir_queue_delete(queue, &change->key, sizeof change->key, change);
    return weir_queue_set(queue, &change->key, sizeof change->key, workload->value, change->size,
                          change->ttl_seconds, change);
}

static void change_in_batch(struct workload *workload)
{
    struct change changes[BATCH];
    weir_queue *queue = NULL;
    weir_completion done;

    if (!succeeded(workload, weir_queue_new(workload->cache, BATCH, &queue)))
        return;

    for (int i = 0; i < BATCH; i++)
        (void)succeeded(workload, enqueue(workload, queue, &changes[i]));
    while (weir_queue_wait(queue, &done, 1, -1) == 1)
        acknowledge(workload, done.context, done.result);
    weir_queue_free(queue);
}

/* Often enough for a value on flash to be copied into DRAM. */
static void get_repeatedly(struct workload *workload)
{
    struct oracle *oracle = workload->oracle;
    uint64_t key = roll(workload, 1 + roll(workload, oracle->keys));

    for (uint64_t gets = 1 + roll(workload, 5); gets; gets--)
        (void)oracle_get(oracle, workload->cache, key, &oracle->acknowledged);
}

void workload_sync(struct workload *workload, int (*sync)(weir *cache))
{
    struct oracle *oracle = workload->oracle;
    struct floors before;

    floors_copy(oracle, &before, &oracle->acknowledged);
    if (succeeded(workload, sync(workload->cache))) {
        floors_copy(oracle, &oracle->synced, &before);
        workload->syncs++;
    }
}

/* The lane's own keys must be gone afterwards. Other lanes may be setting theirs meanwhile. */
static void clear_cache(struct workload *workload)
{
    struct oracle *oracle = workload->oracle;

    if (!succeeded(workload, weir_clear(workload->cache)))
        return;

    for (uint64_t key = workload->lane; key < oracle->keys; key += workload->lanes)
        oracle->acknowledged.of[key] = oracle->begun[key] + 1;
}

static void make_request(struct workload *workload)
{
    uint64_t dice = roll(workload, 100);

    for (unsigned i = 0; i < workload->fillers; i++)
        (void)succeeded(workload, cache_put(workload->cache, bit(63) | roll(workload, bit(62)), 1,
                                            VALUE_LEAST_BYTES, 0));

    if (workload->clear_rarity && roll(workload, workload->clear_rarity) == 0)
        clear_cache(workload);
    else if (workload->sync_rarity && roll(workload, workload->sync_rarity) == 0)
        workload_sync(workload, dice < 50 ? weir_sync : weir_flush);
    else if (dice < 44)
        set_value(workload, SMALL_BYTES);
    else if (dice < 62)
        set_value(workload, MEDIUM_BYTES);
    else if (dice < 65)
        set_value(workload, WORKLOAD_LARGEST_BYTES);
    else if (dice < 68)
        stream_value(workload);
    else if (dice < 78)
        delete_value(workload);
    else if (dice < 82)
        change_in_batch(workload);
    else if (dice < 96 || workload->lanes > 1)
        get_repeatedly(workload);
    else
        workload->oracle->seconds++;
}

void workload_run(struct workload *workload, uint64_t requests)
{
    for (uint64_t i = 0; i < requests; i++)
        make_request(workload);
}
