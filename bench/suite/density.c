/* density FILE MILLIONS: so many million 100 B objects under 16 MiB of memory for each million. */
#include "bench/suite/support/probe.h"

enum { VALUE_BYTES = 100, SAMPLED_GETS = 200000, DEPTH = 32 };

/* Through a queue, so that the engine's part of the time is not lost in the device's. */
static void measure_gets(weir *cache, uint64_t objects)
{
    weir_completion done[DEPTH];
    weir_queue *queue = NULL;
    struct random random = {1};
    uint64_t start_ns = monotonic_ns();

    require(weir_queue_new(cache, DEPTH, &queue) == 0);
    for (int asked = 0, vacant = DEPTH; vacant;) {
        for (; vacant && asked < SAMPLED_GETS; vacant--, asked++) {
            uint64_t key = random_below(&random, objects);
            require(weir_queue_get(queue, &key, sizeof key, NULL) == 0);
        }
        vacant = weir_queue_wait(queue, done, DEPTH, -1);
        for (int i = 0; i < vacant; i++)
            weir_item_release(done[i].item);
    }
    weir_queue_free(queue);
    figure("get_ns", 1e9 * seconds_since(start_ns) / SAMPLED_GETS);
    figure("sampled_hit_percent", 100 * (double)cache_stat(cache, "hits") / SAMPLED_GETS);
}

int main(int argument_count, char **arguments)
{
    require(argument_count == 3);
    unsigned long millions = strtoul(arguments[2], NULL, 10);
    uint64_t objects = millions * 1000000;
    weir *cache = cache_open(
        cache_options("devices=%s device_size=%luM memory=%luM objects=%lu000000 format=force",
                      arguments[1], 144 * millions, 16 * millions, millions));

    figure("set_ns", 1e9 / probe_sets(cache, 0, objects, VALUE_BYTES, 1));
    require(weir_flush(cache) == 0);
    figure("kept_percent", 100 * (double)cache_stat(cache, "objects") / (double)objects);
    figure("index_bytes", (double)cache_stat(cache, "index_bytes") / (double)objects);
    figure("admission_bytes", (double)cache_stat(cache, "admission_bytes") / (double)objects);
    measure_gets(cache, objects);

    /* Past the capacity, so that the ghost queue and reclaim take their memory too. */
    probe_sets(cache, objects, objects + objects / 2, VALUE_BYTES, 1);
    require(cache_stat(cache, "rejected_objects") > 0);
    figure("resident_over_budget", peak_resident_bytes() / (double)(16 * millions * MIB));
    return weir_close(cache) != 0;
}
