#include "tests/support/engine_fixture.h"

#include "tests/support/require.h"

enum { SYNC_RARITY = 40 };

struct engine_fixture fixture_new(const char *options, uint64_t seed)
{
    struct engine_fixture fixture = {
        .options = options, .machine = simulated_new(), .oracle = oracle_new(FIXTURE_KEYS)};

    fixture.workload = workload_new(fixture.oracle, seed, SYNC_RARITY);
    fixture_open(&fixture);
    return fixture;
}

void fixture_free(struct engine_fixture *fixture)
{
    (void)fixture_close(fixture);
    require(fixture->oracle->forbidden == 0);
    simulated_free(fixture->machine);
    oracle_free(fixture->oracle);
    free(fixture->workload);
}

weir_options *fixture_options(const struct engine_fixture *fixture, struct simulated *machine)
{
    return simulated_attach(machine,
                            oracle_attach(fixture->oracle, cache_options("%s", fixture->options)));
}

void fixture_open(struct engine_fixture *fixture)
{
    fixture->cache = fixture->workload->cache =
        cache_open(fixture_options(fixture, fixture->machine));
}

int fixture_close(struct engine_fixture *fixture)
{
    weir *cache = fixture->cache;

    fixture->cache = fixture->workload->cache = NULL;
    return weir_close(cache);
}

void fixture_kill(struct engine_fixture *fixture)
{
    struct simulated *restarted = simulated_crash(fixture->machine, CRASH_KILL, 0);

    (void)fixture_close(fixture);
    simulated_free(fixture->machine);
    fixture->machine = restarted;
}

uint64_t fixture_check(const struct engine_fixture *fixture, weir *cache)
{
    uint64_t hits = 0;

    for (uint64_t key = 0; key < FIXTURE_KEYS; key++)
        hits += oracle_get(fixture->oracle, cache, key, &fixture->oracle->acknowledged) >= 0;
    return hits;
}
