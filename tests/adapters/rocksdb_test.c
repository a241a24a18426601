#include <errno.h>
#include <pthread.h>
#include <unistd.h>

#include "adapters/rocksdb/weir_rocksdb.h"
#include "tests/support/cache.h"
#include "tests/support/child_process.h"
#include "tests/support/folder.h"
#include "tests/support/random.h"
#include "tests/support/require.h"
#include "tests/support/test.h"

enum { VALUE_BYTES = 300 };

struct stack {
    weir *cache;
    rocksdb_t *database;
    weir_rocksdb *adapter;
};

/* ---- A test steps in between the adapter's calls to the cache and to the database ---- */

enum step { BEFORE_REMOVAL, BEFORE_WRITE, AFTER_WRITE, AFTER_READ, AFTER_FILL, STEP_COUNT };

static void (*at_step[STEP_COUNT])(void);
static int removal_failure;
static bool write_seems_to_fail;

static void reach(enum step step)
{
    if (at_step[step])
        at_step[step]();
}

int __real_weir_delete(weir *cache, const void *key, size_t key_size);
int __wrap_weir_delete(weir *cache, const void *key, size_t key_size)
{
    reach(BEFORE_REMOVAL);
    int rc = removal_failure ? removal_failure : __real_weir_delete(cache, key, key_size);
    reach(BEFORE_WRITE);
    return rc;
}

int __real_weir_set(weir *cache, const void *key, size_t key_size, const void *value, size_t size,
                    uint32_t ttl_seconds);
int __wrap_weir_set(weir *cache, const void *key, size_t key_size, const void *value, size_t size,
                    uint32_t ttl_seconds)
{
    int rc = __real_weir_set(cache, key, key_size, value, size, ttl_seconds);
    reach(AFTER_FILL);
    return rc;
}

void __real_rocksdb_put(rocksdb_t *database, const rocksdb_writeoptions_t *options, const char *key,
                        size_t key_size, const char *value, size_t size, char **error);
void __wrap_rocksdb_put(rocksdb_t *database, const rocksdb_writeoptions_t *options, const char *key,
                        size_t key_size, const char *value, size_t size, char **error)
{
    if (write_seems_to_fail)
        *error = strdup("IO error: While fdatasync");
    else
        __real_rocksdb_put(database, options, key, key_size, value, size, error);
    reach(AFTER_WRITE);
}

void __real_rocksdb_delete(rocksdb_t *database, const rocksdb_writeoptions_t *options,
                           const char *key, size_t key_size, char **error);
void __wrap_rocksdb_delete(rocksdb_t *database, const rocksdb_writeoptions_t *options,
                           const char *key, size_t key_size, char **error)
{
    __real_rocksdb_delete(database, options, key, key_size, error);
    reach(AFTER_WRITE);
}

char *__real_rocksdb_get(rocksdb_t *database, const rocksdb_readoptions_t *options, const char *key,
                         size_t key_size, size_t *size, char **error);
char *__wrap_rocksdb_get(rocksdb_t *database, const rocksdb_readoptions_t *options, const char *key,
                         size_t key_size, size_t *size, char **error)
{
    char *value = __real_rocksdb_get(database, options, key, key_size, size, error);
    reach(AFTER_READ);
    return value;
}

/* ---- The real parts ---- */

static struct stack stack;

static void open_stack(struct folder *folder)
{
    rocksdb_options_t *options = rocksdb_options_create();
    char *error = NULL;

    rocksdb_options_set_create_if_missing(options, 1);
    rocksdb_options_set_max_file_opening_threads(options, 1);
    rocksdb_options_set_stats_dump_period_sec(options, 0);
    stack.database = rocksdb_open(options, folder_path(folder, "database"), &error);
    rocksdb_options_destroy(options);
    require(!error);

    stack.cache = cache_open(
        cache_options("devices=%s device_size=32M memory=8M", folder_path(folder, "cache")));
    require(weir_rocksdb_open(stack.cache, stack.database, NULL, "a", &stack.adapter) == 0);
}

static void close_stack(void)
{
    memset(at_step, 0, sizeof at_step);
    weir_rocksdb_close(stack.adapter);
    require(weir_close(stack.cache) == 0);
    rocksdb_close(stack.database);
}

static int put(uint64_t key, uint32_t version)
{
    uint8_t value[VALUE_BYTES];

    value_fill(value, sizeof value, key, version);
    return weir_rocksdb_put(stack.adapter, NULL, (char *)&key, sizeof key, (char *)value,
                            sizeof value);
}

