/* Queues, driven as an event loop drives them. */
#include <errno.h>
#include <poll.h>

#include "tests/support/cache.h"
#include "tests/support/fault_machine.h"
#include "tests/support/folder.h"
#include "tests/support/test.h"

enum { DEPTH = 300, LARGE = 2000000 };

struct fixture {
    weir *cache;
    weir_queue *queue;
};

static void on_each_path(struct folder *folder, void (*scene)(struct fixture fixture))
{
    static const char *const paths[] = {"io=auto", "io=sync", "devices=none"};

    for (size_t i = 0; i < 3; i++) {
        struct fixture fixture = {
            cache_open(cache_options("devices=%s device_size=32M memory=16M format=force %s",
                                     folder_path(folder, "cache"), paths[i])),
            NULL};

        assert_int_equal(weir_queue_new(fixture.cache, DEPTH, &fixture.queue), 0);
        scene(fixture);
        weir_queue_free(fixture.queue);
        assert_int_equal(weir_close(fixture.cache), 0);
    }
}

/* Sleeps only on the descriptor. */
static weir_completion next_completion(weir_queue *queue)
{
    struct pollfd wanted = {.fd = weir_queue_fd(queue), .events = POLLIN};
    weir_completion completion;

    while (weir_queue_wait(queue, &completion, 1, 0) == 0)
        assert_int_not_equal(poll(&wanted, 1, 20000), 0);
    return completion;
}

static void expect_result(weir_queue *queue, ssize_t result)
{
    assert_int_equal(next_completion(queue).result, result);
}

static void gets_scene(struct fixture fixture)
{
    weir_completion completion;
    bool seen[DEPTH] = {0};

    cache_put_range(fixture.cache, 0, DEPTH - 11, 1, 3000, 0);
    assert_int_equal(cache_put(fixture.cache, DEPTH - 11, 1, LARGE, 0), 0);
    assert_int_equal(weir_flush(fixture.cache), 0);

    for (uint64_t key = 0; key < DEPTH; key++)
        assert_int_equal(weir_queue_get(fixture.queue, &key, sizeof key, (void *)key), 0);
    assert_int_equal(weir_queue_get(fixture.queue, "k", 1, NULL), -EAGAIN);

    for (int i = 0; i < DEPTH; i++) {
        completion = next_completion(fixture.queue);
        uint64_t key = (uint64_t)completion.context;

        assert_false(seen[key]);
        seen[key] = true;
        assert_int_equal(completion.result, key < DEPTH - 10 ? 0 : -ENOENT);
        if (completion.result == 0)
            assert_int_equal(value_version(weir_item_data(completion.item),
                                           weir_item_size(completion.item), key),
                             1);
        weir_item_release(completion.item);
    }
    assert_int_equal(weir_queue_wait(fixture.queue, &completion, 1, -1), 0);
    assert_int_equal(
        poll(&(struct pollfd){.fd = weir_queue_fd(fixture.queue), .events = POLLIN}, 1, 0), 0);

    /* Left for weir_queue_free. */
    for (uint64_t key = 0; key < 20; key++)
        assert_int_equal(weir_queue_open(fixture.queue, &key, sizeof key, NULL), 0);
}

static void each_get_completes_once_and_the_descriptor_tells_when(void **state)
{
    on_each_path(*state, gets_scene);
}

static void order_scene(struct fixture fixture)
{
    static char key[WEIR_MAX_KEY_SIZE];
    static const ssize_t expected[] = {-ENOENT, 0, 0, 0, -ENOENT};

    assert_int_equal(weir_queue_get(fixture.queue, key, sizeof key, (void *)0), 0);
    assert_int_equal(weir_queue_set(fixture.queue, key, sizeof key, "v", 1, 0, (void *)1), 0);
    assert_int_equal(weir_queue_get(fixture.queue, key, sizeof key, (void *)2), 0);
    assert_int_equal(weir_queue_delete(fixture.queue, key, sizeof key, (void *)3), 0);
    assert_int_equal(weir_queue_get(fixture.queue, key, sizeof key, (void *)4), 0);
    for (int i = 0; i < 5; i++) {
        weir_completion completion = next_completion(fixture.queue);

        assert_int_equal(completion.result, expected[(size_t)completion.context]);
        weir_item_release(completion.item);
    }

    assert_int_equal(weir_queue_set(fixture.queue, "k", 1, "v", SIZE_MAX, 0, NULL), 0);
    assert_int_equal(weir_queue_set(fixture.queue, "k", 0, "v", 1, 0, NULL), -EINVAL);
    expect_result(fixture.queue, -EFBIG);
    assert_contains(weir_error(), "limit of");
}

static void requests_take_effect_in_the_order_given(void **state)
{
    on_each_path(*state, order_scene);
}

