#include "edge/cluster/etcd/lease.h"

#include <inttypes.h>

#include "base/bytes.h"

enum {
    RENEW_MS = 500,
    MARGIN_MS = 250, /* for clocks that run at different rates, and hits that are under way */

    SHORT_TIMEOUT_MS = 1000,
    LONG_TIMEOUT_MS = 2000,
    LEAVING_TIMEOUT_MS = 400,
};

/* etcd counts from when it got the request, which was no earlier than when that was sent. */
static void take_renewal(struct etcd_lease *lease, json_object *reply)
{
    int64_t ttl_seconds = (int64_t)etcd_number(reply, "TTL");

    if (ttl_seconds <= 0) {
        lease->id = 0;
        return;
    }

    uint64_t ttl_ms = (uint64_t)MIN(ttl_seconds, LEASE_MS / 1000) * 1000;
    lease->id = etcd_number(reply, "ID");
    lease->end_ns = lease->call.sent_ns + (ttl_ms - MARGIN_MS) * NS_PER_MS;
    lease->renew_ns = lease->call.sent_ns + RENEW_MS * NS_PER_MS;
}

/* A short one leaves time to try the other URLs before the lease ends. Where there are none, or all
 * have failed and the lease is over anyway, it is better to allow for an etcd that is slow. */
static long timeout_ms(const struct etcd_lease *lease)
{
    const struct gateway *gateway = lease->gateway;

    if (lease->is_last)
        return LEAVING_TIMEOUT_MS;
    if (gateway->url_count == 1 || (gateway->down_since_ns && lease_clock_ns() >= lease->end_ns))
        return LONG_TIMEOUT_MS;
    return SHORT_TIMEOUT_MS;
}

static void send_request(struct etcd_lease *lease, const char *path, const char *field,
                         uint64_t number)
{
    struct buffer body = {0};

    buffer_printf(&body, "{\"%s\":\"%" PRIu64 "\"}", field, number);
    etcd_call_start(&lease->call, lease->gateway, path, &body, timeout_ms(lease));
}

void etcd_lease_step(struct etcd_lease *lease)
{
    if (etcd_call_finish(&lease->call)) {
        /* The answer to a revocation may be that the lease was gone already. */
        if (lease->unwanted_id && (lease->call.reply || lease->gateway->is_reached))
            lease->unwanted_id = 0;
        else if (lease->call.reply)
            take_renewal(lease, lease->call.reply);
    }
    if (!etcd_call_is_ready(&lease->call))
        return;

    if (lease->unwanted_id)
        send_request(lease, "/v3/lease/revoke", "ID", lease->unwanted_id);
    else if (!lease->id && !lease->is_last)
        send_request(lease, "/v3/lease/grant", "TTL", LEASE_MS / 1000);
    else if (lease->id && lease_clock_ns() >= lease->renew_ns)
        send_request(lease, "/v3/lease/keepalive", "ID", lease->id);
}

void etcd_lease_revoke(struct etcd_lease *lease, bool is_last)
{
    etcd_call_reset(&lease->call);
    if (lease->id)
        lease->unwanted_id = lease->id;
    lease->id = 0;
    lease->is_last = is_last;
}
