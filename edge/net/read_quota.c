#include "edge/net/read_quota.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "edge/net/memory_quota.h"

enum { LEAST_BYTES = 128 * 1024, MOST_BYTES = 4 * 1024 * 1024, SHARES = 64 };

/* A call cannot be cancelled, so the calls of abandoned requests wait here too. Beyond this many
 * they are let through, or a client could pile them up without limit. */
enum { MOST_WAITING = 256 };

struct read_quota {
    struct cache_client *cache_client;
    STAILQ_HEAD(, cache_call) waiting;
    size_t waiting_count;
    size_t queued_bytes;
    size_t reading_bytes; /* the most that the calls under way can bring */
    bool is_closed;
};

struct read_quota *read_quota_new(void)
{
    struct read_quota *quota = calloc(1, sizeof *quota);

    if (quota)
        STAILQ_INIT(&quota->waiting);
    return quota;
}

size_t read_quota_allowance(void)
{
    return memory_quota_is_short() ? LEAST_BYTES
                                   : clamp(memory_quota_limit() / SHARES, LEAST_BYTES, MOST_BYTES);
}

static void admit(struct read_quota *quota)
{
    struct cache_call *call = NULL;

    while ((call = STAILQ_FIRST(&quota->waiting)) &&
           (quota->is_closed || quota->waiting_count > MOST_WAITING ||
            quota->queued_bytes + quota->reading_bytes < read_quota_allowance())) {
        STAILQ_REMOVE_HEAD(&quota->waiting, entry);
        quota->waiting_count--;
        quota->reading_bytes += call->most_bytes;
        cache_client_add_paced(quota->cache_client, call);
    }
    if (quota->is_closed && !quota->reading_bytes)
        free(quota);
}

void read_quota_close(struct read_quota *quota)
{
    if (quota) {
        quota->is_closed = true;
        admit(quota);
    }
}

void read_quota_set_queued(struct read_quota *quota, size_t bytes)
{
    quota->queued_bytes = bytes;
    admit(quota);
}

void read_quota_add(struct read_quota *quota, struct cache_client *cache_client,
                    struct cache_call *call)
{
    if (!quota) {
        cache_client_add_paced(cache_client, call);
        return;
    }

    quota->cache_client = cache_client;
    STAILQ_INSERT_TAIL(&quota->waiting, call, entry);
    quota->waiting_count++;
    admit(quota);
}

void read_quota_end_call(struct read_quota *quota, size_t most_bytes)
{
    if (quota) {
        quota->reading_bytes -= most_bytes;
        admit(quota);
    }
}
