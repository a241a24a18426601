/* The segment table, turned over many times on devices of random sizes. */
#include "base/bytes.h"
#include "flash/log/segment_table.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

enum { LEAST_EXTENTS = 60, MOST_EXTENTS = 120, TURNS = 10 };

struct scene {
    struct volume volume;
    struct device devices[MAX_DEVICES];
    struct segment_table *table;
    bool in_use[MAX_DEVICES][MOST_EXTENTS];
    uint64_t written[MAX_DEVICES];
    uint64_t data_written[MAX_DEVICES];
};

/* No device is so large that it would need two extents of a segment to keep up. */
static struct scene *scene_new(struct ec_params ec, unsigned devices, struct random *random)
{
    struct scene *scene = calloc(1, sizeof *scene);
    bool may_differ = devices >= 2 * ec_width(ec);
    uint32_t counts[MAX_DEVICES];

    assert_non_null(scene);
    scene->volume.member_limit = devices;
    for (unsigned i = 0; i < devices; i++) {
        counts[i] = LEAST_EXTENTS +
                    (uint32_t)random_below(random, may_differ ? MOST_EXTENTS - LEAST_EXTENTS : 0);
        scene->volume.layouts[i].extent_count = counts[i];
        scene->volume.members[i] = &scene->devices[i];
    }

    scene->table = segment_table_new(&scene->volume, (struct geometry){ec, CHUNK_BYTES},
                                     (uint32_t)segments_that_fit(counts, devices, ec_width(ec)));
    assert_non_null(scene->table);
    assert_int_equal(segment_table_start(scene->table), 0);
    return scene;
}

static void scene_free(struct scene *scene)
{
    segment_table_free(scene->table);
    free(scene);
}

static void evict(struct scene *scene)
{
    struct segment *oldest = scene->table->oldest;

    assert_non_null(oldest);
    for (unsigned chunk = 0; chunk < ec_width(oldest->ec); chunk++) {
        uint32_t extent = oldest->extents[chunk];
        scene->in_use[extent_member(extent)][extent_index(extent)] = false;
    }
    segment_table_dequeue(scene->table, oldest);
    segment_table_release(scene->table, oldest);
}

/* Checks that each extent is free, and on a working device of its own. */
static void write_segment(struct scene *scene)
{
    struct segment *segment = NULL;
    uint64_t members = 0;

    while (!(segment = segment_table_open(scene->table)))
        evict(scene);
    segment_table_enqueue(scene->table, segment);

    for (unsigned chunk = 0; chunk < ec_width(segment->ec); chunk++) {
        unsigned member = extent_member(segment->extents[chunk]);
        uint32_t index = extent_index(segment->extents[chunk]);

        assert_true(index < scene->volume.layouts[member].extent_count);
        assert_false(scene->in_use[member][index] || scene->devices[member].failed);
        scene->in_use[member][index] = true;
        scene->written[member]++;
        scene->data_written[member] += chunk < segment->ec.data;
        members |= bit(member);
    }
    assert_int_equal(count_bits(members), ec_width(segment->ec));
}

static void turn_over(struct scene *scene, unsigned turns)
{
    for (uint32_t i = 0; i < turns * scene->table->slots; i++)
        write_segment(scene);
}

static void for_random_scenes(void (*play)(struct scene *scene))
{
    struct random random = {1};

    for (unsigned devices = 2; devices <= MAX_DEVICES; devices += devices < 12 ? 1 : 4) {
        unsigned parity = (unsigned)random_below(&random, MIN(devices - 1, MAX_PARITY + 1));
        unsigned data = 1 + (unsigned)random_below(&random, devices - parity);
        struct scene *scene =
            scene_new((struct ec_params){(uint8_t)data, (uint8_t)parity}, devices, &random);

        play(scene);
        scene_free(scene);
    }
}

static void check_balance(struct scene *scene)
{
    struct ec_params ec = scene->table->geometry.ec;

    turn_over(scene, TURNS);
    for (unsigned i = 0; i < scene->volume.member_limit; i++) {
        double written = (double)scene->written[i];

        assert_near(written / scene->volume.layouts[i].extent_count,
                    (double)scene->written[0] / scene->volume.layouts[0].extent_count,
                    TURNS * 0.005);
        assert_near((double)scene->data_written[i] / written, (double)ec.data / ec_width(ec), 0.02);
    }
}

static void each_device_is_written_and_read_in_proportion_to_its_capacity(void **state)
{
    (void)state;
    for_random_scenes(check_balance);
}

static void check_fullness(struct scene *scene)
{
    turn_over(scene, 2);
    assert_true(scene->table->free_slots.count <= 1 + scene->table->slots / 50);
}

static void placement_strands_next_to_no_space(void **state)
{
    (void)state;
    for_random_scenes(check_fullness);
}

static void fail_devices(struct scene *scene)
{
    unsigned parity = scene->table->geometry.ec.parity;

    turn_over(scene, 1);
    for (unsigned left = scene->volume.member_limit - 1; left > parity; left--) {
        scene->devices[left].failed = true;
        for (int i = 0; i < 20; i++)
            write_segment(scene);
        assert_int_equal(scene->table->newest->ec.parity, parity);
    }
}

static void writing_goes_on_with_full_parity_as_devices_fail(void **state)
{
    (void)state;
    for_random_scenes(fail_devices);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_device_is_written_and_read_in_proportion_to_its_capacity),
        cmocka_unit_test(placement_strands_next_to_no_space),
        cmocka_unit_test(writing_goes_on_with_full_parity_as_devices_fail),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
