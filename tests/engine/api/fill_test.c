/* weir_get_or_fill. */
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/bytes.h"
#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

enum { THREADS = 6, KEY = 7, SMALL_BYTES = 100, LARGE_BYTES = 600000 };

/* One call of weir_get_or_fill, in this thread or its own. */
struct call {
    weir *cache;
    uint64_t key;
    uint32_t version;
    size_t size;
    uint32_t ttl_seconds;
    int fill_result;
    void (*during_fill)(struct call *call);
    void *shared;

    pthread_t thread;
    uint8_t *bytes;
    atomic_uint fills;
    int64_t result; /* the version that it got, or a negative errno */
};

static int fill(void *context, const void **value, size_t *value_size, uint32_t *ttl_seconds)
{
    struct call *call = context;

    call->fills++;
    if (call->during_fill)
        call->during_fill(call);
    *value_size = call->size ? call->size : SMALL_BYTES;
    *value = call->bytes = malloc(*value_size);
    *ttl_seconds = call->ttl_seconds;
    value_fill(call->bytes, *value_size, call->key, call->version);
    return call->fill_result;
}

static int64_t make_call(struct call *call)
{
    weir_item *item = NULL;
    int rc = weir_get_or_fill(call->cache, &call->key, sizeof call->key, fill, call, &item);

    free(call->bytes);
    call->bytes = NULL;
    call->result =
        rc < 0 ? rc : value_version(weir_item_data(item), weir_item_size(item), call->key);
    weir_item_release(item);
    return call->result;
}

static void *run_call(void *call)
{
    make_call(call);
    return NULL;
}

static void start(struct call *call)
{
    assert_int_equal(pthread_create(&call->thread, NULL, run_call, call), 0);
}

static int64_t finish(struct call *call)
{
    pthread_join(call->thread, NULL);
    return call->result;
}

/* The library blocks in sem_wait only to wait for a fill. */
static atomic_uint waiters;
int __real_sem_wait(void *semaphore);
int __wrap_sem_wait(void *semaphore);

int __wrap_sem_wait(void *semaphore)
{
    waiters++;
    return __real_sem_wait(semaphore);
}

static void wait_for_the_others(struct call *call)
{
    (void)call;
    while (waiters < THREADS - 1)
        sched_yield();
}

/* Makes THREADS calls like `model` at once, and checks that one filled and all got `expected`. */
static void check_crowd(const struct call *model, int64_t expected)
{
    struct call calls[THREADS];
    unsigned fills = 0;

    waiters = 0;
    for (unsigned i = 0; i < THREADS; i++) {
        memcpy(&calls[i], model, sizeof *model);
        calls[i].during_fill = wait_for_the_others;
        start(&calls[i]);
    }
    for (unsigned i = 0; i < THREADS; i++) {
        assert_int_equal(finish(&calls[i]), expected);
        fills += calls[i].fills;
    }
    assert_int_equal(fills, 1);
}

static weir *open_in_dram(void)
{
    return cache_open(cache_options("memory=16M"));
}

static void a_miss_fills_once_and_counts_once(void **state)
{
    _Atomic uint64_t seconds = 0;
    weir_options *options = cache_options("memory=16M");

    (void)state;
    weir_options_set_clock(options, test_clock, &seconds);
    struct call call = {cache_open(options), KEY, .version = 1, .ttl_seconds = 10};
    assert_int_equal(make_call(&call), 1);
    call.version = 2;
    assert_int_equal(make_call(&call), 1);
    assert_int_equal(cache_stat(call.cache, "misses"), 1);
    assert_int_equal(cache_stat(call.cache, "hits"), 1);

    seconds = 11;
    assert_int_equal(make_call(&call), 2);
    assert_int_equal(call.fills, 2);
    assert_int_equal(weir_close(call.cache), 0);
}

static void callers_that_miss_together_share_one_value_or_error(void **state)
{
    weir *cache = cache_open(
        cache_options("devices=%s device_size=32M memory=16M", folder_path(*state, "cache")));

    check_crowd(&(struct call){cache, KEY, .fill_result = -ETIMEDOUT}, -ETIMEDOUT);
    assert_int_equal(cache_version(cache, KEY), VALUE_MISSING);
    check_crowd(&(struct call){cache, KEY, .version = 1}, 1);
    check_crowd(&(struct call){cache, KEY + 1, .version = 2, .size = LARGE_BYTES}, 2);
    assert_int_equal(cache_version(cache, KEY), 1);
    assert_int_equal(cache_version(cache, KEY + 1), 2);
    assert_int_equal(weir_close(cache), 0);
}

