/* What a cluster stores when it is small, full or damaged. */
#include <fcntl.h>

#include "tests/support/cluster_scenario.h"

enum { FILES = 24 };

static double copies_of(const struct file_set *files)
{
    uint64_t bytes = 0;

    for (unsigned i = 0; i < files->count; i++)
        bytes += file_size(i);
    return (double)testbed_total(cluster, "weir_set_bytes_total") / (double)bytes;
}

/* The peers speak plain text, as they may on loopback. */
static void cluster_grows_from_one_node_to_three(void **state)
{
    (void)state;
    cluster_scenario_begin(.nodes = 1, .flags = SMALL_NODE "--purge-from 127.0.0.1",
                           .is_plain = true);
    struct file_set files = cached_files("a", FILES);
    assert_near(copies_of(&files), 1, 0.03);
    assert_all_hit(&files);

    for (unsigned nodes = 1; nodes <= 3; nodes++) {
        if (nodes > 1) {
            (void)testbed_add(cluster, "");
            testbed_await_members(cluster);
            assert_all_hit(&files);
        }

        change_files(&files);
        purge_each_url(&files);
        assert_all_miss(&files);
        testbed_await_idle(cluster);
        change_files(&files);
        assert_reply(purge_by_tag(nodes - 1, &files), 200, "");

        double before = copies_of(&files);
        assert_all_miss(&files);
        testbed_sync(cluster);
        assert_near(copies_of(&files) - before, MIN(nodes, 2), 0.05);

        for (unsigned node = 0; node < nodes; node++) {
            testbed_kill(cluster, node);
            if (nodes > 1)
                assert_all_hit(&files);
            testbed_end_lease(cluster, node);
            return_node(node);
            assert_all_hit(&files);
            testbed_sync(cluster);
        }
    }
}

static bool is_of_a_body(const char *bytes, size_t size)
{
    for (uint64_t offset = 0; offset < MIB; offset += WIRE_BYTES - size)
        if (memmem(generated_at(1, offset), WIRE_BYTES, bytes, size))
            return true;
    return false;
}

/* Flips a bit in every 16 KiB of the bodies on a device, and returns how many. */
static unsigned damage_bodies(const char *device)
{
    static const char zeroes[32];
    int fd = open(device, O_RDWR | O_CLOEXEC);
    unsigned count = 0;
    char bytes[sizeof zeroes];

    assert_true(fd >= 0);
    for (off_t at = 2000; pread(fd, bytes, sizeof bytes, at) == sizeof bytes; at += 16384) {
        if (memcmp(bytes, zeroes, sizeof bytes) == 0 || !is_of_a_body(bytes, sizeof bytes))
            continue;

        bytes[0] ^= 1;
        assert_int_equal(pwrite(fd, bytes, 1, at), 1);
        count++;
    }
    assert_true(fsync(fd) == 0 && close(fd) == 0);
    return count;
}

static void damaged_device_is_decoded_around_and_two_are_a_miss(void **state)
{
    (void)state;
    cluster_scenario_begin(.nodes = 4, .flags = SMALL_NODE "--hot-memory 0");
    struct file_set files = cached_files("a", 2 * FILES);

    testbed_stop(cluster, 0);
    assert_true(damage_bodies(cluster->nodes[0].device) > 0);
    return_node(0);
    assert_all_hit(&files);
    assert_true(testbed_metric(cluster, 0, "weir_checksum_failures_total") > 0);
    assert_true(testbed_total(cluster, "weir_cluster_decodes_total") > 0);

    testbed_stop(cluster, 1);
    assert_true(damage_bodies(cluster->nodes[1].device) > 0);
    return_node(1);
    assert_true(assert_current(&files) > 0);
}

static void scan(const char *path, unsigned first, unsigned count)
{
    for (unsigned i = first; i < first + count; i++)
        assert_reply(get_at(i, scenario_text("%s?%u", path, i), ""), 200, "miss");
    testbed_await_idle(cluster);
}

static void full_cluster_admits_at_the_second_miss_on_all_holders(void **state)
{
    enum { NODES = 4 };

    (void)state;
    cluster_scenario_begin(.nodes = NODES, .flags = SMALL_NODE "--device-size 16M --hot-memory 0");
    origin_says("/filler", .fields = FRESH, .size = 900 * KIB);
    for (unsigned i = 0; testbed_total(cluster, "weir_full") < NODES; i++) {
        assert_true(i < 1000);
        scan("/filler", i, 1);
        (void)get(scenario_text("/filler?%u", i), "");
    }

    struct file_set files = {"a", FILES, 0};
    testbed_await_idle(cluster);
    uint64_t stored = testbed_total(cluster, "weir_set_bytes_total");
    change_files(&files);
    assert_all_miss(&files);
    testbed_await_idle(cluster);
    assert_int_equal(testbed_total(cluster, "weir_set_bytes_total"), stored);
    assert_all_miss(&files);
    assert_all_hit(&files);

    /* A scan of more than the cluster holds evicts nothing, and every holder has kept its part. */
    scan("/filler", 1000, 80);
    testbed_sync(cluster);
    testbed_kill(cluster, 2);
    assert_all_hit(&files);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cluster_test(cluster_grows_from_one_node_to_three),
        cluster_test(damaged_device_is_decoded_around_and_two_are_a_miss),
        cluster_test(full_cluster_admits_at_the_second_miss_on_all_holders),
    };

    return cluster_scenarios_run(tests);
}
