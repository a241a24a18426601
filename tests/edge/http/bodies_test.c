/* Large bodies, ranges, and misses that share one fetch. */
#include "tests/support/http_scenario.h"

/* More than a fan-out's window of 16 MiB and the sockets' buffers together. */
#define LARGE (26 * MIB + 123)
#define HUGE_SIZE (1024 * GIB)

static const char *range(uint64_t first, uint64_t last)
{
    return scenario_text("Range: bytes=%" PRIu64 "-%" PRIu64 "\r\n", first, last);
}

static const struct message *get_range(const char *path, uint64_t first, uint64_t last,
                                       uint64_t size)
{
    const char *told = scenario_text("Content-Range: bytes %" PRIu64 "-%" PRIu64 "/%" PRIu64 "\r\n",
                                     first, last, size);
    const struct message *reply = assert_reply(get(path, range(first, last)), 206, told);

    assert_int_equal(reply->size, last - first + 1);
    return reply;
}

static void bodies_of_every_size_and_framing_are_stored(void **state)
{
    static const uint64_t sizes[] = {0,         1,   64 * KIB, 128 * KIB,  128 * KIB + 1,
                                     512 * KIB, MIB, MIB + 1,  3 * MIB - 1};

    (void)state;
    scenario_begin();
    for (size_t i = 0; i < 2 * COUNT_OF(sizes); i += TEST_STRIDE) {
        const char *path = scenario_text("/%zu", i);
        struct page *page =
            origin_says(path, .fields = FRESH, .size = sizes[i / 2], .is_chunked = i % 2);

        assert_int_equal(assert_miss(path, "")->size, sizes[i / 2]);
        assert_int_equal(assert_hit(path, "")->size, sizes[i / 2]);
        assert_int_equal(page->requests, 1);
    }
}

static void body_cut_short_is_aborted_and_never_stored(void **state)
{
    (void)state;
    scenario_begin();
    for (unsigned i = 0; i < 4; i++) {
        const char *path = scenario_text("/%u", i);
        uint64_t cut = i / 2 ? 2 * MIB : 500;
        struct page *page = origin_says(path, .fields = FRESH, .size = 2 * cut, .holds_at = cut,
                                        .cuts_at = cut, .is_chunked = i % 2);
        struct http_client *clients[3];

        for (size_t n = 0; n < COUNT_OF(clients); n++) {
            clients[n] = begin_request(scenario_text("GET %s", path), "");
            assert_int_equal(read_reply_until(clients[n], cut)->size, cut);
        }
        page->is_released = true;
        for (size_t n = 0; n < COUNT_OF(clients); n++)
            assert_false(read_reply(clients[n])->is_whole);
        assert_int_equal(page->requests, 1);

        origin_says(path, .fields = FRESH, .size = 2 * cut, .version = 2);
        assert_int_equal(assert_miss(path, "")->version, 2);
    }
}

static void body_that_only_a_close_ends_is_not_stored(void **state)
{
    (void)state;
    scenario_begin();
    origin_says("/a", .fields = FRESH, .size = 300000, .is_unframed = true);
    assert_int_equal(assert_miss("/a", "")->size, 300000);
    assert_miss("/a", "");
}

/* ---- Ranges ---- */

static void ranges_are_right_on_misses_and_hits(void **state)
{
    static const uint64_t sizes[] = {1000, 300000, 2 * MIB, 2 * MIB + 77};

    (void)state;
    scenario_begin();
    for (size_t i = 0; i<COUNT_OF(sizes); i += TEST_STRIDE> 1 ? 3 : 1) {
        uint64_t size = sizes[i];
        struct page *page = origin_says("/a", .fields = FRESH, .size = size);

        for (unsigned round = 0; round < 2; round++) {
            unsigned requests = page->requests;

            get_range(scenario_text("/a?first%zu", i), 0, 0, size);
            get_range(scenario_text("/a?middle%zu", i), size / 3, size - 10, size);
            assert_int_equal(
                assert_reply(get(scenario_text("/a?suffix%zu", i), "Range: bytes=-100\r\n"), 206,
                             "")
                    ->offset,
                size - 100);
            assert_int_equal(
                assert_reply(get(scenario_text("/a?open%zu", i), "Range: bytes=7-\r\n"), 206, "")
                    ->size,
                size - 7);
            await_idle();
            assert_true(round == 0 || page->requests == requests);
        }

        const char *unsatisfied = scenario_text("Content-Range: bytes */%" PRIu64, size);
        assert_reply(get(scenario_text("/a?open%zu", i), range(size, size + 5)), 416, unsatisfied);
        assert_reply(get(scenario_text("/a?past%zu", i), range(9 * MIB, 10 * MIB)), 416,
                     unsatisfied);
        assert_int_equal(assert_reply(get(scenario_text("/a?first%zu", i), ""), 200, "")->size,
                         size);
    }
}

