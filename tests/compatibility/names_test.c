/* Each public name that a release offered, as its VERSION.names lists them, is still offered. */
#include <glob.h>
#include <libgen.h>
#include <stdbool.h>

#include "tests/support/run.h"
#include "tests/support/test.h"

static const char script[] = WEIR_SOURCE_DIR "/tests/compatibility/public_names.py";

static bool has_line(const char *text, const char *line)
{
    for (const char *at = text; (at = strstr(at, line)); at++) {
        if (at == text || at[-1] == '\n')
            return true;
    }
    return false;
}

static void check_list(const char *path, const char *offered)
{
    FILE *list = fopen(path, "r");
    unsigned count = 0;
    unsigned missing = 0;

    assert_non_null(list);
    for (char line[256]; fgets(line, sizeof line, list); count++) {
        if (!has_line(offered, line)) {
            print_error("no longer offered: %s", line);
            missing++;
        }
    }
    fclose(list);
    assert_true(count > 0);
    assert_int_equal(missing, 0);
}

static void names_of_earlier_releases_are_still_offered(void **state)
{
    char program[] = WEIR_PROGRAM;
    glob_t lists;

    /* Python cannot load a library that was built with a sanitizer. */
    (void)state;
    if (TEST_STRIDE > 1)
        skip();

    struct run run =
        run_program(NULL, (const char *[]){"python3", "-B", script, dirname(program), NULL});
    if (run.status != 0)
        fail_msg("%s", run.err);

    assert_int_equal(glob(WEIR_SOURCE_DIR "/tests/compatibility/*.names", 0, NULL, &lists), 0);
    for (size_t i = 0; i < lists.gl_pathc; i++)
        check_list(lists.gl_pathv[i], run.out);
    globfree(&lists);
    run_free(&run);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(names_of_earlier_releases_are_still_offered),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
