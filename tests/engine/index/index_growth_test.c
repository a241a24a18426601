/* The index grows within the memory budget, and says when that is too small for the devices. */
#include <stdio.h>

#include "base/bytes.h"
#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/test.h"

enum { MESSAGE_BYTES = 512, SIZE = 48 };

static void keep_warning(void *context, weir_log_level level, const char *message)
{
    if (level == WEIR_LOG_WARNING)
        snprintf(context, MESSAGE_BYTES, "%s", message);
}

static weir *open_with(struct folder *folder, const char *text, char *warning)
{
    weir_options *options = cache_options("devices=%s %s", folder_path(folder, "cache"), text);

    weir_options_set_log(options, keep_warning, warning);
    return cache_open(options);
}

static uint64_t traded_bytes(weir *cache)
{
    return cache_stat(cache, "index_bytes") + cache_stat(cache, "admission_bytes") +
           cache_stat(cache, "dram_fifo_bytes");
}

static void the_index_takes_its_memory_from_the_dram_tier(void **state)
{
    enum { KEYS = 200000 };

    char warning[MESSAGE_BYTES] = "";
    weir *cache = open_with(*state, "device_size=32M memory=12M", warning);
    uint64_t first_index_bytes = cache_stat(cache, "index_bytes");
    uint64_t first_traded_bytes = traded_bytes(cache);

    cache_put_range(cache, 0, KEYS, 1, SIZE, 0);
    assert_true(cache_stat(cache, "index_bytes") > 10 * first_index_bytes);
    assert_int_equal(traded_bytes(cache), first_traded_bytes);
    assert_in_range(cache_stat(cache, "objects"), KEYS - KEYS / 2000, KEYS);
    assert_int_equal(weir_close(cache), 0);

    /* Recovery grows it too. */
    cache = open_with(*state, "memory=12M", warning);
    assert_in_range(cache_stat(cache, "objects"), KEYS - KEYS / 2000, KEYS);
    assert_in_range(cache_count_hits(cache, 0, 4000, 1), 3996, 4000);
    assert_int_equal(traded_bytes(cache), first_traded_bytes);
    assert_int_equal(weir_close(cache), 0);
    assert_string_equal(warning, "");
}

static void the_advised_memory_indexes_the_devices(void **state)
{
    char warning[MESSAGE_BYTES] = "";
    char options[MESSAGE_BYTES];
    weir *cache = open_with(*state, "device_size=24M memory=2M", warning);

    cache_put_range(cache, 0, 200000, 1, SIZE, 0);
    assert_true(cache_stat(cache, "index_evicted_objects") > 0);
    assert_int_equal(weir_close(cache), 0);
    assert_contains(warning, "raise memory to ");

    snprintf(options, sizeof options, "format=force memory=%fM",
             strtod(strstr(warning, "memory to ") + strlen("memory to "), NULL));
    warning[0] = 0;
    cache = open_with(*state, options, warning);
    for (uint64_t key = 0; !cache_stat(cache, "full"); key += 1000)
        cache_put_range(cache, key, key + 1000, 1, SIZE, 0);
    assert_int_equal(cache_stat(cache, "index_evicted_objects"), 0);
    assert_int_equal(weir_close(cache), 0);
    assert_string_equal(warning, "");
}

/* These are the least budgets that release 0.1.0 accepted. */
static void a_tight_budget_still_opens(void **state)
{
    static const char *const options[] = {"device_size=4M memory=1232k",
                                          "device_size=16M memory=1988k",
                                          "device_size=16M memory=1106k objects=20000"};
    char warning[MESSAGE_BYTES];

    for (size_t i = 0; i < COUNT_OF(options); i++) {
        weir *cache = open_with(*state, options[i], warning);

        cache_put_range(cache, 0, 3000, 1, SIZE, 0);
        assert_in_range(cache_count_hits(cache, 0, 3000, 1), 2998, 3000);
        assert_int_equal(weir_close(cache), 0);
        assert_int_equal(remove(folder_path(*state, "cache")), 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(the_index_takes_its_memory_from_the_dram_tier),
        folder_test(the_advised_memory_indexes_the_devices),
        folder_test(a_tight_budget_still_opens),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