static void stream_scene(struct fixture fixture)
{
    static uint8_t value[LARGE];
    static uint8_t copy[LARGE];
    const uint64_t key = 7;
    weir_writer *writer = NULL;

    value_fill(value, LARGE, key, 1);
    assert_int_equal(weir_writer_begin(fixture.cache, &key, sizeof key, 0, &writer), 0);
    for (size_t done = 0; done < LARGE; done += LARGE / 20)
        assert_int_equal(weir_queue_append(fixture.queue, writer, value + done, LARGE / 20, NULL),
                         0);
    assert_int_equal(weir_queue_commit(fixture.queue, writer, NULL), 0);
    assert_int_equal(weir_queue_sync(fixture.queue, NULL), 0);
    for (int i = 0; i < 22; i++)
        expect_result(fixture.queue, 0);

    assert_int_equal(weir_queue_open(fixture.queue, &key, sizeof key, NULL), 0);
    weir_reader *reader = next_completion(fixture.queue).reader;
    assert_int_equal(weir_reader_size(reader), LARGE);

    memset(copy, 0, LARGE);
    for (size_t done = 0; done < LARGE; done += LARGE / 8)
        assert_int_equal(weir_queue_read(fixture.queue, reader, copy + done, LARGE / 8, done, NULL),
                         0);
    for (int i = 0; i < 8; i++)
        expect_result(fixture.queue, LARGE / 8);
    assert_int_equal(value_version(copy, LARGE, key), 1);
    weir_reader_close(reader);

    /* The message of a failure on the helper thread reaches this one. */
    assert_int_equal(weir_queue_commit(fixture.queue, NULL, NULL), 0);
    expect_result(fixture.queue, -EINVAL);
    assert_contains(weir_error(), "the writer is NULL");
}

static void a_large_value_streams_in_and_out(void **state)
{
    on_each_path(*state, stream_scene);
}

static void a_stalled_journal_holds_up_only_the_acknowledgement(void **state)
{
    struct simulated *machine = simulated_new();
    weir *cache = cache_open(
        simulated_attach(machine, cache_options("devices=a device_size=32M memory=16M")));
    weir_completion completion;
    weir_queue *queue = NULL;
    static char large[LARGE];

    (void)state;
    assert_int_equal(weir_set(cache, "first", 5, "0", 1, 0), 0);
    assert_int_equal(weir_set(cache, "old", 3, "1", 1, 0), 0);
    assert_int_equal(weir_set(cache, "other", 5, "2", 1, 0), 0);
    assert_int_equal(weir_flush(cache), 0);

    /* Without the flag, one call completes a delete, as programs for 0.1.0 may expect. */
    assert_int_equal(weir_queue_new(cache, DEPTH, &queue), 0);
    assert_int_equal(weir_queue_delete(queue, "first", 5, NULL), 0);
    assert_int_equal(weir_queue_wait(queue, &completion, 1, 0), 1);
    weir_queue_free(queue);

    assert_int_equal(weir_queue_new_with(cache, DEPTH, WEIR_QUEUE_NO_WAIT, &queue), 0);
    simulated_set_faults(machine, "a", (struct faults){.stalling = ON_WRITE});
    assert_int_equal(weir_queue_delete(queue, "old", 3, NULL), 0);
    assert_int_equal(weir_queue_wait(queue, &completion, 1, 20), 0);
    assert_int_equal(
        weir_queue_set_with(queue, "other", 5, large, LARGE, 0, WEIR_SET_NO_WAIT, NULL), -EAGAIN);
    assert_int_equal(weir_queue_get(queue, "other", 5, NULL), 0);
    completion = next_completion(queue);
    assert_int_equal(weir_item_size(completion.item), 1);
    weir_item_release(completion.item);
    assert_int_equal(weir_queue_wait(queue, &completion, 1, 0), 0);

    simulated_set_faults(machine, "a", (struct faults){0});
    expect_result(queue, 0);
    struct simulated *restarted = simulated_crash(machine, CRASH_KILL, 0);
    weir_queue_free(queue);
    assert_int_equal(weir_close(cache), 0);

    cache = cache_open(simulated_attach(restarted, cache_options("devices=a memory=16M")));
    assert_int_equal(weir_contains(cache, "old", 3), 0);
    assert_int_equal(weir_contains(cache, "other", 5), 1);
    assert_int_equal(weir_close(cache), 0);
    simulated_free(restarted);
    simulated_free(machine);
}

static void pinned_items_outlive_the_cache(void **state)
{
    weir *cache = cache_open(cache_options("memory=16M"));
    weir_completion completions[2];
    weir_queue *queue = NULL;
    char value[2000];

    (void)state;
    memset(value, 'v', sizeof value);
    assert_int_equal(weir_set(cache, "a", 1, value, sizeof value, 0), 0);
    assert_int_equal(weir_queue_new(cache, DEPTH, &queue), 0);
    for (size_t i = 0; i < 2; i++) {
        assert_int_equal(weir_queue_get_pinned(queue, "a", 1, NULL), 0);
        completions[i] = next_completion(queue);
    }
    assert_ptr_equal(weir_item_data(completions[0].item), weir_item_data(completions[1].item));
    weir_queue_free(queue);
    assert_int_equal(weir_close(cache), 0);

    for (size_t i = 0; i < 2; i++) {
        assert_memory_equal(weir_item_data(completions[i].item), value, sizeof value);
        weir_item_release(completions[i].item);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(each_get_completes_once_and_the_descriptor_tells_when),
        folder_test(requests_take_effect_in_the_order_given),
        cmocka_unit_test(a_stalled_journal_holds_up_only_the_acknowledgement),
        cmocka_unit_test(pinned_items_outlive_the_cache),
        folder_test(a_large_value_streams_in_and_out)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
