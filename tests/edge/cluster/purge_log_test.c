/* The purge log, with a real etcd. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "base/bytes.h"
#include "edge/cluster/etcd/log_entry.h"
#include "tests/support/coordinated_node.h"
#include "tests/support/random.h"

#define PURGE_KEYS "weir/purges/", "weir/purges0"

static void append_base64_field(struct buffer *to, const char *name, const char *text)
{
    buffer_printf(to, "\"%s\":\"", name);
    base64_append(to, text, strlen(text));
    buffer_append_text(to, "\"");
}

/* Logs an entry as a node would, and returns its revision. */
static uint64_t put_entry(uint64_t previous, const char *value)
{
    static unsigned serial;
    struct buffer body = {0};
    char key[KEY_BYTES];

    snprintf(key, sizeof key, "weir/purges/%020" PRIu64 "-%u", previous, serial++);
    buffer_append_text(&body, "{\"success\":[{\"request_put\":{");
    append_base64_field(&body, "key", key);
    buffer_append_text(&body, ",");
    append_base64_field(&body, "value", value);
    buffer_append_text(&body, "}},{\"request_put\":{");
    append_base64_field(&body, "key", "weir/last_purge");
    buffer_append_text(&body, "}}]}");

    const char *reply = etcd_post(the_etcd, "/v3/kv/txn", "%s", buffer_string(&body));
    buffer_free(&body);
    return reply_number(reply, "revision");
}

static uint64_t put_purge(uint64_t previous, const char *text, time_t age_seconds)
{
    struct buffer value = {0};

    log_entry_begin(&value, (uint64_t)(time(NULL) - age_seconds), false);
    log_entry_add(&value, text, strlen(text));
    log_entry_end(&value);

    uint64_t revision = put_entry(previous, buffer_string(&value));
    buffer_free(&value);
    return revision;
}

static struct test_node *node_that_has_left(unsigned number)
{
    struct test_node *node = node_join(node_new(number));

    node_stop(node);
    return node;
}

static void confirmed_purge_has_been_applied_and_synced_everywhere(void **state)
{
    struct test_node *nodes[] = {node_join(node_new(0)), node_join(node_new(1)),
                                 node_join(node_new(2))};
    (void)state;

    for (unsigned round = 1; round <= 20; round++) {
        const struct logged_purge *purge = node_purge(nodes[round % 3], round % 2 ? "" : "purge");

        assert_int_equal(purge->outcome, PURGE_CONFIRMED);
        for (size_t i = 0; i < COUNT_OF(nodes); i++) {
            assert_int_equal(nodes[i]->purges, round);
            assert_int_equal(nodes[i]->unsynced, 0);
            assert_int_equal(coordinator_last_purge(nodes[i]->coordinator), purge->revision);
            assert_int_equal(node_report(nodes[i])->purges_applied, round);
        }
    }
}

static void concurrent_purges_share_entries_and_have_one_order(void **state)
{
    enum { COUNT = 3000 };
    static struct test_purge purges[COUNT];
    static char texts[COUNT][8];
    struct test_node *away = node_that_has_left(3);
    struct test_node *nodes[] = {node_join(node_new(0)), node_join(node_new(1)),
                                 node_join(node_new(2))};
    (void)state;

    for (unsigned i = 0; i < COUNT; i++) {
        snprintf(texts[i], sizeof texts[i], "%u", i);
        purge_begin(nodes[i % 3], &purges[i], texts[i], strlen(texts[i]), i % 2);
    }
    for (unsigned i = 0; i < COUNT; i++)
        assert_int_equal(purge_end(&purges[i]), PURGE_CONFIRMED);
    assert_confirmed(nodes[0], "last");
    assert_true(etcd_count(PURGE_KEYS) < COUNT / 10);

    char *order = strdup(node_history(nodes[0]));
    assert_int_equal(nodes[0]->purges, COUNT + 1);
    assert_true(nodes[0]->syncs < COUNT / 10);
    assert_string_equal(node_history(nodes[1]), order);
    assert_string_equal(node_history(nodes[2]), order);
    assert_string_equal(node_history(node_join(away)), order);
    free(order);
}

