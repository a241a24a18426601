/* Marks, and readers of values that are still being written. */
#include <errno.h>
#include <pthread.h>

#include "tests/support/raid_fixture.h"
#include "tests/support/test.h"

enum { LARGE = 3000001, KEY = 1 };

static const struct ec_params mirror = {1, 1};
static const struct ec_params two_plus_one = {2, 1};
static const uint64_t key = KEY;
static uint8_t value[LARGE];
static uint8_t buffer[LARGE];

static uint64_t mark(weir *cache, unsigned number)
{
    uint64_t seen = 0;

    assert_int_equal(weir_mark(cache, number, &seen), 0);
    return seen;
}

static struct array *open_array(struct ec_params ec, unsigned devices, const char *options)
{
    struct array *array = array_new(ec, devices, options);

    array_open(array);
    return array;
}

/* Mark 0 as the array would be found on `machine`, with these devices. Frees the machine. */
static uint64_t mark_on(const struct array *array, struct simulated *machine, uint64_t devices)
{
    struct array *found = malloc(sizeof *found);

    assert_non_null(found);
    *found = *array;
    found->machine = machine;
    array_choose(found, devices);
    array_open(found);

    uint64_t seen = mark(found->cache, 0);
    array_free(found);
    return seen;
}

static void marks_start_at_zero_only_grow_and_survive_a_restart(void **state)
{
    struct array *array = open_array(two_plus_one, 3, "");
    (void)state;

    for (unsigned number = 0; number < WEIR_MARKS; number++) {
        assert_int_equal(mark(array->cache, number), 0);
        assert_int_equal(weir_raise_mark(array->cache, number, UINT64_MAX - number), 0);
        assert_int_equal(weir_raise_mark(array->cache, number, 5), 0);
    }
    array_reopen(array);
    for (unsigned number = 0; number < WEIR_MARKS; number++)
        assert_int_equal(mark(array->cache, number), UINT64_MAX - number);

    assert_int_equal(weir_raise_mark(array->cache, WEIR_MARKS, 1), -EINVAL);
    assert_contains(weir_error(), "no mark 16");
    assert_int_equal(weir_mark(array->cache, 0, NULL), -EINVAL);
    array_free(array);
}

static void a_crash_during_a_raise_leaves_either_mark_and_one_after_it_the_new(void **state)
{
    struct array *array = open_array(two_plus_one, 3, "device_size=2M power_loss=keep");
    struct simulated *crashed = NULL;
    uint64_t old = 0;
    (void)state;

    for (uint64_t step = 0;; step += TEST_STRIDE, old++) {
        simulated_plan_crash(array->machine, step, CRASH_CUT_GARBLING, step);
        assert_int_equal(weir_raise_mark(array->cache, 0, old + 1), 0);
        crashed = simulated_take_crash(array->machine);
        if (!crashed)
            break;

        uint64_t devices = first_devices(3) & ~bit((unsigned)(step % 4));
        assert_in_range(mark_on(array, crashed, devices), old, old + 1);
        crashed = simulated_crash(array->machine, CRASH_CUT_GARBLING, step);
        assert_int_equal(mark_on(array, crashed, devices), old + 1);
    }
    assert_true(old > 1);
    simulated_plan_crash(array->machine, UINT32_MAX, CRASH_KILL, 0);
    array_free(array);
}

static void either_superblock_copy_holds_a_raised_mark(void **state)
{
    struct array *array = open_array((struct ec_params){1, 0}, 1, "device_size=2M");
    (void)state;

    assert_int_equal(weir_raise_mark(array->cache, 0, 7), 0);
    for (uint64_t copy = 0; copy < 2; copy++) {
        struct simulated *crashed = simulated_crash(array->machine, CRASH_CUT_GARBLING, copy);

        simulated_flip(crashed, array_name(0), copy * (2 * MIB - 4 * KIB) + 100, 1);
        assert_int_equal(mark_on(array, crashed, 1), 7);
    }
    array_free(array);
}

static void devices_that_were_used_apart_keep_the_highest_marks(void **state)
{
    struct array *array = open_array(mirror, 2, "device_size=2M");
    (void)state;

    for (unsigned device = 0; device < 2; device++) {
        array_close(array);
        array_choose(array, bit(device));
        array_open(array);
        assert_int_equal(weir_raise_mark(array->cache, device, 10 + device), 0);
    }
    array_close(array);
    array_choose(array, first_devices(2));
    array_open(array);
    assert_int_equal(mark(array->cache, 0), 10);
    assert_int_equal(mark(array->cache, 1), 11);
    array_free(array);
}

