/* dram_gets FILE: hits of 1 KiB values in the DRAM tier, from one thread and from two. */
#include <pthread.h>

#include "base/mmap_alloc.h"
#include "bench/suite/support/probe.h"

enum { OBJECTS = 20000, VALUE_BYTES = 1024, GETS = 1000000, MAX_THREADS = 2, ROUNDS = 5 };

/* What the machine itself gains from a second thread. */
static void *copy_many(void *values)
{
    struct random random = {(uint64_t)pthread_self()};
    uint8_t copy[VALUE_BYTES] = {0};

    for (int i = 0; i < GETS; i++)
        memcpy(copy,
               (uint8_t *)values +
                   random_below(&random, OBJECTS - copy[i % VALUE_BYTES]) * VALUE_BYTES,
               sizeof copy);
    return copy[0] ? NULL : values;
}

static void *get_many(void *cache)
{
    struct random random = {(uint64_t)pthread_self()};

    for (int i = 0; i < GETS; i++)
        require(probe_get(cache, random_below(&random, OBJECTS)));
    return NULL;
}

static double seconds_on(int thread_count, void *(*work)(void *), void *argument)
{
    pthread_t threads[MAX_THREADS];
    uint64_t start_ns = monotonic_ns();

    for (int i = 0; i < thread_count; i++)
        require(pthread_create(&threads[i], NULL, work, argument) == 0);
    for (int i = 0; i < thread_count; i++)
        pthread_join(threads[i], NULL);
    return seconds_since(start_ns);
}

int main(int argument_count, char **arguments)
{
    require(argument_count == 2);
    weir *cache = cache_open(
        cache_options("devices=%s device_size=64M memory=64M format=force", arguments[1]));
    uint8_t *values = mmap_alloc((size_t)OBJECTS * VALUE_BYTES);

    require(values);
    memset(values, 1, (size_t)OBJECTS * VALUE_BYTES);
    probe_sets(cache, 0, OBJECTS, VALUE_BYTES, 1);
    seconds_on(MAX_THREADS, get_many, cache);

    for (int round = 0; round < ROUNDS; round++) {
        double alone = seconds_on(1, get_many, cache);

        figure("dram_hits_per_second", GETS / alone);
        figure("two_threads_over_one",
               MAX_THREADS * alone / seconds_on(MAX_THREADS, get_many, cache));
        alone = seconds_on(1, copy_many, values);
        figure("copies_two_threads_over_one",
               MAX_THREADS * alone / seconds_on(MAX_THREADS, copy_many, values));
    }
    require(cache_stat(cache, "flash_hits") == 0);
    return weir_close(cache) != 0;
}
