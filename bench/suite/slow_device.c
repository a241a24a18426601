/* Times gets on four simulated devices, before and from the moment that one becomes 50 times
 * slower. Prints the 99th percentiles, in microseconds, as "name value" lines.
 *
 *   slow_device PARITY */
#include "base/clock.h"
#include "tests/support/cache.h"
#include "tests/support/fault_machine.h"
#include "tests/support/random.h"
#include "tests/support/require.h"

enum { KEYS = 20000, VALUE_BYTES = 4096, GETS = 4000, LATENCY_US = 100, SLOWDOWN = 50 };

/* A sleep overshoots, so "usual" is what the cache has measured and not what was asked for. */
static uint32_t usual_latency_us(weir *cache)
{
    return (uint32_t)(cache_stat(cache, "device.1.read_latency_ns") / 1000);
}

static int compare(const void *left, const void *right)
{
    uint64_t a = *(const uint64_t *)left;
    uint64_t b = *(const uint64_t *)right;

    return (a > b) - (a < b);
}

static double measure_p99_us(weir *cache, struct random *random)
{
    static uint64_t latencies_ns[GETS];

    for (size_t i = 0; i < GETS; i++) {
        uint64_t started_ns = monotonic_ns();

        require(cache_version(cache, random_below(random, KEYS)) != VALUE_WRONG);
        latencies_ns[i] = monotonic_ns() - started_ns;
    }
    require(cache_stat(cache, "misses") < GETS / 1000);
    qsort(latencies_ns, GETS, sizeof *latencies_ns, compare);

    uint64_t p99_ns = latencies_ns[GETS * 99 / 100];
    return (double)p99_ns / 1000;
}

int main(int argc, char **argv)
{
    static const char *const names[] = {"a", "b", "c", "d"};
    struct simulated *machine = simulated_new();
    struct random random = {1};

    require(argc == 2);
    weir *cache = cache_open(simulated_attach(
        machine,
        cache_options("devices=a,b,c,d device_size=64M dram_fifo=64k parity=%s", argv[1])));
    cache_put_range(cache, 0, KEYS, 1, VALUE_BYTES, 0);
    require(weir_flush(cache) == 0);

    for (size_t i = 0; i < 4; i++)
        simulated_set_faults(machine, names[i], (struct faults){.read_latency_us = LATENCY_US});
    printf("healthy_p99 %f\n", measure_p99_us(cache, &random));

    simulated_set_faults(machine, "b",
                         (struct faults){.read_latency_us = SLOWDOWN * usual_latency_us(cache)});
    printf("slow_p99 %f\n", measure_p99_us(cache, &random));

    require(weir_close(cache) == 0);
    simulated_free(machine);
    return 0;
}
