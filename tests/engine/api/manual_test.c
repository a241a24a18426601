/* The reference pages have a row for each entry of the library's tables, in the tables' words.
 * A failure prints the row to paste. */
#include <stdio.h>

#include "engine/weir.h"
#include "tests/support/test.h"

static void expect_row(const char *page, const char *name, const char *second, const char *third)
{
    FILE *file = fopen(page, "re");
    char wanted[512];
    char line[512];
    int found = 0;

    assert_non_null(file);
    snprintf(wanted, sizeof wanted, "| `%s` | %s | %s |\n", name, second, third);
    while (fgets(line, sizeof line, file))
        found += strcmp(line, wanted) == 0;
    fclose(file);

    if (found != 1)
        fail_msg("%s should have this row once:\n%s", page, wanted);
}

static void every_option_is_documented(void **state)
{
    (void)state;
    for (size_t i = 0; weir_option_name(i); i++)
        expect_row(WEIR_SOURCE_DIR "/docs/reference/options.md", weir_option_name(i),
                   weir_option_help(i), weir_option_default(i));
}

static void every_statistic_is_documented(void **state)
{
    (void)state;
    for (size_t i = 0; weir_stat_name(i); i++)
        expect_row(WEIR_SOURCE_DIR "/docs/reference/statistics.md", weir_stat_name(i),
                   weir_stat_is_counter(i) ? "counter" : "gauge", weir_stat_help(i));
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(every_option_is_documented),
                                       cmocka_unit_test(every_statistic_is_documented)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
