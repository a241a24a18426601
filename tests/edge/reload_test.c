/* SIGHUP: what a reload changes, what it leaves, and that no request suffers. */
#include "tests/support/configured.h"

#define TOP "memory = 32M\norigin = ORIGIN\n"

static void a_new_host_is_served_on_an_open_connection(void **state)
{
    (void)state;
    configured_begin("memory = 32M\n[a.test]\norigin = ORIGIN\n");
    origin_says("/a", .fields = FRESH, .size = 9);
    use_host("a.test");
    assert_miss("/a", "");

    use_host("b.test");
    struct http_client *client = begin_request("GET /a", "");
    assert_reply(read_reply(client), 421, "");

    const char *notes = configured_reload("memory = 32M\npurge_from = 127.0.0.1\n[b.test]\n"
                                          "origin = ORIGIN\n[a.test]\norigin = ORIGIN\n");
    assert_contains(notes, "reloaded the configuration");
    assert_null(strstr(notes, "restart"));
    send_request(client, "GET /a", "");
    assert_reply(read_reply(client), 200, "");

    use_host("a.test");
    assert_hit("/a", "");
    assert_reply(ask("PURGE /a", ""), 200, "");
}

static void requests_in_flight_finish_under_their_own_configuration(void **state)
{
    enum { RELOADS = 8 };
    struct http_client *clients[RELOADS];

    (void)state;
    configured_begin(TOP);
    struct page *page = origin_says("/slow", .fields = FRESH, .size = 300000, .holds_head = true);

    for (unsigned i = 0; i < RELOADS; i++) {
        configured_reload(scenario_text(TOP "[*/*]\nresponse_header = Round: %u\n", i));
        clients[i] = begin_request(scenario_text("GET /slow?%u", i), "");
        await(page->requests == i + 1);
    }

    /* Each worker lets go of the old configurations at its next request. */
    configured_reload("memory = 32M\n[other.test]\norigin = ORIGIN\n");
    for (unsigned i = 0; i < RELOADS; i++)
        assert_reply(read_reply(begin_request("GET /quick", "")), 421, "");

    page->is_released = true;
    for (unsigned i = 0; i < RELOADS; i++) {
        const char *field = scenario_text("Round: %u\r\n", i);

        assert_int_equal(assert_reply(read_reply(clients[i]), 200, field)->size, 300000);
    }
}

static void a_faulty_file_changes_nothing(void **state)
{
    (void)state;
    configured_begin(TOP "response_header = Old: 1\n");

    const char *notes = configured_reload(TOP "response_header = New: 1\nttl = soon\n");
    assert_contains(notes, "weir.conf:4: ttl=soon");
    assert_contains(notes, "the old configuration stays in use");
    assert_null(strstr(notes, "reloaded"));
    assert_contains(configured_reload(""), "error: ");
    assert_contains(configured_reload(TOP "origin_ca = /dev/null\n"), "error: origin_ca=/dev/null");
    assert_reply(get("/a", ""), 404, "Old: 1");
}

static void what_needs_a_restart_is_named_and_the_rest_applies(void **state)
{
    (void)state;
    configured_begin(TOP);

    const char *notes = configured_reload("memory = 64M\norigin = ORIGIN\nmemcached = "
                                          "0\nhot_memory = 1M\nresponse_header = New: 1\n");
    assert_contains(notes, "memory needs a restart");
    assert_contains(notes, "memcached needs a restart");
    assert_contains(notes, "hot_memory needs a restart");
    assert_reply(get("/a", ""), 404, "New: 1");
    assert_null(strstr(configured_reload(TOP), "restart"));
}

static void a_new_hosts_certificate_is_shown(void **state)
{
    const char *top = scenario_text(TOP "listen_tls = 0\ntls_certificate = %s\n",
                                    scenario_certificate("a", "DNS:a.test"));
    const char *added = scenario_certificate("b", "DNS:b.test");

    (void)state;
    configured_begin(top);
    const char *curl =
        scenario_text(CURL "-I --cacert %s --connect-to ::127.0.0.1:%u https://b.test/", added,
                      scenario.server->https);
    assert_int_equal(scenario_run("%s", curl)->status, 60);
    configured_reload(scenario_text("%s[b.test]\ntls_certificate = %s\n", top, added));
    assert_ran(scenario_run("%s", curl), " 404");

    /* The listener stays until a restart, and so must a certificate for it. */
    assert_contains(configured_reload(TOP), "listen_tls needs a restart");
    assert_ran(scenario_run("%s", curl), " 404");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scenario_test(a_new_host_is_served_on_an_open_connection),
        scenario_test(requests_in_flight_finish_under_their_own_configuration),
        scenario_test(a_faulty_file_changes_nothing),
        scenario_test(what_needs_a_restart_is_named_and_the_rest_applies),
        scenario_test(a_new_hosts_certificate_is_shown),
    };

    return scenarios_run(tests);
}