static void if_range_gives_the_part_only_of_the_same_version(void **state)
{
    (void)state;
    scenario_begin();
    origin_says("/a", .fields = FRESH, .size = 2 * MIB + 5, .version = 2);
    for (unsigned round = 0; round < 2; round++) {
        const char *part = range(MIB + 1, MIB + 9);

        assert_reply(get("/a?same", scenario_text("%sIf-Range: \"v2\"\r\n", part)), 206, "");
        assert_reply(get("/a?weak", scenario_text("%sIf-Range: W/\"v2\"\r\n", part)), 200, "");
        assert_int_equal(
            assert_reply(get("/a?old", scenario_text("%sIf-Range: \"v1\"\r\n", part)), 200, "")
                ->size,
            2 * MIB + 5);
        await_idle();
    }
    assert_reply(get("/a?old", "Range: bytes=0-1,5-6\r\n"), 200, "weir; hit");
    assert_reply(get("/a?old", "Range: bytes=9-2\r\n"), 200, "weir; hit");
}

static void range_deep_in_a_huge_file_fetches_only_its_slices(void **state)
{
    (void)state;
    scenario_begin();
    struct page *page = origin_says("/a", .fields = FRESH, .size = HUGE_SIZE);

    get_range("/a", 900 * GIB - 50, 900 * GIB + 50, HUGE_SIZE);
    await_idle();
    assert_contains(get_range("/a", 900 * GIB - 9, 900 * GIB + 999, HUGE_SIZE)->head, "weir; hit");
    assert_int_equal(page->sent_bytes, 2 * MIB);
    assert_contains(get_range("/a", 5, 6, HUGE_SIZE)->head, "fwd=partial");
    assert_reply(ask("HEAD /a", ""), 200, "Content-Length: 1099511627776");
}

static void file_that_changes_between_slices_is_never_spliced(void **state)
{
    (void)state;
    scenario_begin();
    origin_says("/a", .fields = FRESH, .size = 3 * MIB);
    get_range("/a?begun", 0, 9, 3 * MIB);
    get_range("/a?unbegun", 0, 9, 3 * MIB);
    await_idle();
    origin_says("/a", .fields = FRESH, .size = 3 * MIB, .version = 2);

    assert_int_equal(get_range("/a?unbegun", 2 * MIB, 2 * MIB + 9, 3 * MIB)->version, 2);
    assert_int_equal(get_range("/a?unbegun", 0, 9, 3 * MIB)->version, 2);
    assert_int_equal(assert_reply(get("/a?begun", ""), 200, "")->version, 2);
}

static void ranges_work_with_origins_that_cannot_be_sliced(void **state)
{
    (void)state;
    scenario_begin();
    origin_says("/plain", .fields = FRESH, .size = 3 * MIB, .ignores_ranges = true);
    origin_says("/nameless", .fields = FRESH, .size = 3 * MIB, .has_no_validator = true);
    origin_says("/private", .fields = PRIVATE, .size = 3 * MIB);
    origin_says("/chunked", .fields = FRESH, .size = 3 * MIB, .is_chunked = true);

    static const char *const paths[] = {"/plain", "/nameless", "/private", "/chunked"};
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        get_range(paths[i], 2 * MIB - 5, 2 * MIB + 5, 3 * MIB);
        get_range(paths[i], 5, MIB + 5, 3 * MIB);
        assert_int_equal(assert_reply(get(paths[i], ""), 200, "")->size, 3 * MIB);
    }
    assert_hit("/plain", "");
    assert_hit("/nameless", "");
}