static void largest_purges_are_logged_and_larger_ones_refused(void **state)
{
    static char bytes[MAX_PURGE_BYTES + 1] = "large";
    static struct test_purge purges[60];
    struct test_node *away = node_that_has_left(1);
    struct test_node *node = node_join(node_new(0));
    (void)state;

    purge_begin(node, &purges[0], bytes, sizeof bytes, false);
    assert_int_equal(purge_end(&purges[0]), PURGE_REFUSED);
    assert_contains(purges[0].purge.text, "larger than 65536 bytes");

    /* Together they are more than the 4 MiB that gRPC allows a message by default. */
    for (size_t i = 0; i < COUNT_OF(purges); i++) {
        purge_begin(node, &purges[i], bytes, MAX_PURGE_BYTES, false);
        assert_int_equal(purge_end(&purges[i]), PURGE_CONFIRMED);
    }
    assert_int_equal(node_join(away)->purges, COUNT_OF(purges));
}

static void returning_node_applies_just_what_it_missed(void **state)
{
    struct test_node *node = node_join(node_new(0));
    struct test_node *away = node_join(node_new_with_device(1));
    (void)state;

    assert_confirmed(node, "before");
    node_stop(away);
    assert_confirmed(node, "one");
    uint64_t revision = node_purge(node, "two")->revision;
    etcd_post(the_etcd, "/v3/kv/compaction", "{\"revision\":%" PRIu64 ",\"physical\":true}",
              revision);

    assert_string_equal(node_history(node_join(away)), "one two ");
    assert_int_equal(away->purges_of_everything, 0);
    assert_int_equal(away->syncs, 1);
    assert_int_equal(coordinator_last_purge(away->coordinator), revision);

    node_stop(away);
    assert_string_equal(node_history(node_join(away)), "");
    assert_int_equal(away->purges_of_everything, 0);
    assert_int_equal(coordinator_last_purge(away->coordinator), revision);
}

/* Writers know the log up to some recent entry, and other writes make gaps of any length. */
static void pages_give_every_entry_in_order_whatever_its_name(void **state)
{
    enum { COUNT = 700, RETURNING = 3 };
    static uint64_t revisions[COUNT + 1];
    struct test_node *nodes[RETURNING];
    struct buffer expected[RETURNING] = {0};
    struct random random = {19};
    (void)state;

    for (unsigned i = 0; i < COUNT; i++) {
        unsigned known = i - (unsigned)random_below(&random, MIN(i, 150) + 1);
        char text[8];

        if (i % 250 == 0)
            nodes[i / 250] = node_that_has_left(i);
        while (revisions[i] >= revisions[known] + LOG_WINDOW)
            known++;
        for (unsigned gap = i == 400 ? LOG_WINDOW + 50 : 0; gap; gap--)
            etcd_put("another user's", "", 0);

        snprintf(text, sizeof text, "%u", i);
        revisions[i + 1] = put_purge(revisions[known], text, 0);
        for (unsigned n = 0; n <= i / 250; n++)
            buffer_printf(&expected[n], "%s ", text);
    }

    for (unsigned n = 0; n < RETURNING; n++) {
        assert_string_equal(node_history(node_join(nodes[n])), buffer_string(&expected[n]));
        assert_int_equal(nodes[n]->purges_of_everything, 0);
        assert_true(nodes[n]->syncs < 10);
        buffer_free(&expected[n]);
    }
}

