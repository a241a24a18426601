/* What admission has learned survives a clean restart, and only that. */
#include <fcntl.h>
#include <unistd.h>

#include "flash/format/layout.h"
#include "tests/support/cache.h"
#include "tests/support/child_process.h"
#include "tests/support/folder.h"
#include "tests/support/test.h"

enum { DEVICE_BYTES = 64 << 20, SIZE = 16000, SCAN_KEYS = 10000, KNOWN_KEYS = 500 };

static weir *open_cache(const char *devices, const char *more)
{
    return cache_open(
        cache_options("devices=%s device_size=%d memory=8M %s", devices, DEVICE_BYTES, more));
}

/* Fills the cache, and leaves the keys that follow in the ghost table. */
static void learn(weir *cache, unsigned devices)
{
    cache_put_range(cache, KNOWN_KEYS, (uint64_t)devices * SCAN_KEYS, 1, SIZE, 0);
    cache_put_range(cache, 0, KNOWN_KEYS, 1, SIZE, 0);
    cache_put_range(cache, UINT32_MAX, UINT32_MAX + UINT64_C(1000), 1, SIZE, 0);
}

static void learn_and_close(const char *paths, unsigned devices, const char *more)
{
    weir *cache = open_cache(paths, more);

    learn(cache, devices);
    assert_int_equal(weir_close(cache), 0);
}

/* Returns the share of the known keys that admission recognises after an open. */
static double share_recognised(const char *paths, const char *more)
{
    weir *cache = open_cache(paths, more);

    cache_put_range(cache, 0, KNOWN_KEYS, 2, SIZE, 0);
    cache_put_range(cache, UINT64_C(1) << 40, (UINT64_C(1) << 40) + 1000, 1, SIZE, 0);

    double share = (double)cache_stat(cache, "ghost_hits") / KNOWN_KEYS;
    assert_int_equal(weir_close(cache), 0);
    return share;
}

static void a_clean_restart_keeps_the_ghost_table(void **state)
{
    const char *one = folder_path(*state, "one");
    const char *three = folder_devices(*state, 3);

    learn_and_close(one, 1, "");
    assert_int_equal(weir_close(open_cache(one, "")), 0);
    assert_true(share_recognised(one, "") > 0.8);
    learn_and_close(three, 2, "admission=ghost");
    assert_true(share_recognised(three, "admission=ghost") > 0.8);
}

static void other_options_start_afresh(void **state)
{
    const char *path = folder_path(*state, "cache");

    learn_and_close(path, 1, "");
    assert_true(share_recognised(path, "minimize=bytes") < 0.2);
}

struct victim {
    const char *path;
    _Atomic uint64_t *is_open;
};

static void open_and_wait(void *context)
{
    struct victim *victim = context;

    open_cache(victim->path, "");
    *victim->is_open = 1;
}

static void a_crash_starts_afresh(void **state)
{
    struct victim victim = {folder_path(*state, "cache"), shared_new(sizeof(uint64_t))};

    learn_and_close(victim.path, 1, "");
    pid_t child = victim_start(open_and_wait, &victim);
    victim_await(child, victim.is_open, 1);
    victim_kill(child);
    assert_true(share_recognised(victim.path, "") < 0.2);
    shared_free((void *)victim.is_open, sizeof(uint64_t));
}

static void damage_loses_the_state_and_no_object(void **state)
{
    const char *path = folder_path(*state, "cache");
    struct layout layout = layout_of(DEVICE_BYTES, CHUNK_BYTES);

    /* The first open uses area 1, so area 0 is spare. The model is its second block. */
    learn_and_close(path, 1, "");
    int fd = open(path, O_WRONLY);
    assert_int_equal(pwrite(fd, "damage", 6, (off_t)layout.journal_offset + 6000), 6);
    close(fd);

    weir *cache = open_cache(path, "");
    assert_true(cache_stat(cache, "objects") > DEVICE_BYTES / SIZE * 3 / 4);
    assert_int_equal(weir_close(cache), 0);
    assert_true(share_recognised(path, "") < 0.2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(a_clean_restart_keeps_the_ghost_table),
        folder_test(other_options_start_afresh),
        folder_test(a_crash_starts_afresh),
        folder_test(damage_loses_the_state_and_no_object),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
