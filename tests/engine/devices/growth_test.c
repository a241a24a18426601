/* Devices that are enlarged, or given a larger device_size, keep their contents. */
#include <errno.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/support/folder.h"
#include "tests/support/raid_fixture.h"
#include "tests/support/test.h"

#define SMALL "device_size=6M power_loss=keep"
#define LARGE "device_size=12M power_loss=keep"

enum { CRASH_KINDS = CRASH_CUT_GARBLING + 1, MAX_CRASHES = 512 };

struct crashes {
    struct simulated *machine;
    uint64_t seed;
    unsigned count;
    struct simulated *outcomes[MAX_CRASHES];
};

/* Leaves one crash of each kind, and three more of the kind that garbles. */
static void crash_in_every_way(void *context)
{
    struct crashes *crashes = context;

    for (unsigned kind = 0; kind < CRASH_KINDS + 3 && crashes->count < MAX_CRASHES; kind++)
        crashes->outcomes[crashes->count++] = simulated_crash(
            crashes->machine, (enum crash)MIN(kind, CRASH_CUT_GARBLING), crashes->seed++);
}

/* Opens the array, and returns what a crash at each write and sync of that open would leave. */
static struct crashes open_with_crashes(struct array *array, uint64_t seed)
{
    struct crashes crashes = {.machine = array->machine, .seed = seed};

    simulated_watch(array->machine, crash_in_every_way, &crashes);
    array_open(array);
    simulated_watch(array->machine, NULL, NULL);
    assert_in_range(crashes.count, 4 * CRASH_KINDS, MAX_CRASHES - 1);
    return crashes;
}

static struct array *array_on(const struct array *array, struct simulated *machine)
{
    struct array *copy = malloc(sizeof *copy);

    assert_non_null(copy);
    *copy = *array;
    copy->machine = machine;
    copy->cache = NULL;
    return copy;
}

/* The open array has every object, none that was deleted or replaced, and all of its devices. */
static void check_grown(struct array *array, uint64_t capacity_bytes)
{
    assert_int_equal(array_misses(array), 0);
    assert_int_equal(cache_stat(array->cache, "failed_devices"), 0);
    assert_int_equal(cache_stat(array->cache, "degraded_segments"), 0);
    assert_int_equal(cache_stat(array->cache, "capacity_bytes"), capacity_bytes);
}

/* Crashes the open that follows each of some crashes too, so a half-done growth is crashed again.
 */
static void check_crashes(struct array *array, struct crashes *crashes, uint64_t capacity_bytes)
{
    enum { STRIDE = 11 * TEST_STRIDE, SECOND_STRIDE = 41 * TEST_STRIDE };

    for (unsigned i = 0; i < crashes->count; i++) {
        struct array *restarted = array_on(array, crashes->outcomes[i]);
        struct crashes again = {0};

        if (i % STRIDE == 0)
            again = open_with_crashes(restarted, i * UINT64_C(1000));
        else
            array_open(restarted);
        check_grown(restarted, capacity_bytes);

        for (unsigned j = 0; j < again.count; j++) {
            struct array *twice = array_on(array, again.outcomes[j]);

            if ((i + j) % SECOND_STRIDE == 0) {
                array_open(twice);
                check_grown(twice, capacity_bytes);
            }
            array_free(twice);
        }
        array_free(restarted);
    }
}

/* Leaves device 0 as a crash in a superblock update can. An ordinary open would then rewrite its
 * first copy first, which a growing one must not. */
static void close_with_an_older_first_superblock(struct array *array)
{
    uint8_t page[4096];

    simulated_peek(array->machine, array_name(0), page, sizeof page, 0);
    array_close(array);
    simulated_poke(array->machine, array_name(0), page, sizeof page, 0);
}

static void grow_with_crashes(struct ec_params ec, unsigned devices, bool by_option)
{
    struct array *array = array_filled(ec, devices, SMALL);
    uint64_t old_capacity = cache_stat(array->cache, "capacity_bytes");

    array_churn(array);
    close_with_an_older_first_superblock(array);
    for (unsigned device = 0; !by_option && device < devices; device++)
        simulated_enlarge(array->machine, array_name(device), 12 * MIB);
    array->options = by_option ? LARGE : SMALL;

    struct crashes crashes = open_with_crashes(array, 1);
    uint64_t capacity = cache_stat(array->cache, "capacity_bytes");
    assert_true(capacity >= 2 * old_capacity);
    check_grown(array, capacity);
    check_crashes(array, &crashes, capacity);

    /* More than the old size holds, so it overwrites the old journal and superblock. */
    uint64_t end = ARRAY_KEYS;
    for (; cache_stat(array->cache, "flash_bytes_written") < 7 * MIB * devices; end += 50)
        array_write(array, end, end + 50);
    assert_int_equal(cache_stat(array->cache, "evicted_segments"), 0);
    assert_int_equal(array_worst_misses(array, first_devices(devices), ec.parity), 0);
    array_reopen(array);
    check_grown(array, capacity);
    array_free(array);
}

