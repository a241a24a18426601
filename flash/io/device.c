#include "flash/io/device.h"

#include <errno.h>
#include <string.h>

#include "base/bytes.h"
#include "base/clock.h"

/* Each failed read adds ERROR_WEIGHT to a score, and each good one takes 1 off. A device is
 * therefore retired after 16 errors in a row, or eventually if more than one read in 17 fails. A
 * few bad blocks do not retire it. */
enum { ERROR_WEIGHT = 16, FATAL_SCORE = 16 * ERROR_WEIGHT };

enum { SEEDING_READS = 4 };

/* Every thread's reads load the estimate, so each store to it costs them all a cache miss. A device
 * is therefore sampled once in this interval, unless a read is off the estimate by a large factor.
 */
enum { SAMPLE_INTERVAL_NS = 1000000, OUTLIER_FACTOR = 4 };

/* A read is timed only if its end is known this precisely. It is half the shortest hedge delay. */
enum { TIMING_TOLERANCE_NS = 1000000 };

void device_fail(struct device *device, const char *what, int error)
{
    char cause[128];

    if (!atomic_exchange(&device->failed, true))
        logger_write(device->logger, LOGGER_ERROR,
                     "%s: %s: %s; the device is retired; " READMIT_ADVICE, device->path, what,
                     strerror_r(-error, cause, sizeof cause));
}

/* Moves the estimate towards each sample by a fixed ratio, so that it converges on the median and
 * no outlier moves it far. It starts from the fastest of the first reads, because a device that
 * seems slow is seldom read, and one slow first read would take long to correct. */
static void add_sample(struct device *device, uint64_t median, uint64_t latency_ns)
{
    unsigned seeds = atomic_load_explicit(&device->seeding_reads, memory_order_relaxed);
    uint64_t next = latency_ns;

    if (seeds < SEEDING_READS) {
        atomic_store_explicit(&device->seeding_reads, seeds + 1, memory_order_relaxed);
        next = median ? MIN(median, latency_ns) : latency_ns;
    } else if (latency_ns > median + median / 8) {
        next = median + median / 8 + 1;
    } else if (latency_ns < median - median / 9) {
        next = median - median / 9;
    }
    atomic_store_explicit(&device->read_latency_ns, (unsigned)clamp(next, 1, UINT32_MAX),
                          memory_order_relaxed);
}

void device_record_latency(struct device *device, struct io_timing timing)
{
    /* Only one of several overlapping reads is sampled, so a pause of the process spoils just one
     * sample. */
    uint64_t sampled_ns = atomic_load_explicit(&device->sampled_ns, memory_order_relaxed);
    if (timing.issued_ns < sampled_ns)
        return;

    uint64_t median = atomic_load_explicit(&device->read_latency_ns, memory_order_relaxed);
    uint64_t least_ns = MAX(timing.earliest_end_ns, timing.issued_ns) - timing.issued_ns;
    uint64_t most_ns = timing.latest_end_ns - timing.issued_ns;

    bool is_usual = least_ns <= median * OUTLIER_FACTOR && most_ns >= median / OUTLIER_FACTOR;
    if (is_usual && timing.issued_ns < sampled_ns + SAMPLE_INTERVAL_NS &&
        atomic_load_explicit(&device->seeding_reads, memory_order_relaxed) >= SEEDING_READS)
        return;

    if (most_ns <= least_ns + TIMING_TOLERANCE_NS || most_ns < median)
        add_sample(device, median, most_ns);
    else if (least_ns > MAX(median, TIMING_TOLERANCE_NS))
        add_sample(device, median, least_ns);
    else
        return;
    atomic_store_explicit(&device->sampled_ns, timing.latest_end_ns, memory_order_relaxed);
}

void device_record_read(struct device *device, int result)
{
    unsigned score = atomic_load_explicit(&device->error_score, memory_order_relaxed);

    if (result == 0) {
        if (score)
            atomic_store_explicit(&device->error_score, score - 1, memory_order_relaxed);
        return;
    }

    atomic_store_explicit(&device->error_score, score + ERROR_WEIGHT, memory_order_relaxed);
    if (score + ERROR_WEIGHT >= FATAL_SCORE)
        device_fail(device, "reads keep failing", result);
}

void device_record_stream_write(struct device *device, uint64_t offset, uint64_t size,
                                unsigned stream)
{
    const struct write_observer *writes = &device->observers.writes;
    const struct device_observer *observer = &device->observers.device;

    atomic_fetch_add_explicit(&device->bytes_written, size, memory_order_relaxed);
    if (writes->observe)
        writes->observe(writes->context, device->position, offset, size);
    if (observer->on_write)
        observer->on_write(observer->context, device->position, offset, size, stream);
}

void device_record_discard(struct device *device, uint64_t offset, uint64_t size)
{
    const struct device_observer *observer = &device->observers.device;

    if (observer->on_discard)
        observer->on_discard(observer->context, device->position, offset, size);
}

void sleep_before_retry(void)
{
    struct timespec pause = timespec_from_ns(RETRY_PAUSE_NS);

    (void)nanosleep(&pause, NULL);
}

int device_write_buffered(struct device *device, const void *data, size_t size, uint64_t offset)
{
    unsigned failures = 0;

    for (size_t done = 0; done < size;) {
        ssize_t moved = device->driver->write_buffered(device, (const char *)data + done,
                                                       size - done, offset + done);
        if (moved > 0) {
            done += (size_t)moved;
        } else if (is_transient_error(moved)) {
            sleep_before_retry();
        } else {
            int error = moved ? (int)moved : -EIO;

            device_record_error(device);
            if (++failures == DEVICE_WRITE_ATTEMPTS) {
                device_fail(device, "cannot write the journal", error);
                return error;
            }
        }
    }
    return 0;
}

void device_close(struct device *device, bool undo)
{
    if (device && !device->stuck)
        device->driver->close(device, undo);
}