static void missing_slice_is_fetched_and_kept_only_where_allowed(void **state)
{
    (void)state;
    scenario_begin();
    origin_says("/a", .fields = FRESH, .size = MIB + 99);
    get_range("/a", 0, 9, MIB + 99);
    await_idle();

    struct page *page = origin_says("/a", .fields = PRIVATE, .size = MIB + 99);
    assert_reply(get("/a", "Range: bytes=-9\r\nCache-Control: only-if-cached\r\n"), 504, "");
    assert_int_equal(page->requests, 0);

    get_range("/a", MIB, MIB + 9, MIB + 99);
    await_idle();
    assert_contains(get_range("/a", 0, 9, MIB + 99)->head, "uri-miss");
}

static void stale_slices_are_revalidated_and_kept(void **state)
{
    (void)state;
    scenario_begin();
    struct page *page = origin_says("/a", .fields = STALE, .fields_of_304 = FRESH, .size = 5 * MIB);

    get_range("/a", 3 * MIB, 3 * MIB + 9, 5 * MIB);
    await_idle();
    assert_contains(get_range("/a", 3 * MIB, 3 * MIB + 99, 5 * MIB)->head, "fwd-status=304");
    await_idle();
    assert_contains(get_range("/a", 3 * MIB, 3 * MIB + 999, 5 * MIB)->head, "weir; hit");
    assert_int_equal(page->sent_bytes, MIB);
}

static void ffmpeg_seeks_in_a_video(void **state)
{
    static const char seek[] = "ffmpeg -nostdin -v error -ss 55 -i %s -frames:v 2 -f md5 -";
    const char *path = folder_path(scenario_folder(), "a.mov");
    size_t size = 0;

    (void)state;
    if (TEST_STRIDE > 1)
        skip();
    scenario_begin();
    assert_ran(scenario_run("ffmpeg -nostdin -v error -f lavfi -i testsrc2=d=60:s=320x240:r=2 "
                            "-c:v rawvideo -pix_fmt uyvy422 %s",
                            path),
               "");
    const char *video = folder_read(scenario_folder(), "a.mov", &size);
    struct page *page = origin_says("/a.mov", .fields = FRESH, .data = video, .size = size,
                                    .has_small_buffer = true);
    const char *url = scenario_text("http://127.0.0.1:%u/a.mov", scenario.server->http);
    const char *frames = assert_ran(scenario_run(seek, path), "MD5=")->out;

    assert_int_equal(unsetenv("http_proxy"), 0);
    assert_ran(scenario_run(seek, url), frames);
    assert_ran(scenario_run(seek, url), frames);
    await_idle();
    assert_in_range(page->sent_bytes, MIB, size + 2 * MIB);
}

/* ---- Collapsing ---- */

static void concurrent_misses_make_one_request(void **state)
{
    struct http_client *clients[24];

    (void)state;
    scenario_begin();
    struct page *page = origin_says("/a", .fields = FRESH, .size = 200000, .holds_head = true);
    uint64_t misses = metric("weir_misses_total");

    for (size_t i = 0; i < COUNT_OF(clients); i++)
        clients[i] = begin_request("GET /a", "");
    await(metric("weir_misses_total") >= misses + COUNT_OF(clients));
    client_close(clients[0]);
    page->is_released = true;

    for (size_t i = 1; i < COUNT_OF(clients); i++)
        assert_int_equal(assert_reply(read_reply(clients[i]), 200, "")->size, 200000);
    assert_int_equal(page->requests, 1);
}

