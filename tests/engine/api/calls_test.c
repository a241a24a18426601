/* The plain calls of weir.h, and what they cost in device reads. */
#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/test.h"

static weir *open_on_flash(struct folder *folder, const char *options)
{
    return cache_open(cache_options("devices=%s device_size=16M memory=4M %s",
                                    folder_path(folder, "cache"), options));
}

static void expect_text(weir *cache, const void *key, size_t key_size, const char *text)
{
    weir_item *item = NULL;

    assert_int_equal(weir_get(cache, key, key_size, &item), text ? 0 : -ENOENT);
    assert_int_equal(weir_item_size(item), text ? strlen(text) : 0);
    if (text)
        assert_memory_equal(weir_item_data(item), text, strlen(text));
    weir_item_release(item);
}

static void keys_are_any_bytes_and_values_may_be_empty(void **state)
{
    static char longest[WEIR_MAX_KEY_SIZE];
    weir *cache = open_on_flash(*state, "");

    assert_int_equal(weir_set(cache, "a\0b", 3, "one", 3, 0), 0);
    assert_int_equal(weir_set(cache, "a\0c", 3, NULL, 0, 0), 0);
    assert_int_equal(weir_set(cache, longest, sizeof longest, "long", 4, 0), 0);

    for (int on_flash = 0; on_flash < 2; on_flash++) {
        expect_text(cache, "a\0b", 3, "one");
        expect_text(cache, "a\0c", 3, "");
        expect_text(cache, longest, sizeof longest, "long");
        expect_text(cache, longest, sizeof longest - 1, NULL);
        assert_int_equal(weir_flush(cache), 0);
    }
    assert_int_equal(cache_stat(cache, "dram_hits"), 3);
    assert_int_equal(cache_stat(cache, "flash_hits"), 3);
    assert_int_equal(cache_stat(cache, "gets"), 8);
    assert_int_equal(cache_stat(cache, "set_bytes"), 3 + 3 + 3 + sizeof longest + 4);
    assert_int_equal(weir_close(cache), 0);
}

static void bad_arguments_are_refused_and_a_failed_set_removes_the_old_value(void **state)
{
    weir *cache = NULL;
    weir_item *item = NULL;
    uint64_t value = 0;

    (void)state;
    assert_int_equal(weir_open(NULL, &cache), 0);
    assert_int_equal(weir_set(cache, "k", 0, "v", 1, 0), -EINVAL);
    assert_int_equal(weir_get(cache, "k", WEIR_MAX_KEY_SIZE + 1, &item), -EINVAL);
    assert_contains(weir_error(), "1 to 4096");
    assert_int_equal(weir_delete(cache, NULL, 1), -EINVAL);
    assert_int_equal(weir_get(NULL, "k", 1, &item), -EINVAL);
    assert_int_equal(weir_delete(cache, "absent", 6), 0);
    assert_int_equal(weir_stat(cache, "flash_hit", &value), -EINVAL);
    assert_contains(weir_error(), "did you mean \"flash_hits\"");
    assert_int_equal(weir_stat(cache, "device.0.state", &value), -EINVAL);

    for (int too_large = 0; too_large < 2; too_large++) {
        assert_int_equal(weir_set(cache, "k", 1, "old", 3, 0), 0);
        assert_int_equal(
            weir_set(cache, "k", 1, too_large ? "v" : NULL, too_large ? SIZE_MAX : 1, 0),
            too_large ? -EFBIG : -EINVAL);
        expect_text(cache, "k", 1, NULL);
    }
    assert_int_equal(weir_close(cache), 0);
}

static void read_copies_part_of_a_value_as_pread_does(void **state)
{
    weir *cache = open_on_flash(*state, "");
    char buffer[8] = "";

    assert_int_equal(weir_set(cache, "k", 1, "0123456789", 10, 0), 0);
    assert_int_equal(weir_read(cache, "k", 1, buffer, 3, 2), 3);
    assert_string_equal(buffer, "234");
    assert_int_equal(weir_read(cache, "k", 1, buffer, sizeof buffer, 8), 2);
    assert_int_equal(weir_read(cache, "k", 1, buffer, sizeof buffer, UINT64_MAX), 0);
    assert_int_equal(weir_read(cache, "x", 1, buffer, sizeof buffer, 0), -ENOENT);
    assert_int_equal(weir_close(cache), 0);
}

static void a_held_item_blocks_nothing_and_outlives_the_cache(void **state)
{
    weir *cache = open_on_flash(*state, "admission=all");
    weir_item *items[2];

    for (uint64_t key = 0; key < 2; key++) {
        assert_int_equal(cache_put(cache, key, 1, 5000, 0), 0);
        assert_int_equal(key ? weir_flush(cache) : 0, 0);
        assert_int_equal(weir_get(cache, &key, sizeof key, &items[key]), 0);
    }
    cache_put_range(cache, 0, 5000, 2, 5000, 0);
    assert_true(cache_stat(cache, "evicted_segments") > 0);
    assert_int_equal(weir_close(cache), 0);

    for (uint64_t key = 0; key < 2; key++) {
        assert_int_equal(value_version(weir_item_data(items[key]), weir_item_size(items[key]), key),
                         1);
        weir_item_release(items[key]);
    }
}

