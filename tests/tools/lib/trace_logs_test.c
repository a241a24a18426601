/* Operators' logs, published layouts and spreadsheets' times, and the advice that their errors
 * give. */
#include "base/bytes.h"
#include "tests/tools/lib/trace_text.h"

#define CLF_TIME "[14/Nov/2023:22:13:20 +0000]"
#define ENTRY "::1 - - " CLF_TIME " \"GET /a HTTP/1.1\" 200 9"
#define S3(operation, rest) "79a5 b " CLF_TIME " 192.0.2.3 - 3E57 REST." operation " " rest "\n"
#define HAPROXY(rest)                                                                              \
    "Nov 14 22:13:21 lb haproxy[7]: 10.0.1.2:33317 [14/Nov/2023:22:13:20.655] in~ be/s1 "          \
    "1/0/3/6/10 " rest "\n"

static void check_cases(const char *const (*cases)[2], size_t count)
{
    for (size_t i = 0; i < count; i++)
        assert_string_equal(outcome(cases[i][0]), cases[i][1]);
}

static void logs_are_read_without_flags(void **state)
{
    static const char *const cases[][2] = {
        {"::1 - - [2023-11-14T23:13:20+01:00] \"GET /a HTTP/1.1\" 200 9\n",
         "1700000000 get [/a] 9 0;"},
        {"1700000000.123    212 ::1 TCP_MISS/200 9 GET http://h/a - HIER_DIRECT/::1 text/html\n"
         "1700000001.000 5 ::1 TCP_TUNNEL/200 70 CONNECT h:443 - HIER_DIRECT/::1 -\n",
         "1700000000 get [http://h/a] 9 0;"},
        {S3("GET.OBJECT", "k \"GET /b/k?X-Amz-Signature=1 HTTP/1.1\" 206 - 2 900 7 - \"-\" \"x\"")
             S3("GET.ACL", "k \"GET /b/k?acl HTTP/1.1\" 200 - 5 - 7 - \"-\" \"x\"")
                 S3("PUT.OBJECT", "k \"PUT /b/k HTTP/1.1\" 200 - - 50 7 - \"-\" \"x\""),
         "1700000000 get [b/k] 900 0;1700000000 delete [b/k] 50 0;"},
        {HAPROXY("200 9 - - ---- 1/1/1/1/0 0/0 {H.example|x y} {} \"GET /a HTTP/1.1\"") HAPROXY(
             "200 9 - - ---- 1/1/1/1/0 0/0 {h.example} \"GET https://h.example/a HTTP/2.0\"")
             HAPROXY("-1 0 - - CR-- 1/1/1/1/0 0/0 \"<BADREQ>\""),
         "1700000000 get [h.example/a] 9 0;1700000000 get [h.example/a] 9 0;"},
        {"#Version: 1.0\n#Fields: date time sc-bytes cs-method cs(Host) cs-uri-stem sc-status "
         "cs-uri-query\n2023-11-14\t22:23:20\t9\tGET\th\t/late\t200\t-\n"
         "2023-11-14\t22:13:20\t9\tGET\th\t/a\t200\tv=2\n"
         "#Date: 2023-11-14 22:30:00\n#Fields: cs-uri-stem time sc-bytes\n/b 22:30:00 7\n",
         "1700000000 get [h/a?v=2] 9 0;1700000600 get [h/late] 9 0;1700001000 get [/b] 7 0;"},
        {"{\"time\":5,\"key\":18446744073709551614,\"size\":9}\n"
         "{\"key\":\"\\u00e9\",\"time\":6.5,\"op\":\"set\",\"ttl\":3,\"size\":\"7\"}\n",
         "5 get [18446744073709551614] 9 0;6 set [\xc3\xa9] 7 3;"},
        {"{\"time\":\"2023-11-14T22:13:20.123Z\",\"client\":\"::1\",\"host\":\"h\",\"method\":"
         "\"GET\",\"target\":\"/a?v\",\"status\":200,\"bytes\":9,\"origin\":null}\n"
         "{\"time\":\"2023-11-14T22:13:21Z\",\"host\":null,\"method\":null,\"target\":null,"
         "\"status\":400,\"bytes\":29}\n",
         "1700000000 get [h/a?v] 9 0;"},
        {"{\"ts\":1700000000123,\"id\":\"r1\",\"request\":{\"method\":\"GET\",\"host\":\"h:443\","
         "\"uri\":\"/a\"},\"size\":9,\"status\":200}\n",
         "1700000000 get [h/a] 9 0;"},
        {"{\"request\":\"GET /a HTTP/1.1\",\"status\":\"200\",\"body_bytes_sent\":\"9\"}\n",
         "0 get [/a] 9 0;"},
    };

    (void)state;
    check_cases(cases, COUNT_OF(cases));
}