static void followers_get_bytes_as_they_arrive_and_outlive_the_leader(void **state)
{
    struct http_client *followers[5];

    (void)state;
    scenario_begin();
    struct page *page = origin_says("/a", .fields = FRESH, .size = MIB, .holds_at = 10);
    struct http_client *leader = begin_request("GET /a", "");

    assert_int_equal(read_reply_until(leader, 10)->size, 10);
    for (size_t i = 0; i < COUNT_OF(followers); i++) {
        followers[i] = begin_request("GET /a", "");
        assert_int_equal(read_reply_until(followers[i], 10)->size, 10);
    }
    client_close(leader);
    page->is_released = true;

    for (size_t i = 0; i < COUNT_OF(followers); i++)
        assert_reply(read_reply(followers[i]), 200, "; collapsed");
    assert_int_equal(page->requests, 1);
}

static void followers_get_only_their_own_variant(void **state)
{
    (void)state;
    scenario_begin();
    struct page *page =
        origin_says("/a", .fields = FRESH "Vary: Color\r\n", .size = 100, .holds_at = 10);
    struct http_client *red = begin_request("GET /a", "Color: red\r\n");

    read_reply_until(red, 10);
    origin_says("/a", .fields = FRESH "Vary: Color\r\n", .size = 100, .version = 2);
    assert_int_equal(assert_reply(get("/a", "Color: blue\r\n"), 200, "")->version, 2);
    page->is_released = true;
    assert_int_equal(assert_reply(read_reply(red), 200, "")->version, 1);
    assert_int_equal(assert_hit("/a", "Color: red\r\n")->version, 1);
    assert_int_equal(assert_hit("/a", "Color: blue\r\n")->version, 2);
}

static void late_and_stalled_followers_get_a_body_larger_than_the_window(void **state)
{
    (void)state;
    scenario_begin();

    /* Without a validator, the start can come from nowhere but the cache. */
    struct page *page = origin_says("/a", .fields = FRESH, .size = LARGE, .holds_at = LARGE - MIB,
                                    .has_no_validator = true, .is_chunked = true);
    struct http_client *leader = begin_request("GET /a", "");
    read_reply_until(leader, 0);
    struct http_client *stalled = begin_request("GET /a", "");
    read_reply_until(stalled, 0);

    assert_int_equal(read_reply_until(leader, LARGE - MIB)->size, LARGE - MIB);
    struct http_client *late = begin_request("GET /a", "");
    assert_int_equal(read_reply_until(late, LARGE - MIB)->size, LARGE - MIB);
    page->is_released = true;

    assert_int_equal(assert_reply(read_reply(leader), 200, "")->size, LARGE);
    assert_int_equal(assert_reply(read_reply(late), 200, "; collapsed")->size, LARGE);
    assert_int_equal(assert_reply(read_reply(stalled), 200, "; collapsed")->size, LARGE);
    assert_int_equal(assert_hit("/a", "")->size, LARGE);
    assert_int_equal(page->requests, 1);
}

static void uncacheable_urls_are_not_serialised(void **state)
{
    struct http_client *clients[6];

    (void)state;
    scenario_begin();

    /* The first round has yet to learn that the response is private. */
    for (unsigned round = 0; round < 2; round++) {
        struct page *page =
            origin_says("/a", .fields = PRIVATE, .size = 100, .holds_at = 10, .holds_head = round);

        for (size_t i = 0; i < COUNT_OF(clients); i++)
            clients[i] = begin_request("GET /a", "");
        await(page->requests == COUNT_OF(clients));
        page->is_released = true;
        for (size_t i = 0; i < COUNT_OF(clients); i++)
            assert_null(strstr(assert_reply(read_reply(clients[i]), 200, "")->head, "collapsed"));
    }
}

/* ---- Bounded memory ---- */

/* Waits until the origin can send no more. */
static uint64_t await_standstill(const struct page *page)
{
    uint64_t before = 0;

    do {
        before = page->sent_bytes;
        usleep(100000);
    } while (page->sent_bytes != before || !before);
    return before;
}