static void only_a_flash_hit_reads_the_device_and_it_reads_once(void **state)
{
    weir *cache = open_on_flash(*state, "");

    cache_put_range(cache, 0, 3000, 1, 1000, 0);
    assert_int_equal(weir_flush(cache), 0);
    assert_int_equal(cache_count_hits(cache, 0, 6000, 1), 3000);
    cache_put_range(cache, 0, 100, 2, 1000, 0);
    assert_int_equal(cache_delete(cache, 100), 0);
    assert_int_equal(cache_version(cache, 100), VALUE_MISSING);

    assert_int_equal(cache_stat(cache, "flash_reads"), 3000);
    assert_int_equal(cache_stat(cache, "upkeep_reads"), 0);
    assert_int_equal(weir_close(cache), 0);
}

static void add_up_writes(void *total, size_t device, uint64_t offset, uint64_t size)
{
    *(_Atomic uint64_t *)total += device || offset % 4096 || size % 4096 ? 1 : size;
}

static void observed_writes_add_up_to_the_statistic(void **state)
{
    weir_options *options = cache_options("devices=%s device_size=4M memory=4M admission=all",
                                          folder_path(*state, "cache"));
    _Atomic uint64_t observed = 0;

    weir_options_set_write_observer(options, add_up_writes, (void *)&observed);
    weir *cache = cache_open(options);
    for (uint32_t version = 1; version < 5; version++) {
        cache_put_range(cache, 0, 2000, version, 1001, 0);
        assert_int_equal(cache_put(cache, 5000, version, 200000, 0), 0);
        assert_int_equal(weir_flush(cache), 0);
    }

    assert_int_equal(cache_stat(cache, "flash_bytes_written"), observed);
    assert_int_equal(cache_stat(cache, "device.0.bytes_written"), observed);
    assert_int_equal(cache_stat(cache, "value_bytes_written"), cache_stat(cache, "set_bytes"));
    assert_int_equal(cache_stat(cache, "admitted_bytes"), cache_stat(cache, "set_bytes"));
    assert_int_equal(weir_close(cache), 0);
}

static void *set_and_exit(void *cache)
{
    static _Atomic uint64_t next_key;
    uint64_t first = atomic_fetch_add(&next_key, 300);

    cache_put_range(cache, first, first + 300, 1, 1000, 0);
    return cache_count_hits(cache, 0, 10, 1) == 10 ? cache : NULL;
}

static void writes_outlive_the_threads_that_caused_them(void **state)
{
    weir *cache = open_on_flash(*state, "dram_fifo=16k");

    for (int i = 0; i < 30; i++) {
        pthread_t thread;
        void *result = NULL;

        assert_int_equal(pthread_create(&thread, NULL, set_and_exit, cache), 0);
        pthread_join(thread, &result);
        assert_non_null(result);
    }
    assert_int_equal(cache_count_hits(cache, 0, 9000, 1), 9000);
    assert_int_equal(cache_stat(cache, "device.0.errors"), 0);
    assert_int_equal(weir_close(cache), 0);
}

static void a_forked_child_is_refused_and_harms_nothing(void **state)
{
    weir *cache = open_on_flash(*state, "");
    weir_queue *queue = NULL;
    int status = 0;

    assert_int_equal(cache_put(cache, 1, 1, 100, 0), 0);
    assert_int_equal(weir_queue_new(cache, 4, &queue), 0);
    pid_t child = fork();
    if (child == 0) {
        bool refused = cache_put(cache, 1, 2, 100, 0) == -ECHILD &&
                       cache_delete(cache, 1) == -ECHILD &&
                       weir_queue_get(queue, "k", 1, NULL) == -ECHILD &&
                       weir_flush(cache) == -ECHILD && weir_close(cache) == -ECHILD;
        weir_queue_free(queue);
        _exit(refused && strstr(weir_error(), "fork") ? 0 : 1);
    }

    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
    assert_int_equal(weir_flush(cache), 0);
    assert_int_equal(cache_version(cache, 1), 1);
    weir_queue_free(queue);
    assert_int_equal(weir_close(cache), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(keys_are_any_bytes_and_values_may_be_empty),
        cmocka_unit_test(bad_arguments_are_refused_and_a_failed_set_removes_the_old_value),
        folder_test(read_copies_part_of_a_value_as_pread_does),
        folder_test(a_held_item_blocks_nothing_and_outlives_the_cache),
        folder_test(only_a_flash_hit_reads_the_device_and_it_reads_once),
        folder_test(observed_writes_add_up_to_the_statistic),
        folder_test(writes_outlive_the_threads_that_caused_them),
        folder_test(a_forked_child_is_refused_and_harms_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
