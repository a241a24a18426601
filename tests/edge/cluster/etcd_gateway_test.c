/* How a node reaches etcd: several URLs, TLS, and connections that fall silent. */
#include <curl/curl.h>
#include <stdio.h>
#include <unistd.h>

#include "base/bytes.h"
#include "tests/support/coordinated_node.h"
#include "tests/support/folder.h"
#include "tests/support/relay.h"

/* If it is not 0, the next watch goes to this port. */
static _Atomic uint16_t watch_detour;
static _Atomic unsigned watch_count;

CURLMcode __real_curl_multi_add_handle(CURLM *multi, CURL *curl);

CURLMcode __wrap_curl_multi_add_handle(CURLM *multi, CURL *curl)
{
    char *url = NULL;

    if (curl_easy_getinfo(curl, CURLINFO_EFFECTIVE_URL, &url) == CURLE_OK &&
        strstr(url, "/v3/watch")) {
        watch_count++;
        curl_easy_setopt(curl, CURLOPT_PORT, (long)atomic_exchange(&watch_detour, 0));
    }
    return __real_curl_multi_add_handle(multi, curl);
}

static void stalled_watch_is_restarted_and_one_on_a_shared_etcd_is_not(void **state)
{
    struct relay *relay = relay_new(the_etcd->port);
    struct test_node *node = node_join(node_new(0));
    (void)state;

    watch_detour = relay_port(relay);
    struct test_node *stalled = node_join(node_new(1));
    await(node_has_settled(node, 2) && node_has_settled(stalled, 2));

    unsigned watches = watch_count;
    uint64_t end_ns = lease_clock_ns() + 2 * NS_PER_SECOND;
    for (; lease_clock_ns() < end_ns; usleep(100000))
        etcd_put("another user's", "", 0);
    assert_int_equal(watch_count, watches);

    relay_set(relay, RELAY_SILENT);
    node_invalidate(node, "a");
    await(stalled->purges == 1);
    assert_int_equal(watch_count, watches + 1);
    assert_int_equal(times_noted("joined"), 2);
    relay_free(relay);
}

static void node_passes_over_urls_that_refuse_hang_or_have_no_leader(void **state)
{
    struct relay *refusing = relay_new(the_etcd->port);
    struct relay *hung = relay_new(the_etcd->port);
    struct test_node *node = node_new(0);
    struct etcd *leaderless[2];
    char urls[256];
    (void)state;

    etcd_start_cluster(leaderless, COUNT_OF(leaderless));
    etcd_kill(leaderless[1]);
    relay_set(refusing, RELAY_REFUSING);
    snprintf(urls, sizeof urls, "http://127.0.0.1:%u,http://127.0.0.1:%u,%s,%s/wrong,%s",
             relay_port(hung), relay_port(refusing), leaderless[0]->url, the_etcd->url,
             the_etcd->url);
    node->settings.cluster = urls;
    node_join(node);
    await(!reply_number(etcd_post(leaderless[0], "/v3/maintenance/status", "{}"), "leader"));

    relay_set(hung, RELAY_SILENT);
    assert_confirmed(node, "a");
    assert_true(node_serves(node));
    assert_true(node_report(node)->etcd_failures >= 4);
    assert_int_equal(node->purges_of_everything, 1);
    assert_int_equal(times_noted("joined"), 1);
    assert_int_equal(times_noted("cannot reach"), 0);

    node_stop(node);
    etcd_free(leaderless[0]);
    etcd_free(leaderless[1]);
    relay_free(refusing);
    relay_free(hung);
}

static void mutual_tls_admits_only_the_right_authority(void **state)
{
    struct etcd *stranger = etcd_start_tls();
    (void)state;

    etcd_free(the_etcd);
    the_etcd = etcd_start_tls();

    struct test_node *refused[] = {node_new(1), node_new(2), node_new(3)};
    refused[0]->settings.etcd_ca = folder_write_text(stranger->folder, "replaced.pem",
                                                     folder_read(stranger->folder, "ca.pem", NULL));
    refused[1]->settings.etcd_certificate = stranger->certificate;
    refused[1]->settings.etcd_key = stranger->key;
    refused[2]->settings.etcd_certificate = refused[2]->settings.etcd_key = NULL;
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        node_start(refused[i]);

    struct test_node *node = node_join(node_new(0));
    assert_confirmed(node, "a");
    await(times_noted("cannot reach etcd") == COUNT_OF(refused));
    assert_contains(node_report(refused[0])->etcd_error, "SSL certificate problem");
    assert_int_equal(node_report(node)->member_count, 1);

    folder_write_text(stranger->folder, "replaced.pem",
                      folder_read(the_etcd->folder, "ca.pem", NULL));
    await(node_serves(refused[0]));

    for (size_t i = 0; i < COUNT_OF(refused); i++)
        node_stop(refused[i]);
    etcd_free(stranger);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        coordinated_test(stalled_watch_is_restarted_and_one_on_a_shared_etcd_is_not),
        coordinated_test(node_passes_over_urls_that_refuse_hang_or_have_no_leader),
        coordinated_test(mutual_tls_admits_only_the_right_authority),
    };
    uint16_t closed_port = 0;
    int holder = loopback_reserve(&closed_port);
    char proxy[32];

    /* Nothing would work if the nodes used it. */
    snprintf(proxy, sizeof proxy, "http://127.0.0.1:%u", closed_port);
    setenv("http_proxy", proxy, 1);
    setenv("https_proxy", proxy, 1);
    unsetenv("no_proxy");
    unsetenv("NO_PROXY");

    int failures = cmocka_run_group_tests(tests, NULL, NULL);
    close(holder);
    return failures;
}
