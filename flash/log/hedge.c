#include "flash/log/hedge.h"

enum {
    SLOW_FACTOR = 4,
    SLOW_MARGIN_NS = 100000,
    PROBE_INTERVAL = 32, /* a slow device still gets one read in this many, to show its recovery */

    /* The delay is far above the usual latency, so that a healthy device's reads are seldom
     * hedged. */
    HEDGE_DELAY_FACTOR = 8,
    LEAST_HEDGE_DELAY_NS = 2000000,
    HEDGE_DELAY_NS_PER_BYTE = 16,
};

static uint64_t latency_of(struct device *device)
{
    return atomic_load_explicit(&device->read_latency_ns, memory_order_relaxed);
}

/* A reconstruction takes as long as the K-th fastest of the other chunks. Returns UINT64_MAX if too
 * few are left. */
static uint64_t reconstruction_latency(const struct volume *volume, struct ec_params ec,
                                       const uint32_t *extents, unsigned own)
{
    uint64_t slowest[MAX_PARITY] = {0};

    for (unsigned chunk = 0; chunk < ec_width(ec); chunk++) {
        struct device *device = extent_device(volume, extents[chunk]);
        uint64_t latency = device ? latency_of(device) : UINT64_MAX;

        for (unsigned rank = 0; chunk != own && rank < ec.parity; rank++) {
            uint64_t slower = MAX(latency, slowest[rank]);

            latency = MIN(latency, slowest[rank]);
            slowest[rank] = slower;
        }
    }
    return slowest[ec.parity - 1];
}

static unsigned responsive_chunks(const struct volume *volume, const struct io_queue *queue,
                                  struct ec_params ec, const uint32_t *extents)
{
    unsigned responsive = 0;

    for (unsigned chunk = 0; chunk < ec_width(ec); chunk++) {
        const struct device *device = extent_device(volume, extents[chunk]);
        responsive += device && !io_queue_is_unresponsive(queue, device);
    }
    return responsive;
}

struct hedge hedge_plan(const struct volume *volume, const struct io_queue *queue,
                        struct ec_params ec, const uint32_t *extents, unsigned chunk, uint32_t size)
{
    struct device *device = extent_device(volume, extents[chunk]);
    uint64_t reconstruction_ns = reconstruction_latency(volume, ec, extents, chunk);

    if (reconstruction_ns == UINT64_MAX)
        return (struct hedge){.read_own = true};

    struct hedge hedge = {.read_own = true,
                          .hedge_delay_ns =
                              MAX(HEDGE_DELAY_FACTOR * reconstruction_ns, LEAST_HEDGE_DELAY_NS) +
                              (uint64_t)size * HEDGE_DELAY_NS_PER_BYTE};
    if (!device)
        return hedge;

    /* Each further read would hold a buffer until the device answers or is retired. */
    if (io_queue_is_unresponsive(queue, device) &&
        responsive_chunks(volume, queue, ec, extents) >= ec.data) {
        hedge.read_own = false;
        hedge.read_others = true;
    } else if (reconstruction_ns &&
               latency_of(device) > SLOW_FACTOR * reconstruction_ns + SLOW_MARGIN_NS) {
        unsigned bypassed =
            atomic_fetch_add_explicit(&device->bypassed_reads, 1, memory_order_relaxed);

        hedge.read_own = bypassed % PROBE_INTERVAL == 0;
        hedge.read_others = true;
    }
    return hedge;
}