static int erase(uint64_t key)
{
    return weir_rocksdb_delete(stack.adapter, NULL, (char *)&key, sizeof key);
}

static int64_t take_version(weir_rocksdb_value *value, uint64_t key)
{
    int64_t version =
        value->data ? value_version((const uint8_t *)value->data, value->size, key) : VALUE_MISSING;

    weir_rocksdb_release(value);
    return version;
}

static int64_t get(uint64_t key)
{
    weir_rocksdb_value value;

    int rc = weir_rocksdb_get(stack.adapter, (char *)&key, sizeof key, &value);
    require(rc == (value.data ? 0 : -ENOENT));
    return take_version(&value, key);
}

enum { MOST_KEYS = 150 };

static void multi_get(weir_rocksdb *adapter, uint64_t count, int64_t *versions)
{
    uint64_t numbers[MOST_KEYS];
    const char *keys[MOST_KEYS] = {0};
    size_t sizes[MOST_KEYS] = {0};
    weir_rocksdb_value values[MOST_KEYS];

    for (uint64_t i = 0; i < count; i++) {
        numbers[i] = i;
        keys[i] = (char *)&numbers[i];
        sizes[i] = sizeof numbers[i];
    }
    require(weir_rocksdb_multi_get(adapter, count, keys, sizes, values) == 0);
    for (uint64_t i = 0; i < count; i++)
        versions[i] = take_version(&values[i], i);
}

static uint64_t hits(void)
{
    return cache_stat(stack.cache, "hits");
}

/* ---- Kills ---- */

enum { BYSTANDER = 99 };

static struct kill_scene {
    struct folder *folder;
    enum step step;
    bool deletes;
    bool checks; /* the child opens what the last one left, and notes what it finds */
    int64_t served, stored;
    uint64_t warm_hits;
    _Atomic uint64_t is_there;
} * scene;

static void await_the_kill(void)
{
    scene->is_there = 1;
    for (;;)
        pause();
}

/* The worst that can happen before a kill: a reader comes, and all of DRAM goes to flash. */
static void read_and_flush(void)
{
    if (scene->step != AFTER_FILL)
        get(1);
    require(weir_flush(stack.cache) == 0);
}

static void read_flush_and_await_the_kill(void)
{
    memset(at_step, 0, sizeof at_step);
    read_and_flush();
    await_the_kill();
}

static void play_scene(void *context)
{
    weir_rocksdb *uncached = NULL;
    int64_t versions[2];

    (void)context;
    open_stack(scene->folder);
    if (scene->checks) {
        require(weir_rocksdb_open(stack.cache, stack.database, NULL, "fresh", &uncached) == 0);
        get(BYSTANDER);
        scene->warm_hits = hits();
        scene->served = get(1);
        multi_get(uncached, 2, versions);
        scene->stored = versions[1];
        await_the_kill();
    }

    require(put(1, 1) == 0 && put(BYSTANDER, 1) == 0 && get(1) == 1 && get(BYSTANDER) == 1);
    require(weir_flush(stack.cache) == 0);
    if (scene->step == AFTER_WRITE)
        at_step[BEFORE_WRITE] = read_and_flush;
    at_step[scene->step] = read_flush_and_await_the_kill;
    require((scene->deletes ? erase(1) : put(1, 2)) == 0);
    get(1);
    abort();
}

static void play_and_kill(bool checks)
{
    scene->checks = checks;
    scene->is_there = 0;

    pid_t victim = victim_start(play_scene, NULL);
    victim_await(victim, &scene->is_there, 1);
    victim_kill(victim);
}

/* RocksDB's threads do not survive a fork, so this comes first and leaves it to the children. */
static void kill_at_any_step_leaves_nothing_stale(void **state)
{
    (void)state;
    scene = shared_new(sizeof *scene);
    for (unsigned round = 0; round < 2 * STEP_COUNT - 1; round++) {
        *scene = (struct kill_scene){
            .folder = folder_new(), .step = round % STEP_COUNT, .deletes = round >= STEP_COUNT};
        play_and_kill(false);
        play_and_kill(true);

        int64_t written = scene->deletes ? VALUE_MISSING : 2;
        assert_int_equal(scene->stored, scene->step < AFTER_WRITE ? 1 : written);
        assert_int_equal(scene->served, scene->stored);
        assert_int_equal(scene->warm_hits, 1);
        folder_free(scene->folder);
    }
    shared_free(scene, sizeof *scene);
}

/* ---- One thread ---- */

