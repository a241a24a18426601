/* Kills a process in the middle of setting and deleting, after its log has wrapped around and
 * without any sync, and prints the hits afterwards as a percentage of what was on flash.
 *
 *   warmth DEVICES "OPTIONS" SEED
 *
 * All that has left the DRAM tier counts as on flash, even while it is still in a write buffer. */
#include "tests/support/cache.h"
#include "tests/support/child_process.h"
#include "tests/support/folder.h"
#include "tests/support/random.h"
#include "tests/support/require.h"

/* A key is deleted so long after its set that it has left DRAM, but not the log. */
enum { VALUE_BYTES = 1024, DELETE_LAG = 10000, DELETE_RARITY = 10 };

struct progress {
    const char *devices;
    const char *options;
    _Atomic uint64_t capacity_objects;
    _Atomic uint64_t keys;
    _Atomic uint64_t on_flash;
};

static weir *open_cache(const struct progress *progress)
{
    return cache_open(cache_options("devices=%s dram_fifo=1M admission=all eviction=fifo %s",
                                    progress->devices, progress->options));
}

static void fill(void *context)
{
    struct progress *progress = context;
    weir *cache = open_cache(progress);

    progress->capacity_objects = cache_stat(cache, "capacity_bytes") / VALUE_BYTES;
    for (uint64_t key = 0;; key++) {
        require(cache_put(cache, key, 1, VALUE_BYTES, 0) == 0);
        if (key >= DELETE_LAG && key % DELETE_RARITY == 0)
            require(cache_delete(cache, key - DELETE_LAG) == 0);

        progress->on_flash = cache_stat(cache, "admitted_objects") -
                             cache_stat(cache, "evicted_objects") -
                             cache_stat(cache, "deleted_objects");
        progress->keys = key + 1;
    }
}

int main(int argc, char **argv)
{
    if (argc != 4) {
        fprintf(stderr, "usage: warmth DEVICES \"OPTIONS\" SEED\n");
        return 2;
    }

    struct folder *folder = folder_new();
    struct progress *progress = shared_new(sizeof *progress);
    struct random random = {strtoull(argv[3], NULL, 10)};

    progress->devices = folder_devices(folder, (unsigned)strtoul(argv[1], NULL, 10));
    progress->options = argv[2];
    pid_t victim = victim_start(fill, progress);
    victim_await(victim, &progress->keys, 1);
    uint64_t capacity = progress->capacity_objects;
    victim_await(victim, &progress->keys, capacity + random_below(&random, capacity / 2));
    victim_kill(victim);

    weir *cache = open_cache(progress);
    for (uint64_t key = 0; key + DELETE_LAG < progress->keys; key += DELETE_RARITY)
        require(cache_version(cache, key) == VALUE_MISSING);
    printf("%.3f\n", 100 * (double)cache_count_hits(cache, 0, progress->keys, 1) /
                         (double)progress->on_flash);

    require(weir_close(cache) == 0);
    folder_free(folder);
    return 0;
}
