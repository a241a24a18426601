/* Sets values of one size, flushes, gets some at random, and prints "name value" lines.
 *
 *   stripe_load "OPTION=VALUE ..." VALUE_BYTES SETS GETS */
#include "base/bytes.h"
#include "base/clock.h"
#include "tests/support/cache.h"
#include "tests/support/random.h"
#include "tests/support/require.h"

enum { DEPTH = 32 };

static double rate_since(uint64_t started_ns, uint64_t count)
{
    return (double)count * NS_PER_SECOND / (double)(monotonic_ns() - started_ns);
}

static void write_values(weir *cache, size_t value_bytes, uint64_t sets)
{
    uint8_t *value = malloc(value_bytes);

    require(value);
    random_fill(&(struct random){1}, value, value_bytes);

    uint64_t started_ns = monotonic_ns();
    for (uint64_t key = 0; key < sets; key++)
        require(weir_set(cache, &key, sizeof key, value, value_bytes, 0) == 0);
    require(weir_flush(cache) == 0);
    printf("sets_per_second %f\n", rate_since(started_ns, sets));
    free(value);
}

static void read_values(weir *cache, uint64_t keys, uint64_t gets)
{
    weir_completion completions[DEPTH];
    struct random random = {2};
    weir_queue *queue = NULL;
    uint64_t hits = 0;

    require(weir_queue_new(cache, DEPTH, &queue) == 0);
    uint64_t started_ns = monotonic_ns();
    for (uint64_t asked = 0, answered = 0; answered < gets;) {
        for (; asked < MIN(gets, answered + DEPTH); asked++) {
            uint64_t key = random_below(&random, keys);
            require(weir_queue_get(queue, &key, sizeof key, NULL) == 0);
        }

        int count = weir_queue_wait(queue, completions, DEPTH, -1);
        for (int i = 0; i < count; i++, answered++) {
            hits += completions[i].result == 0;
            weir_item_release(completions[i].item);
        }
    }
    printf("gets_per_second %f\n", rate_since(started_ns, gets));
    weir_queue_free(queue);

    /* The rate is that of the devices. */
    require(hits >= gets - gets / 1000 && cache_stat(cache, "flash_hits") >= hits - hits / 50);
}

static double device_stat(weir *cache, uint64_t position, const char *field)
{
    char name[64];

    snprintf(name, sizeof name, "device.%u.%s", (unsigned)position, field);
    return (double)cache_stat(cache, name);
}

static void report_writes(weir *cache)
{
    double data = (double)cache_stat(cache, "stripe");
    double width = data + (double)cache_stat(cache, "parity");
    double least = 0;
    double most = 0;

    for (uint64_t position = 0; position < cache_stat(cache, "devices"); position++) {
        double wear =
            device_stat(cache, position, "bytes_written") / device_stat(cache, position, "bytes");

        least = position ? MIN(least, wear) : wear;
        most = MAX(most, wear);
    }
    printf("wear_imbalance %f\n", most / least);
    printf("written_over_ideal %f\n", (double)cache_stat(cache, "flash_bytes_written") /
                                          (double)cache_stat(cache, "admitted_bytes") * data /
                                          width);
}

int main(int argc, char **argv)
{
    require(argc == 5);
    weir *cache = cache_open(cache_options("admission=all dram_fifo=256k %s", argv[1]));
    uint64_t sets = strtoull(argv[3], NULL, 10);
    uint64_t gets = strtoull(argv[4], NULL, 10);

    write_values(cache, strtoull(argv[2], NULL, 10), sets);
    report_writes(cache);
    if (gets)
        read_values(cache, sets, gets);
    require(weir_close(cache) == 0);
    return 0;
}