static void multi_get_mixes_flash_the_database_and_absent_keys(void **state)
{
    int64_t versions[MOST_KEYS];

    open_stack(*state);
    for (uint32_t key = 0; key < MOST_KEYS; key++) {
        require(key % 3 == 0 || put(key, key) == 0);
        require(key % 3 != 1 || get(key) == key);
    }
    close_stack();
    open_stack(*state);

    for (unsigned pass = 0; pass < 2; pass++) {
        multi_get(stack.adapter, MOST_KEYS, versions);
        for (int64_t key = 0; key < MOST_KEYS; key++)
            assert_int_equal(versions[key], key % 3 ? key : VALUE_MISSING);
        assert_int_equal(hits(), pass ? MOST_KEYS : MOST_KEYS / 3);
    }
    assert_true(cache_stat(stack.cache, "flash_hits") >= MOST_KEYS / 3);
    close_stack();
}

static void empty_and_overlong_keys_and_empty_values_work(void **state)
{
    static const char key[WEIR_MAX_KEY_SIZE];
    static const size_t sizes[] = {0, WEIR_MAX_KEY_SIZE - 2, WEIR_MAX_KEY_SIZE - 1};
    weir_rocksdb_value value;

    open_stack(*state);
    for (size_t i = 0; i < 3; i++) {
        assert_int_equal(weir_rocksdb_put(stack.adapter, NULL, key, sizes[i], "", 0), 0);
        for (int pass = 0; pass < 2; pass++) {
            assert_int_equal(weir_rocksdb_get(stack.adapter, key, sizes[i], &value), 0);
            assert_true(value.data && value.size == 0);
            assert_int_equal(value.item != NULL, pass == 1 && i < 2);
            weir_rocksdb_release(&value);
        }
    }
    close_stack();
}

static void column_families_share_a_cache_and_batches_invalidate(void **state)
{
    rocksdb_options_t *options = rocksdb_options_create();
    rocksdb_writebatch_t *batch = rocksdb_writebatch_create();
    const uint64_t key = 0;
    int64_t version = 0;
    char *error = NULL;

    open_stack(*state);
    weir_rocksdb *first = stack.adapter;
    assert_true(put(key, 1) == 0 && get(key) == 1);

    rocksdb_column_family_handle_t *family =
        rocksdb_create_column_family(stack.database, options, "b", &error);
    assert_int_equal(weir_rocksdb_open(stack.cache, stack.database, family, "", &stack.adapter),
                     -EINVAL);
    assert_int_equal(weir_rocksdb_open(stack.cache, stack.database, family, "b", &stack.adapter),
                     0);
    assert_true(get(key) == VALUE_MISSING && put(key, 2) == 0);
    multi_get(stack.adapter, 1, &version);
    assert_true(version == 2 && erase(key) == 0 && get(key) == VALUE_MISSING);
    weir_rocksdb_close(stack.adapter);

    stack.adapter = first;
    assert_int_equal(get(key), 1);
    rocksdb_writebatch_delete(batch, (const char *)&key, sizeof key);
    assert_int_equal(weir_rocksdb_write(first, NULL, batch, 1, (const char *[]){(const char *)&key},
                                        (size_t[]){sizeof key}),
                     0);
    assert_int_equal(get(key), VALUE_MISSING);

    rocksdb_column_family_handle_destroy(family);
    rocksdb_writebatch_destroy(batch);
    rocksdb_options_destroy(options);
    close_stack();
}

static void failed_writes_leave_nothing_that_could_become_stale(void **state)
{
    rocksdb_writeoptions_t *contradictory = rocksdb_writeoptions_create();
    const uint64_t key = 1;

    open_stack(*state);
    assert_int_equal(put(key, 1), 0);
    removal_failure = -EIO;
    assert_int_equal(put(key, 2), -EIO);
    removal_failure = 0;

    rocksdb_writeoptions_set_sync(contradictory, 1);
    rocksdb_writeoptions_disable_WAL(contradictory, 1);
    assert_int_equal(
        weir_rocksdb_delete(stack.adapter, contradictory, (const char *)&key, sizeof key), -EIO);
    assert_contains(weir_rocksdb_error(), "RocksDB: Invalid argument");
    assert_true(get(key) == 1 && get(key) == 1 && hits() == 1);

    /* This write may yet come out of the database's log. */
    write_seems_to_fail = true;
    assert_int_equal(put(key, 3), -EIO);
    write_seems_to_fail = false;
    assert_true(get(key) == 1 && get(key) == 1 && hits() == 1);

    rocksdb_writeoptions_destroy(contradictory);
    close_stack();
}

