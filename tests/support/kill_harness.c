#include "tests/support/kill_harness.h"

#include <pthread.h>
#include <unistd.h>

#include "base/clock.h"
#include "engine/config/options.h"
#include "tests/support/child_process.h"
#include "tests/support/folder.h"
#include "tests/support/require.h"
#include "tests/support/workload.h"

enum { KEYS = 900, THREADS = 3, SYNC_RARITY = 150, MOST_REQUESTS = 1500 };

enum { CROWDED_THREADS = 32, CROWDED_FILLERS = 12, CROWDED_CLEAR_RARITY = 2000 };

enum { MOST_BACKGROUND_REQUESTS = 150, SEGMENT_PAUSE_US = 5000 };

enum { STAGE_FORKED, STAGE_OPENING, STAGE_OPEN, STAGE_CHECKED };

/* Shared with the children. */
struct arena {
    const struct kill_plan *plan;
    const char *devices;
    struct oracle *oracle;
    struct random random;

    /* Of the latest child. */
    bool opens_in_background;
    atomic_bool is_recovering;
    _Atomic uint64_t stage;
    _Atomic uint64_t requests;
    _Atomic uint64_t evicted_segments;
    _Atomic uint64_t carried_objects;
    _Atomic uint64_t first_index_bytes;
    atomic_bool has_index_grown;

    _Atomic uint64_t open_ns;
    _Atomic uint64_t hits_after_restart;
    _Atomic uint64_t errors;
};

struct worker {
    struct arena *arena;
    struct workload *workload;
};

static weir *open_and_check(struct arena *arena)
{
    weir_options *options =
        cache_options("devices=%s %s open=%s", arena->devices, arena->plan->options,
                      arena->opens_in_background ? "background" : "wait");
    uint64_t start_ns = monotonic_ns();

    options->reclaim = arena->plan->crowded ? RECLAIM_BACKGROUND : RECLAIM_AUTO;
    recovery_gate_open(arena->opens_in_background ? SEGMENT_PAUSE_US : 0);
    arena->stage = STAGE_OPENING;
    weir *cache = cache_open(oracle_attach(arena->oracle, options));
    arena->stage = STAGE_OPEN;
    arena->first_index_bytes = cache_stat(cache, "index_bytes");
    arena->open_ns = monotonic_ns() - start_ns;

    if (!arena->opens_in_background)
        arena->hits_after_restart += oracle_settle(arena->oracle, cache);
    arena->stage = STAGE_CHECKED;
    return cache;
}

static void *work(void *argument)
{
    struct arena *arena = ((struct worker *)argument)->arena;
    struct workload *workload = ((struct worker *)argument)->workload;

    for (;;) {
        workload_run(workload, 1);
        arena->errors += workload->errors;
        workload->errors = 0;
        arena->evicted_segments = cache_stat(workload->cache, "evicted_segments");
        arena->carried_objects = cache_stat(workload->cache, "carried_objects");
        arena->is_recovering = cache_stat(workload->cache, "recovering");
        arena->has_index_grown =
            cache_stat(workload->cache, "index_bytes") > arena->first_index_bytes;
        arena->requests++;
    }
    return NULL;
}

static void live(void *context)
{
    static struct worker workers[CROWDED_THREADS];
    struct arena *arena = context;
    weir *cache = open_and_check(arena);
    unsigned lanes = arena->plan->crowded ? CROWDED_THREADS : THREADS;

    for (unsigned lane = 0; lane < lanes; lane++) {
        uint64_t seed = (arena->plan->seed << 32) + arena->oracle->seconds * lanes + lane;
        struct workload *workload = workload_new(arena->oracle, seed, SYNC_RARITY);
        pthread_t thread;

        workload->cache = cache;
        workload->lane = lane;
        workload->lanes = lanes;
        workload->fillers = arena->plan->crowded ? CROWDED_FILLERS : 0;
        workload->clear_rarity = arena->plan->crowded ? CROWDED_CLEAR_RARITY : 0;
        workers[lane] = (struct worker){arena, workload};
        require(pthread_create(&thread, NULL, work, &workers[lane]) == 0);
    }
}

static void kill_once(struct arena *arena, bool in_recovery, struct kill_tally *tally)
{
    arena->stage = arena->requests = arena->evicted_segments = arena->carried_objects = 0;
    arena->is_recovering = arena->has_index_grown = false;
    arena->oracle->seconds++;
    pid_t victim = victim_start(live, arena);

    if (in_recovery) {
        victim_await(victim, &arena->stage, STAGE_OPENING);
        usleep((unsigned)random_below(&arena->random, arena->open_ns / 1000));
    } else {
        uint64_t most = arena->opens_in_background ? MOST_BACKGROUND_REQUESTS : MOST_REQUESTS;

        victim_await(victim, &arena->requests, 1 + random_below(&arena->random, most));
    }
    victim_kill(victim);

    tally->kills++;
    tally->kills_in_recovery += arena->stage == STAGE_OPENING;
    tally->kills_in_background_recovery += arena->is_recovering;
    tally->kills_after_index_growth += arena->has_index_grown;
    tally->evicted_segments += arena->evicted_segments;
    tally->carried_objects += arena->carried_objects;
}

struct kill_tally kills_run(const struct kill_plan *plan)
{
    struct arena *arena = shared_new(sizeof *arena);
    struct folder *folder = folder_new();
    struct kill_tally tally = {0};

    arena->plan = plan;
    arena->oracle = oracle_new(KEYS);
    arena->oracle->quiet = plan->quiet;
    arena->random.state = plan->seed;
    arena->devices = folder_devices(folder, plan->devices);

    /* Two in five are aimed at a recovery, one right after the other. */
    for (unsigned round = 0; round < plan->kills; round++) {
        arena->opens_in_background = plan->background && round % 5;
        kill_once(arena, round % 5 >= 3, &tally);
    }
    arena->opens_in_background = false;
    arena->errors += weir_close(open_and_check(arena)) < 0;

    tally.hits_after_restart = arena->hits_after_restart;
    tally.forbidden = arena->oracle->forbidden;
    tally.errors = arena->errors;
    oracle_free(arena->oracle);
    shared_free(arena, sizeof *arena);
    folder_free(folder);
    return tally;
}
