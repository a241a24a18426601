/* The embedding guide's recipes are those of examples/recipes.c, and work in a full cache. */
#include <errno.h>

#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/run.h"
#include "tests/support/test.h"

int run_example(int argc, char **argv);
#define main run_example
#include "examples/recipes.c" /* NOLINT(bugprone-suspicious-include) */
#undef main

enum { KEYS = 100, COLD_BYTES = 4000, COLD_KEYS = 12000 };

static struct run read_source(const char *path)
{
    return run_program(path, (const char *[]){"cat", NULL});
}

static void the_guide_quotes_the_example(void **state)
{
    struct run guide = read_source(WEIR_SOURCE_DIR "/docs/guides/embedding.md");
    struct run example = read_source(WEIR_SOURCE_DIR "/examples/recipes.c");
    unsigned blocks = 0;

    (void)state;
    for (char *at = guide.out; (at = strstr(at, "```c\nstatic ")); blocks++) {
        char *end = strstr(at, "\n```");

        assert_non_null(end);
        *end = '\0';
        assert_contains(example.out, at + strlen("```c\n"));
        at = end + 1;
    }
    assert_int_equal(blocks, 3);
    run_free(&guide);
    run_free(&example);
}

static void the_example_runs(void **state)
{
    char *arguments[] = {"recipes", (char *)folder_path(*state, "cache"), NULL};

    database_reads = 0;
    assert_int_equal(run_example(2, arguments), 0);
    assert_int_equal(database_reads, 1);
}

static const char *key_of(const char *kind, unsigned number)
{
    static char key[32];

    snprintf(key, sizeof key, "%s:%u", kind, number);
    return key;
}

static void prefetched_and_handed_over_values_outlast_dram_in_a_full_cache(void **state)
{
    weir *cache = cache_open(
        cache_options("devices=%s device_size=16M memory=4M", folder_path(*state, "cache")));
    weir_item *item = NULL;

    cache_put_range(cache, 0, COLD_KEYS, 1, COLD_BYTES, 0);
    database_reads = 0;
    for (unsigned i = 0; i < 2 * KEYS; i++)
        assert_int_equal(prefetch(cache, key_of("user", i % KEYS)), 0);
    for (unsigned i = 0; i < KEYS; i++)
        assert_int_equal(put(cache, key_of("job", i), &i, sizeof i), 0);
    cache_put_range(cache, COLD_KEYS, COLD_KEYS + 2000, 1, COLD_BYTES, 0);

    for (unsigned i = 0; i < KEYS; i++) {
        assert_int_equal(look_aside(cache, key_of("user", i), &item), 0);
        weir_item_release(item);
        assert_int_equal(take(cache, key_of("job", i), &item), 0);
        assert_memory_equal(weir_item_data(item), &i, sizeof i);
        weir_item_release(item);
        assert_int_equal(take(cache, key_of("job", i), &item), -ENOENT);
    }

    /* weir_contains may rarely report an absent key, whose prefetch then becomes a fill. */
    assert_int_equal(database_reads, KEYS);
    assert_int_equal(weir_close(cache), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_guide_quotes_the_example),
        folder_test(the_example_runs),
        folder_test(prefetched_and_handed_over_values_outlast_dram_in_a_full_cache),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
