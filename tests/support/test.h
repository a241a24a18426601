/* cmocka, with the headers that it needs before it. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* The name `fail` belongs to base/error.h: tests use fail_msg. */
#pragma push_macro("fail")
#undef fail
#include <cmocka.h>
#undef fail
#pragma pop_macro("fail")

/* The analyzer cannot see that a failed assertion leaves the test. */
#ifdef __clang_analyzer__
#undef assert_true
#undef assert_false
#undef assert_non_null
#undef assert_int_equal
#undef fail_msg
#define assert_true(condition) ((condition) ? (void)0 : abort())
#define assert_false(condition) assert_true(!(condition))
#define assert_non_null(pointer) assert_true((pointer) != NULL)
#define assert_int_equal(a, b) assert_true((uintmax_t)(a) == (uintmax_t)(b))
#define fail_msg(...) (print_error(__VA_ARGS__), abort())
#else
#undef fail_msg
#define fail_msg(...) (print_error(__VA_ARGS__), print_error("\n"), _fail(__FILE__, __LINE__))
#endif

/* cmocka counts a skipped case as a success. With this, a program in which a case skips and none
 * fails exits with the status that ctest shows as skipped. */
#undef skip
#define skip() (note_skip(), _skip(__FILE__, __LINE__))

void note_skip(void);

/* A test that tries every one of many like cases takes only each so many under a sanitizer. */
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
enum { TEST_STRIDE = 5 };
#else
enum { TEST_STRIDE = 1 };
#endif

#define assert_contains(text, part) check_contains((text), (part), __FILE__, __LINE__)

#define assert_near(value, expected, tolerance)                                                    \
    check_near((value), (expected), (tolerance), __FILE__, __LINE__)

void check_contains(const char *text, const char *part, const char *file, int line);
void check_near(double value, double expected, double tolerance, const char *file, int line);
