#include <math.h>
#include <signal.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/error.h"
#include "tests/support/folder.h"
#include "tests/support/random.h"
#include "tests/support/test.h"
#include "tools/lib/report/html.h"
#include "tools/lib/report/json.h"
#include "tools/lib/report/scale.h"
#include "tools/lib/report/terminal.h"

static FILE *capture(char *text, size_t size)
{
    FILE *out = fmemopen(text, size, "w");

    assert_non_null(out);
    return out;
}

static struct table_value same_text(const void *text, size_t row, size_t column)
{
    (void)row;
    (void)column;
    return table_text(text);
}

static struct table_value sample_value(const void *source, size_t row, size_t column)
{
    const struct table_value values[2][3] = {
        {table_text("a,\"b\"\n"), table_bytes(2048), table_real(0.25)},
        {table_text("c"), table_absent(), table_count(7)},
    };

    (void)source;
    return values[row][column];
}

static void one_table_is_written_as_text_csv_and_json(void **state)
{
    const struct table table = {
        .columns = {{.key = "name", .heading = "who", .is_left_aligned = true},
                    {.key = "bytes", .heading = "size"},
                    {.key = "unshown"}},
        .column_count = 3,
        .row_count = 2,
        .value_at = sample_value,
    };
    char text[512];
    struct json json = {.out = capture(text, sizeof text)};

    (void)state;
    table_write_text(&table, json.out);
    table_write_csv(&table, json.out);
    table_write_json(&table, &json, NULL);
    fclose(json.out);

    assert_string_equal(text, "  who      size\n"
                              "  a,\"b\"?  2 KiB\n"
                              "  c           -\n"
                              "name,bytes,unshown\n"
                              "\"a,\"\"b\"\"?\",2048,0.25\n"
                              "c,,7\n"
                              "[\n  {\n"
                              "    \"name\": \"a,\\\"b\\\"\\u000a\",\n"
                              "    \"bytes\": 2048,\n"
                              "    \"unshown\": 0.25\n"
                              "  },\n  {\n"
                              "    \"name\": \"c\",\n"
                              "    \"unshown\": 7\n"
                              "  }\n]\n");
}

static void json_nests_and_stays_valid_whatever_it_is_given(void **state)
{
    char text[512];
    struct json json = {.out = capture(text, sizeof text)};

    (void)state;
    json_begin_object(&json, NULL);
    json_string(&json, "a\"b", "\\\n\x1b\xc2\x9b é\xff");
    json_begin_array(&json, "list");
    json_count(&json, NULL, UINT64_MAX);
    json_number(&json, NULL, 0.1);
    json_number(&json, NULL, INFINITY);
    json_begin_object(&json, NULL);
    json_end_object(&json);
    json_end_array(&json);
    json_bool(&json, "done", true);
    json_end_object(&json);
    fclose(json.out);

    assert_string_equal(text, "{\n"
                              "  \"a\\\"b\": \"\\\\\\u000a\\u001b\\u009b é\xef\xbf\xbd\",\n"
                              "  \"list\": [\n"
                              "    18446744073709551615,\n"
                              "    0.1,\n"
                              "    null,\n"
                              "    {}\n"
                              "  ],\n"
                              "  \"done\": true\n"
                              "}\n");
}

static void users_text_sends_no_control_codes_to_the_terminal(void **state)
{
    char text[64];
    FILE *out = capture(text, sizeof text);

    (void)state;
    terminal_write(out, "\x1b[2J\r\xc2\x9b|\x9b|é");
    fclose(out);
    assert_string_equal(text, "?[2J??|?|é");
}

static struct html_page *open_page(struct folder *folder, const char *title)
{
    struct html_page *page = NULL;

    assert_int_equal(html_open(folder_path(folder, "page.html"), title, &page), 0);
    return page;
}

static const char *finish_page(struct folder *folder, struct html_page *page)
{
    assert_int_equal(html_finish(page), 0);
    assert_int_equal(folder_count(folder), 1);
    return folder_read(folder, "page.html", NULL);
}

static void users_text_stays_text_everywhere_on_the_page(void **state)
{
    const char *text = "\"><script>&\xff";
    const char *const texts[] = {text, text, NULL, text};
    const struct plot_series series = {text, NULL, (const double[]){1, 2}, 2};
    const struct plot plot = {text, {text, false}, {text, false}, &series, 1, texts, 2};
    struct html_page *page = open_page(*state, text);

    html_heading(page, text);
    html_paragraph(page, text);
    html_preformatted(page, text);
    html_table(page,
               &(struct table){{{.heading = text}}, 1, 1, .value_at = same_text, .source = text});
    html_line_plot(page, &plot);
    html_bar_plot(page, &plot);

    const char *html = finish_page(*state, page);
    assert_null(strstr(html, "<script"));
    assert_null(strchr(html, '\xff'));
    assert_contains(html, "<h1>&#34;&#62;&#60;script&#62;&#38;\xef\xbf\xbd</h1>");
}

