/* The estimate of a device's latency, by which reads go around it. */
#include "flash/device.h"

#include "base/bytes.h"
#include "tests/support/test.h"

enum { USUAL_NS = 100000, LATE_NS = 1000 * USUAL_NS };

static void one_late_read_hardly_moves_the_estimate_wherever_it_comes(void **state)
{
    (void)state;
    for (unsigned late = 0; late < 10; late++) {
        struct device device = {0};

        for (unsigned read = 0; read < 10; read++) {
            device_note_read(&device, 0, read == late ? LATE_NS : USUAL_NS);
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
            device_note_read(&device, 0, latencies_ns[phase]);
        assert_int_equal(device.read_latency_ns, latencies_ns[phase]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_late_read_hardly_moves_the_estimate_wherever_it_comes),
        cmocka_unit_test(estimate_follows_a_lasting_change_both_ways),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
