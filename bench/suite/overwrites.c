/* overwrites LIBRARY FILE THREADS: the rate of blocking sets of 100-byte values that each replace a
 * value on flash, and so each commit a tombstone. LIBRARY is a libweir.so. */
#include <pthread.h>
#include <unistd.h>

#include "bench/suite/support/library.h"
#include "bench/suite/support/probe.h"

enum { VALUE_BYTES = 100, KEYS = 1 << 20, ROUNDS = 2, STRIDE = 7919, MOST_THREADS = 64 };

static struct library library;
static weir *cache;
static uint64_t threads;

static void set_key(uint64_t key)
{
    require(library.set(cache, &key, sizeof key, probe_value(), VALUE_BYTES, 0) == 0);
}

static void *overwrite(void *first)
{
    for (uint64_t i = *(uint64_t *)first; i < (uint64_t)ROUNDS * KEYS; i += threads)
        set_key(i * STRIDE % KEYS);
    return NULL;
}

int main(int argument_count, char **arguments)
{
    pthread_t ids[MOST_THREADS];
    uint64_t firsts[MOST_THREADS];

    require(argument_count == 4);
    threads = strtoul(arguments[3], NULL, 10);
    require(threads >= 1 && threads <= MOST_THREADS);
    library = library_load(arguments[1]);
    cache = library_open(&library,
                         "devices=%s device_size=1G memory=128M dram_fifo=16M objects=2000000 "
                         "admission=all format=force",
                         arguments[2]);
    for (uint64_t key = 0; key < KEYS; key++)
        set_key(key * STRIDE % KEYS);
    require(library.sync(cache) == 0);

    uint64_t start_ns = monotonic_ns();
    for (uint64_t i = 0; i < threads; i++) {
        firsts[i] = i;
        require(pthread_create(&ids[i], NULL, overwrite, &firsts[i]) == 0);
    }
    for (uint64_t i = 0; i < threads; i++)
        pthread_join(ids[i], NULL);
    figure("overwrites_per_second", ROUNDS * KEYS / seconds_since(start_ns));

    require(library_stat(&library, cache, "replaced_objects") > (uint64_t)ROUNDS * KEYS * 99 / 100);
    require(library.close(cache) == 0);
    return unlink(arguments[2]) != 0;
}
