/* A crash in the middle of a set can leave two live records of its key: the new one has reached
 * flash, and the old one's tombstone has not. Either value may stand. But once a get has returned
 * one, the other must never be served, however far a background recovery has come. */
#include <unistd.h>

#include "engine/api/cache.h"
#include "tests/support/cache.h"
#include "tests/support/fault_machine.h"
#include "tests/support/recovery_gate.h"
#include "tests/support/test.h"
#include "tests/support/tier_of.h"

#define OPTIONS                                                                                    \
    "devices=a device_size=40M segment_size=512k memory=24M dram_fifo=256k admission=all "         \
    "partitions=1"

enum { VALUE_BYTES = 1000, TTL_SECONDS = 50, OLD = 1, NEW = 2, FIRST_FILLER = 1000 };

/* A key's bits describe its two records. Those with a TTL lie in another segment than those
 * without. */
enum { OLD_HAS_TTL = 1, NEW_HAS_TTL = 2, OLD_IS_SEALED = 4, KEYS = 8 };

/* One open segment and one sealed segment, with and without a TTL. */
enum { SEGMENTS = 4 };

struct scene {
    struct simulated *machine;
    weir *cache;
    _Atomic uint64_t seconds;
    uint64_t next_filler;
    bool is_ttl_first;    /* the stream with a TTL is the first to fill a segment */
    int64_t served[KEYS]; /* the version that a get has returned, or 0 */
};

static void open_as(struct scene *scene, const char *mode)
{
    weir_options *options = cache_options(OPTIONS " open=%s", mode);

    weir_options_set_clock(options, test_clock, (void *)&scene->seconds);
    recovery_gate_close();
    scene->cache = cache_open(simulated_attach(scene->machine, options));
}

static void replace_machine(struct scene *scene, struct simulated *restarted)
{
    recovery_gate_open(0);
    assert_int_equal(weir_close(scene->cache), 0);
    simulated_free(scene->machine);
    scene->machine = restarted;
}

static void crash(struct scene *scene)
{
    replace_machine(scene, simulated_crash(scene->machine, CRASH_KILL, 1));
}

/* Appends a record to the log. The set is not acknowledged until the queue is collected. */
static void append(weir_queue *queue, uint64_t key, uint32_t version, bool has_ttl)
{
    uint8_t value[VALUE_BYTES];

    value_fill(value, sizeof value, key, version);
    assert_int_equal(weir_queue_set_with(queue, &key, sizeof key, value, sizeof value,
                                         has_ttl ? TTL_SECONDS : 0, WEIR_SET_KEEP, NULL),
                     0);
}

static void append_fillers(struct scene *scene, weir_queue *queue, unsigned count)
{
    while (count--) {
        append(queue, scene->next_filler++, OLD, false);
        append(queue, scene->next_filler++, OLD, true);
    }
}

static void set_old_values(struct scene *scene, weir_queue *queue)
{
    for (unsigned i = 0; i < 30; i++)
        append(queue, scene->next_filler++, OLD, scene->is_ttl_first);
    for (uint64_t key = OLD_IS_SEALED; key < KEYS; key++)
        append(queue, key, OLD, key & OLD_HAS_TTL);
    append_fillers(scene, queue, 520);
    for (uint64_t key = 0; key < OLD_IS_SEALED; key++)
        append(queue, key, OLD, key & OLD_HAS_TTL);
    assert_int_equal(weir_sync(scene->cache), 0);
}

static void stall_journal(struct scene *scene)
{
    const struct layout *layout = &scene->cache->volume->layouts[0];

    simulated_set_faults(scene->machine, "a",
                         (struct faults){.stalling = ON_WRITE,
                                         .offset = layout->journal_offset,
                                         .size = JOURNAL_AREAS * layout->journal_area_bytes});
}

/* Leaves a machine that crashed with both records of every key live. */
static void begin(struct scene *scene, void **state)
{
    weir_queue *queue = NULL;

    *scene = (struct scene){.machine = simulated_new(),
                            .seconds = 1,
                            .next_filler = FIRST_FILLER,
                            .is_ttl_first = *(bool *)*state};
    open_as(scene, "wait");
    assert_int_equal(weir_queue_new(scene->cache, 4096, &queue), 0);
    set_old_values(scene, queue);

    stall_journal(scene);
    for (uint64_t key = 0; key < KEYS; key++)
        append(queue, key, NEW, key & NEW_HAS_TTL);
    append_fillers(scene, queue, 300);
    for (uint64_t key = 0; key < KEYS; key++) {
        struct residence residence = residence_of(scene->cache, key);

        while (residence.segment->written < residence.offset + 2 * VALUE_BYTES)
            usleep(100);
    }

    struct simulated *restarted = simulated_crash(scene->machine, CRASH_KILL, 1);
    simulated_set_faults(scene->machine, "a", (struct faults){0});
    weir_queue_free(queue);
    replace_machine(scene, restarted);
}

