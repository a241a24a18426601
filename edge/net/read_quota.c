#include "edge/net/read_quota.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "edge/net/memory_quota.h"

enum { LEAST_BYTES = 128 * 1024, MOST_BYTES = 4 * 1024 * 1024, SHARES = 64 };

/* A call cannot be cancelled, so those of requests that were given up wait here too. Beyond this
 * many they go ahead, or a client could heap them up without end. */
enum { MOST_WAITING = 256 };

struct quota {
    struct calls *calls;
    STAILQ_HEAD(, call) waiting;
    size_t waiting_count;
    size_t queued_bytes;
    size_t reading_bytes; /* the most that the calls under way can bring */
    bool is_closed;
};

struct quota *quota_new(void)
{
    struct quota *quota = calloc(1, sizeof *quota);

    if (quota)
        STAILQ_INIT(&quota->waiting);
    return quota;
}

size_t quota_allowance(void)
{
    return ration_is_short() ? LEAST_BYTES
                             : clamp(ration_limit() / SHARES, LEAST_BYTES, MOST_BYTES);
}

static void admit(struct quota *quota)
{
    struct call *call = NULL;

    while ((call = STAILQ_FIRST(&quota->waiting)) &&
           (quota->is_closed || quota->waiting_count > MOST_WAITING ||
            quota->queued_bytes + quota->reading_bytes < quota_allowance())) {
        STAILQ_REMOVE_HEAD(&quota->waiting, entry);
        quota->waiting_count--;
        quota->reading_bytes += call->most_bytes;
        calls_add_paced(quota->calls, call);
    }
    if (quota->is_closed && !quota->reading_bytes)
        free(quota);
}

void quota_close(struct quota *quota)
{
    if (quota) {
        quota->is_closed = true;
        admit(quota);
    }
}

void quota_set_queued(struct quota *quota, size_t bytes)
{
    quota->queued_bytes = bytes;
    admit(quota);
}

void quota_add(struct quota *quota, struct calls *calls, struct call *call)
{
    if (!quota) {
        calls_add_paced(calls, call);
        return;
    }

    quota->calls = calls;
    STAILQ_INSERT_TAIL(&quota->waiting, call, entry);
    quota->waiting_count++;
    admit(quota);
}

void quota_end_call(struct quota *quota, size_t most_bytes)
{
    if (quota) {
        quota->reading_bytes -= most_bytes;
        admit(quota);
    }
}
