/* Each policy in the real engine, on flash and in DRAM. */
#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>

#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/random.h"
#include "tests/support/require.h"
#include "tests/support/test.h"

enum { KEYS = 8000, REQUESTS = 12000, BRIEF_REQUESTS = 1000, VALUE_BYTES = 8000, READERS = 2 };

static const char *const policies[] = {"s3fifo", "sieve", "merge", "lhd", "halflife", "learned"};

/* What dlopen gives instead of XGBoost, if anything. */
static const char *substitute_library;

void *__real_dlopen(const char *path, int flags);
void *__wrap_dlopen(const char *path, int flags);

void *__wrap_dlopen(const char *path, int flags)
{
    return __real_dlopen(substitute_library ? substitute_library : path, flags);
}

static weir_options *options_for(struct folder *folder, bool on_flash, const char *policy)
{
    return cache_options("devices=%s device_size=8M segment_size=128k memory=%s objects=8000 "
                         "dram_fifo=64k admission=all eviction=%s format=force",
                         folder_devices(folder, on_flash), on_flash ? "16M" : "7M", policy);
}

/* Half of the requests go to a sixteenth of the keys. */
static uint64_t skewed_key(struct random *random)
{
    return random_below(random, random_below(random, 2) ? KEYS / 16 : KEYS);
}

/* Fills what misses, overwrites and deletes now and then, and returns the misses. */
static unsigned run_load(weir *cache, unsigned requests)
{
    struct random random = {1};
    uint32_t *versions = calloc(KEYS, sizeof *versions);
    unsigned misses = 0;

    assert_non_null(versions);
    for (unsigned i = 0; i < requests; i++) {
        uint64_t key = skewed_key(&random);
        int64_t version = cache_version(cache, key);

        assert_true(version == VALUE_MISSING || version == versions[key]);
        misses += version == VALUE_MISSING;
        if (version == VALUE_MISSING || i % 50 == 0)
            assert_int_equal(cache_put(cache, key, ++versions[key], VALUE_BYTES, 0), 0);
        if (i % 201 == 0) {
            versions[key]++;
            assert_int_equal(cache_delete(cache, key), 0);
        }
    }
    free(versions);
    return misses;
}

static void compare_with_fifo(struct folder *folder, bool on_flash)
{
    /* It takes many cycles of the log. The test with threads runs the same code. */
    if (TEST_STRIDE > 1)
        skip();

    weir *cache = cache_open(options_for(folder, on_flash, "fifo"));
    unsigned fifo_misses = run_load(cache, REQUESTS);

    assert_int_equal(cache_stat(cache, "carried_objects"), 0);
    assert_int_equal(weir_close(cache), 0);

    for (size_t i = 0; i < sizeof policies / sizeof *policies; i++) {
        cache = cache_open(options_for(folder, on_flash, policies[i]));

        unsigned misses = run_load(cache, REQUESTS);
        if (misses >= fifo_misses)
            fail_msg("%s missed %u times, and fifo %u", policies[i], misses, fifo_misses);
        assert_true(cache_stat(cache, "carried_objects") > KEYS / 16);
        assert_int_equal(weir_close(cache), 0);
    }
}

static void each_gives_right_values_and_misses_less_than_fifo_on_flash(void **state)
{
    compare_with_fifo(*state, true);
}

static void each_gives_right_values_and_misses_less_than_fifo_in_dram(void **state)
{
    compare_with_fifo(*state, false);
}

static void *read_keys(void *cache)
{
    struct random random = {(uintptr_t)&random};

    for (int i = 0; i < BRIEF_REQUESTS; i++)
        require(cache_version(cache, skewed_key(&random)) != VALUE_WRONG);
    return NULL;
}

static void each_takes_hits_from_other_threads_while_it_evicts(void **state)
{
    (void)state;
    for (size_t i = 0; i < sizeof policies / sizeof *policies; i++) {
        weir *cache = cache_open(
            cache_options("memory=2500k segment_size=128k admission=all eviction=%s", policies[i]));
        pthread_t readers[READERS];

        cache_put_range(cache, 0, KEYS / 40, 0, VALUE_BYTES, 0);
        for (int reader = 0; reader < READERS; reader++)
            assert_int_equal(pthread_create(&readers[reader], NULL, read_keys, cache), 0);
        run_load(cache, BRIEF_REQUESTS);
        for (int reader = 0; reader < READERS; reader++)
            assert_int_equal(pthread_join(readers[reader], NULL), 0);

        assert_true(cache_stat(cache, "carried_objects") > 0);
        assert_int_equal(weir_close(cache), 0);
    }
}

static void only_learned_needs_xgboost_and_says_so(void **state)
{
    static const struct {
        const char *library;
        const char *cause;
    } cases[] = {{"/nonexistent/libxgboost.so", "No such file"}, {"libm.so.6", "undefined symbol"}};
    weir *cache = NULL;

    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        substitute_library = cases[i].library;
        assert_int_equal(cache_try_open(options_for(*state, true, "learned"), &cache), -ENOENT);
        assert_contains(weir_error(), "eviction=learned needs the XGBoost library");
        assert_contains(weir_error(), cases[i].cause);
        assert_contains(weir_error(), "libxgboost0");
        assert_int_equal(folder_count(*state), 0);
    }
    assert_int_equal(weir_close(cache_open(options_for(*state, true, "merge"))), 0);
    substitute_library = NULL;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(each_gives_right_values_and_misses_less_than_fifo_on_flash),
        folder_test(each_gives_right_values_and_misses_less_than_fifo_in_dram),
        cmocka_unit_test(each_takes_hits_from_other_threads_while_it_evicts),
        folder_test(only_learned_needs_xgboost_and_says_so)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