static void a_device_that_failed_to_take_a_mark_serves_nothing_again(void **state)
{
    struct array *array = open_array((struct ec_params){1, 0}, 1, "device_size=2M");
    (void)state;

    assert_int_equal(cache_put(array->cache, KEY, 1, 100, 0), 0);
    assert_int_equal(weir_flush(array->cache), 0);
    array_set_faults(array, 0, (struct faults){.failing = ON_WRITE});
    assert_int_equal(weir_raise_mark(array->cache, 0, 1), 0);
    assert_int_equal(mark(array->cache, 0), 1);

    struct array *killed = array_copy(array);
    array_open(killed);
    assert_int_equal(cache_version(killed->cache, KEY), VALUE_MISSING);
    array_free(killed);
    array_free(array);
}

static void *raise_often(void *cache)
{
    bool held = true;

    for (int i = 0; i < 100; i++) {
        uint64_t before = 0;
        uint64_t after = 0;

        held &= weir_mark(cache, 0, &before) == 0 && weir_raise_mark(cache, 0, before + 1) == 0 &&
                weir_mark(cache, 0, &after) == 0 && after > before;
    }
    return held ? cache : NULL;
}

static void racing_raises_never_lower_a_mark(void **state)
{
    struct array *array = open_array(mirror, 2, "device_size=2M");
    weir *caches[] = {array->cache, cache_open(cache_options("memory=8M"))};
    (void)state;

    for (size_t i = 0; i < 2; i++) {
        pthread_t other;
        void *outcome = NULL;

        assert_int_equal(pthread_create(&other, NULL, raise_often, caches[i]), 0);
        assert_non_null(raise_often(caches[i]));
        assert_int_equal(pthread_join(other, &outcome), 0);
        assert_non_null(outcome);
    }
    assert_int_equal(mark_on(array, simulated_crash(array->machine, CRASH_KILL, 0), 3),
                     mark(array->cache, 0));
    assert_int_equal(weir_close(caches[1]), 0);
    array_free(array);
}

/* ---- Peeks ---- */

static weir_writer *begin_with(weir *cache, size_t size, uint32_t ttl_seconds)
{
    weir_writer *writer = NULL;

    value_fill(value, LARGE, KEY, 2);
    assert_int_equal(weir_writer_begin(cache, &key, sizeof key, ttl_seconds, &writer), 0);
    assert_int_equal(weir_writer_append(writer, value, size), 0);
    return writer;
}

static void *read_prefix(void *reader)
{
    ssize_t size = weir_reader_read(reader, buffer, LARGE, 0);

    return size == (ssize_t)weir_reader_size(reader) && memcmp(buffer, value, (size_t)size) == 0
               ? reader
               : NULL;
}

static void follow_a_writer(weir *cache, bool commits)
{
    enum { STEP = 300000, STEPS = LARGE / STEP };
    weir_writer *writer = begin_with(cache, STEP, 1000);
    weir_reader *readers[STEPS];

    for (size_t step = 1; step < STEPS; step++) {
        pthread_t follower;
        void *outcome = NULL;

        assert_int_equal(weir_writer_peek(writer, &readers[step]), 0);
        assert_in_range(weir_reader_size(readers[step]), step * STEP - 128 * KIB + 1, step * STEP);
        assert_in_range(weir_reader_ttl(readers[step]), 900, 1000);

        assert_int_equal(pthread_create(&follower, NULL, read_prefix, readers[step]), 0);
        assert_int_equal(weir_writer_append(writer, value + step * STEP, STEP), 0);
        assert_int_equal(pthread_join(follower, &outcome), 0);
        assert_non_null(outcome);
    }

    if (commits)
        assert_int_equal(weir_writer_commit(writer), 0);
    else
        weir_writer_abort(writer);
    assert_int_equal(cache_delete(cache, KEY), 0);
    cache_put_range(cache, 10, 12, 1, MIB, 0);

    for (size_t step = 1; step < STEPS; step++) {
        assert_non_null(read_prefix(readers[step]));
        weir_reader_close(readers[step]);
    }
}

