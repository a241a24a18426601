/* Threads race on a tiny cache, and each checks what it gets against a model of what may be got. */
#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>

#include "engine/api/cache.h"
#include "flash/log/device_writer.h"
#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/random.h"
#include "tests/support/require.h"
#include "tests/support/test.h"

enum { FEW_THREADS = 4, MANY_THREADS = 32, KEYS = 2048, OPERATIONS = 12000, QUEUE_DEPTH = 8 };

/* Each key has one writer, which numbers its sets and deletes. A get may return any set from the
 * last that was finished when it began to the last that was begun when it ended. */
struct model {
    weir *cache;
    unsigned threads;
    unsigned fillers; /* tiny values under new keys, set with each change */
    _Atomic uint32_t begun[KEYS];
    _Atomic uint32_t finished[KEYS];
    _Atomic uint64_t hits;
    _Atomic uint64_t wrong;
};

struct player {
    struct model *model;
    uint64_t number;
    struct random random;
    weir_queue *queue;
    pthread_t thread;
};

static _Atomic(struct grace *) grace_of_cache;

/* NOLINTBEGIN(bugprone-reserved-identifier) */
void __real_device_writer_copy(struct device_writer *writer, const struct segment *segment,
                               uint32_t offset, uint32_t size, uint8_t *destination);

/* Outside a grace period the buffer may be freed meanwhile, too rarely for a race to show it. */
void __wrap_device_writer_copy(struct device_writer *writer, const struct segment *segment,
                               uint32_t offset, uint32_t size, uint8_t *destination)
{
    struct grace *grace = grace_of_cache;

    require(!grace || grace->shards[thread_shard()].readers[0] ||
            grace->shards[thread_shard()].readers[1]);
    __real_device_writer_copy(writer, segment, offset, size, destination);
}
/* NOLINTEND(bugprone-reserved-identifier) */

static void judge(struct model *model, uint64_t key, uint32_t oldest_allowed, int64_t version)
{
    if (version == VALUE_MISSING)
        return;

    model->hits++;
    if (version < oldest_allowed || version > model->begun[key])
        model->wrong++;
}

static uint64_t choose_key(struct player *player)
{
    return random_below(&player->random, 1 + random_below(&player->random, KEYS));
}

static size_t choose_size(struct player *player)
{
    uint64_t kind = random_below(&player->random, 200);
    return VALUE_LEAST_BYTES + random_below(&player->random, kind == 0   ? 300000
                                                             : kind < 10 ? 30000
                                                                         : 3000);
}

static void change(struct player *player, bool is_delete)
{
    struct model *model = player->model;
    uint64_t key = choose_key(player) / model->threads * model->threads + player->number;
    uint32_t version = ++model->begun[key];
    uint32_t ttl_seconds =
        random_below(&player->random, 4) ? 0 : 1U << random_below(&player->random, 20);

    for (unsigned i = 0; i < model->fillers; i++)
        require(cache_put(model->cache, KEYS + random_below(&player->random, UINT32_MAX), 1,
                          VALUE_LEAST_BYTES, 0) == 0);

    int rc = is_delete ? cache_delete(model->cache, key)
                       : cache_put(model->cache, key, version, choose_size(player), ttl_seconds);
    require(rc == 0 || rc == -ENOSPC);
    model->finished[key] = version;
}

static void get_in_batch(struct player *player)
{
    uint64_t keys[QUEUE_DEPTH];
    uint32_t oldest_allowed[QUEUE_DEPTH];
    weir_completion done;

    for (size_t i = 0; i < QUEUE_DEPTH; i++) {
        keys[i] = choose_key(player);
        oldest_allowed[i] = player->model->finished[keys[i]];
        require(weir_queue_get(player->queue, &keys[i], sizeof keys[i], (void *)i) == 0);
    }
    while (weir_queue_wait(player->queue, &done, 1, -1) == 1) {
        size_t i = (size_t)done.context;

        require(done.result == 0 || done.result == -ENOENT);
        judge(player->model, keys[i], oldest_allowed[i],
              done.item
                  ? value_version(weir_item_data(done.item), weir_item_size(done.item), keys[i])
                  : VALUE_MISSING);
        weir_item_release(done.item);
    }
}

/* The item is judged only after other changes have had time to reuse its memory. */
static void hold_pinned(struct player *player, uint64_t key)
{
    uint32_t oldest_allowed = player->model->finished[key];
    weir_item *item = NULL;

    if (weir_get_pinned(player->model->cache, &key, sizeof key, &item) < 0)
        return;

    for (int i = 0; i < 4; i++)
        change(player, false);
    judge(player->model, key, oldest_allowed,
          value_version(weir_item_data(item), weir_item_size(item), key));
    weir_item_release(item);
}

/* For the player's own keys, a clear counts as a delete. */
static void clear(struct player *player)
{
    struct model *model = player->model;

    require(weir_clear(model->cache) == 0);
    for (uint64_t key = player->number; key < KEYS; key += model->threads)
        model->finished[key] = ++model->begun[key];
}