static void client_that_does_not_read_holds_back_the_origin(void **state)
{
    (void)state;
    scenario_begin();
    for (unsigned is_shared = 0; is_shared < 2; is_shared++) {
        const char *path = is_shared ? "/shared" : "/private";
        struct page *page =
            origin_says(path, .fields = is_shared ? FRESH : PRIVATE, .size = HUGE_SIZE);
        struct http_client *client = begin_request(scenario_text("GET %s", path), "");

        uint64_t sent = await_standstill(page);
        assert_in_range(sent, 1, 64 * MIB);
        assert_in_range(metric("weir_buffer_bytes"), 0, 20 * MIB);
        assert_true(read_reply_until(client, sent + MIB)->size > sent);

        client_close(client);
        await(page->broken);
    }
    await(metric("weir_buffer_bytes") < 2 * MIB);
}

/* Returns the follower, once the leader has all of a body that is too large to store. */
static struct http_client *leave_a_follower_behind(bool origin_ignores_ranges)
{
    scenario_begin_with("--buffer-memory 16M");
    struct page *page = origin_says("/a", .fields = FRESH, .size = LARGE, .holds_at = 10,
                                    .ignores_ranges = origin_ignores_ranges);
    struct http_client *leader = begin_request("GET /a", "");
    read_reply_until(leader, 10);
    struct http_client *stalled = begin_request("GET /a", "");
    read_reply_until(stalled, 10);

    page->is_released = true;
    assert_int_equal(assert_reply(read_reply(leader), 200, "")->size, LARGE);
    return stalled;
}

static void stalled_follower_of_a_body_too_large_to_store_resumes_by_ranges(void **state)
{
    (void)state;
    if (TEST_STRIDE > 1)
        skip();
    assert_int_equal(
        assert_reply(read_reply(leave_a_follower_behind(false)), 200, "; collapsed")->size, LARGE);
}

static void stalled_follower_is_cut_off_if_the_origin_has_no_ranges(void **state)
{
    (void)state;
    if (TEST_STRIDE > 1)
        skip();
    assert_false(read_reply(leave_a_follower_behind(true))->is_whole);
}

static void download_outlasts_the_expiry_of_its_response(void **state)
{
    (void)state;
    scenario_begin();
    origin_says("/a", .fields = "Cache-Control: max-age=2\r\n", .size = 24 * MIB,
                .has_no_validator = true);

    /* On a busy machine it may be stale before it is stored. */
    struct http_client *client = NULL;
    for (unsigned tries = 0; !client || !strstr(client->reply.head, "weir; hit"); tries++) {
        assert_true(tries < 10);
        if (client)
            assert_reply(read_reply(client), 200, "");
        await_idle();
        client = begin_request("GET /a", "");
        (void)read_reply_until(client, 1);
    }

    sleep(5);
    assert_int_equal(assert_reply(read_reply(client), 200, "")->size, 24 * MIB);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scenario_test(bodies_of_every_size_and_framing_are_stored),
        scenario_test(body_cut_short_is_aborted_and_never_stored),
        scenario_test(body_that_only_a_close_ends_is_not_stored),
        scenario_test(ranges_are_right_on_misses_and_hits),
        scenario_test(if_range_gives_the_part_only_of_the_same_version),
        scenario_test(range_deep_in_a_huge_file_fetches_only_its_slices),
        scenario_test(file_that_changes_between_slices_is_never_spliced),
        scenario_test(ranges_work_with_origins_that_cannot_be_sliced),
        scenario_test(missing_slice_is_fetched_and_kept_only_where_allowed),
        scenario_test(stale_slices_are_revalidated_and_kept),
        scenario_test(ffmpeg_seeks_in_a_video),
        scenario_test(concurrent_misses_make_one_request),
        scenario_test(followers_get_bytes_as_they_arrive_and_outlive_the_leader),
        scenario_test(followers_get_only_their_own_variant),
        scenario_test(late_and_stalled_followers_get_a_body_larger_than_the_window),
        scenario_test(uncacheable_urls_are_not_serialised),
        scenario_test(client_that_does_not_read_holds_back_the_origin),
        scenario_test(stalled_follower_of_a_body_too_large_to_store_resumes_by_ranges),
        scenario_test(stalled_follower_is_cut_off_if_the_origin_has_no_ranges),
        scenario_test(download_outlasts_the_expiry_of_its_response),
    };

    return scenarios_run(tests);
}