/* Returns how many keys hit. */
static unsigned check_keys(struct scene *scene)
{
    unsigned hits = 0;

    for (uint64_t key = 0; key < KEYS; key++) {
        int64_t version = cache_version(scene->cache, key);
        if (version == VALUE_MISSING)
            continue;

        assert_in_range(version, OLD, NEW);
        if (scene->served[key] && version != scene->served[key])
            fail_msg("key %d was served at version %d, and then at %d", (int)key,
                     (int)scene->served[key], (int)version);
        scene->served[key] = version;
        hits++;
    }
    return hits;
}

static void load_and_check(struct scene *scene, unsigned segments)
{
    while (segments--) {
        recovery_gate_step(scene->cache);
        (void)check_keys(scene);
    }
}

static void every_key_is_recovered_with_one_of_its_values(void **state)
{
    struct scene scene;

    begin(&scene, state);
    open_as(&scene, "background");
    load_and_check(&scene, SEGMENTS - 1);
    assert_int_equal(cache_stat(scene.cache, "recovering"), 1);
    load_and_check(&scene, 1);
    assert_int_equal(cache_stat(scene.cache, "recovering"), 0);
    assert_int_equal(check_keys(&scene), KEYS);
    replace_machine(&scene, NULL);
}

static void expiry_of_the_served_value_does_not_uncover_the_other(void **state)
{
    for (unsigned loaded = 1; loaded <= SEGMENTS; loaded++) {
        struct scene scene;

        begin(&scene, state);
        open_as(&scene, "background");
        load_and_check(&scene, loaded);
        scene.seconds += 2 * (uint64_t)TTL_SECONDS;
        (void)check_keys(&scene);
        load_and_check(&scene, SEGMENTS - loaded);
        replace_machine(&scene, NULL);
    }
}

static void check_second_crash(void **state, unsigned loaded, const char *mode,
                               uint64_t downtime_seconds)
{
    struct scene scene;

    begin(&scene, state);
    open_as(&scene, "background");
    load_and_check(&scene, loaded);
    crash(&scene);

    scene.seconds += downtime_seconds;
    open_as(&scene, mode);
    load_and_check(&scene, SEGMENTS);
    assert_true(check_keys(&scene) >= (downtime_seconds ? 2 : KEYS));
    replace_machine(&scene, NULL);
}

static void second_crash_does_not_change_the_served_value(void **state)
{
    for (unsigned loaded = 1; loaded <= SEGMENTS; loaded++) {
        check_second_crash(state, loaded, "wait", 0);
        check_second_crash(state, loaded, "background", 0);
        check_second_crash(state, loaded, "background", 2 * (uint64_t)TTL_SECONDS);
    }
}

static void miss_through_a_watch_is_final_for_both_values(void **state)
{
    for (unsigned loaded = 0; loaded < SEGMENTS; loaded++) {
        struct scene scene;
        bool has_missed[KEYS];

        begin(&scene, state);
        open_as(&scene, "background");
        load_and_check(&scene, loaded);
        for (uint64_t key = 0; key < KEYS; key++) {
            weir_watch *watch = NULL;
            weir_item *item = NULL;

            assert_int_equal(weir_watch_new(scene.cache, &key, sizeof key, &watch), 0);
            int is_contained = weir_contains(scene.cache, &key, sizeof key);
            has_missed[key] = weir_watch_get(watch, &item) == -ENOENT;
            assert_int_equal(is_contained, !has_missed[key]);
            weir_item_release(item);
            weir_watch_free(watch);
        }
        load_and_check(&scene, SEGMENTS - loaded);
        for (uint64_t key = 0; key < KEYS; key++)
            assert_int_equal(cache_version(scene.cache, key) == VALUE_MISSING, has_missed[key]);
        replace_machine(&scene, NULL);
    }
}

#define IN_BOTH_ORDERS(test)                                                                       \
    cmocka_unit_test_prestate(test, &(bool){false}), cmocka_unit_test_prestate(test, &(bool){true})

int main(void)
{
    const struct CMUnitTest tests[] = {
        IN_BOTH_ORDERS(every_key_is_recovered_with_one_of_its_values),
        IN_BOTH_ORDERS(expiry_of_the_served_value_does_not_uncover_the_other),
        IN_BOTH_ORDERS(second_crash_does_not_change_the_served_value),
        IN_BOTH_ORDERS(miss_through_a_watch_is_final_for_both_values),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