/* RocksDB logs the batch, stops at the dropped family, and replays the rest at its next open. */
static void a_batch_that_is_rejected_after_it_was_logged_leaves_nothing_stale(void **state)
{
    rocksdb_options_t *options = rocksdb_options_create();
    rocksdb_writebatch_t *batch = rocksdb_writebatch_create();
    const uint64_t key = 1;
    const char *key_bytes = (const char *)&key;
    char *error = NULL;

    open_stack(*state);
    assert_int_equal(put(key, 1), 0);
    rocksdb_column_family_handle_t *dropped =
        rocksdb_create_column_family(stack.database, options, "b", &error);
    rocksdb_drop_column_family(stack.database, dropped, &error);
    assert_null(error);

    rocksdb_writebatch_delete_cf(batch, dropped, key_bytes, sizeof key);
    rocksdb_writebatch_delete(batch, key_bytes, sizeof key);
    assert_int_equal(
        weir_rocksdb_write(stack.adapter, NULL, batch, 1, &key_bytes, (size_t[]){sizeof key}),
        -EIO);
    assert_contains(weir_rocksdb_error(), "RocksDB: Invalid argument");
    assert_int_equal(get(key), 1);

    rocksdb_column_family_handle_destroy(dropped);
    rocksdb_writebatch_destroy(batch);
    rocksdb_options_destroy(options);
    close_stack();

    open_stack(*state);
    size_t size = 0;
    rocksdb_readoptions_t *read_options = rocksdb_readoptions_create();
    assert_null(rocksdb_get(stack.database, read_options, key_bytes, sizeof key, &size, &error));
    assert_int_equal(get(key), VALUE_MISSING);
    rocksdb_readoptions_destroy(read_options);
    close_stack();
}

/* ---- Races ---- */

static void overtake_the_reader(void)
{
    at_step[AFTER_READ] = NULL;
    require(put(1, 2) == 0);
}

static void reader_overtaken_by_a_writer_does_not_fill(void **state)
{
    open_stack(*state);
    assert_int_equal(put(1, 1), 0);
    at_step[AFTER_READ] = overtake_the_reader;
    assert_int_equal(get(1), 1);
    assert_int_equal(get(1), 2);
    close_stack();
}

enum { RACE_KEYS = 4, RACE_THREADS = 4, RACE_ROUNDS = 6000 / TEST_STRIDE };

/* Thread N alone writes key N, and tells here which version's put has returned. */
static _Atomic uint32_t acknowledged[RACE_KEYS];
static atomic_uint stale_reads;

static void give_way(void)
{
    static _Thread_local unsigned calls;

    if (calls++ % 64 == 0)
        usleep(1);
}

static void *race(void *argument)
{
    uint64_t own = (uint64_t)((_Atomic uint32_t *)argument - acknowledged);
    struct random random = {own + 1};

    for (int round = 0; round < RACE_ROUNDS; round++) {
        uint64_t key = random_below(&random, RACE_KEYS);
        int64_t oldest = acknowledged[key];
        int64_t versions[RACE_KEYS];

        if (round % 2)
            versions[key] = get(key);
        else
            multi_get(stack.adapter, RACE_KEYS, versions);
        stale_reads += versions[key] < oldest;

        if (random_below(&random, 3) == 0) {
            require(put(own, acknowledged[own] + 1) == 0);
            acknowledged[own]++;
        }
    }
    return NULL;
}

static void racing_threads_never_read_an_older_value(void **state)
{
    pthread_t threads[RACE_THREADS];

    open_stack(*state);
    for (uint64_t key = 0; key < RACE_KEYS; key++)
        assert_int_equal(put(key, 0), 0);
    at_step[BEFORE_WRITE] = at_step[AFTER_READ] = give_way;

    for (size_t i = 0; i < RACE_THREADS; i++)
        require(pthread_create(&threads[i], NULL, race, (void *)&acknowledged[i]) == 0);
    for (size_t i = 0; i < RACE_THREADS; i++)
        require(pthread_join(threads[i], NULL) == 0);

    assert_int_equal(stale_reads, 0);
    assert_true(hits() > 0);
    close_stack();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(kill_at_any_step_leaves_nothing_stale),
        folder_test(multi_get_mixes_flash_the_database_and_absent_keys),
        folder_test(empty_and_overlong_keys_and_empty_values_work),
        folder_test(column_families_share_a_cache_and_batches_invalidate),
        folder_test(failed_writes_leave_nothing_that_could_become_stale),
        folder_test(a_batch_that_is_rejected_after_it_was_logged_leaves_nothing_stale),
        folder_test(reader_overtaken_by_a_writer_does_not_fill),
        folder_test(racing_threads_never_read_an_older_value),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
