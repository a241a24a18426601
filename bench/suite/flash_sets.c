/* flash_sets FILE: sets with admission=all. Each figure has a new cache on the same 1 GiB file. */
#include "bench/load/totals.h"
#include "bench/suite/support/probe.h"

enum {
    SMALL_BYTES = 1024,
    SMALL_OBJECTS = 400000,
    LARGE_BYTES = 64 << 10,
    LARGE_OBJECTS = 32768,
    BATCH = 32
};

static weir *open_empty(const char *path)
{
    return cache_open(cache_options(
        "devices=%s device_size=1G memory=64M admission=all eviction=fifo format=force", path));
}

static void measure_bandwidth(const char *path)
{
    weir *cache = open_empty(path);
    uint64_t start_ns = monotonic_ns();

    probe_sets(cache, 0, LARGE_OBJECTS, LARGE_BYTES, 1);
    require(weir_flush(cache) == 0);
    figure("large_set_bytes_per_second",
           (double)LARGE_OBJECTS * LARGE_BYTES / seconds_since(start_ns));
    require(weir_close(cache) == 0);
}

static double log_amplification(weir *cache)
{
    return (double)cache_stat(cache, "flash_bytes_written") /
           (double)cache_stat(cache, "admitted_bytes");
}

/* Three times round the log, so that reclaim is in it. */
static void measure_amplification(const char *path)
{
    double kernel_before = (double)kernel_bytes_written();
    weir *cache = open_empty(path);

    figure("fresh_sets_per_second", probe_sets(cache, 0, 3000000, SMALL_BYTES, 1));
    require(weir_flush(cache) == 0);
    figure("log_amplification", log_amplification(cache));
    figure("count_over_kernel", (double)cache_stat(cache, "flash_bytes_written") /
                                    ((double)kernel_bytes_written() - kernel_before));
    require(weir_close(cache) == 0);
}

/* Both on a full log, and in an order that leaves no segment wholly dead before its time. */
static void measure_overwrites(const char *path, unsigned batch, const char *name)
{
    enum { STRIDE = 7919, ROUNDS = 3, FILL = 1100000, END = FILL + ROUNDS * SMALL_OBJECTS };
    weir *cache = open_empty(path);
    weir_completion done[BATCH];
    weir_queue *queue = NULL;

    probe_sets(cache, 0, FILL, SMALL_BYTES, batch);
    double fresh_rate = probe_sets(cache, FILL, END, SMALL_BYTES, batch);
    uint64_t start_ns = monotonic_ns();

    require(weir_queue_new(cache, batch, &queue) == 0);
    for (uint64_t i = 0; i < (uint64_t)ROUNDS * SMALL_OBJECTS; i++) {
        uint64_t key = END - SMALL_OBJECTS + i * STRIDE % SMALL_OBJECTS;

        require(weir_queue_set(queue, &key, sizeof key, probe_value(), SMALL_BYTES, 0, NULL) == 0);
        if ((i + 1) % batch == 0)
            require(weir_queue_wait(queue, done, batch, -1) == (int)batch);
    }
    weir_queue_free(queue);
    figure(name, ROUNDS * SMALL_OBJECTS / seconds_since(start_ns) / fresh_rate);
    require(cache_stat(cache, "replaced_objects") >= (uint64_t)ROUNDS * SMALL_OBJECTS * 99 / 100);
    require(weir_close(cache) == 0);
}

/* Counts the overwrites alone, without the fill before them. */
static void measure_overwrite_amplification(const char *path)
{
    weir *cache = open_empty(path);
    struct random random = {1};

    probe_sets(cache, 0, SMALL_OBJECTS, SMALL_BYTES, 1);
    require(weir_flush(cache) == 0);
    double written = -(double)kernel_bytes_written();
    double admitted = -(double)cache_stat(cache, "admitted_bytes");

    for (int i = 0; i < 4 * SMALL_OBJECTS; i++) {
        uint64_t key = random_below(&random, SMALL_OBJECTS);
        require(weir_set(cache, &key, sizeof key, probe_value(), SMALL_BYTES, 0) == 0);
    }
    require(weir_flush(cache) == 0);
    written += (double)kernel_bytes_written();
    admitted += (double)cache_stat(cache, "admitted_bytes");
    figure("overwrite_log_amplification", written / admitted);
    require(weir_close(cache) == 0);
}

int main(int argument_count, char **arguments)
{
    require(argument_count == 2);
    measure_amplification(arguments[1]);
    measure_bandwidth(arguments[1]);
    measure_overwrites(arguments[1], BATCH, "batched_overwrites_over_fresh");
    measure_overwrites(arguments[1], 1, "single_overwrites_over_fresh");
    measure_overwrite_amplification(arguments[1]);
    return 0;
}
