#include "edge/memcached/stats.h"

#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/clock.h"
#include "edge/memcached/binary.h"
#include "edge/net/cache_stat.h"

/* Clients choose their commands by the version, so it starts with that of the protocol. */
#define VERSION_PREFIX "1.6.18-weir-"

enum { TEXT_BYTES = 96 };

/* The reply that is being written, in the protocol of its command. */
struct report {
    const struct command *command;
    struct buffer *answer;
};

static void add_text(const struct report *report, const char *name, const char *value)
{
    if (report->command->is_binary)
        binary_append_reply(report->answer, report->command, view_of(name), view_of(value));
    else
        buffer_printf(report->answer, "STAT %s %s\r\n", name, value);
}

static void add(const struct report *report, const char *name, uint64_t value)
{
    char text[NUMBER_DIGITS + 1];

    *write_number(text, value) = '\0';
    add_text(report, name, text);
}

static uint64_t of_cache(const struct memcached *service, const char *name)
{
    return cache_stat(service->cache, name);
}

static void add_seconds(const struct report *report, const char *name, struct timeval time)
{
    char text[TEXT_BYTES];

    (void)snprintf(text, sizeof text, "%ld.%06ld", (long)time.tv_sec, (long)time.tv_usec);
    add_text(report, name, text);
}

static void add_process(const struct memcached *service, const char *version,
                        const struct report *report)
{
    struct rusage usage = {0};

    (void)getrusage(RUSAGE_SELF, &usage);
    add(report, "pid", (uint64_t)getpid());
    add(report, "uptime", (monotonic_ns() - service->started_ns) / NS_PER_SECOND);
    add(report, "time", (uint64_t)time(NULL));
    add_text(report, "version", version);
    add(report, "pointer_size", 8 * sizeof(void *));
    add_seconds(report, "rusage_user", usage.ru_utime);
    add_seconds(report, "rusage_system", usage.ru_stime);
    add(report, "threads", service->threads);
}

static void add_listeners(const struct accept_stats *stats, const struct report *report)
{
    add(report, "max_connections", stats->max_connections);
    add(report, "rejected_connections", stats->refused);
    add(report, "accepting_conns", !stats->is_paused);
    add(report, "listen_disabled_num", stats->pauses);
}

/* Under the service's lock. */
static uint64_t total_of(const struct memcached *service, enum memcached_counter kind)
{
    uint64_t total = 0;

    for (struct memcached_worker *each = service->memcached_workers; each; each = each->next)
        total += atomic_load_explicit(&each->counters.counts[kind], memory_order_relaxed);
    return total;
}

uint64_t stats_total(struct memcached *service, enum memcached_counter kind)
{
    pthread_mutex_lock(&service->lock);
    uint64_t total = total_of(service, kind);
    pthread_mutex_unlock(&service->lock);
    return total;
}

static void add_counters(struct memcached *service, const struct report *report)
{
    pthread_mutex_lock(&service->lock);
    for (enum memcached_counter kind = 0; kind < MC_COUNT_KINDS; kind++)
        add(report, memcached_counter_name(kind),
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

static void add_cache(const struct memcached *service, const struct report *report)
{
    add(report, "limit_maxbytes", of_cache(service, "capacity_bytes"));
    add(report, "bytes", of_cache(service, "used_bytes"));
    add(report, "curr_items", of_cache(service, "objects"));
    add(report, "evictions",
        of_cache(service, "evicted_objects") + of_cache(service, "index_evicted_objects") +
            of_cache(service, "rejected_objects"));

    for (size_t i = 0; weir_stat_name(i); i++) {
        char name[TEXT_BYTES];

        (void)snprintf(name, sizeof name, "weir_%s", weir_stat_name(i));
        add(report, name, of_cache(service, weir_stat_name(i)));
    }
}

static void add_settings(const struct memcached *service, const struct report *report)
{
    add(report, "maxbytes", of_cache(service, "capacity_bytes"));
    add(report, "maxconns", service->accept_stats->max_connections);
    add(report, "num_threads", service->threads);
    add(report, "item_size_max", service->max_data_bytes);
    add_text(report, "evictions", "on");
    add_text(report, "cas_enabled", "yes");
    add_text(report, "flush_enabled", "yes");
    add_text(report, "binding_protocol", "auto-negotiate");
}

void stats_answer(struct memcached *service, const struct command *command, struct buffer *answer)
{
    const struct report report = {command, answer};
    char version[TEXT_BYTES];

    (void)snprintf(version, sizeof version, VERSION_PREFIX "%s", weir_version());
    if (command->verb == VERB_STATS_RESET) {
        reset_counters(service);
    } else if (command->verb == VERB_STATS_SETTINGS) {
        add_settings(service, &report);
    } else if (command->verb == VERB_STATS) {
        add_process(service, version, &report);
        add_listeners(service->accept_stats, &report);
        add_counters(service, &report);
        add_cache(service, &report);
    }

    if (command->is_binary)
        binary_append_reply(answer, command, VIEW(""),
                            view_of(command->verb == VERB_VERSION ? version : ""));
    else if (command->verb == VERB_VERSION)
        buffer_printf(answer, "VERSION %s\r\n", version);
    else
        buffer_append_text(answer, command->verb == VERB_STATS_RESET ? "RESET\r\n" : "END\r\n");
}
