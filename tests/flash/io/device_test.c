/* The estimate of a device's latency, by which reads go around it. */
#include "flash/io/device.h"

#include "base/bytes.h"
#include "tests/support/test.h"

enum { USUAL_NS = 100000, LATE_NS = 1000 * USUAL_NS, PAUSE_NS = 1000000 };

/* A read that starts a while after the last one, and ends between two delays. */
static void note_read(struct device *device, uint64_t least_ns, uint64_t most_ns)
{
    uint64_t now = device->sampled_ns + PAUSE_NS;

    device_record_latency(device, (struct io_timing){now, now + least_ns, now + most_ns});
}

static void note_timed_read(struct device *device, uint64_t latency_ns)
{
    note_read(device, latency_ns, latency_ns);
}

static void one_late_read_hardly_moves_the_estimate_wherever_it_comes(void **state)
{
    (void)state;
    for (unsigned late = 0; late < 10; late++) {
        struct device device = {0};

        for (unsigned read = 0; read < 10; read++) {
            note_timed_read(&device, read == late ? LATE_NS : USUAL_NS);
            if (read)
                assert_in_range(device.read_latency_ns, USUAL_NS, 2 * USUAL_NS);
        }
    }
}

static void estimate_follows_a_lasting_change_both_ways(void **state)
{
    static const unsigned latencies_ns[] = {USUAL_NS, LATE_NS, USUAL_NS};
    struct device device = {0};

    (void)state;
    for (size_t phase = 0; phase < COUNT_OF(latencies_ns); phase++) {
        for (unsigned read = 0; read < 100; read++)
            note_timed_read(&device, latencies_ns[phase]);
        assert_int_equal(device.read_latency_ns, latencies_ns[phase]);
    }
}

static void reads_collected_late_count_only_for_the_time_they_were_seen_to_take(void **state)
{
    struct device device = {0};

    (void)state;
    note_read(&device, 0, LATE_NS);
    assert_int_equal(device.read_latency_ns, 0);

    note_timed_read(&device, USUAL_NS);
    for (unsigned read = 0; read < 100; read++)
        note_read(&device, 0, LATE_NS);
    assert_int_equal(device.read_latency_ns, USUAL_NS);

    for (unsigned read = 0; read < 100; read++)
        note_read(&device, LATE_NS / 10, LATE_NS);
    assert_int_equal(device.read_latency_ns, LATE_NS / 10);
}

static void a_pause_with_many_reads_in_flight_is_one_late_read(void **state)
{
    struct device device = {0};

    (void)state;
    for (unsigned read = 0; read < 10; read++)
        note_timed_read(&device, USUAL_NS);

    uint64_t now = device.sampled_ns;
    for (unsigned read = 0; read < 500; read++)
        device_record_latency(&device,
                              (struct io_timing){now + read, now + LATE_NS, now + LATE_NS});
    assert_in_range(device.read_latency_ns, USUAL_NS, 2 * USUAL_NS);
}

static void steady_reads_store_to_the_device_once_a_millisecond(void **state)
{
    enum { READS = 10000, TOTAL_MS = READS / (PAUSE_NS / USUAL_NS) };
    struct device device = {0};
    unsigned stores = 0;

    (void)state;
    for (uint64_t now = 0; now < (uint64_t)READS * USUAL_NS; now += USUAL_NS) {
        uint64_t sampled_ns = device.sampled_ns;

        device_record_latency(&device, (struct io_timing){now, now + USUAL_NS, now + USUAL_NS});
        stores += device.sampled_ns != sampled_ns;
    }
    assert_in_range(stores, TOTAL_MS / 2, TOTAL_MS);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_late_read_hardly_moves_the_estimate_wherever_it_comes),
        cmocka_unit_test(estimate_follows_a_lasting_change_both_ways),
        cmocka_unit_test(reads_collected_late_count_only_for_the_time_they_were_seen_to_take),
        cmocka_unit_test(a_pause_with_many_reads_in_flight_is_one_late_read),
        cmocka_unit_test(steady_reads_store_to_the_device_once_a_millisecond),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
