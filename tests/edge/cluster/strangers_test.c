/* Only a holder of a certificate from the cluster's authority is taken for a peer. */
#include "edge/cluster/peer_message.h"
#include "tests/support/cluster_scenario.h"

enum { NODES = 2, FILES = 16 };

static void begin(void)
{
    cluster_scenario_begin(.nodes = NODES, .flags = SMALL_NODE);
}

/* The status that curl gets from the peer listener, or 0. */
static unsigned peer_status(const char *scheme, const char *certificate, const char *path)
{
    const struct run *run =
        scenario_run(CURL "--cacert %s %s -X PUT -o /dev/null -w %%{http_code} %s://%s%s",
                     cluster->ca, certificate ? scenario_text("--cert %s", certificate) : "",
                     scheme, cluster->nodes[0].id, path);

    return (unsigned)strtoul(run->out, NULL, 10);
}

static void peer_listener_refuses_another_authority_no_certificate_and_plain_text(void **state)
{
    (void)state;
    begin();
    assert_int_equal(peer_status("https", cluster->certificate, "/v1/status"), 200);
    assert_int_equal(peer_status("https", testbed_certify(cluster, "other"), "/v1/status"), 0);
    assert_int_equal(peer_status("https", NULL, "/v1/status"), 0);
    assert_int_equal(peer_status("http", NULL, "/v1/status"), 0);
}

static void peer_listener_is_no_proxy_and_knows_one_version(void **state)
{
    (void)state;
    begin();
    unsigned requests = scenario.origin->requests;
    assert_int_equal(peer_status("https", cluster->certificate, "/a"), 404);
    assert_int_equal(peer_status("https", cluster->certificate, "/v2/status"), 404);
    assert_int_equal(peer_status("https", cluster->certificate, "/v1/forward"), 400);
    assert_int_equal(scenario.origin->requests, requests);
}

static void public_listener_does_not_speak_the_peer_protocol(void **state)
{
    (void)state;
    begin();
    for (enum peer_op op = 0; op < PEER_OPS; op++) {
        const char *path = scenario_text(PEER_PATH_START "%s", peer_op_name(op));
        struct page *page = origin_says(path, .status = 418);

        assert_reply(get(path, ""), 418, "");
        assert_reply(ask(scenario_text("PUT %s", path), "Content-Length: 0\r\n"), 418, "");
        assert_int_equal(page->requests, 2);
    }
}

/* The stranger is a member by etcd, and trusts the cluster's authority as well as its own. */
static void node_of_another_authority_is_sent_nothing_and_gets_nothing(void **state)
{
    (void)state;
    begin();
    const char *certificate = testbed_certify(cluster, "stranger");
    const char *authorities = folder_write_text(
        cluster->folder, "both.pem",
        scenario_text("%s%s", folder_read(cluster->folder, "cluster-ca.pem", NULL),
                      folder_read(cluster->folder, "stranger-ca.pem", NULL)));
    unsigned stranger =
        testbed_add(cluster, scenario_text("--cluster-ca %s --cluster-certificate %s", authorities,
                                           certificate));
    for (unsigned node = 0; node <= stranger; node++) {
        await(strstr(testbed_page(cluster, node, "/cluster"), cluster->nodes[stranger].id));
        testbed_await_state(cluster, node, "active");
    }

    struct file_set files = {"a", FILES, 0};
    change_files(&files);
    assert_true(assert_current_at(0, &files) >= FILES);
    testbed_await_idle(cluster);
    assert_true(testbed_metric(cluster, 0, "weir_cluster_peer_failures_total") > 0);
    assert_int_equal(testbed_metric(cluster, stranger, "weir_cluster_forwarded_requests_total"), 0);
    assert_true(testbed_metric(cluster, stranger, "weir_set_bytes_total") < 2000);
    assert_int_equal(assert_current_at(stranger, &files), FILES);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cluster_test(peer_listener_refuses_another_authority_no_certificate_and_plain_text),
        cluster_test(peer_listener_is_no_proxy_and_knows_one_version),
        cluster_test(public_listener_does_not_speak_the_peer_protocol),
        cluster_test(node_of_another_authority_is_sent_nothing_and_gets_nothing),
    };

    return cluster_scenarios_run(tests);
}
