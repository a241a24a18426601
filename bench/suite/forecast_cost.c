/* forecast_cost: requests a second with the forecast, over those without. The two caches take
 * turns, so that a change in the machine's speed meets both. */
#include "bench/suite/support/probe.h"

enum { VALUE_BYTES = 200, REQUESTS = 100000, WARMING_ROUNDS = 10, ROUNDS = 20 };

/* In DRAM a request is all CPU time, which other programs disturb less than the wall's. */
static double thread_seconds(void)
{
    struct timespec now;

    require(clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now) == 0);
    return (double)now.tv_sec + (double)now.tv_nsec / (double)NS_PER_SECOND;
}

/* Skewed gets, each miss followed by a set. Returns the seconds that they took. */
static double run_round(weir *cache, uint64_t keys, uint64_t seed)
{
    struct random random = {seed};
    double start = thread_seconds();

    for (int i = 0; i < REQUESTS; i++) {
        uint64_t key = random_below(&random, 1 + random_below(&random, keys));

        if (!probe_get(cache, key))
            require(weir_set(cache, &key, sizeof key, probe_value(), VALUE_BYTES, 0) == 0);
    }
    return thread_seconds() - start;
}

static void compare(const char *name, uint64_t keys)
{
    weir *caches[] = {cache_open(cache_options("memory=64M forecast=off")),
                      cache_open(cache_options("memory=64M forecast=on"))};
    double seconds[2] = {0};

    for (unsigned round = 0; round < WARMING_ROUNDS + ROUNDS; round++) {
        if (round == WARMING_ROUNDS)
            seconds[0] = seconds[1] = 0;
        for (unsigned turn = round; turn < round + 2; turn++)
            seconds[turn % 2] += run_round(caches[turn % 2], keys, round);
    }
    figure(name, seconds[0] / seconds[1]);
    require(weir_close(caches[0]) == 0 && weir_close(caches[1]) == 0);
}

int main(void)
{
    compare("hits", 50000);
    compare("mixed", 1000000);
    return 0;
}
