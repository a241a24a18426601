/* What needs more than one row: finding missing sizes, and merging files. */
#include <stdlib.h>

#include "tests/support/folder.h"
#include "tests/support/random.h"
#include "tests/tools/lib/trace_text.h"
#include "tools/lib/trace/size_repair.h"

static void get_without_a_size_takes_that_of_another_row(void **state)
{
    (void)state;
    assert_string_equal(outcome("key,size\na,0\nb,5\na,\na,900\nb,0\nc,0\n"),
                        "0 get [a] 900 0;0 get [b] 5 0;0 get [a] 900 0;0 get [a] 900 0;"
                        "0 get [b] 5 0;0 get [c] 0 0;");
    assert_string_equal(outcome(LOG_LINE("GET /a", "206 2") LOG_LINE("GET /a", "206 70")),
                        "1709251200 get [/a] 70 0;1709251200 get [/a] 70 0;");
    assert_string_equal(outcome("key,size,op\na,0,get\na,9,set\na,9,get\n"),
                        "0 get [a] 0 0;0 set [a] 9 0;0 get [a] 9 0;");
    assert_contains(outcome("key,size\na,0\nb,x\n"), "t.csv:3: size \"x\"");
}

static void placeholder_is_deleted_when_the_size_comes_beyond_the_window(void **state)
{
    static char csv[4 * REPAIR_WINDOW_ROWS + 64];
    struct trace *trace = NULL;
    struct trace_request request;
    char seen[64] = "";

    (void)state;
    char *end = stpcpy(csv, "key,size\na,0\n");
    for (int i = 0; i < REPAIR_WINDOW_ROWS; i++)
        end = stpcpy(end, "b,1\n");
    stpcpy(end, "a,900\na,900\n");

    assert_int_equal(open_trace(csv, strlen(csv), (struct trace_settings){0}, &trace), 0);
    for (end = seen; trace_next(trace, &request) > 0;) {
        if (*request.key == 'a')
            end += sprintf(end, "%c%" PRIu64 " ", "gsd"[request.operation], request.value_bytes);
    }
    assert_string_equal(seen, "g0 d900 g900 g900 ");
    trace_close(trace);
}

/* Three servers rotate their logs, and row N has the key N. There are more files than may be open.
 */
static void rotated_files_merge_into_the_order_of_their_rows(void **state)
{
    enum { SERVERS = 3, FILES = SERVERS * 200, ROWS_PER_ROTATION = 17 };
    static char texts[FILES][ROWS_PER_ROTATION * 32];
    struct random random = {11};
    struct trace *trace = NULL;
    struct trace_request request;
    unsigned rows = FILES / SERVERS * ROWS_PER_ROTATION;
    char name[32];

    for (unsigned row = 0; row < rows; row++) {
        char *text = texts[row / ROWS_PER_ROTATION * SERVERS + random_below(&random, SERVERS)];

        sprintf(text + strlen(text), "%s%u.%u,%u\n", *text ? "" : "time,key\n", row / 10, row % 10,
                row);
    }
    for (unsigned file = 0; file < FILES; file++) {
        snprintf(name, sizeof name, "log.%u", FILES - file);
        folder_write(*state, name, texts[file], strlen(texts[file]));
    }

    assert_int_equal(trace_open(folder_path(*state, "log.*"), &trace), 0);
    for (unsigned row = 0; row < rows; row++) {
        assert_int_equal(trace_next(trace, &request), 1);
        assert_int_equal(strtoul(request.key, NULL, 10), row);
    }
    assert_int_equal(trace_next(trace, &request), 0);
    trace_close(trace);
}

static void files_without_times_follow_each_other_as_given(void **state)
{
    const char *paths[] = {folder_write(*state, "z", "1\n2\n", 4), folder_write(*state, "e", "", 0),
                           folder_write(*state, "a", "3\n", 2),
                           folder_write(*state, "t", "time,key\n1,a\n", 13)};
    struct trace *trace = NULL;
    struct trace_request request;

    assert_int_equal(trace_open_files(paths, 3, NULL, &trace), 0);
    for (int key = '1'; key <= '3'; key++) {
        assert_int_equal(trace_next(trace, &request), 1);
        assert_int_equal(*request.key, key);
    }
    trace_close(trace);
    assert_int_equal(trace_open_files(paths, 4, NULL, &trace), -EINVAL);
    assert_contains(error_message(), "/t: has times, unlike the files before it");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(get_without_a_size_takes_that_of_another_row),
        cmocka_unit_test(placeholder_is_deleted_when_the_size_comes_beyond_the_window),
        folder_test(rotated_files_merge_into_the_order_of_their_rows),
        folder_test(files_without_times_follow_each_other_as_given),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
