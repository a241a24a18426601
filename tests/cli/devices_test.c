/* weir info, check and repair. */
#include <fcntl.h>
#include <unistd.h>

#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/run.h"
#include "tests/support/test.h"

enum { OBJECTS = 3000, LARGE_KEY = OBJECTS, LARGE_BYTES = 900000 };

struct paths {
    const char *a;
    const char *b;
    const char *c;
};

static void fill_and_close(weir *cache)
{
    cache_put_range(cache, 0, OBJECTS, 1, 1000, 0);
    assert_int_equal(weir_flush(cache), 0);
    assert_int_equal(cache_put(cache, LARGE_KEY, 1, LARGE_BYTES, 0), 0);
    assert_int_equal(cache_delete(cache, 7), 0);
    assert_int_equal(weir_close(cache), 0);
}

static const char *make_single(struct folder *folder)
{
    const char *path = folder_path(folder, "a");

    fill_and_close(cache_open(cache_options("devices=%s device_size=8M memory=8M", path)));
    return path;
}

static struct paths make_striped(struct folder *folder)
{
    struct paths paths = {folder_path(folder, "a"), folder_path(folder, "b"),
                          folder_path(folder, "c")};

    fill_and_close(cache_open(
        cache_options("devices=%s,%s,%s device_size=8M memory=8M", paths.a, paths.b, paths.c)));
    return paths;
}

/* Flips a bit `distance` bytes into a key's value. Returns false if this file does not hold it. */
static bool damage_value(struct folder *folder, const char *name, uint64_t key, size_t value_size,
                         size_t distance)
{
    uint8_t *value = malloc(value_size);
    size_t size = 0;
    const char *bytes = folder_read(folder, name, &size);

    assert_non_null(value);
    value_fill(value, value_size, key, 1);
    const char *found = memmem(bytes, size, value + distance, 32);
    free(value);
    if (!found)
        return false;

    int fd = open(folder_path(folder, name), O_WRONLY);
    assert_int_equal(pwrite(fd, &(char){(char)(*found ^ 1)}, 1, found - bytes), 1);
    close(fd);
    return true;
}

static void expect_figure(struct run run, int status, const char *filter, double value)
{
    assert_int_equal(run.status, status);
    assert_near(run_json_number(&run, filter), value, 0);
    run_free(&run);
}

static void expect_refusal(struct run run, int status, const char *message)
{
    assert_int_equal(run.status, status);
    assert_contains(run.err, message);
    run_free(&run);
}

static void info_describes_a_cache_even_while_it_is_open(void **state)
{
    struct paths paths = make_striped(*state);
    struct run run = run_weir("info", paths.c, paths.a, paths.b);

    assert_int_equal(run.status, 0);
    assert_contains(run.out, "closed");
    assert_contains(run.out, "active, 8 MiB");
    run_free(&run);

    weir *cache = cache_open(cache_options("devices=%s,%s,%s", paths.a, paths.b, paths.c));
    expect_figure(run_weir("info", paths.a, paths.b, paths.c, "--output-format=json"), 0,
                  ".capacity_bytes", (double)cache_stat(cache, "capacity_bytes"));
    expect_refusal(run_weir("check", paths.a, paths.b, paths.c), 1, "open in another cache");
    assert_int_equal(weir_close(cache), 0);
}

static void check_counts_live_objects_and_writes_nothing(void **state)
{
    const char *path = make_single(*state);
    size_t size = 0;
    const char *before = folder_read(*state, "a", &size);

    expect_figure(run_weir("check", path, "--output-format", "json"), 0, ".objects", OBJECTS);
    assert_int_equal(memcmp(before, folder_read(*state, "a", NULL), size), 0);
}

static void check_finds_damaged_records_and_pieces(void **state)
{
    const char *path = make_single(*state);

    assert_true(damage_value(*state, "a", 7, 1000, 100));
    expect_figure(run_weir("check", path, "--output-format=json"), 0, ".damaged_objects", 0);

    assert_true(damage_value(*state, "a", 8, 1000, 100));
    assert_true(damage_value(*state, "a", LARGE_KEY, LARGE_BYTES, 500000));
    expect_figure(run_weir("check", path, "--output-format=json"), 1, ".damaged_objects", 2);
}

