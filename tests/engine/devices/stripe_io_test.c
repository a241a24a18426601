/* What healthy stripes cost in reads and writes. */
#include "flash/format/layout.h"
#include "flash/io/device.h"
#include "tests/support/raid_fixture.h"
#include "tests/support/test.h"

enum { DEVICES = 6, DEVICE_BYTES = 16 << 20 };

static const struct ec_params codes[] = {{1, 1}, {3, 1}, {4, 2}};

/* Only the thread that writes segments touches the counts. */
struct coverage {
    uint64_t extents_start;
    uint64_t extents_end;
    uint8_t writes[DEVICES][DEVICE_BYTES / PAGE_BYTES];
};

static void note_write(void *context, size_t device, uint64_t offset, uint64_t size)
{
    struct coverage *coverage = context;

    for (uint64_t at = offset; at < offset + size; at += PAGE_BYTES) {
        if (at >= coverage->extents_start && at < coverage->extents_end)
            coverage->writes[device][at / PAGE_BYTES]++;
    }
}

static void check_written_once(struct ec_params ec)
{
    struct layout layout = layout_of(DEVICE_BYTES, CHUNK_BYTES);
    struct coverage coverage = {layout.extents_offset, layout.journal_offset, {{0}}};
    struct array *array = array_new(ec, DEVICES, "");
    weir_options *options = array_options(array);
    uint64_t pages = 0;

    weir_options_set_write_observer(options, note_write, &coverage);
    array->cache = cache_open(options);

    /* Each flush ends in the middle of a stripe. */
    for (uint64_t first = 0; first < 600; first += 60)
        array_write(array, first, first + 60);
    uint64_t admitted_bytes = cache_stat(array->cache, "admitted_bytes");
    array_close(array);
    assert_int_equal(simulated_traffic(array->machine, NULL).reads, 0);

    for (size_t device = 0; device < DEVICES; device++) {
        for (size_t page = 0; page < DEVICE_BYTES / PAGE_BYTES; page++) {
            assert_in_range(coverage.writes[device][page], 0, 1);
            pages += coverage.writes[device][page];
        }
    }
    assert_true(pages * PAGE_BYTES >= admitted_bytes * ec_width(ec) / ec.data);
    array_free(array);
}

static void each_row_is_written_once_and_nothing_is_read_for_it(void **state)
{
    (void)state;
    for (size_t i = 0; i < COUNT_OF(codes); i++)
        check_written_once(codes[i]);
}

static void a_small_value_costs_one_read_and_its_share_of_parity(void **state)
{
    enum { KEYS = 8000, VALUE_BYTES = 1024 };
    (void)state;

    for (size_t i = 0; i < COUNT_OF(codes); i++) {
        struct array *array = array_new(codes[i], DEVICES, "objects=100000 memory=8M");
        double overhead = (double)ec_width(codes[i]) / codes[i].data;

        array_open(array);
        cache_put_range(array->cache, 0, KEYS, 1, VALUE_BYTES, 0);
        assert_int_equal(weir_flush(array->cache), 0);
        assert_near((double)cache_stat(array->cache, "flash_bytes_written") /
                        (double)cache_stat(array->cache, "admitted_bytes") / overhead,
                    1.06, 0.06);

        /* One value in a hundred crosses into the next chunk. */
        assert_int_equal(cache_count_hits(array->cache, 0, KEYS / 8, 1), KEYS / 8);
        assert_in_range(cache_stat(array->cache, "flash_reads"), KEYS / 8,
                        KEYS / 8 * 102 / 100 + DEVICES * cache_stat(array->cache, "hedged_reads"));
        array_free(array);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_row_is_written_once_and_nothing_is_read_for_it),
        cmocka_unit_test(a_small_value_costs_one_read_and_its_share_of_parity),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
