#include "engine/weir.h"
#include "tests/support/random.h"
#include "tests/tools/lib/trace_text.h"
#include "tools/lib/trace/csv.h"

/* For traces that have TTLs and no times. */
static const struct trace_settings within_a_second = {.requests_per_second = 1e9};

static void only_the_key_is_required(void **state)
{
    (void)state;
    assert_string_equal(outcome("key\na\n#b"), "0 get [a] 4096 0;0 get [#b] 4096 0;");
    assert_string_equal(outcome("time,key,size,op,ttl\n,a,,,\n"), "0 get [a] 4096 0;");
}

static void spreadsheet_csv_reads_as_the_clean_file(void **state)
{
    static const char *const variants[] = {
        "time,key,size,op,ttl\n5,a b,1024,set,60\n6,c,0,delete,\n",
        "TTL;Op;Size;Key;Time\n60;SET;1024;a b;5,25\n;Delete;0;c;6\n",
        "time\tkey\tsize\top\tttl\n5\ta b\t1k\tset\t60\n6\tc\t0\tdelete\n",
        "time | key | size | op | ttl\n5 | a b | 1024 | set | 60\n6 | c\xc2\xa0| 0 | delete |\n",
        "A \"title, and more\n\n,,\ntime,key,size,op,ttl,,\n,,,\n5,a "
        "b,1024,set,60,,\n\n6,c,0,delete\n",
        "\"time\",\"key\",\"size\",\"op\",\"ttl\"\n\"5\",\"a "
        "b\",1024,set,\"60\"\n6,c,0,delete,\"\"",
        ",time,key,note,size,op,ttl\n0,5.9,a b,\"x\ny\",1024.0,set,60.0\n1,6,c,,0.0,delete,\n",
        "time,key,size,op,ttl\n5.5E+00,a b,1.024e+03,set,6e1\n6,c,0,delete,\n",
        "# time, key, size, op, ttl\n5, a b, 1024, set, 60\n6, c, 0, delete,\n",
    };

    (void)state;
    for (size_t i = 0; i < sizeof variants / sizeof *variants; i++)
        assert_string_equal(outcome(variants[i]), "5 set [a b] 1024 60;6 delete [c] 0 0;");
}

static void fill_has_the_rows_ttl_or_else_that_of_the_last_set(void **state)
{
    (void)state;
    assert_string_equal(outcome_as("key,size,op,ttl\n"
                                   "a,1,set,60\na,1,get,5\na,1,delete\na,1,get,0\nb,1,get\n"
                                   "a,1,set\na,1,get\n",
                                   within_a_second),
                        "0 set [a] 1 60;0 get [a] 1 5;0 delete [a] 1 0;0 get [a] 1 60;"
                        "0 get [b] 1 0;0 set [a] 1 0;0 get [a] 1 0;");
}

static void time_never_runs_backwards(void **state)
{
    (void)state;
    assert_string_equal(outcome("time,key,size\n9,a,1\n3,b,1\n10,c,1\n"),
                        "9 get [a] 1 0;9 get [b] 1 0;10 get [c] 1 0;");
}

