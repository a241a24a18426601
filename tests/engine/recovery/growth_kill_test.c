/* A process is killed while its index grows: some shards have moved to the larger table, one is
 * being moved, and the rest have not. Every key is checked after each kill. */
#include <pthread.h>
#include <unistd.h>

#include "engine/index/index_table.h"
#include "tests/support/cache.h"
#include "tests/support/child_process.h"
#include "tests/support/folder.h"
#include "tests/support/random.h"
#include "tests/support/require.h"
#include "tests/support/test.h"

#define OPTIONS "device_size=64M segment_size=256k memory=24M dram_fifo=256k admission=all"

enum { MAX_KEYS = 200000, THREADS = 4, ROUNDS = 4, VALUE_BYTES = 48, ABSENT = 0 };

/* A growth counts only if the table has this many shards. */
enum { LEAST_SHARDS = 4 };

/* A key belongs to one thread. The two versions differ while a change is under way. */
struct key_state {
    uint32_t acknowledged;
    uint32_t attempted;
    uint32_t last_version;
    bool has_changed; /* since the last check */
};

/* Shared with the children. */
struct scene {
    const char *devices;
    const char *open_mode;
    uint64_t round;
    _Atomic uint64_t is_stopped;
    uint64_t next_key[THREADS];
    struct key_state keys[MAX_KEYS];
};

static struct scene *scene;
static weir *child_cache;
static bool stops_growth; /* only ever set in a child */

bool __real_index_table_copy_shard(struct index_table *table, uint64_t shard);
bool __wrap_index_table_copy_shard(struct index_table *table, uint64_t shard);

/* The thread that stops holds the shard's lock. The others go on until they need it. */
bool __wrap_index_table_copy_shard(struct index_table *table, uint64_t shard)
{
    bool is_copied = __real_index_table_copy_shard(table, shard);
    uint64_t shards = bit(table->shard_bits);

    if (stops_growth && shards >= LEAST_SHARDS && shard == shards / 2) {
        scene->is_stopped = 1;
        for (;;)
            pause();
    }
    return is_copied;
}

static weir *open_as(const char *mode)
{
    return cache_open(cache_options("devices=%s " OPTIONS " open=%s", scene->devices, mode));
}

static void change(uint64_t key, bool deletes)
{
    struct key_state *state = &scene->keys[key];

    state->has_changed = true;
    state->attempted = deletes ? ABSENT : ++state->last_version;
    require((deletes ? cache_delete(child_cache, key)
                     : cache_put(child_cache, key, state->attempted, VALUE_BYTES, 0)) == 0);
    state->acknowledged = state->attempted;
}

/* Adds keys, and after every other one overwrites or deletes an earlier key. */
static void *work(void *argument)
{
    uint64_t *next_key = argument;
    uint64_t lane = (uint64_t)(next_key - scene->next_key);
    struct random random = {scene->round * THREADS + lane + 1};

    for (;;) {
        uint64_t number = (*next_key)++;

        require(number < MAX_KEYS / THREADS);
        change(number * THREADS + lane, false);
        if (number % 2)
            change(random_below(&random, number) * THREADS + lane, random_below(&random, 3) == 0);
    }
    return NULL;
}

static void run_child(void *context)
{
    (void)context;
    stops_growth = true;
    child_cache = open_as(scene->open_mode);

    for (unsigned lane = 0; lane < THREADS; lane++) {
        pthread_t thread;

        require(pthread_create(&thread, NULL, work, &scene->next_key[lane]) == 0);
    }
}

static void kill_during_growth(const char *open_mode)
{
    scene->open_mode = open_mode;
    scene->is_stopped = 0;
    scene->round++;

    pid_t child = victim_start(run_child, NULL);
    victim_await(child, &scene->is_stopped, 1);
    usleep(2000);
    victim_kill(child);
}

/* No key may have a version that it should not, and those that have not changed since the last
 * check must still be there. Returns how many of those there were. */
static uint64_t check_every_key(void)
{
    weir *cache = open_as("wait");
    uint64_t unchanged = 0;
    uint64_t lost = 0;

    for (uint64_t key = 0; key < MAX_KEYS; key++) {
        struct key_state *state = &scene->keys[key];
        int64_t version = cache_version(cache, key);

        if (version != VALUE_MISSING && version != state->attempted)
            assert_int_equal(version, state->acknowledged);
        if (!state->has_changed && state->acknowledged != ABSENT) {
            unchanged++;
            lost += version == VALUE_MISSING;
        }
        state->acknowledged = version == VALUE_MISSING ? ABSENT : (uint32_t)version;
        state->attempted = state->acknowledged;
        state->has_changed = false;
    }
    assert_int_equal(weir_close(cache), 0);

    /* A new key may displace one that has the same fingerprint. */
    assert_in_range(lost, 0, 4 + unchanged / 1000);
    return unchanged;
}

static void kills_during_index_growth_undo_and_lose_nothing(void **state)
{
    uint64_t unchanged = 0;

    scene = shared_new(sizeof *scene);
    scene->devices = folder_devices(*state, 1);
    for (unsigned round = 0; round < ROUNDS; round++) {
        kill_during_growth("wait");

        /* This child changes keys while it recovers from the kill before. */
        if (round % 2)
            kill_during_growth("background");
        unchanged += check_every_key();
    }
    assert_true(unchanged > 1000);
    shared_free(scene, sizeof *scene);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(kills_during_index_growth_undo_and_lose_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
