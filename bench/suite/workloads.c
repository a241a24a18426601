/* workloads OPTIONS WORKLOAD NUMBER: runs one synthetic workload on a new cache, and prints lines
 * of "name value". It uses only weir.h, so that one binary can run on an earlier release too. */
#include <errno.h>
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <time.h>

#include "base/bytes.h"
#include "tests/support/cache.h"
#include "tests/support/random.h"
#include "tests/support/require.h"

/* Release 0.1.0 lacks this call, and is measured with weir_get in its place. */
#pragma weak weir_get_pinned

enum { MAX_THREADS = 64, ZIPF_KEYS = 1000000, SMALL_BYTES = 100, KIB_VALUE_BYTES = 960 };

static weir *cache;
static uint8_t value[1 << 20];

static double seconds(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec * 1e-9;
}

static double stat_of(const char *name)
{
    return (double)cache_stat(cache, name);
}

static void set(uint64_t key, size_t size)
{
    require(weir_set(cache, &key, sizeof key, value, size, 0) == 0);
}

static bool get(uint64_t key)
{
    weir_item *item = NULL;
    int rc = weir_get(cache, &key, sizeof key, &item);

    require(rc == 0 || rc == -ENOENT);
    weir_item_release(item);
    return rc == 0;
}

/* Runs the requests in two halves, and reports on the second. */
static void report_hits(void (*request)(struct random *random, uint64_t number), uint64_t requests)
{
    static const char *const names[] = {"dram_hits", "hits", "misses", "flash_bytes_written"};
    struct random random = {1};
    double counts[COUNT_OF(names)] = {0};

    for (uint64_t number = 0; number < requests; number++) {
        for (size_t i = 0; number == requests / 2 && i < COUNT_OF(names); i++)
            counts[i] = stat_of(names[i]);
        request(&random, number);
    }
    for (size_t i = 0; i < COUNT_OF(names); i++)
        counts[i] = stat_of(names[i]) - counts[i];
    printf("dram_percent %f\nmisses %f\nwritten %f\n", 100 * counts[0] / counts[1], counts[2],
           counts[3]);
}

static double zipf_sums[ZIPF_KEYS];

static void zipf_request(struct random *random, uint64_t number)
{
    double target = (double)random_below(random, bit(53)) * 0x1p-53 * zipf_sums[ZIPF_KEYS - 1];
    uint64_t key = 0;

    (void)number;
    for (uint64_t step = bit(19); step; step /= 2)
        key += key + step < ZIPF_KEYS && zipf_sums[key + step - 1] < target ? step : 0;
    if (!get(key))
        set(key, KIB_VALUE_BYTES);
}

static void zipf(double skew)
{
    for (size_t key = 0; key < ZIPF_KEYS; key++)
        zipf_sums[key] = (key ? zipf_sums[key - 1] : 0) + pow((double)key + 1, -skew);
    report_hits(zipf_request, 3000000);
}

static uint64_t hot_keys;

static void hot_request(struct random *random, uint64_t number)
{
    uint64_t key = random_below(random, hot_keys);

    if (!get(key))
        set(key, KIB_VALUE_BYTES);
    set(hot_keys + number, KIB_VALUE_BYTES);
}

/* Each get of the hot set comes with one set of a key that is never read. */
static void hot_set(double bytes)
{
    hot_keys = (uint64_t)bytes / KIB_VALUE_BYTES;
    report_hits(hot_request, 400000);
}

/* Reads the first bytes of values in DRAM, which take 32 MiB or are 100,000 in all. */
static void read_dram(size_t size, int (*get_item)(weir *, const void *, size_t, weir_item **))
{
    uint64_t keys = MIN(32 * MIB / size, 100000);
    struct random random = {1};
    uint64_t gets = 0;

    for (uint64_t key = 0; key < keys; key++)
        set(key, size);

    double start = seconds();
    for (; gets % 1024 || seconds() - start < 0.5; gets++) {
        uint64_t key = random_below(&random, keys);
        weir_item *item = NULL;

        require(get_item(cache, &key, sizeof key, &item) == 0 || get(key) == 0);
        require(!item || load64(weir_item_data(item)) == load64(value));
        weir_item_release(item);
    }
    printf("rate %f\n", (double)gets / (seconds() - start));
    require(stat_of("dram_hits") > 0.999 * (double)gets);
}