static void one_device_grows_whenever_the_machine_crashes(void **state)
{
    (void)state;
    grow_with_crashes((struct ec_params){1, 0}, 1, true);
    grow_with_crashes((struct ec_params){1, 0}, 1, false);
}

static void devices_without_parity_grow_whenever_the_machine_crashes(void **state)
{
    (void)state;
    grow_with_crashes((struct ec_params){2, 0}, 2, false);
}

static void devices_with_parity_grow_whenever_the_machine_crashes(void **state)
{
    (void)state;
    grow_with_crashes((struct ec_params){2, 1}, 3, true);
}

static void a_device_that_was_missing_grows_when_it_returns(void **state)
{
    struct array *array = array_filled((struct ec_params){2, 1}, 3, SMALL);
    uint64_t old_capacity = cache_stat(array->cache, "capacity_bytes");
    (void)state;

    array_close(array);
    array_remove(array, bit(1));
    array->options = LARGE;
    array_open(array);
    array_churn(array);
    assert_int_equal(cache_stat(array->cache, "capacity_bytes"), old_capacity);

    array_close(array);
    array_return(array, bit(1));
    array_open(array);
    assert_int_equal(weir_repair(array->cache), 0);
    assert_true(cache_stat(array->cache, "capacity_bytes") >= 2 * old_capacity);
    assert_int_equal(array_worst_misses(array, first_devices(3), 1), 0);
    array_free(array);
}

static void a_damaged_first_superblock_is_repaired_before_its_file_grows(void **state)
{
    struct array *array = array_filled((struct ec_params){1, 0}, 1, SMALL);
    (void)state;

    array_close(array);
    simulated_flip(array->machine, array_name(0), 100, 1);
    array->options = LARGE;
    array_open(array);
    assert_int_equal(simulated_size(array->machine, array_name(0)), 6 * MIB);

    array_reopen(array);
    assert_int_equal(simulated_size(array->machine, array_name(0)), 12 * MIB);
    assert_int_equal(array_misses(array), 0);
    array_free(array);
}

static weir_options *file_options(struct folder *folder, const char *more)
{
    return cache_options("devices=%s memory=4M admission=all %s", folder_path(folder, "a"), more);
}

static void fill_file(struct folder *folder)
{
    weir *cache = cache_open(file_options(folder, "device_size=4M"));

    cache_put_range(cache, 0, 1000, 1, 1000, 0);
    assert_int_equal(weir_close(cache), 0);
}

/* The file has this size, all of it reserved and in use, and its objects are still there. */
static void check_file(struct folder *folder, const char *more, uint64_t bytes)
{
    weir *cache = cache_open(file_options(folder, more));
    struct stat status;

    assert_int_equal(cache_count_hits(cache, 0, 1000, 1), 1000);
    assert_int_equal(cache_stat(cache, "device_bytes"), bytes);
    assert_int_equal(weir_close(cache), 0);

    assert_int_equal(stat(folder_path(folder, "a"), &status), 0);
    assert_int_equal(status.st_size, bytes);
    assert_true((uint64_t)status.st_blocks * 512 >= bytes);
}

static void a_real_file_grows_by_the_option_or_by_truncate(void **state)
{
    fill_file(*state);
    check_file(*state, "device_size=8M", 8 * MIB);
    assert_int_equal(truncate(folder_path(*state, "a"), 20 * MIB), 0);
    check_file(*state, "", 20 * MIB);
}

static void an_open_that_fails_gives_the_file_its_old_size_back(void **state)
{
    weir *cache = NULL;

    fill_file(*state);
    assert_int_equal(cache_try_open(file_options(*state, "device_size=8M objects=1G"), &cache),
                     -EINVAL);
    check_file(*state, "", 4 * MIB);
}

static void a_file_that_has_no_room_to_grow_keeps_its_size(void **state)
{
    struct rlimit usual;

    fill_file(*state);
    assert_int_equal(getrlimit(RLIMIT_FSIZE, &usual), 0);
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &(struct rlimit){6 * MIB, usual.rlim_max}), 0);
    weir *cache = cache_open(file_options(*state, "device_size=8M"));
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &usual), 0);

    assert_int_equal(weir_close(cache), 0);
    check_file(*state, "", 4 * MIB);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_device_grows_whenever_the_machine_crashes),
        cmocka_unit_test(devices_without_parity_grow_whenever_the_machine_crashes),
        cmocka_unit_test(devices_with_parity_grow_whenever_the_machine_crashes),
        cmocka_unit_test(a_device_that_was_missing_grows_when_it_returns),
        cmocka_unit_test(a_damaged_first_superblock_is_repaired_before_its_file_grows),
        folder_test(a_real_file_grows_by_the_option_or_by_truncate),
        folder_test(an_open_that_fails_gives_the_file_its_old_size_back),
        folder_test(a_file_that_has_no_room_to_grow_keeps_its_size),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