static void check_tells_what_parity_can_mend(void **state)
{
    struct paths paths = make_striped(*state);

    assert_true(damage_value(*state, "a", 8, 1000, 100) ||
                damage_value(*state, "b", 8, 1000, 100) || damage_value(*state, "c", 8, 1000, 100));
    expect_figure(run_weir("check", paths.a, paths.b, paths.c, "--output-format=json"), 1,
                  "100 * .damaged_objects + 10 * .mendable_records + .inconsistent_parity_rows",
                  11);
}

static void repair_restores_parity_on_a_new_file(void **state)
{
    struct paths paths = make_striped(*state);
    const char *spare = folder_path(*state, "spare");

    assert_int_equal(unlink(paths.b), 0);
    expect_figure(run_weir("check", paths.a, paths.b, paths.c, "--output-format=json"), 1,
                  ".failed_devices", 1);
    expect_refusal(run_weir("repair", paths.a, paths.c), 1, "still lack a chunk");
    struct run repair = run_weir("repair", paths.a, paths.c, spare, "--output-format=json");
    assert_contains(repair.err, "spare: joins the cache");
    assert_null(strstr(repair.err, "no such file"));
    expect_figure(repair, 0, ".objects", OBJECTS);
    expect_figure(run_weir("check", paths.a, paths.c, spare, "--output-format=json"), 0, ".objects",
                  OBJECTS);

    weir *cache = cache_open(cache_options("devices=%s,%s", paths.c, spare));
    assert_int_equal(cache_count_hits(cache, 0, OBJECTS + 1, 1), OBJECTS);
    assert_int_equal(weir_close(cache), 0);
}

static void repair_drops_nothing_unasked(void **state)
{
    const char *spare = folder_path(*state, "spare");
    struct paths paths = {folder_path(*state, "a"), folder_path(*state, "b"),
                          folder_path(*state, "c")};
    weir_options *options =
        cache_options("devices=%s,%s,%s device_size=8M", paths.a, paths.b, paths.c);
    _Atomic uint64_t now = 5000;
    weir *cache = NULL;

    weir_options_set_clock(options, test_clock, (void *)&now);
    assert_int_equal(weir_open(options, &cache), 0);
    cache_put_range(cache, 0, 100, 1, 1000, 60);
    assert_int_equal(weir_close(cache), 0);

    expect_refusal(run_weir("repair", paths.a, spare), 2, "--accept-loss");
    expect_refusal(run_weir("repair", paths.a, spare), 2, "spare: no such file");
    assert_int_equal(folder_count(*state), 3);
    expect_figure(run_weir("repair", paths.a, paths.b, paths.c, "--output-format=json"), 0,
                  ".objects", 100);

    now += 59;
    cache = cache_open(options);
    assert_int_equal(cache_count_hits(cache, 0, 100, 1), 100);
    now++;
    assert_int_equal(cache_count_hits(cache, 0, 100, 1), 0);
    assert_int_equal(weir_close(cache), 0);
    expect_figure(run_weir("repair", paths.a, spare, "--accept-loss", "--output-format=json"), 0,
                  ".objects", 0);
}

static void what_is_no_cache_is_refused_and_left_alone(void **state)
{
    static const char *const commands[] = {"info", "check", "repair"};
    const char *letter = folder_write_text(*state, "letter", "Dear reader");
    const char *empty = folder_write_text(*state, "empty", "");

    for (size_t i = 0; i < 3; i++) {
        expect_refusal(run_weir(commands[i], letter), 2, "holds other data");
        expect_refusal(run_weir(commands[i], empty), 2, "is blank");
        expect_refusal(run_weir(commands[i], folder_path(*state, "absent")), 2, "no such file");
    }
    assert_int_equal(folder_count(*state), 2);
    assert_string_equal(folder_read(*state, "letter", NULL), "Dear reader");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(info_describes_a_cache_even_while_it_is_open),
        folder_test(check_counts_live_objects_and_writes_nothing),
        folder_test(check_finds_damaged_records_and_pieces),
        folder_test(check_tells_what_parity_can_mend),
        folder_test(repair_restores_parity_on_a_new_file),
        folder_test(repair_drops_nothing_unasked),
        folder_test(what_is_no_cache_is_refused_and_left_alone),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