static void malformed_trace_is_refused_with_place_and_cause(void **state)
{
    static const char *const cases[][2] = {
        {"\n \n", "t.csv: the trace is empty"},
        {"key,size\n\n", "t.csv: the trace has no requests"},
        {"1,a,100\n", "t.csv: cannot tell the format"},
        {"time,key\n1000,a\n10,b\n", "t.csv:3: time runs backwards, from 1000 to 10"},
        {"key,ttl\na,0\na,5\n", "t.csv:3: the trace has TTLs but no times"},
        {"block\n1\n2\n", "\"block\" may be a header or a key (use --columns key=block, or"},
        {"1 7 512\n2 8 512\n", "may be one key or several fields (use --columns"},
        {"id,url\n1,/a\n", "t.csv:1: the key may be \"id\" or \"url\" (choose, as in --columns"},
        {"1;a;1;x;1;get;0\n2;a;1;9;1;get;0\n", "t.csv:1: size \"x\""},
        {"1,a,1,9,1,get,0\n2,a,1,9\n", "t.csv:2: the row has only 4 of the 7 fields"},
        {LOG_LINE("GET /", "200 1") "junk\n", "t.csv:2: \"junk\" is not in the common or"},
        {"key,size,Key\n", "t.csv:1: the header names \"key\" twice"},
        {"key,size\na,1\n,2\n", "t.csv:3: the key is empty"},
        {"key,size\n\na\n", "t.csv:3: the row has only 1 of the header's 2 fields"},
        {"key\na,b\n", "t.csv:2: the row has 2 fields, the header 1"},
        {"key\n\"a\nb\nc\n", "t.csv:2: a quote is never closed"},
        {"key\n\"a\"b\n", "t.csv:2: text follows a closing quote"},
        {"key,size\na,-1\n", "t.csv:2: size \"-1\": must not be negative"},
        {"key,size\na,4q\n", "size \"4q\": unknown unit"},
        {"key;size\na;1.000\n", "no thousands separator"},
        {"key,size\na,\"1,024\"\n", "no thousands separator"},
        {"key,size\na,1t\n", "must be less than 1 TiB"},
        {"key,size\na,18446744073709551617\n", "size \"18446744073709551617\""},
        {"key,op\na,putt\n", "op \"putt\": unknown operation (use get, set or delete)"},
        {"key,ttl\na,4294967296\n", "ttl \"4294967296\": expected whole seconds"},
        {"key,ttl\na,0.5\n", "ttl \"0.5\": expected whole seconds"},
        {"key,time\na,2024-13-02\n", "time \"2024-13-02\": expected seconds"},
        {"key,time\na,1e+99\n", "time \"1e+99\": expected seconds"},
        {"key,ttl\na,1.25e1\n", "ttl \"1.25e1\": expected whole seconds"},
    };

    (void)state;
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        assert_contains(outcome(cases[i][0]), cases[i][1]);
}

static const char *outcome_of_repeats(const char *start, const char *piece, size_t count)
{
    static char csv[4 * TEXT_MAX_LINE_BYTES];
    char *end = stpcpy(csv, start);

    while (count--)
        end = stpcpy(end, piece);
    return outcome(csv);
}

static void limits_are_exact(void **state)
{
    (void)state;
    assert_contains(outcome_of_repeats("key\n", "k", WEIR_MAX_KEY_SIZE), "k] 4096 0;");
    assert_contains(outcome_of_repeats("key\n", "k", WEIR_MAX_KEY_SIZE + 1), "longer than 4096");
    assert_contains(outcome_of_repeats("key\na", ",", CSV_MAX_FIELDS - 1), "[a]");
    assert_contains(outcome_of_repeats("key\na", ",", CSV_MAX_FIELDS), "more than 256 fields");
    assert_contains(outcome_of_repeats("key\n\"", "x\n", TEXT_MAX_LINE_BYTES),
                    ":2: a quote is never");
}

enum { MODEL_KEYS = 3000, MODEL_ROWS = 20000 };

struct model_row {
    char key[16];
    uint32_t ttl_seconds;
};

/* Writes sets and gets of keys that need quoting, and what each must be read as. */
static char *write_model_trace(struct model_row *rows)
{
    uint32_t last_ttls[MODEL_KEYS] = {0};
    struct random random = {7};
    char *csv = NULL;
    size_t size = 0;
    FILE *out = open_memstream(&csv, &size);

    fputs("key,op,ttl\n", out);
    for (struct model_row *row = rows; row < rows + MODEL_ROWS; row++) {
        unsigned key = (unsigned)random_below(&random, MODEL_KEYS);

        snprintf(row->key, sizeof row->key, " %u,\"\n", key);
        fprintf(out, "\" %u,\"\"\n\",", key);
        if (random_below(&random, 2)) {
            last_ttls[key] = (uint32_t)random_below(&random, 10);
            fprintf(out, "set,%u\n", last_ttls[key]);
        } else {
            fputs("get,\n", out);
        }
        row->ttl_seconds = last_ttls[key];
    }
    assert_int_equal(fclose(out), 0);
    return csv;
}