static void copied_hits(double size)
{
    read_dram((size_t)size, weir_get);
}

static void pinned_hits(double size)
{
    read_dram((size_t)size, weir_get_pinned ? weir_get_pinned : weir_get);
}

struct setter {
    pthread_t thread;
    uint64_t first;
    uint64_t end;
};

static void *set_range(void *argument)
{
    const struct setter *setter = argument;

    for (uint64_t key = setter->first; key < setter->end; key++)
        set(key, SMALL_BYTES);
    return NULL;
}

static double set_in_threads(uint64_t first, uint64_t sets, unsigned threads)
{
    struct setter setters[MAX_THREADS];
    double start = seconds();

    require(threads <= MAX_THREADS);
    for (unsigned i = 0; i < threads; i++) {
        setters[i] = (struct setter){.first = first + sets * i / threads,
                                     .end = first + sets * (i + 1) / threads};
        require(pthread_create(&setters[i].thread, NULL, set_range, &setters[i]) == 0);
    }
    for (unsigned i = 0; i < threads; i++)
        pthread_join(setters[i].thread, NULL);
    return (double)sets / (seconds() - start);
}

/* The cache is filled first, so each measured set also pays for an eviction. */
static void sets(double threads)
{
    uint64_t fill = cache_stat(cache, "capacity_bytes") / SMALL_BYTES;

    printf("filling_rate %f\n", set_in_threads(0, fill, (unsigned)threads));
    printf("rate %f\n", set_in_threads(fill, fill, (unsigned)threads));
}

/* One object in 16 is hit, so evictions reinsert. The pace lets the devices keep up. */
static void longest_set(double sets_per_second)
{
    uint64_t objects = cache_stat(cache, "capacity_bytes") / 1024;
    double start = seconds();
    double longest = 0;

    for (uint64_t key = 0; key < objects * 3 / 2; key++) {
        double before = seconds();

        set(key, KIB_VALUE_BYTES);
        if (key > objects / 2)
            longest = MAX(longest, seconds() - before);
        if (key % 16 == 0 && key > objects / 8)
            (void)get(key - objects / 8 / 16 * 16);
        if (key % 256 == 0 && before - start < (double)key / sets_per_second)
            nanosleep(&(struct timespec){.tv_nsec = (long)(256e9 / sets_per_second)}, NULL);
    }
    require(stat_of("carried_objects") > 0);
    printf("milliseconds %f\n", 1000 * longest);
}

/* Fills the cache, and tells what the index and admission take for each object. */
static void metadata(double size)
{
    for (uint64_t key = 0; key % 64 || !cache_stat(cache, "full"); key++)
        set(key, (size_t)size);
    printf("bytes %f\n",
           (stat_of("index_bytes") + stat_of("admission_bytes")) / stat_of("objects"));
}

int main(int argument_count, char **arguments)
{
    static const struct {
        const char *name;
        void (*run)(double number);
    } workloads[] = {
        {"zipf", zipf},         {"hot_set", hot_set},         {"copied_hits", copied_hits},
        {"sets", sets},         {"longest_set", longest_set}, {"pinned_hits", pinned_hits},
        {"metadata", metadata},
    };

    require(argument_count == 4);
    random_fill(&(struct random){1}, value, sizeof value);
    for (size_t i = 0; i < COUNT_OF(workloads); i++) {
        if (strcmp(arguments[2], workloads[i].name) == 0) {
            cache = cache_open(cache_options("%s", arguments[1]));
            workloads[i].run(strtod(arguments[3], NULL));
            return weir_close(cache) != 0;
        }
    }
    fprintf(stderr, "there is no workload %s\n", arguments[2]);
    return 2;
}
