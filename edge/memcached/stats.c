#include "edge/memcached/stats.h"

#include <inttypes.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/clock.h"

/* Clients choose their commands by the version, so it starts with that of the protocol. */
#define VERSION_FORMAT "1.6.18-weir-%s"

static void add(struct buffer *answer, const char *name, uint64_t value)
{
    buffer_printf(answer, "STAT %s %" PRIu64 "\r\n", name, value);
}

static uint64_t of_cache(const struct memcached *service, const char *name)
{
    uint64_t value = 0;

    (void)weir_stat(service->cache, name, &value);
    return value;
}

static void add_seconds(struct buffer *answer, const char *name, struct timeval time)
{
    buffer_printf(answer, "STAT %s %ld.%06ld\r\n", name, (long)time.tv_sec, (long)time.tv_usec);
}

static void add_process(const struct memcached *service, struct buffer *answer)
{
    struct rusage usage = {0};

    (void)getrusage(RUSAGE_SELF, &usage);
    add(answer, "pid", (uint64_t)getpid());
    add(answer, "uptime", (monotonic_ns() - service->started_ns) / NS_PER_SECOND);
    add(answer, "time", (uint64_t)time(NULL));
    buffer_printf(answer, "STAT version " VERSION_FORMAT "\r\n", weir_version());
    add(answer, "pointer_size", 8 * sizeof(void *));
    add_seconds(answer, "rusage_user", usage.ru_utime);
    add_seconds(answer, "rusage_system", usage.ru_stime);
    add(answer, "threads", service->threads);
}

/* Under the service's lock. */
static uint64_t total_of(const struct memcached *service, enum memcached_counter kind)
{
    uint64_t total = 0;

    for (struct memcached_worker *memcached_worker = service->memcached_workers; memcached_worker;
         memcached_worker = memcached_worker->next)
        total +=
            atomic_load_explicit(&memcached_worker->counters.counts[kind], memory_order_relaxed);
    return total;
}

static void add_counters(struct memcached *service, struct buffer *answer)
{
    pthread_mutex_lock(&service->lock);
    for (enum memcached_counter kind = 0; kind < MC_COUNT_KINDS; kind++)
        add(answer, memcached_counter_name(kind),
            total_of(service, kind) - service->counts_at_reset[kind]);
    pthread_mutex_unlock(&service->lock);
}

static void reset_counters(struct memcached *service)
{
    pthread_mutex_lock(&service->lock);
    for (enum memcached_counter kind = MC_COUNT_CURRENT_CONNECTIONS + 1; kind < MC_COUNT_KINDS;
         kind++)
        service->counts_at_reset[kind] = total_of(service, kind);
    pthread_mutex_unlock(&service->lock);
}

static void add_cache(const struct memcached *service, struct buffer *answer)
{
    add(answer, "limit_maxbytes", of_cache(service, "capacity_bytes"));
    add(answer, "curr_items", of_cache(service, "objects"));
    add(answer, "evictions",
        of_cache(service, "evicted_objects") + of_cache(service, "index_evicted_objects") +
            of_cache(service, "rejected_objects"));

    for (size_t i = 0; weir_stat_name(i); i++)
        buffer_printf(answer, "STAT weir_%s %" PRIu64 "\r\n", weir_stat_name(i),
                      of_cache(service, weir_stat_name(i)));
}

static void add_settings(const struct memcached *service, struct buffer *answer)
{
    add(answer, "maxbytes", of_cache(service, "capacity_bytes"));
    add(answer, "num_threads", service->threads);
    add(answer, "item_size_max", service->max_data_bytes);
    buffer_append_text(answer, "STAT evictions on\r\n"
                               "STAT cas_enabled yes\r\n"
                               "STAT flush_enabled yes\r\n"
                               "STAT binding_protocol ascii\r\n");
}

void stats_answer(struct memcached *service, enum verb verb, struct buffer *answer)
{
    switch (verb) {
    case VERB_VERSION:
        buffer_printf(answer, "VERSION " VERSION_FORMAT "\r\n", weir_version());
        return;
    case VERB_STATS_RESET:
        reset_counters(service);
        buffer_append_text(answer, "RESET\r\n");
        return;
    case VERB_STATS_SETTINGS:
        add_settings(service, answer);
        break;
    default:
        add_process(service, answer);
        add_counters(service, answer);
        add_cache(service, answer);
    }
    buffer_append_text(answer, "END\r\n");
}