static void long_trace_agrees_with_a_model(void **state)
{
    static struct model_row rows[MODEL_ROWS];
    char *csv = write_model_trace(rows);
    struct trace *trace = NULL;
    struct trace_request request;

    (void)state;
    assert_int_equal(open_trace(csv, strlen(csv), within_a_second, &trace), 0);
    for (size_t i = 0; i < MODEL_ROWS; i++) {
        assert_int_equal(trace_next(trace, &request), 1);
        assert_string_equal(request.key, rows[i].key);
        assert_int_equal(request.ttl_seconds, rows[i].ttl_seconds);
    }
    assert_int_equal(trace_next(trace, &request), 0);
    trace_close(trace);
    free(csv);
}

static void bounded_memory_keeps_the_ttls_of_the_lowest_ids(void **state)
{
    enum { BOUND = MODEL_KEYS / 10 };
    static struct model_row rows[MODEL_ROWS];
    static struct trace_event events[MODEL_ROWS];
    char *csv = write_model_trace(rows);
    struct trace *trace = NULL;
    size_t borrowed = 0;

    (void)state;
    assert_int_equal(open_trace(csv, strlen(csv), within_a_second, &trace), 0);
    trace_bound_memory(trace, BOUND);
    assert_int_equal(trace_read(trace, events, MODEL_ROWS), MODEL_ROWS);
    for (size_t i = 0; i < MODEL_ROWS; i++) {
        if (events[i].key_id < UINT64_MAX / MODEL_KEYS * (BOUND / 2))
            assert_int_equal(events[i].ttl_seconds, rows[i].ttl_seconds);
        borrowed += events[i].ttl_seconds != rows[i].ttl_seconds;
    }
    assert_true(borrowed > 0);
    trace_close(trace);
    free(csv);
}

static void one_very_late_row_in_a_hundred_is_slight_disorder(void **state)
{
    char csv[2048] = "time,key\n";
    char *end = csv + strlen(csv);

    (void)state;
    for (int i = 0; i < 100; i++)
        end = stpcpy(end, "1000,a\n");
    end = stpcpy(end, "1,b\n");
    assert_contains(outcome(csv), "1000 get [b]");
    stpcpy(end, "2,c\n");
    assert_contains(outcome(csv), "t.csv:103: time runs backwards");
}

static void settings_give_times_and_take_ttls_away(void **state)
{
    (void)state;
    assert_string_equal(
        outcome_with("time,key,size\n9000,a,1\n1,b,1\n2,c,1\n", .requests_per_second = 2),
        "0 get [a] 1 0;0 get [b] 1 0;1 get [c] 1 0;");
    assert_string_equal(outcome_with("time,key,size\n2999,a,1\n", .ticks_per_second = 1000),
                        "2 get [a] 1 0;");
    assert_string_equal(outcome_with("key,size,ttl\na,1,5\n", .ignores_ttl = true),
                        "0 get [a] 1 0;");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_the_key_is_required),
        cmocka_unit_test(spreadsheet_csv_reads_as_the_clean_file),
        cmocka_unit_test(fill_has_the_rows_ttl_or_else_that_of_the_last_set),
        cmocka_unit_test(time_never_runs_backwards),
        cmocka_unit_test(malformed_trace_is_refused_with_place_and_cause),
        cmocka_unit_test(limits_are_exact),
        cmocka_unit_test(long_trace_agrees_with_a_model),
        cmocka_unit_test(bounded_memory_keeps_the_ttls_of_the_lowest_ids),
        cmocka_unit_test(one_very_late_row_in_a_hundred_is_slight_disorder),
        cmocka_unit_test(settings_give_times_and_take_ttls_away),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
