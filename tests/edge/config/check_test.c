/* weir serve --check and --explain. */
#include "edge/config/settings.h"
#include "tests/support/http_scenario.h"

#define START "listen = 127.0.0.1:0\norigin = http://127.0.0.1:1\n"

static const struct run *check(const char *text, const char *flags)
{
    return scenario_run(WEIR_PROGRAM " serve --check --config %s %s",
                        folder_write_text(scenario_folder(), "weir.conf", text), flags);
}

static void assert_refused(const char *text, const char *message)
{
    const struct run *run = check(text, "");

    assert_in_range(run->status, 1, 2);
    assert_contains(run->err, message);
}

static void mistakes_are_named_with_their_line(void **state)
{
    static const char *const mistakes[][2] = {
        {START "[/a/*]\n", "conf:3: /a/* needs a host"},
        {START "[a.test b.test/x]\n", "conf:3: a.test has no path"},
        {START "[a.test:80/x]\n", "conf:3: \"a.test:80\" is no host name"},
        {START "[https://a.test/x]\n", "conf:3: a section names no scheme"},
        {START "[*/a?b]\n", "conf:3: /a?b: a pattern is matched against the path"},
        {START "[*/a]\n[*/%61]\n", "conf:4: */a is named twice, first on line 3"},
        {START "[*/a]\ntls_certificate = a\n", "conf:4: tls_certificate is for a whole host"},
        {START "response_header = X-A 1\n", "conf:3: response_header=X-A 1: expected"},
        {START "response_header = X A: 1\n", "is no field name"},
        {START "response_header = A: \x01\n", "conf:3: "},
        {START "response_header = content-length: 1\n", "Content-Length is the server's own"},
        {START "origin_header = Host: a\n", "origin_host"},
        {START "bypass_cookies = a=b\n", "conf:3: bypass_cookies=a=b: expected names"},
        {START "listen = 8080\nadmin = 0.0.0.0:8080\n", "conf:4: a port is used twice"},
        {START "devices = /dev/null/a\n", "the folder /dev/null"},
        {START "devices = /nonexistent/a\n", "the folder /nonexistent: No such"},
        {"listen = 0\n[a.test]\norigin = http://a\n[b.test/*]\n",
         "conf:4: this section has no origin"},
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(mistakes); i += TEST_STRIDE)
        assert_refused(mistakes[i][0], mistakes[i][1]);
}

static const char *numbered_sections(const char *start, const char *end, unsigned count)
{
    char *text = NULL;
    size_t size = 0;
    FILE *out = open_memstream(&text, &size);

    assert_non_null(out);
    for (unsigned i = 0; i < count; i++)
        fprintf(out, "[%s%u%s]\n", start, i, end);
    assert_int_equal(fclose(out), 0);

    const char *kept = scenario_text("%s", text);
    free(text);
    return kept;
}

static void limits_are_stated(void **state)
{
    (void)state;
    assert_refused(scenario_text(START "[*/%s]\n", scenario_repeat("a", 256)), "longer than 256");
    assert_refused(
        scenario_text(START "%s", scenario_repeat("origin_header = A: 123456789\n", 400)),
        "longer than 4096");
    assert_refused(scenario_text(START "%s", numbered_sections("*/", "", MAX_PATH_PATTERNS + 1)),
                   "more than 4096 path patterns");
    assert_refused(scenario_text(START "%s%s", numbered_sections("*/", "", 256),
                                 numbered_sections("h", ".test", 256)),
                   "more than 65536 pairs");
}

static void only_a_value_that_is_lost_gets_a_warning(void **state)
{
    (void)state;
    const struct run *run =
        check(START "memory = 32M\nttl = 1\nTTL = 2\nmemory = 64M\nthreads = 1\n",
              "--threads 2 --poller auto --poller epoll");
    assert_ran(run, "valid");
    assert_contains(run->err, "conf:5: TTL is given twice; this replaces line 4");
    assert_contains(run->err, "conf:6: memory is given twice; this replaces line 3");
    assert_contains(run->err, "conf:7: threads is given twice, here and as a flag");
    assert_contains(run->err, "--poller is given twice");

    run = check(
        START "listen = 0\nttl = 1\nignore_query = a\nignore_query = b\n[a.test]\nttl = 2\n", "");
    assert_string_equal(assert_ran(run, "valid")->err, "");
}

static void explain_shows_what_applies_and_the_key(void **state)
{
    static const char text[] = START "ttl = 1m\nresponse_header = A: 1\nresponse_header = B: 1\n"
                                     "[*/img/*]\nttl = 1d\nresponse_header = a: 2\n"
                                     "[a.test]\nignore_query = utm_*\n"
                                     "[a.test/in]\ncache = no\n[b.test]\nredirect_https = yes\n";

    (void)state;
    assert_string_equal(
        assert_ran(check(text, "--explain https://A.test:443/x/../img/1?utm_a=1&v=2#f"), "")->out,
        "action    cache\npath      /img/1\nkey       https://a.test/x/../img/1?v=2\n"
        "\n# top level\norigin = http://127.0.0.1:1  # line 2\n"
        "response_header = B: 1  # line 5\n"
        "\n[a.test]  # line 9\nignore_query = utm_*  # line 10\n"
        "\n[*/img/*]  # line 6\nttl = 1d  # line 7\nresponse_header = a: 2  # line 8\n");
    assert_ran(check(text, "--explain a.test/in"), "action    bypass\n");
    assert_ran(check(text, "--explain b.test?a"), "location  https://b.test/?a\n");
    assert_ran(check(text, "--explain c.test/%22 --output-format json"), "\"path\": \"/\\\"\"");
    assert_contains(check(text, "--explain /img/1")->err, "expected a URL");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scenario_test(mistakes_are_named_with_their_line),
        scenario_test(limits_are_stated),
        scenario_test(only_a_value_that_is_lost_gets_a_warning),
        scenario_test(explain_shows_what_applies_and_the_key),
    };

    return scenarios_run(tests);
}
