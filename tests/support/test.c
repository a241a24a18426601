#include "tests/support/test.h"

#include <math.h>
#include <stdbool.h>

/* cmake/tests.cmake gives ctest this as SKIP_RETURN_CODE. */
enum { EXIT_SKIPPED = 77 };

static bool has_skipped;

void note_skip(void)
{
    has_skipped = true;
}

int __real_main(int argc, char **argv);

int __wrap_main(int argc, char **argv)
{
    int status = __real_main(argc, argv);

    /* The status of a cmocka program counts its failures, and must not pass for a skip. */
    if (status == EXIT_SKIPPED)
        return EXIT_FAILURE;
    return status == 0 && has_skipped ? EXIT_SKIPPED : status;
}

void check_contains(const char *text, const char *part, const char *file, int line)
{
    if (strstr(text, part))
        return;
    print_error("\"%s\" is not in \"%s\"\n", part, text);
    _fail(file, line);
}

void check_near(double value, double expected, double tolerance, const char *file, int line)
{
    if (fabs(value - expected) <= tolerance)
        return;
    print_error("%g is not within %g of %g\n", value, tolerance, expected);
    _fail(file, line);
}
