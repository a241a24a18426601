#include "edge/cluster/etcd/map_format.h"

#include "base/bytes.h"
#include "base/error.h"
#include "tests/support/test.h"

#define NODE(id, absent_since)                                                                     \
    "{\"id\":\"" id "\",\"capacity_bytes\":9,\"absent_since\":" #absent_since "}"

static const char NODES[] =
    NODE("a", 0) "," NODE("b", 0) "," NODE("c", 0) "," NODE("[::1]:1", 0) "," NODE("gone", 5);
static const char BUCKET[] = "{\"slots\":[0,1,2],\"parity\":3,\"claims\":[[0,1],[1,7],[4,2]]}";

static struct cluster_map map;

/* Reads a sound map in which the first `old` has been replaced. */
static int read_changed(const char *old, const char *new)
{
    struct buffer sound = {0};
    struct buffer changed = {0};

    buffer_printf(&sound,
                  "{\"format\":1,\"epoch\":18446744073709551615,\"version\":7,\"nodes\":[%s],"
                  "\"buckets\":[%s",
                  NODES, BUCKET);
    for (size_t i = 1; i < BUCKETS; i++)
        buffer_printf(&sound, ",%s", BUCKET);
    buffer_append_text(&sound, "]}");

    const char *at = strstr(buffer_string(&sound), old);
    assert_non_null(at);
    buffer_printf(&changed, "%.*s%s%s", (int)(at - sound.data), sound.data, new, at + strlen(old));

    int rc = cluster_map_read(view_of_buffer(&changed), &map);
    buffer_free(&sound);
    buffer_free(&changed);
    return rc;
}

static void fields_of_a_later_release_are_ignored(void **state)
{
    (void)state;
    assert_int_equal(read_changed("\"nodes\"", "\"zones\":[{}],\"nodes\""), 0);
    assert_int_equal(read_changed("\"id\"", "\"zone\":1,\"id\""), 0);
    assert_int_equal(read_changed("[4,2]]", "[4,2,0]],\"weight\":1.5"), 0);

    assert_true(map.epoch == UINT64_MAX);
    assert_int_equal(map.placement.version, 7);
    assert_int_equal(placement_member_count(&map.placement), 4);
    assert_int_equal(map.placement.buckets[0].parity, placement_find(&map.placement, "[::1]:1"));
    assert_int_equal(placement_claim(&map.placement.buckets[BUCKETS - 1], 4), 2);
    assert_int_equal(read_changed("\"format\":1", "\"format\":2"), -EPROTO);
}

static void each_broken_rule_is_named(void **state)
{
    static const char *const cases[][3] = {
        {"]}]}", "]}]} x", "not a JSON object"},
        {"18446744073709551615", "0", "epoch or its version"},
        {"\"version\":7", "\"version\":-7", "\"version\" is missing, or is not a count"},
        {"\"version\":7", "\"version\":7.0", "\"version\" is missing, or is not a count"},
        {NODES, "", "it has 0 members"},
        {"\"b\"", "\"a\"", "node 1: its id is that of an earlier node"},
        {"\"b\"", "\"b\\u0000\"", "node 1: its id is missing or malformed"},
        {"\"b\"", "\"b\\\"\"", "node 1: its id is missing or malformed"},
        {"\"b\"", "\"0123456789012345678901234567890123456789012345678901234567890123\"",
         "node 1: its id is missing or malformed"},
        {"\"capacity_bytes\":9", "\"capacity_bytes\":0", "node 0: its capacity is 0"},
        {"\"buckets\":[", "\"buckets\":[{},", "does not have 128 buckets"},
        {"[0,1,2]", "[0,1]", "bucket 0: its slots and parity do not suit 4 members"},
        {"\"parity\":3,", "", "bucket 0: its slots and parity do not suit 4 members"},
        {"[0,1,2]", "[0,1,4]", "bucket 0: a slot or the parity is not a member's"},
        {"[0,1,2]", "[0,1,258]", "bucket 0: a slot or the parity is not a member's"},
        {"\"parity\":3", "\"parity\":2", "bucket 0: node 2 holds two chunks"},
        {"[1,7],", "", "bucket 0: slot 1 has no claim"},
        {"[1,7]", "[1,8]", "claim 1 is malformed"},
        {"[1,7]", "[1,0]", "claim 1 is malformed"},
        {"[4,2]", "[5,2]", "claim 2 is malformed"},
        {"[4,2]", "[1,2]", "claim 2 is malformed or repeated"},
        {"[4,2]", "[2,2]", "claim 2 is that of a member without a head slot"},
        {"[4,2]", "1,2,3,4,5", "more than 6 claims"},
    };
    (void)state;

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_int_equal(read_changed(cases[i][0], cases[i][1]), -EINVAL);
        assert_contains(error_message(), cases[i][2]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(fields_of_a_later_release_are_ignored),
        cmocka_unit_test(each_broken_rule_is_named),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