static void published_layouts_are_read_without_flags(void **state)
{
    static const char *const cases[][2] = {
        {"128166372003061629,hm,1,Read,4096,512,13\n128166372013061629,hm,0,Write,4096,512,9\n",
         "12816637200 get [hm/1@4096] 512 0;12816637201 set [hm/0@4096] 512 0;"},
        {"device_id,opcode,offset,length,timestamp\n3,R,8,4096,2000000\n", "2 get [3@8] 4096 0;"},
        {"1538323200,16,8,0,1063\n1538323201,16,1,1,7\n",
         "1538323200 get [1063@16] 4096 0;1538323201 set [7@16] 512 0;"},
        {"1000 REST.PUT.OBJECT a1 90\n2000 REST.HEAD.OBJECT a1 90\n3000 REST.GET.OBJECT a1 90 0 9\n"
         "4000 REST.DELETE.OBJECT a1\n",
         "1 set [a1] 90 0;3 get [a1] 90 0;4 delete [a1] 4096 0;"},
        {"op_time,key,key_size,op,op_count,size,cache_hits,ttl\n5,a,4,SET_LEASE,1,20,0,60\n"
         "6,a,4,GET_LEASE,2,20,2,0\n",
         "5 set [a] 20 60;6 get [a] 20 60;6 get [a] 20 60;"},
        {"timestamp,cacheKey,OpType,objectSize,responseSize,TTL\n5000,a,1,-1,7,60\n"
         "6000,a,1,900,7,60\n",
         "5 get [a] 900 60;6 get [a] 900 60;"},
        {"op_time,block_id,block_id_size,io_size,io_offset,user_name,user_namespace,op_name,"
         "op_count,host_name,rs_shard_id\n5,b,9,70,128,u,n,getChunkData.X,2,h,3\n",
         "5 get [3/b@128] 70 0;5 get [3/b@128] 70 0;"},
    };

    (void)state;
    check_cases(cases, COUNT_OF(cases));
}

static void virtual_host_is_part_of_the_key_and_the_client_is_not(void **state)
{
    static const char *const cases[][2] = {
        {"A.example:443 " ENTRY "\nb.example:8080 " ENTRY "\n",
         "1700000000 get [a.example/a] 9 0;1700000000 get [b.example:8080/a] 9 0;"},
        {ENTRY " \"-\" \"x\" host=b.example\n", "1700000000 get [b.example/a] 9 0;"},
        {"10.0.0.1, " ENTRY "\n", "1700000000 get [/a] 9 0;"},
        {"Nov 14 22:13:20 web nginx: " ENTRY "\n", "1700000000 get [/a] 9 0;"},
        {"c.example - Jo Doe " CLF_TIME " \"GET /a\" 200 9\n", "1700000000 get [/a] 9 0;"},
        {"host,url,bytes\nh,/a,9\n", "0 get [h/a] 9 0;"},
        {"host,logname,url,bytes\nclient,-,/a,9\n", "0 get [/a] 9 0;"},
        {"host,key,size\nserver1,a,9\n", "0 get [a] 9 0;"},
    };

    (void)state;
    check_cases(cases, COUNT_OF(cases));
    assert_string_equal(outcome_with(ENTRY " \"-\" \"x y\" \"h.example\"\n", .columns = "host=10"),
                        "1700000000 get [h.example/a] 9 0;");
    assert_string_equal(outcome_with("h:80 " ENTRY "\n", .columns = "host=none"),
                        "1700000000 get [/a] 9 0;");
}

