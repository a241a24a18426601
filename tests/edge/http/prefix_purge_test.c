/* Purges by prefix and by site: through the server, and the table against a model. */
#include "edge/http/store/purged_prefixes.h"
#include "tests/support/cache.h"
#include "tests/support/configured.h"
#include "tests/support/random.h"

static void purge(const char *target)
{
    assert_reply(ask_admin(scenario_text("PURGE %s", target), ""), 200, "");
}

static void a_purge_takes_its_prefix_on_its_host_and_no_more(void **state)
{
    const char *long_url = scenario_text("/img/2?%s", scenario_repeat("x", 4000));

    (void)state;
    scenario_begin();
    origin_says("/img/1", .fields = FRESH "Vary: Color\r\n", .size = 50000);
    origin_says("/img/2", .fields = FRESH, .size = 9);
    origin_says("/imgs", .fields = FRESH, .size = 9);
    use_host("a.test.other");
    assert_miss("/img/1", "");
    use_host("a.test");
    assert_miss("/imgs", "");

    for (int round = 0; round < 3; round++) {
        assert_miss("/img/1", "");
        assert_miss(long_url, "");
        for (int i = 0; i < 3; i++)
            assert_hit("/img/1", "");
        assert_hit(long_url, "");
        assert_hit("/imgs", "");
        purge(round < 2 ? "/img/*" : "/*");
    }
    assert_miss("/imgs", "");
    assert_miss("/img/1", "");

    assert_miss(long_url, "");
    purge(scenario_text("%.1000s*", long_url));
    assert_miss(long_url, "");
    assert_hit("/img/1", "");
    use_host("a.test.other");
    assert_hit("/img/1", "");
}

static void a_purge_beats_a_fetch_in_flight_and_spares_the_others(void **state)
{
    (void)state;
    scenario_begin();
    struct page *in = origin_says("/img/1", .fields = FRESH, .size = 9, .holds_head = true);
    struct page *out = origin_says("/other", .fields = FRESH, .size = 9, .holds_head = true);
    struct http_client *clients[] = {begin_request("GET /img/1", ""),
                                     begin_request("GET /other", "")};

    await(in->requests && out->requests);
    purge("/img/*");
    mock_origin_release(scenario.origin);
    assert_reply(read_reply(clients[0]), 200, "");
    assert_reply(read_reply(clients[1]), 200, "");
    assert_miss("/img/1", "");
    assert_hit("/other", "");
}

static void a_purge_outlasts_a_kill_and_the_rest_stays_warm(void **state)
{
    (void)state;
    scenario_begin_with("--devices %s --device-size 64M", folder_path(scenario_folder(), "a"));
    origin_says("/img/1", .fields = FRESH, .size = 9);
    origin_says("/other", .fields = FRESH, .size = 9);
    assert_miss("/other", "");

    for (int round = 0; round < 2; round++) {
        assert_miss("/img/1", "");
        server_stop(scenario.server);
        server_start_again(scenario.server);
        assert_hit("/img/1", "");
        purge("/img/*");
        server_kill(scenario.server);
        server_start_again(scenario.server);
        assert_hit("/other", "");
    }
    assert_miss("/img/1", "");
}

/* ---- The table ---- */

enum { URLS = 300, URL_BYTES = 12 };

static struct purged_prefixes *open_table(weir *cache)
{
    struct purged_prefixes *prefixes = NULL;

    assert_int_equal(purged_prefixes_open(cache, &prefixes), 0);
    return prefixes;
}

static void make_url(struct random *random, char *url, size_t size)
{
    for (size_t i = 0; i < size; i++)
        url[i] = (char)('a' + random_below(random, 3));
    url[size] = '\0';
}

static uint64_t number_of(struct purged_prefixes *prefixes, const char *url)
{
    return purged_prefixes_find(prefixes, view_of(url)).number;
}

/* Until the table is full, a URL's number changes exactly when a prefix of it is purged. After that
 * it may change at other times too. */
static void check_against_model(size_t shortest_prefix, int purges)
{
    weir *cache = cache_open(cache_options("memory=32M"));
    struct purged_prefixes *prefixes = open_table(cache);
    struct random random = {shortest_prefix};
    _Atomic uint64_t serials = 0;
    char urls[URLS][URL_BYTES + 1];
    uint64_t numbers[URLS] = {0};

    for (size_t i = 0; i < URLS; i++)
        make_url(&random, urls[i], URL_BYTES - random_below(&random, 4));

    for (int count = 1; count <= purges; count++) {
        char prefix[URL_BYTES + 1];

        make_url(&random, prefix, shortest_prefix + random_below(&random, 5));
        assert_int_equal(purged_prefixes_add(prefixes, view_of(prefix), &serials), 0);
        if (count % 50 == 0) {
            purged_prefixes_free(prefixes);
            prefixes = open_table(cache);
        }

        for (size_t i = 0; i < URLS; i++) {
            uint64_t number = number_of(prefixes, urls[i]);

            if (strncmp(urls[i], prefix, strlen(prefix)) == 0)
                assert_true(number && number != numbers[i]);
            else if (count <= MAX_PURGED_PREFIXES)
                assert_int_equal(number, numbers[i]);
            else
                assert_true(number || !numbers[i]);
            numbers[i] = number;
        }
    }
    assert_int_equal(number_of(prefixes, "z"), 0);
    purged_prefixes_free(prefixes);
    assert_int_equal(weir_close(cache), 0);
}

static void the_table_agrees_with_a_model_also_when_it_is_full(void **state)
{
    (void)state;
    check_against_model(1, 300);
    check_against_model(8, MAX_PURGED_PREFIXES * 3 / 2);
}

static void an_evicted_table_is_saved_again_and_a_lost_one_purges_everything(void **state)
{
    weir *cache = cache_open(cache_options("memory=32M"));
    struct purged_prefixes *prefixes = open_table(cache);
    _Atomic uint64_t serials = 0;

    (void)state;
    assert_int_equal(purged_prefixes_add(prefixes, VIEW("a"), &serials), 0);
    uint64_t number = number_of(prefixes, "a");
    assert_int_equal(weir_delete(cache, "hp", 2), 0);
    assert_int_equal(purged_prefixes_keep(prefixes), 0);
    purged_prefixes_free(prefixes);
    prefixes = open_table(cache);
    assert_true(number_of(prefixes, "a") == number && !number_of(prefixes, "b"));

    assert_int_equal(weir_delete(cache, "hp", 2), 0);
    purged_prefixes_free(prefixes);
    prefixes = open_table(cache);
    assert_true(number_of(prefixes, "a") != number && number_of(prefixes, "a") &&
                number_of(prefixes, "b"));

    assert_int_equal(purged_prefixes_clear(prefixes, &serials), 0);
    purged_prefixes_free(prefixes);
    prefixes = open_table(cache);
    assert_true(purged_prefixes_are_empty(prefixes));
    purged_prefixes_free(prefixes);
    assert_int_equal(weir_close(cache), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scenario_test(a_purge_takes_its_prefix_on_its_host_and_no_more),
        scenario_test(a_purge_beats_a_fetch_in_flight_and_spares_the_others),
        scenario_test(a_purge_outlasts_a_kill_and_the_rest_stays_warm),
        cmocka_unit_test(the_table_agrees_with_a_model_also_when_it_is_full),
        cmocka_unit_test(an_evicted_table_is_saved_again_and_a_lost_one_purges_everything),
    };

    return scenarios_run(tests);
}
