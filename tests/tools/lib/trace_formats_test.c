#include <limits.h>
#include <time.h>

#include "base/bytes.h"
#include "tests/support/random.h"
#include "tests/tools/lib/trace_text.h"
#include "tools/lib/trace/date.h"

static void dates_agree_with_the_c_library(void **state)
{
    struct random random = {3};
    char text[64];

    (void)state;
    for (int i = 0; i < 2000; i++) {
        time_t instant = (time_t)random_below(&random, UINT64_C(1) << 33);
        time_t local = instant + 19800;
        struct date date;

        strftime(text, sizeof text, "%Y-%m-%dT%H:%M:%S.25+05:30", gmtime(&local));
        assert_true(date_read(text, DATE_ORDER_UNKNOWN, &date));
        assert_int_equal(date.seconds, instant);
        strftime(text, sizeof text, "%d/%b/%Y:%H:%M:%S +0530]", gmtime(&local));
        assert_true(date_read(text, DATE_ORDER_UNKNOWN, &date));
        assert_int_equal(date.seconds, instant);
    }
}

static void columns_are_found_by_other_names_or_by_the_map(void **state)
{
    static const char *const cases[][2] = {
        {"Timestamp,URL,bytes\n5,a,9\n6,b,8\n", NULL},
        {"version,time,op,size,lbn\n1,5,2a,9,a\n1,6,28,8,b\n", NULL},
        {"time key size\n5  a 9\n6 b   8\n", NULL},
        {"time,key,size\n1970-01-01 00:00:05,a,9\n1970-01-01T00:00:06Z,b,8\n", NULL},
        {"Export\nwhen;page;size;op\n5;a;9;x\n6;b;8;y\n", "time=when, key=Page, op=none"},
        {"key,size,time\n9,a,5\n8,b,6\n", "key=size,size=key"},
        {"5,a,x,9\n6,b,y,8\n", "time,key,-,size"},
        {"5 a 9\n6 b 8\n", "time=1,key=2,size=3"},
        {"My export\nt\tk\ts\n5\ta\t9\n6\tb\t8\n", "time=1,key=2,size=3"},
    };

    (void)state;
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        assert_string_equal(outcome_with(cases[i][0], .columns = cases[i][1]),
                            "5 get [a] 9 0;6 get [b] 8 0;");
}

static void settings_that_do_not_fit_are_refused(void **state)
{
    static const char *const cases[][2] = {
        {"key=url", "--columns=key=url does not fit the trace, which begins \"a,b\""},
        {"key=3", "does not fit the trace"},
        {"key=0", "a position is from 1 to 256"},
        {"key=none", "a trace needs its key"},
        {"key=1,key=2", "key is given twice"},
        {"kye=1", "\"kye\" is none of time, key, size, op and ttl"},
    };

    (void)state;
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        assert_contains(outcome_with("a,b\n1,2\n", .columns = cases[i][0]), cases[i][1]);
    assert_contains(outcome_with("a\n", .format = "xml"), "unknown format (use one of json,");
    assert_contains(outcome_with("a\n", .format = "keys", .columns = "key=1"), "is for CSV");
    assert_contains(outcome_with("a\n", .format = "twitter"), "t.csv:1: the row has only 1 of");
}

static void list_of_keys_loses_none(void **state)
{
    (void)state;
    assert_string_equal(outcome("a\r\n\r\n b \r\n"), "0 get [a] 4096 0;0 get [b] 4096 0;");
    assert_string_equal(outcome("My keys\n1\n2\n"), "0 get [1] 4096 0;0 get [2] 4096 0;");
    assert_contains(outcome("a\nb\nkey\nc\n"), "0 get [a] 4096 0;0 get [b] 4096 0;0 get [key]");
    assert_contains(outcome("a\nid\nc\n"), "0 get [a] 4096 0;0 get [id]");
    assert_string_equal(outcome_with("key\na, b\n", .format = "keys"),
                        "0 get [key] 4096 0;0 get [a, b] 4096 0;");
}

static void twitter_rows_keep_commas_sizes_and_ttls(void **state)
{
    (void)state;
    assert_string_equal(
        outcome(
            "0,a,b,3,50,1,add,60\n1,a,b,3,0,2,gets,0\n2,a,b,3,51,1,append,0\n3,c,1,0,1,delete,0\n"),
        "0 set [a,b] 50 60;1 get [a,b] 50 60;2 set [a,b] 51 60;3 delete [c] 0 0;");
}