static void line_spans_the_frame_and_breaks_at_a_missing_point(void **state)
{
    const struct plot_series series = {"a", (const double[]){0, 1, 2, 3, 4},
                                       (const double[]){0, 50, NAN, 100, 100}, 5};
    struct html_page *page = open_page(*state, "t");

    html_line_plot(page, &(struct plot){.series = &series, .series_count = 1});
    assert_contains(finish_page(*state, page),
                    "d=\"M62.0 246.0h0L179.5 131.0M414.5 16.0h0L532.0 16.0\"");
}

static void bars_are_in_proportion(void **state)
{
    const struct plot_series series = {"a", NULL, (const double[]){1, 4}, 2};
    struct html_page *page = open_page(*state, "t");

    html_bar_plot(page, &(struct plot){.series = &series,
                                       .series_count = 1,
                                       .categories = (const char *[]){"x", "y"},
                                       .category_count = 2});

    const char *html = finish_page(*state, page);
    assert_contains(html, "height=\"57.5\"><title>1</title>");
    assert_contains(html, "height=\"230.0\"><title>4</title>");
}

static double pick_value(struct random *random)
{
    static const double odd[] = {0, 1, -1, NAN, INFINITY, 1e308, 1e-320};

    if (random_below(random, 3) == 0)
        return odd[random_below(random, sizeof odd / sizeof *odd)];
    return ((double)random_below(random, 2000) - 500) *
           pow(10, (double)random_below(random, 24) - 12);
}

static void scale_holds_its_values_with_a_few_ticks(void **state)
{
    struct random random = {1};

    (void)state;
    for (int round = 0; round < 20000; round++) {
        struct scale scale = {.logarithmic = round % 2};
        double values[] = {pick_value(&random), pick_value(&random)};

        scale_include(&scale, values[0]);
        scale_include(&scale, values[1]);
        scale_round(&scale);

        assert_in_range(scale.tick_count, 2, 8);
        assert_near(scale_position(&scale, scale_tick(&scale, scale.tick_count - 1)), 1, 1e-5);
        for (size_t i = 0; i < 2; i++) {
            if (scale_can_show(&scale, values[i]))
                assert_near(scale_position(&scale, values[i]), 0.5, 0.50001);
        }
    }
    assert_string_equal(scale_label(999.7, 3).text, "1k");
    assert_string_equal(scale_label(2500000, 3).text, "2.5M");
}

static void unwritable_path_is_refused_before_the_run(void **state)
{
    struct html_page *page = NULL;

    assert_int_equal(html_open(folder_path(*state, "absent/page.html"), "t", &page), -ENOENT);
    assert_contains(error_message(), "absent/page.html: cannot write the report");
    assert_int_equal(html_open(folder_path(*state, "."), "t", &page), -EISDIR);

    html_abandon(open_page(*state, "t"));
    assert_int_equal(folder_count(*state), 0);
}

static void failed_write_keeps_the_older_page(void **state)
{
    struct rlimit limit;

    folder_write_text(*state, "page.html", "older");
    struct html_page *page = open_page(*state, "t");

    signal(SIGXFSZ, SIG_IGN);
    assert_int_equal(getrlimit(RLIMIT_FSIZE, &limit), 0);
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &(struct rlimit){100, limit.rlim_max}), 0);
    int rc = html_finish(page);
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &limit), 0);

    assert_int_equal(rc, -EFBIG);
    assert_string_equal(folder_read(*state, "page.html", NULL), "older");
    assert_int_equal(folder_count(*state), 1);
}

static void page_is_written_through_a_link(void **state)
{
    const char *target = folder_write_text(*state, "target", "older");

    assert_int_equal(symlink(target, folder_path(*state, "page.html")), 0);
    assert_int_equal(html_finish(open_page(*state, "newer")), 0);
    assert_contains(folder_read(*state, "target", NULL), "<h1>newer</h1>");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_table_is_written_as_text_csv_and_json),
        cmocka_unit_test(json_nests_and_stays_valid_whatever_it_is_given),
        cmocka_unit_test(users_text_sends_no_control_codes_to_the_terminal),
        folder_test(users_text_stays_text_everywhere_on_the_page),
        folder_test(line_spans_the_frame_and_breaks_at_a_missing_point),
        folder_test(bars_are_in_proportion),
        cmocka_unit_test(scale_holds_its_values_with_a_few_ticks),
        folder_test(unwritable_path_is_refused_before_the_run),
        folder_test(failed_write_keeps_the_older_page),
        folder_test(page_is_written_through_a_link),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