static void old_entries_are_trimmed_and_a_node_that_missed_them_purges_everything(void **state)
{
    struct test_node *too_late = node_that_has_left(0);
    struct test_node *in_time = node_that_has_left(1);
    uint64_t revision = 0;
    (void)state;

    /* A member that is older than any node keeps them from trimming. */
    uint64_t lease = etcd_grant();
    etcd_put("weir/members/oldest", "{\"format\":1,\"capacity_bytes\":1}", lease);
    for (unsigned i = 0; i < 40; i++)
        revision = put_purge(revision, "old", ABSENCE_SECONDS + 60);
    node_stop(node_join(in_time));
    put_purge(revision, "young", ABSENCE_SECONDS - 600);
    etcd_revoke(lease);

    node_join(node_new(2));
    await(etcd_count(PURGE_KEYS) == 1);
    assert_string_equal(node_history(node_join(in_time)), "young ");
    assert_int_equal(in_time->purges_of_everything, 0);

    assert_int_equal(node_join(too_late)->purges_of_everything, 1);
    assert_int_equal(times_noted("the purge log was trimmed past"), 1);
    assert_int_equal(coordinator_last_purge(too_late->coordinator),
                     coordinator_last_purge(in_time->coordinator));
}

static void node_that_finds_entries_missing_purges_everything(void **state)
{
    struct test_node *away = node_that_has_left(1);
    struct test_node *node = node_join(node_new(0));
    (void)state;

    assert_confirmed(node, "deleted");
    etcd_delete(PURGE_KEYS);
    assert_confirmed(node, "kept");
    assert_int_equal(node->purges_of_everything, 1);

    assert_int_equal(node_join(away)->purges_of_everything, 1);
    assert_int_equal(times_noted("entries are missing from the purge log"), 1);
}

static void purge_that_cannot_be_read_purges_everything(void **state)
{
    struct test_node *away = node_that_has_left(1);
    struct test_node *node = node_join(node_new(0));
    (void)state;

    put_entry(0, "{\"format\":1,\"time\":4000000000,\"everything\":false,\"purges\":[\"?\"]}");
    await(node->purges_of_everything == 2 && coordinator_last_purge(node->coordinator));
    assert_int_equal(node_join(away)->purges_of_everything, 1);

    node->purge_result = -EINVAL;
    assert_confirmed(away, "of a later release");
    assert_int_equal(node->purges_of_everything, 3);
    assert_true(node_serves(node));
}

static void node_that_cannot_apply_a_purge_stops_serving_until_it_can(void **state)
{
    struct test_node *node = node_join(node_new(0));
    struct test_node *unable = node_join(node_new(1));
    struct test_node *unsynced = node_join(node_new(2));
    (void)state;

    unable->purge_result = -ENOMEM;
    unsynced->sync_result = -EIO;
    const struct logged_purge *purge = node_purge(node, "a");
    assert_int_equal(purge->outcome, PURGE_CONFIRMED);
    assert_false(node_serves(unable) || node_serves(unsynced));
    assert_int_equal(coordinator_last_purge(unsynced->coordinator), 0);
    assert_int_equal(etcd_count("weir/members/", "weir/members0"), 1);

    unable->purge_result = 0;
    unsynced->sync_result = 0;
    await(node_serves(unable) && node_serves(unsynced));
    assert_string_equal(node_history(unable), "a ");
    assert_int_equal(unsynced->unsynced, 0);
    assert_int_equal(times_noted("cannot sync: Input/output error"), 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        coordinated_test(confirmed_purge_has_been_applied_and_synced_everywhere),
        coordinated_test(concurrent_purges_share_entries_and_have_one_order),
        coordinated_test(largest_purges_are_logged_and_larger_ones_refused),
        coordinated_test(returning_node_applies_just_what_it_missed),
        coordinated_test(pages_give_every_entry_in_order_whatever_its_name),
        coordinated_test(old_entries_are_trimmed_and_a_node_that_missed_them_purges_everything),
        coordinated_test(node_that_finds_entries_missing_purges_everything),
        coordinated_test(purge_that_cannot_be_read_purges_everything),
        coordinated_test(node_that_cannot_apply_a_purge_stops_serving_until_it_can),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