static void a_peek_reads_the_prefix_during_the_writing_and_after_it(void **state)
{
    struct array *array = open_array(two_plus_one, 3, "admission=all");
    weir *in_memory = cache_open(cache_options("memory=32M admission=all"));
    (void)state;

    for (int commits = 0; commits < 2; commits++) {
        follow_a_writer(array->cache, commits);
        follow_a_writer(in_memory, commits);
    }
    assert_int_equal(weir_close(in_memory), 0);
    array_free(array);
}

static void a_peek_may_be_read_through_a_queue(void **state)
{
    struct array *array = open_array(two_plus_one, 3, "");
    weir_writer *writer = begin_with(array->cache, 2 * MIB, 0);
    weir_reader *reader = NULL;
    weir_queue *queue = NULL;
    weir_completion done;
    (void)state;

    assert_int_equal(weir_writer_peek(writer, &reader), 0);
    assert_int_equal(weir_reader_ttl(reader), 0);
    assert_int_equal(weir_queue_new(array->cache, 1, &queue), 0);
    assert_int_equal(weir_queue_read(queue, reader, buffer, LARGE, 12345, NULL), 0);
    assert_int_equal(weir_queue_wait(queue, &done, 1, -1), 1);
    assert_int_equal(done.result, weir_reader_size(reader) - 12345);
    assert_memory_equal(buffer, value + 12345, (size_t)done.result);

    weir_queue_free(queue);
    weir_reader_close(reader);
    weir_writer_abort(writer);
    array_free(array);
}

static void a_small_or_evicted_value_has_no_prefix(void **state)
{
    struct array *array = open_array((struct ec_params){1, 0}, 1, "device_size=8M admission=all");
    weir_writer *writer = begin_with(array->cache, 1000, 0);
    weir_reader *early = NULL;
    weir_reader *reader = NULL;
    (void)state;

    assert_int_equal(weir_writer_peek(writer, &reader), -ENOENT);
    assert_int_equal(weir_writer_append(writer, value, MIB), 0);
    assert_int_equal(weir_writer_peek(writer, &early), 0);

    /* Later fragments lie in newer segments than those that took over the first ones' slots. */
    for (uint64_t other = 10; other < 40; other++) {
        cache_put_range(array->cache, other, other + 1, 1, MIB / 2, 0);
        cache_put_range(array->cache, other, other + 1, 2, MIB / 2, 0);
    }
    assert_int_equal(weir_writer_append(writer, value, MIB), 0);
    assert_int_equal(weir_writer_peek(writer, &reader), -ENOENT);
    assert_null(reader);
    assert_int_equal(weir_reader_read(early, buffer, 100, 0), -ENOENT);
    weir_reader_close(early);
    weir_writer_abort(writer);
    array_free(array);
}

static void a_refused_value_has_no_prefix(void **state)
{
    struct array *array = open_array((struct ec_params){1, 0}, 1, "device_size=8M admission=ghost");
    weir_reader *reader = NULL;
    (void)state;

    cache_put_range(array->cache, 10, 3000, 1, 4000, 0);
    weir_writer *writer = begin_with(array->cache, MIB, 0);
    assert_int_equal(weir_writer_peek(writer, &reader), -ENOENT);
    assert_int_equal(weir_writer_peek(writer, NULL), -EINVAL);
    assert_int_equal(weir_writer_peek(NULL, &reader), -EINVAL);
    weir_writer_abort(writer);
    array_free(array);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(marks_start_at_zero_only_grow_and_survive_a_restart),
        cmocka_unit_test(a_crash_during_a_raise_leaves_either_mark_and_one_after_it_the_new),
        cmocka_unit_test(either_superblock_copy_holds_a_raised_mark),
        cmocka_unit_test(devices_that_were_used_apart_keep_the_highest_marks),
        cmocka_unit_test(a_device_that_failed_to_take_a_mark_serves_nothing_again),
        cmocka_unit_test(racing_raises_never_lower_a_mark),
        cmocka_unit_test(a_peek_reads_the_prefix_during_the_writing_and_after_it),
        cmocka_unit_test(a_peek_may_be_read_through_a_queue),
        cmocka_unit_test(a_small_or_evicted_value_has_no_prefix),
        cmocka_unit_test(a_refused_value_has_no_prefix),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