static void callers_get_a_value_that_the_cache_does_not_keep(void **state)
{
    weir *cache = cache_open(cache_options("devices=%s device_size=8M memory=4M write_budget=1k/s",
                                           folder_path(*state, "cache")));
    size_t largest = cache_stat(cache, "max_value_bytes");

    /* The first large value spends the budget. */
    assert_int_equal(cache_put(cache, KEY + 1, 1, largest, 0), 0);
    check_crowd(&(struct call){cache, KEY, .version = 1, .size = largest}, 1);
    assert_int_equal(cache_version(cache, KEY), VALUE_MISSING);
    check_crowd(&(struct call){cache, KEY, .version = 2, .size = largest + 1}, 2);
    assert_int_equal(cache_version(cache, KEY), VALUE_MISSING);
    assert_int_equal(weir_close(cache), 0);
}

static void set_the_key(struct call *call)
{
    assert_int_equal(cache_put(call->cache, call->key, 9, SMALL_BYTES, 0), 0);
}

static void delete_the_key(struct call *call)
{
    assert_int_equal(cache_delete(call->cache, call->key), 0);
}

static void clear_the_cache(struct call *call)
{
    assert_int_equal(weir_clear(call->cache), 0);
}

static void a_change_during_the_fill_wins(void **state)
{
    void (*const changes[])(struct call *) = {set_the_key, delete_the_key, clear_the_cache};
    weir *cache = cache_open(
        cache_options("devices=%s device_size=32M memory=16M", folder_path(*state, "cache")));

    for (uint64_t key = 0; key < 2 * COUNT_OF(changes); key++) {
        struct call call = {cache, key, .version = 1, .size = key % 2 ? LARGE_BYTES : SMALL_BYTES,
                            .during_fill = changes[key / 2]};

        assert_int_equal(make_call(&call), 1);
        assert_int_equal(cache_version(cache, key), key / 2 ? VALUE_MISSING : 9);
    }
    assert_int_equal(weir_close(cache), 0);
}

static void delete_and_call_from_another_thread(struct call *call)
{
    struct call later = {call->cache, call->key, .version = 2};

    delete_the_key(call);
    start(&later);
    assert_int_equal(finish(&later), 2);
}

static void a_caller_after_a_delete_does_not_wait_for_the_stale_fill(void **state)
{
    struct call call = {open_in_dram(), KEY, .version = 1,
                        .during_fill = delete_and_call_from_another_thread};

    (void)state;
    assert_int_equal(make_call(&call), 1);
    assert_int_equal(cache_version(call.cache, KEY), 2);
    assert_int_equal(weir_close(call.cache), 0);
}

static void need_another_key_and_the_same(struct call *call)
{
    assert_int_equal(make_call(&(struct call){call->cache, call->key + 1, .version = 5}), 5);
    assert_int_equal(make_call(&(struct call){call->cache, call->key, .version = 5}), -EDEADLK);
}

static void a_fill_may_fill_other_keys_but_not_its_own(void **state)
{
    struct call call = {open_in_dram(), KEY, .version = 1,
                        .during_fill = need_another_key_and_the_same};

    (void)state;
    assert_int_equal(make_call(&call), 1);
    assert_int_equal(cache_version(call.cache, KEY), 1);
    assert_int_equal(weir_close(call.cache), 0);
}

static void need_the_next_key(struct call *call)
{
    struct call next = {call->cache, (call->key + 1) % THREADS, .version = 2};

    pthread_barrier_wait(call->shared);
    call->version = make_call(&next) == -EDEADLK ? 3 : 1;
}

static void one_of_a_cycle_of_fills_is_refused(void **state)
{
    weir *cache = open_in_dram();
    struct call calls[THREADS];
    pthread_barrier_t all_filling;
    unsigned refused = 0;

    (void)state;
    pthread_barrier_init(&all_filling, NULL, THREADS);
    for (unsigned i = 0; i < THREADS; i++) {
        calls[i] =
            (struct call){cache, i, .during_fill = need_the_next_key, .shared = &all_filling};
        start(&calls[i]);
    }
    for (unsigned i = 0; i < THREADS; i++)
        refused += finish(&calls[i]) == 3;
    assert_int_equal(refused, 1);
    pthread_barrier_destroy(&all_filling);
    assert_int_equal(weir_close(cache), 0);
}

