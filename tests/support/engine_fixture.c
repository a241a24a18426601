#include "tests/support/engine_fixture.h"

#include "tests/support/require.h"

enum { SYNC_RARITY = 40 };

struct rig rig_new(const char *options, uint64_t seed)
{
    struct rig rig = {
        .options = options, .machine = simulated_new(), .oracle = oracle_new(RIG_KEYS)};

    rig.workload = workload_new(rig.oracle, seed, SYNC_RARITY);
    rig_open(&rig);
    return rig;
}

void rig_free(struct rig *rig)
{
    (void)rig_close(rig);
    require(rig->oracle->forbidden == 0);
    simulated_free(rig->machine);
    oracle_free(rig->oracle);
    free(rig->workload);
}

weir_options *rig_options(const struct rig *rig, struct simulated *machine)
{
    return simulated_attach(machine, oracle_attach(rig->oracle, cache_options("%s", rig->options)));
}

void rig_open(struct rig *rig)
{
    rig->cache = rig->workload->cache = cache_open(rig_options(rig, rig->machine));
}

int rig_close(struct rig *rig)
{
    weir *cache = rig->cache;

    rig->cache = rig->workload->cache = NULL;
    return weir_close(cache);
}

void rig_kill(struct rig *rig)
{
    struct simulated *restarted = simulated_crash(rig->machine, CRASH_KILL, 0);

    (void)rig_close(rig);
    simulated_free(rig->machine);
    rig->machine = restarted;
}

uint64_t rig_check(const struct rig *rig, weir *cache)
{
    uint64_t hits = 0;

    for (uint64_t key = 0; key < RIG_KEYS; key++)
        hits += oracle_get(rig->oracle, cache, key, &rig->oracle->acknowledged) >= 0;
    return hits;
}
