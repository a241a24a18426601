/* dram_gets FILE: hits of 1 KiB values in the DRAM FIFO, from one thread and from two. */
#include <pthread.h>

#include "bench/targets/support/probe.h"

enum { OBJECTS = 20000, VALUE_BYTES = 1024, GETS = 5000000, MAX_THREADS = 2 };

static void *get_many(void *cache)
{
    struct random random = {(uint64_t)pthread_self()};

    for (int i = 0; i < GETS; i++)
        require(probe_get(cache, random_below(&random, OBJECTS)));
    return NULL;
}

static double hits_per_second(weir *cache, int thread_count)
{
    pthread_t threads[MAX_THREADS];
    uint64_t start_ns = monotonic_ns();

    for (int i = 0; i < thread_count; i++)
        require(pthread_create(&threads[i], NULL, get_many, cache) == 0);
    for (int i = 0; i < thread_count; i++)
        pthread_join(threads[i], NULL);
    return thread_count * (double)GETS / seconds_since(start_ns);
}

int main(int argument_count, char **arguments)
{
    require(argument_count == 2);
    weir *cache = cache_open(
        cache_options("devices=%s device_size=64M memory=64M format=force", arguments[1]));

    probe_sets(cache, 0, OBJECTS, VALUE_BYTES, 1);
    hits_per_second(cache, MAX_THREADS);

    double alone = hits_per_second(cache, 1);
    figure("dram_hits_per_second", alone);
    figure("two_threads_over_one", hits_per_second(cache, MAX_THREADS) / alone);
    require(cache_stat(cache, "flash_hits") == 0);
    return weir_close(cache) != 0;
}
