/* The manual agrees with the product: its generated lists, the names in it, and its guides. */
#include <glob.h>
#include <libgen.h>

#include "tests/support/run.h"
#include "tests/support/test.h"

static const char *build_folder;

static void expect_success(const char *script, const char *first, const char *second)
{
    struct run run =
        run_program(NULL, (const char *[]){"python3", "-B", script, first, second, NULL});

    if (run.status != 0)
        fail_msg("%s%s", run.out, run.err);
    run_free(&run);
}

/* A library that was built with a sanitizer loads only into programs that were too. */
static void skip_under_sanitizers(void)
{
    if (TEST_STRIDE > 1)
        skip();
}

static void generated_parts_are_current(void **state)
{
    (void)state;
    skip_under_sanitizers();
    expect_success(WEIR_SOURCE_DIR "/scripts/docs", "--check", build_folder);
}

static void links_paths_and_identifiers_exist(void **state)
{
    (void)state;
    expect_success(WEIR_SOURCE_DIR "/tests/docs/check_names.py", NULL, NULL);
}

static void commands_of_the_guides_work(void **state)
{
    glob_t guides;

    (void)state;
    skip_under_sanitizers();
    assert_int_equal(glob(WEIR_SOURCE_DIR "/docs/guides/*.md", 0, NULL, &guides), 0);
    for (size_t i = 0; i < guides.gl_pathc; i++)
        expect_success(WEIR_SOURCE_DIR "/tests/docs/run_guide.py", build_folder,
                       guides.gl_pathv[i]);
    globfree(&guides);
}

int main(void)
{
    static char program[] = WEIR_PROGRAM;
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(generated_parts_are_current),
        cmocka_unit_test(links_paths_and_identifiers_exist),
        cmocka_unit_test(commands_of_the_guides_work),
    };

    build_folder = dirname(program);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