static void dates_are_read_as_spreadsheets_write_them(void **state)
{
    static const char *const dates[] = {
        "11/14/2023 22:13:20",     "14/11/23 22:13:20",    "14.11.2023 22:13:20",
        "11/14/2023 10:13:20 PM",  "14-Nov-2023 22:13:20", "Nov 14, 2023 @ 22:13:20.123",
        "2023-11-14 22:13:20 UTC", "20231114T221320Z",     "Tue, 14 Nov 2023 22:13:20 GMT",
        "1700000000123",           "1700000000123456789",
    };
    char csv[128];

    (void)state;
    for (size_t i = 0; i < COUNT_OF(dates); i++) {
        snprintf(csv, sizeof csv, "time;key;size\n%s;a;9\n", dates[i]);
        assert_string_equal(outcome(csv), "1700000000 get [a] 9 0;");
    }
    assert_string_equal(outcome("time,key,size\n1/2/1970 0:00,a,9\n13/2/1970 0:00,a,9\n"),
                        "2678400 get [a] 9 0;3715200 get [a] 9 0;");
    assert_string_equal(outcome("Date,Time,key,size\n1970-01-02,00:00:05,a,9\n"),
                        "86405 get [a] 9 0;");
}

static void serial_dates_are_told_from_seconds(void **state)
{
    (void)state;
    assert_contains(outcome("time,key\n45294.416667,a\n45295.416678,a\n45296.416690,a\n"),
                    "1704276000 get [a] 4096 0;1704362401 get");
    assert_contains(outcome("time,key\n45294.123456,a\n45295.234567,a\n45296.345678,a\n"),
                    "45294 get [a] 4096 0;45295 get");
    assert_contains(outcome_with("time,key\n45294.5,a\n", .counts_days = true), "1704283200 get");
}

/* The text between `before` and `after` in the error that reading the trace gives. */
static const char *advice(const char *trace, const char *before, const char *after)
{
    static char text[128];
    const char *message = outcome(trace);

    assert_contains(message, before);
    message = strstr(message, before) + strlen(before);
    snprintf(text, sizeof text, "%.*s", (int)strcspn(message, after), message);
    return text;
}

static void following_the_advice_gives_the_right_result(void **state)
{
    const char *dates = "time,key,size\n1/2/70 1:00 PM,a,9\n1/3/70,a,9\n";
    const char *clock = "time,key,size\n00:01:00,a,9\n";
    const char *words = "key,op,size\na,LOOKUP,9\n";
    const char *noisy = ENTRY "\nnoise\nnoise\n";

    (void)state;
    assert_string_equal(
        outcome_with(dates, .time_format = advice(dates, "use --time-format '", "'")),
        "2725200 get [a] 9 0;5097600 get [a] 9 0;");
    assert_string_equal(
        outcome_with(dates, .time_format = advice(dates, "or --time-format '", "'")),
        "133200 get [a] 9 0;172800 get [a] 9 0;");
    assert_string_equal(outcome_with(clock, .time_format = advice(clock, "--time-format '", "'")),
                        "63072060 get [a] 9 0;");
    assert_string_equal(outcome_with(words, .operations = advice(words, "--ops ", ",")),
                        "0 get [a] 9 0;");
    assert_string_equal(outcome_with(noisy, .format = advice(noisy, "--trace-format=", " ")),
                        "1700000000 get [/a] 9 0;");
    assert_string_equal(advice("{\"o\":{\"n\":\"a\"}}\n", "among \"", "\""), "o.n");
    assert_contains(outcome_with("{\"o\":{\"n\":\"a\"}}\n", .columns = "key=o.n"), "0 get [a]");
}

