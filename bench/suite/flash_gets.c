/* flash_gets FILE: uniformly random gets of 1 KiB values on flash, from one thread. The first run
 * fills the file, and later ones find it warm. */
#include "bench/suite/support/probe.h"

enum {
    OBJECTS = 900000,
    VALUE_BYTES = 1024,
    DEPTH = 32,
    LATENCY_SAMPLES = 30000,
    MISSES = 1000000
};

static void measure_rate(weir *cache, struct random *random)
{
    weir_completion done[DEPTH];
    weir_queue *queue = NULL;
    uint64_t start_ns = monotonic_ns();

    require(weir_queue_new(cache, DEPTH, &queue) == 0);
    for (int vacant = DEPTH; seconds_since(start_ns) < 2;) {
        for (; vacant; vacant--) {
            uint64_t key = random_below(random, OBJECTS);
            require(weir_queue_get(queue, &key, sizeof key, NULL) == 0);
        }
        vacant = weir_queue_wait(queue, done, DEPTH, -1);
        for (int i = 0; i < vacant; i++)
            weir_item_release(done[i].item);
    }
    weir_queue_free(queue);

    double flash_hits = (double)cache_stat(cache, "flash_hits");
    figure("flash_hits_per_second", flash_hits / seconds_since(start_ns));
    figure("reads_per_flash_hit", (double)cache_stat(cache, "flash_reads") / flash_hits);
}

static int compare(const void *a, const void *b)
{
    return (*(const uint64_t *)a > *(const uint64_t *)b) -
           (*(const uint64_t *)a < *(const uint64_t *)b);
}

static void measure_latency(weir *cache, struct random *random)
{
    static uint64_t latencies_ns[LATENCY_SAMPLES];

    for (size_t sampled = 0; sampled < LATENCY_SAMPLES;) {
        uint64_t flash_hits = cache_stat(cache, "flash_hits");
        uint64_t start_ns = monotonic_ns();

        probe_get(cache, random_below(random, OBJECTS));
        latencies_ns[sampled] = monotonic_ns() - start_ns;
        sampled += cache_stat(cache, "flash_hits") - flash_hits;
    }
    qsort(latencies_ns, LATENCY_SAMPLES, sizeof *latencies_ns, compare);
    figure("median_latency_ns", (double)latencies_ns[LATENCY_SAMPLES >> 1]);
}

static void measure_misses(weir *cache)
{
    uint64_t reads = cache_stat(cache, "flash_reads");

    for (uint64_t key = OBJECTS; key < OBJECTS + MISSES; key++)
        require(!probe_get(cache, key));
    figure("reads_per_miss", (double)(cache_stat(cache, "flash_reads") - reads) / MISSES);
}

int main(int argument_count, char **arguments)
{
    struct random random = {monotonic_ns()};

    require(argument_count == 2);
    weir *cache = cache_open(cache_options(
        "devices=%s device_size=1G memory=32M objects=%d io=uring", arguments[1], OBJECTS));
    if (!cache_stat(cache, "objects")) {
        probe_sets(cache, 0, OBJECTS, VALUE_BYTES, 1);
        require(weir_flush(cache) == 0);
    }

    measure_rate(cache, &random);
    measure_latency(cache, &random);
    measure_misses(cache);
    return weir_close(cache) != 0;
}
