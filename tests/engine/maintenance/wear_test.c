/* filter=always, and the notice of heavy wear that recommends it. */
#include "engine/maintenance/wear_notice.h"

#include <stdatomic.h>

#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/test.h"

enum { DEVICE_BYTES = 16 << 20, SIZE = 8000, HOUR = 3600 };

struct notices {
    atomic_uint count;
    atomic_bool names_filter;
};

static void count_notice(struct notices *notices, const char *message)
{
    if (strstr(message, "write_budget=3dwpd")) {
        notices->names_filter = strstr(message, "filter=always") != NULL;
        notices->count++;
    }
}

static void on_message(const void *notices, enum logger_level level, const char *message)
{
    (void)level;
    count_notice((struct notices *)notices, message);
}

static void on_cache_message(void *notices, weir_log_level level, const char *message)
{
    (void)level;
    count_notice(notices, message);
}

/* Fills the device at once, and then writes at a steady rate for ten days. */
static unsigned notices_at(double drive_writes_per_day, struct admission_config config)
{
    struct notices notices = {0};
    struct wear_notice notice = wear_notice_start(&config, DEVICE_BYTES, 5);

    for (uint32_t hour = 0; hour < 240; hour++)
        wear_notice_check(&notice, &(struct logger){on_message, &notices}, 5 + hour * HOUR,
                          (uint64_t)((1 + drive_writes_per_day * hour / 24) * DEVICE_BYTES));
    assert_true(notices.names_filter == (notices.count && !config.filters_always));
    return notices.count;
}

static void the_notice_comes_once_and_only_above_three_drive_writes_a_day(void **state)
{
    (void)state;
    assert_int_equal(notices_at(2.9, (struct admission_config){0}), 0);
    assert_int_equal(notices_at(3.1, (struct admission_config){0}), 1);
    assert_int_equal(notices_at(500, (struct admission_config){.filters_always = true}), 1);
    assert_int_equal(notices_at(500, (struct admission_config){.write_budget = 1 << 30}), 0);
}

/* Sets eight devices' worth of values that expire before flash is full and are never read. Returns
 * the drive writes that this caused. */
static double drive_writes_under(const char *path, const char *more, struct notices *notices)
{
    enum { KEYS_PER_STEP = DEVICE_BYTES / SIZE / 32 };
    _Atomic uint64_t seconds = 0;
    weir_options *options =
        cache_options("devices=%s device_size=%d memory=4M dram_fifo=256k format=force %s", path,
                      DEVICE_BYTES, more);

    weir_options_set_clock(options, test_clock, &seconds);
    weir_options_set_log(options, on_cache_message, notices);
    weir *cache = cache_open(options);
    for (uint64_t step = 0; step < UINT64_C(8) * 32; step++) {
        seconds = step * 10;
        cache_put_range(cache, step * KEYS_PER_STEP, (step + 1) * KEYS_PER_STEP, 1, SIZE, 60);
    }

    double drive_writes = (double)cache_stat(cache, "flash_bytes_written") / DEVICE_BYTES;
    assert_int_equal(weir_close(cache), 0);
    return drive_writes;
}

static void filtering_always_stops_the_wear_that_expiry_allows(void **state)
{
    const char *path = folder_path(*state, "cache");
    struct notices notices = {0};

    assert_true(drive_writes_under(path, "", &notices) > 7);
    assert_true(notices.count == 1 && notices.names_filter);
    assert_near(drive_writes_under(path, "filter=always", &notices), 1.2, 0.4);
    assert_near(drive_writes_under(path, "filter=Always admission=ghost", &notices), 1.2, 0.4);
    assert_int_equal(notices.count, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_notice_comes_once_and_only_above_three_drive_writes_a_day),
        folder_test(filtering_always_stops_the_wear_that_expiry_allows),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
