#include "edge/cluster/etcd/space_check.h"

#include <inttypes.h>

#include "base/bytes.h"

enum { INTERVAL_SECONDS = 30 * 60, TIMEOUT_MS = 3000 };

/* Half of etcd's default quota, and well above what the purge log may take. */
static const uint64_t WARNING_BYTES = GIB;

void space_check_step(struct space_check *check, struct gateway *gateway, bool is_oldest)
{
    uint64_t now_ns = lease_clock_ns();

    if (etcd_call_finish(&check->call)) {
        uint64_t used_bytes = etcd_number(check->call.reply, "dbSizeInUse");

        if (used_bytes >= WARNING_BYTES)
            gateway->setup->note("cluster: etcd holds %" PRIu64 " MiB, and by default refuses "
                                 "writes at 2048: run it with --auto-compaction-retention=10m",
                                 used_bytes / MIB);
    }

    if (is_oldest && now_ns >= check->due_ns && etcd_call_is_ready(&check->call)) {
        struct buffer body = {0};

        buffer_append_text(&body, "{}");
        etcd_call_start(&check->call, gateway, "/v3/maintenance/status", &body, TIMEOUT_MS);
        check->due_ns = now_ns + INTERVAL_SECONDS * NS_PER_SECOND;
    }
}