static void flags_describe_other_dialects(void **state)
{
    (void)state;
    assert_string_equal(outcome_with("a,28,2\na,x1,1\na,2A,1\n", .columns = "key,op,count",
                                     .operations = "get=8+28, set=2a, skip=x*"),
                        "0 get [a] 4096 0;0 get [a] 4096 0;0 set [a] 4096 0;");
    assert_contains(outcome_with("time,key\n1970 002 01h00m05.25 +0100,a\n",
                                 .time_format = "%Y %j %Hh%Mm%S.%f %z"),
                    "86405 get");
    assert_contains(outcome_with("key\na\n", .operations = "get=A"), "--ops needs a column");
    assert_contains(outcome_with("key,op\na,A\n", .operations = "read=A"),
                    "--ops=read=A: expected");
    assert_contains(outcome("1,R,8,x,1\n1,R,8,9,2\n1,W,8,9,3\n"), "t.csv:1: size \"x\"");
    assert_contains(outcome("key,count\na,1000001\n"), "t.csv:2: count \"1000001\"");
    assert_contains(outcome("[\n{\"key\":\"a\"},\n{\"key\":\"b\"}\n]\n"), "jq -c '.[]'");
}

static int count_requests(const char *data, size_t size)
{
    struct trace *trace = NULL;
    struct trace_request request;
    int count = 0;

    int rc = open_trace(data, size, (struct trace_settings){0}, &trace);
    while (rc >= 0 && (rc = trace_next(trace, &request)) > 0)
        count++;
    trace_close(trace);
    return rc < 0 ? rc : count;
}

static void few_stray_lines_and_holes_are_left_out_wherever_they_are(void **state)
{
    enum { ROWS = 100, STRAYS = 5, HOLE_BYTES = 200000 };
    static const char *const formats[][2] = {
        {"", ENTRY "\n"},
        {"", "{\"key\":\"a\"}\n"},
        {"time,key,size\n", "1,a,9\n"},
        {"", "1,a,1,9,1,get,0\n"},
        {"", "1538323200,16,8,0,1063\n"},
        {"#Fields: cs-uri-stem sc-status\n", "/a 200\n"},
    };
    static char data[HOLE_BYTES + 16384];

    (void)state;
    for (size_t i = 0; i < COUNT_OF(formats); i++) {
        for (int place = 0; place <= ROWS; place += 20) {
            char *end = data;

            for (int row = 0; row <= ROWS; row++) {
                if (row == place)
                    end = (char *)memset(end, 0, HOLE_BYTES) + HOLE_BYTES;
                for (int stray = 0; row == place && stray < STRAYS; stray++)
                    end = stpcpy(end,
                                 "2023/11/14 22:13:20 [error] 29#29: open() failed, client: ::1\n");
                end =
                    stpcpy(stpcpy(end, row ? "" : formats[i][0]), row < ROWS ? formats[i][1] : "");
            }
            assert_int_equal(count_requests(data, (size_t)(end - data)), ROWS);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(logs_are_read_without_flags),
        cmocka_unit_test(published_layouts_are_read_without_flags),
        cmocka_unit_test(virtual_host_is_part_of_the_key_and_the_client_is_not),
        cmocka_unit_test(dates_are_read_as_spreadsheets_write_them),
        cmocka_unit_test(serial_dates_are_told_from_seconds),
        cmocka_unit_test(following_the_advice_gives_the_right_result),
        cmocka_unit_test(flags_describe_other_dialects),
        cmocka_unit_test(few_stray_lines_and_holes_are_left_out_wherever_they_are),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