static void access_log_is_read_as_a_cache_would_see_it(void **state)
{
    static const char *const cases[][2] = {
        {LOG_LINE("GET /a?b HTTP/1.1", "200 70 \"-\" \"x \\\" 1 2\""),
         "1709251200 get [/a?b] 70 0;"},
        {LOG_LINE("GET /a b\"c", "404 -"), "1709251200 get [/a b\"c] 0 0;"},
        {"[::1]:80 " LOG_LINE("PUT /a HTTP/2.0", "204 0"), "1709251200 delete [[::1]/a] 0 0;"},
        {LOG_LINE("GET /a", "200 70") LOG_LINE("GET /a", "304 0") LOG_LINE("GET /a", "206 9"),
         "1709251200 get [/a] 70 0;1709251200 get [/a] 70 0;1709251200 get [/a] 70 0;"},
        {LOG_LINE("-", "408 -") LOG_LINE("GET /a", "503 9") LOG_LINE("POST /a", "403 9"),
         "t.csv: the trace has no requests"},
    };

    (void)state;
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        assert_string_equal(outcome(cases[i][0]), cases[i][1]);
}

enum { RECORDS = 20000, RECORD_BYTES = 24 };

static int read_events(const void *data, size_t size, struct trace_event *events)
{
    struct trace *trace = NULL;
    size_t count = 0;

    int rc = open_trace(data, size, (struct trace_settings){0}, &trace);
    while (rc >= 0 && (rc = trace_read(trace, events + count, 1 + count % 700)) > 0)
        count += (size_t)rc;
    trace_close(trace);
    return rc < 0 ? rc : (int)count;
}

static void binary_trace_gives_the_events_of_its_csv(void **state)
{
    static uint8_t binary[RECORDS * RECORD_BYTES];
    static char csv[RECORDS * 48] = "time,key,size\n";
    static struct trace_event events[2][RECORDS + 700];
    struct random random = {5};
    char *end = csv + strlen(csv);

    (void)state;
    for (size_t i = 0; i < RECORDS; i++) {
        /* The first time reads as the byte-order mark of UTF-16. */
        uint32_t time = 0xfeff + (uint32_t)(i / 2 - (i > 9 ? random_below(&random, 4) : 0));
        uint64_t key = random_below(&random, UINT64_MAX) >> random_below(&random, 64);

        store32(binary + i * RECORD_BYTES, time);
        store64(binary + i * RECORD_BYTES + 4, key);
        store32(binary + i * RECORD_BYTES + 12, (uint32_t)i + 1);
        store64(binary + i * RECORD_BYTES + 16, i % 2 ? UINT64_MAX : i + 7);
        end += sprintf(end, "%u,%" PRIu64 ",%zu\n", time, key, i + 1);
    }

    assert_int_equal(read_events(binary, sizeof binary, events[0]), RECORDS);
    assert_int_equal(read_events(csv, strlen(csv), events[1]), RECORDS);
    for (size_t i = 0; i < RECORDS; i++)
        assert_memory_equal(&events[0][i], &events[1][i],
                            offsetof(struct trace_event, operation) + 1);

    assert_int_equal(read_events(binary, sizeof binary - 1, events[0]), -EINVAL);
    assert_string_equal(error_message(),
                        "t.csv:20000: the last record has only 23 of its 24 bytes");
    for (size_t i = 30; i < RECORDS; i += 50)
        store32(binary + i * RECORD_BYTES, 1);
    assert_int_equal(read_events(binary, sizeof binary, events[0]), -EINVAL);
    assert_contains(error_message(), "t.csv:31: time runs backwards");
}

static void published_trace_is_the_same_in_both_its_formats(void **state)
{
    static const char *const endings[] = {"csv.zst", "oracleGeneral.bin.zst"};
    const char *data = getenv("WEIR_TEST_DATA");
    struct trace *traces[2] = {0};
    struct trace_event events[2];
    char path[PATH_MAX];
    size_t count = 0;

    (void)state;
    if (!data || !*data || TEST_STRIDE > 1) {
        print_message("skipped: WEIR_TEST_DATA names no folder of traces, or a sanitizer is on\n");
        skip();
    }
    for (size_t i = 0; i < 2; i++) {
        snprintf(path, sizeof path, "%s/traces/formats/cloudPhysicsIO.%s", data, endings[i]);
        assert_int_equal(trace_open(path, &traces[i]), 0);
    }
    for (; trace_read(traces[0], &events[0], 1) == 1; count++) {
        assert_int_equal(trace_read(traces[1], &events[1], 1), 1);
        assert_int_equal(events[0].key_id, events[1].key_id);
        assert_int_equal(events[0].time_seconds, events[1].time_seconds);
        assert_int_equal(events[0].operation, TRACE_GET);
    }
    assert_int_equal(count, 113872);
    trace_close(traces[0]);
    trace_close(traces[1]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(dates_agree_with_the_c_library),
        cmocka_unit_test(columns_are_found_by_other_names_or_by_the_map),
        cmocka_unit_test(settings_that_do_not_fit_are_refused),
        cmocka_unit_test(list_of_keys_loses_none),
        cmocka_unit_test(twitter_rows_keep_commas_sizes_and_ttls),
        cmocka_unit_test(access_log_is_read_as_a_cache_would_see_it),
        cmocka_unit_test(binary_trace_gives_the_events_of_its_csv),
        cmocka_unit_test(published_trace_is_the_same_in_both_its_formats),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