static void *play(void *argument)
{
    struct player *player = argument;
    struct model *model = player->model;

    require(weir_queue_new(model->cache, QUEUE_DEPTH, &player->queue) == 0);
    for (unsigned i = 0; i < OPERATIONS / model->threads; i++) {
        uint64_t dice = random_below(&player->random, 2000);
        uint64_t key = choose_key(player);
        uint32_t oldest_allowed = model->finished[key];

        if (dice < 1100)
            change(player, dice < 100);
        else if (dice < 1300)
            get_in_batch(player);
        else if (dice == 1300)
            require(weir_flush(model->cache) == 0);
        else if (player->number == 0 && i == OPERATIONS / model->threads / 8)
            clear(player);
        else if (dice < 1450)
            hold_pinned(player, key);
        else
            judge(model, key, oldest_allowed, cache_version(model->cache, key));
    }
    weir_queue_free(player->queue);
    return NULL;
}

static void race(struct model *model, uint64_t seed)
{
    struct player players[MANY_THREADS];

    for (uint64_t i = 0; i < model->threads; i++) {
        players[i] =
            (struct player){.model = model, .number = i, .random = {seed * model->threads + i}};
        assert_int_equal(pthread_create(&players[i].thread, NULL, play, &players[i]), 0);
    }
    for (unsigned i = 0; i < model->threads; i++)
        pthread_join(players[i].thread, NULL);
}

/* Races twice, with a restart in between. A policy that the options name must carry objects. */
static void check_threads(unsigned threads, const char *devices, const char *options)
{
    struct model *model = calloc(1, sizeof *model);
    assert_non_null(model);

    model->threads = threads;
    model->fillers = threads == MANY_THREADS ? 4 : 0;
    for (uint64_t seed = 1; seed <= 2; seed++) {
        weir_options *parsed = cache_options("devices=%s %s", devices, options);

        parsed->reclaim = threads == MANY_THREADS ? RECLAIM_BACKGROUND : RECLAIM_AUTO;
        model->cache = cache_open(parsed);

        uint64_t first_index_bytes = cache_stat(model->cache, "index_bytes");
        grace_of_cache = &model->cache->env.grace;
        race(model, seed);
        grace_of_cache = NULL;
        assert_true(cache_stat(model->cache, "evicted_segments") > 0);
        assert_true(!strstr(options, "eviction=") ||
                    cache_stat(model->cache, "carried_objects") > 0);
        assert_true(!model->fillers || seed > 1 ||
                    cache_stat(model->cache, "index_bytes") > first_index_bytes);
        assert_int_equal(cache_stat(model->cache, "checksum_failures"), 0);
        assert_int_equal(weir_close(model->cache), 0);
    }
    assert_int_equal(model->wrong, 0);
    assert_true(model->hits > OPERATIONS / 10);
    free(model);
}

static void check_options(const char *devices, const char *options)
{
    check_threads(FEW_THREADS, devices, options);
}

static void no_wrong_value_through_the_default_path(void **state)
{
    check_options(folder_path(*state, "a"), "device_size=4M memory=2M dram_fifo=128k");
}

static void no_wrong_value_through_pread_and_pwrite(void **state)
{
    check_options(folder_path(*state, "a"),
                  "device_size=4M memory=2M dram_fifo=128k io=sync admission=all eviction=sieve");
}

static void no_wrong_value_with_a_full_index(void **state)
{
    check_options(folder_path(*state, "a"), "device_size=16M memory=2M dram_fifo=256k objects=500 "
                                            "admission=random:0.5 eviction=halflife");
}

static void no_wrong_value_in_dram_alone(void **state)
{
    (void)state;
    check_options("none", "memory=3M");
    check_options("none", "memory=3M admission=all eviction=merge");
}

static void no_wrong_value_with_parity(void **state)
{
    char devices[4096];

    for (int use_threads = 0; use_threads < 2; use_threads++) {
        snprintf(devices, sizeof devices, "%s,%s,%s", folder_path(*state, "a"),
                 folder_path(*state, "b"), folder_path(*state, "c"));
        check_options(devices, use_threads ? "device_size=3M memory=4M dram_fifo=128k format=force "
                                             "admission=all io=sync eviction=s3fifo"
                                           : "device_size=3M memory=4M dram_fifo=128k");
    }
}

static void no_wrong_value_with_32_threads_partitions_and_a_growing_index(void **state)
{
    check_threads(
        MANY_THREADS, folder_path(*state, "a"),
        "device_size=6M segment_size=256k memory=8M dram_fifo=1M partitions=4 admission=all");
    check_threads(
        MANY_THREADS, folder_path(*state, "b"),
        "device_size=6M segment_size=256k memory=8M dram_fifo=1M partitions=3 eviction=s3fifo");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(no_wrong_value_through_the_default_path),
        folder_test(no_wrong_value_through_pread_and_pwrite),
        folder_test(no_wrong_value_with_a_full_index),
        cmocka_unit_test(no_wrong_value_in_dram_alone),
        folder_test(no_wrong_value_with_parity),
        folder_test(no_wrong_value_with_32_threads_partitions_and_a_growing_index),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
