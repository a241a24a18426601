/* The writer on six simulated devices, of which one stalls. */
#include "flash/log/device_writer.h"

#include <poll.h>
#include <unistd.h>

#include "engine/config/options.h"
#include "flash/log/segment_table.h"
#include "tests/support/fault_ring.h"
#include "tests/support/raid_fixture.h"
#include "tests/support/test.h"

enum { DEVICES = 6, BUFFERS = 8, DEVICE_SHARE = BUFFERS * 3 / 4, STRIPES = 16 };

static struct env env;

static _Thread_local int last_notifier; /* that this thread has signalled */

void __real_notifier_signal(int notifier);
void __wrap_notifier_signal(int notifier);

void __wrap_notifier_signal(int notifier)
{
    last_notifier = notifier;
    __real_notifier_signal(notifier);
}

struct fixture {
    struct array *array;
    struct volume *volume;
    struct segment_table *table;
    struct device_writer *writer;

    /* Two segments with no device in common. */
    struct segment *slow;
    struct segment *fast;
};

static int set_up(void **state)
{
    static struct fixture fixture;
    struct assembly_config config;

    fixture.array = array_new((struct ec_params){2, 1}, DEVICES, "segment_size=4M");
    weir_options *options = array_options(fixture.array);
    grace_init(&env.grace);
    assert_int_equal(options_assembly(options, &env.logger, &config), 0);
    assert_int_equal(volume_open(&config, &env, &fixture.volume), 0);
    weir_options_free(options);

    fixture.table =
        segment_table_new(fixture.volume, fixture.volume->geometry, fixture.volume->segment_slots);
    assert_int_equal(segment_table_start(fixture.table), 0);
    fixture.slow = segment_table_open(fixture.table);
    fixture.fast = segment_table_open(fixture.table);
    assert_int_equal(
        device_writer_new(fixture.volume, BUFFERS, BUFFERS, CHUNK_BYTES, &fixture.writer), 0);
    *state = &fixture;
    return 0;
}

static int tear_down(void **state)
{
    struct fixture *fixture = *state;

    for (unsigned device = 0; device < DEVICES; device++)
        array_set_faults(fixture->array, device, (struct faults){0});
    device_writer_free(fixture->writer);
    segment_table_free(fixture->table);
    volume_close(fixture->volume, false);
    array_free(fixture->array);
    return 0;
}

/* Stalls the writes to a range of the slow segment's first extent; a size of 0 ends that. */
static void stall(struct fixture *fixture, uint64_t offset, uint64_t size)
{
    uint32_t extent = fixture->slow->extents[0];

    array_set_faults(fixture->array, extent_device(fixture->volume, extent)->position,
                     (struct faults){.stalling = size ? ON_WRITE : 0,
                                     .offset = extent_offset(fixture->volume, extent) + offset,
                                     .size = size});
}

static void write_stripes(struct fixture *fixture, struct segment *segment, unsigned stripes)
{
    uint32_t span = device_writer_span(fixture->writer, segment);

    for (unsigned i = 0, reserved = 0; i < stripes; i++) {
        device_writer_throttle(fixture->writer, segment);
        struct write_buffer *buffer =
            device_writer_take(fixture->writer, &reserved, segment, segment->appended);

        memset(buffer->bytes, 1, span);
        segment->appended = device_writer_submit(fixture->writer, buffer, span);
    }
}

static void await_writes(struct fixture *fixture, uint64_t writes)
{
    for (uint64_t end_ns = monotonic_ns() + 20 * NS_PER_SECOND;
         simulated_traffic(fixture->array->machine, NULL).writes < writes; usleep(1000))
        assert_true(monotonic_ns() < end_ns);
}

static void *write_slow_segment(void *argument)
{
    struct fixture *fixture = argument;

    write_stripes(fixture, fixture->slow, STRIPES);
    return NULL;
}

static void a_stalled_device_holds_up_only_its_own_segments(void **state)
{
    struct fixture *fixture = *state;
    pthread_t thread;

    stall(fixture, 0, 2 * MIB);
    assert_int_equal(pthread_create(&thread, NULL, write_slow_segment, fixture), 0);
    await_writes(fixture, UINT64_C(2) * DEVICE_SHARE);

    write_stripes(fixture, fixture->fast, STRIPES);
    device_writer_wait_for_segment(fixture->writer, fixture->fast);
    assert_int_equal(fixture->fast->written, 4 * MIB);
    assert_int_equal(fixture->slow->written, 0);

    stall(fixture, 0, 0);
    assert_int_equal(pthread_join(thread, NULL), 0);
    device_writer_drain(fixture->writer);
    assert_int_equal(fixture->slow->written, 4 * MIB);
}

static void a_segment_is_written_only_as_far_as_its_first_unfinished_stripe(void **state)
{
    struct fixture *fixture = *state;

    stall(fixture, CHUNK_BYTES, CHUNK_BYTES);
    write_stripes(fixture, fixture->slow, 5);
    await_writes(fixture, 5 * 3 - 1);

    /* This passes through both threads, after the completions above. */
    write_stripes(fixture, fixture->fast, 4);
    device_writer_wait_for_segment(fixture->writer, fixture->fast);
    assert_true(fixture->slow->written <= 2 * CHUNK_BYTES);

    stall(fixture, 0, 0);
    device_writer_drain(fixture->writer);
    assert_int_equal(fixture->slow->written, fixture->slow->appended);
}

/* A submission signals after it has released the lock. A thread that is awake anyway may have taken
 * the buffer by then, and would never sleep again if it left that signal pending. */
static void a_signal_that_comes_after_its_buffer_is_consumed(void **state)
{
    struct fixture *fixture = *state;

    write_stripes(fixture, fixture->fast, 1);
    device_writer_drain(fixture->writer);
    __real_notifier_signal(last_notifier);

    struct pollfd signalled = {.fd = last_notifier, .events = POLLIN};
    for (uint64_t end_ns = monotonic_ns() + 20 * NS_PER_SECOND; poll(&signalled, 1, 0) != 0;
         usleep(1000))
        assert_true(monotonic_ns() < end_ns);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(a_stalled_device_holds_up_only_its_own_segments, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(
            a_segment_is_written_only_as_far_as_its_first_unfinished_stripe, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_signal_that_comes_after_its_buffer_is_consumed, set_up,
                                        tear_down),
    };
    return run_tests_on_both_backends(tests);
}
