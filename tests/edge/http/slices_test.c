/* Ranges that span several slices: how many origin requests they take, and over several backends.
 */
#include "tests/support/http_scenario.h"
#include "tests/support/random.h"

#define SIZE (5 * MIB + 77)
#define ALL "Range: bytes=0-\r\n"

static void get_range(const char *path, uint64_t start, uint64_t end)
{
    const struct message *reply =
        get(path, scenario_text("Range: bytes=%" PRIu64 "-%" PRIu64 "\r\n", start, end - 1));

    assert_int_equal(assert_reply(reply, 206, "")->offset, start);
    assert_int_equal(reply->size, end - start);
    await_idle();
}

static void each_run_of_missing_slices_is_one_request(void **state)
{
    enum { SLICES = SIZE / MIB + 1 };
    struct random random = {7};

    (void)state;
    scenario_begin();
    for (unsigned file = 0; file < 6; file += TEST_STRIDE) {
        const char *path = scenario_text("/%u", file);
        struct page *page =
            origin_says(path, .fields = FRESH, .size = SIZE, .is_chunked = file % 2);
        bool has[SLICES] = {false};
        unsigned runs = 0;
        uint64_t bytes = 0;

        /* Two short ranges leave gaps, and the others fill them. */
        for (unsigned round = 0; round < 4; round++) {
            uint64_t start = round == 3 ? 0 : random_below(&random, SIZE);
            uint64_t end =
                round == 3 ? SIZE : start + 1 + random_below(&random, round * round * MIB + 1);
            bool was_missing = false;

            end = MIN(end, SIZE);
            for (uint64_t slice = start / MIB; slice * MIB < end; slice++) {
                runs += !has[slice] && !was_missing;
                bytes += has[slice] ? 0 : MIN(MIB, SIZE - slice * MIB);
                was_missing = !has[slice];
                has[slice] = true;
            }
            get_range(path, start, end);
            assert_int_equal(page->requests, runs);
            assert_int_equal(page->sent_bytes, bytes);
        }
        assert_int_equal(assert_hit(path, "")->size, SIZE);
    }
}

static void slices_of_an_older_version_do_not_split_a_run(void **state)
{
    (void)state;
    scenario_begin();
    origin_says("/a", .fields = FRESH, .size = SIZE);
    get_range("/a", 0, SIZE);
    assert_reply(ask_admin("PURGE /a", ""), 200, "");

    struct page *page = origin_says("/a", .fields = FRESH, .size = SIZE, .version = 2);
    get_range("/a", 0, 10);
    assert_ran(scenario_run(CURL "--http2-prior-knowledge -H Host:%s -r 0- -o /dev/null "
                                 "-w %%{size_download} http://127.0.0.1:%u/a",
                            scenario.host, scenario.server->http),
               scenario_text("%" PRIu64, (uint64_t)SIZE));
    assert_int_equal(assert_hit("/a", "")->version, 2);
    assert_int_equal(page->requests, 2);
}

static void backends_with_their_own_etags_do_not_cut_a_range(void **state)
{
    (void)state;
    scenario_begin();
    struct page *page = origin_says("/a", .fields = FRESH, .size = SIZE, .backends = 3);

    get_range("/a?cold", 0, SIZE);
    assert_int_equal(page->requests, 1);

    get_range("/a?begun", 0, 10);
    get_range("/a?begun", 0, SIZE);

    /* The second run is asked for after the head has gone out, and first meets other backends. */
    get_range("/a?gaps", 2 * MIB, 2 * MIB + 10);
    page->requests += 2;
    get_range("/a?gaps", 0, SIZE);
}

static void redirect_for_missing_slices_is_passed_on(void **state)
{
    (void)state;
    scenario_begin();
    origin_says("/a", .fields = FRESH, .size = SIZE);
    get_range("/a", 0, 10);
    origin_says("/a", .status = 302, .fields = "Location: /b\r\n");
    assert_reply(get("/a", ALL), 302, "Location: /b");
}

static void stored_slices_go_out_although_the_origin_fails(void **state)
{
    (void)state;
    scenario_begin();
    origin_says("/a", .fields = FRESH, .size = SIZE);
    get_range("/a", 0, 10);
    origin_says("/a", .status = 503);

    const struct message *reply = get("/a", ALL);
    assert_int_equal(reply->size, MIB);
    assert_false(reply->is_whole);
}

static void origin_may_send_less_than_the_run(void **state)
{
    (void)state;
    scenario_begin();
    origin_says("/a", .fields = FRESH, .size = SIZE, .longest_range = 2 * MIB + 1000);
    get_range("/a", 0, SIZE);
    assert_int_equal(assert_hit("/a", "")->size, SIZE);
}

static void clients_join_a_run_midway(void **state)
{
    (void)state;
    scenario_begin();
    struct page *page = origin_says("/a", .fields = FRESH, .size = SIZE, .holds_at = 3 * MIB + 10);
    struct http_client *leader = begin_request("GET /a", ALL);

    read_reply_until(leader, 3 * MIB + 10);
    await(message_field(ask("HEAD /a", "Cache-Control: only-if-cached\r\n"), "ETag"));

    struct http_client *from_start = begin_request("GET /a", ALL);
    struct http_client *seeker = begin_request("GET /a", "Range: bytes=3145730-\r\n");
    read_reply_until(from_start, 3 * MIB + 10);
    read_reply_until(seeker, 8);
    client_close(leader);
    page->is_released = true;

    assert_int_equal(assert_reply(read_reply(from_start), 206, "")->size, SIZE);
    assert_int_equal(assert_reply(read_reply(seeker), 206, "")->size, SIZE - 3145730);
    assert_int_equal(page->requests, 1);
}

static void run_stops_when_its_client_leaves_and_keeps_whole_slices(void **state)
{
    (void)state;
    scenario_begin();
    struct page *page = origin_says("/a", .fields = FRESH, .size = 1024 * GIB);
    struct http_client *client = begin_request("GET /a", ALL);

    read_reply_until(client, 2 * MIB + 10);
    client_close(client);
    await(page->broken);
    await_idle();
    get_range("/a", 0, 3 * MIB);
    assert_int_equal(page->requests, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scenario_test(each_run_of_missing_slices_is_one_request),
        scenario_test(slices_of_an_older_version_do_not_split_a_run),
        scenario_test(backends_with_their_own_etags_do_not_cut_a_range),
        scenario_test(redirect_for_missing_slices_is_passed_on),
        scenario_test(stored_slices_go_out_although_the_origin_fails),
        scenario_test(origin_may_send_less_than_the_run),
        scenario_test(clients_join_a_run_midway),
        scenario_test(run_stops_when_its_client_leaves_and_keeps_whole_slices),
    };

    return scenarios_run(tests);
}
