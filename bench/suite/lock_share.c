/* lock_share OPTIONS: the share of a set's CPU time that is spent under locks which all threads
 * share. Those are all locks but the index's, the DRAM heads' and the log partitions'. One thread
 * sets 100 B objects in a full cache, so no time goes into waiting for a lock. */
#include "bench/suite/support/probe.h"
#include "engine/api/cache.h"

enum { VALUE_BYTES = 100 };

struct range {
    uintptr_t start;
    size_t size;
};

static struct range spread_locks[3 + LOG_MAX_PARTITIONS];
static unsigned spread_count;

static _Thread_local bool is_measuring;
static unsigned depth;
static uint64_t locked_at_ns;
static uint64_t locked_ns;

static uint64_t thread_cpu_ns(void)
{
    struct timespec now;

    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (uint64_t)now.tv_sec * NS_PER_SECOND + (uint64_t)now.tv_nsec;
}

static bool is_shared(const pthread_mutex_t *mutex)
{
    for (unsigned i = 0; is_measuring && i < spread_count; i++) {
        if ((uintptr_t)mutex - spread_locks[i].start < spread_locks[i].size)
            return false;
    }
    return is_measuring;
}

static int after_lock(const pthread_mutex_t *mutex, int rc)
{
    if (rc == 0 && is_shared(mutex) && depth++ == 0)
        locked_at_ns = thread_cpu_ns();
    return rc;
}

/* NOLINTBEGIN(bugprone-reserved-identifier) */
int __real_pthread_mutex_lock(pthread_mutex_t *mutex);
int __real_pthread_mutex_trylock(pthread_mutex_t *mutex);
int __real_pthread_mutex_unlock(pthread_mutex_t *mutex);

int __wrap_pthread_mutex_lock(pthread_mutex_t *mutex)
{
    return after_lock(mutex, __real_pthread_mutex_lock(mutex));
}

int __wrap_pthread_mutex_trylock(pthread_mutex_t *mutex)
{
    return after_lock(mutex, __real_pthread_mutex_trylock(mutex));
}

int __wrap_pthread_mutex_unlock(pthread_mutex_t *mutex)
{
    if (is_shared(mutex) && --depth == 0)
        locked_ns += thread_cpu_ns() - locked_at_ns;
    return __real_pthread_mutex_unlock(mutex);
}
/* NOLINTEND(bugprone-reserved-identifier) */

/* An index that has begun to grow has its shards in two tables. */
static void list_index_locks(weir *cache, uint64_t last_key)
{
    struct index_entry entry;

    for (uint64_t key = last_key - 10000; key <= last_key; key++) {
        if (!index_find(cache->object_map.index, hash_bytes(&cache->env.secret, &key, sizeof key),
                        &entry))
            continue;

        struct range locks = {(uintptr_t)entry.table->shards, sizeof(struct index_shard)
                                                                  << entry.table->shard_bits};
        if (locks.start != spread_locks[0].start && locks.start != spread_locks[1].start) {
            require(spread_count < 2);
            spread_locks[spread_count++] = locks;
        }
    }
}

static void list_spread_locks(weir *cache, uint64_t last_key)
{
    const struct dram_tier *dram = cache->object_map.dram;

    list_index_locks(cache, last_key);
    spread_locks[spread_count++] =
        (struct range){(uintptr_t)dram->heads, dram->head_count * sizeof *dram->heads};

    /* A partition begins with its lock. */
    for (unsigned number = 0; number < cache->plan.partitions; number++) {
        struct log_partition *partition = log_lock_number(cache->reclaimer.log, number);

        spread_locks[spread_count++] = (struct range){(uintptr_t)partition, 1};
        log_unlock(partition);
    }
}

/* The time under locks includes a reading of the clock for each, so the share errs on the high
 * side.
 */
int main(int argument_count, char **arguments)
{
    require(argument_count == 2);
    weir *cache = cache_open(cache_options("%s", arguments[1]));
    uint64_t fill = cache_stat(cache, "capacity_bytes") / VALUE_BYTES;

    probe_sets(cache, 0, 2 * fill, VALUE_BYTES, 1);
    list_spread_locks(cache, 2 * fill - 1);

    uint64_t start_ns = thread_cpu_ns();
    probe_sets(cache, 2 * fill, 3 * fill, VALUE_BYTES, 1);
    uint64_t all_ns = thread_cpu_ns() - start_ns;

    is_measuring = true;
    probe_sets(cache, 3 * fill, 4 * fill, VALUE_BYTES, 1);
    is_measuring = false;

    figure("percent", 100 * (double)locked_ns / (double)all_ns);
    return weir_close(cache) != 0;
}