static void fork_now(struct call *call)
{
    *(pid_t *)call->shared = fork();
}

static void a_child_of_the_fill_function_stores_nothing(void **state)
{
    pid_t child = -1;
    int status = -1;
    struct call call = {open_in_dram(), KEY, .version = 1, .during_fill = fork_now,
                        .shared = &child};

    (void)state;
    make_call(&call);
    if (child == 0)
        _exit(call.result == -ECHILD && make_call(&call) == -ECHILD && call.fills == 1 ? 0 : 1);
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
    assert_int_equal(cache_version(call.cache, KEY), 1);
    assert_int_equal(weir_close(call.cache), 0);
}

static int give_no_bytes(void *size, const void **value, size_t *value_size, uint32_t *ttl_seconds)
{
    *value = NULL;
    *value_size = *(size_t *)size;
    *ttl_seconds = 30;
    return 0;
}

static void bad_arguments_and_results_are_refused(void **state)
{
    struct call call = {open_in_dram(), KEY, .fill_result = 1};
    weir_item *item = NULL;
    size_t size = 5;

    (void)state;
    assert_int_equal(make_call(&call), -EINVAL);
    assert_contains(weir_error(), "returned 1");
    assert_int_equal(weir_get_or_fill(call.cache, "k", 1, NULL, NULL, &item), -EINVAL);
    assert_int_equal(weir_get_or_fill(call.cache, "k", 1, fill, &call, NULL), -EINVAL);
    assert_int_equal(weir_get_or_fill(call.cache, "k", 0, fill, &call, &item), -EINVAL);
    assert_int_equal(weir_get_or_fill(call.cache, "k", 1, give_no_bytes, &size, &item), -EINVAL);

    size = 0;
    assert_int_equal(weir_get_or_fill(call.cache, "k", 1, give_no_bytes, &size, &item), 0);
    assert_int_equal(weir_close(call.cache), 0);
    assert_true(item && weir_item_size(item) == 0 && weir_item_ttl(item) == 30);
    weir_item_release(item);
}

/* A look-aside cache in front of a database of version numbers. */
enum { ROWS = 4, ROUNDS = 20000 / TEST_STRIDE };

struct database {
    weir *cache;
    _Atomic uint32_t versions[ROWS];
    _Atomic uint32_t invalidated[ROWS]; /* the cache must never again return less */
    atomic_uint threads;
    atomic_uint stale_reads;
};

static void read_the_row(struct call *call)
{
    struct database *database = call->shared;

    call->version = database->versions[call->key];
    if (call->version % 4 == 0)
        sched_yield();
}

static void *read_and_write(void *context)
{
    struct database *database = context;
    struct random random = {database->threads++};

    for (unsigned round = 0; round < ROUNDS; round++) {
        uint64_t row = random_below(&random, ROWS);
        uint32_t least = database->invalidated[row];
        struct call call = {database->cache, row, .during_fill = read_the_row, .shared = database};

        if (random_below(&random, 3)) {
            database->stale_reads += make_call(&call) < least;
        } else {
            uint32_t version = ++database->versions[row];
            int rc = round % 500 ? cache_delete(call.cache, row) : weir_clear(call.cache);

            database->invalidated[row] = rc == 0 ? version : UINT32_MAX;
        }
    }
    return NULL;
}

static void no_caller_gets_a_value_from_before_an_invalidation(void **state)
{
    struct database database = {.cache = open_in_dram()};
    pthread_t threads[THREADS];

    (void)state;
    for (unsigned i = 0; i < THREADS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, read_and_write, &database), 0);
    for (unsigned i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    assert_int_equal(database.stale_reads, 0);
    assert_int_equal(weir_close(database.cache), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_miss_fills_once_and_counts_once),
        folder_test(callers_that_miss_together_share_one_value_or_error),
        folder_test(callers_get_a_value_that_the_cache_does_not_keep),
        folder_test(a_change_during_the_fill_wins),
        cmocka_unit_test(a_caller_after_a_delete_does_not_wait_for_the_stale_fill),
        cmocka_unit_test(a_fill_may_fill_other_keys_but_not_its_own),
        cmocka_unit_test(one_of_a_cycle_of_fills_is_refused),
        cmocka_unit_test(a_child_of_the_fill_function_stores_nothing),
        cmocka_unit_test(bad_arguments_and_results_are_refused),
        cmocka_unit_test(no_caller_gets_a_value_from_before_an_invalidation),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
