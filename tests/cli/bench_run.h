/* Runs `weir bench` on a job in a test's own text. */
#pragma once

#include "tests/support/folder.h"
#include "tests/support/run.h"
#include "tests/support/test.h"

/* Flags may follow the text. */
#define run_bench(folder, text, ...)                                                               \
    run_weir("bench", folder_write_text((folder), "job.fio", (text)), __VA_ARGS__)

/* The same with JSON output; it must succeed. */
#define bench_json(folder, ...) succeeded(run_bench((folder), __VA_ARGS__, "--output-format=json"))

static inline struct run succeeded(struct run run)
{
    if (run.status != 0)
        fail_msg("status %d: %s", run.status, run.err);
    return run;
}

/* `condition` is in jq's language. */
static inline void assert_json(const struct run *run, const char *condition)
{
    char filter[1024];

    snprintf(filter, sizeof filter, "if (%s) == true then 1 else 0 end", condition);
    if (run_json_number(run, filter) < 1)
        fail_msg("%s does not hold of %s", condition, run->out);
}

/* Frees the run. */
static inline void assert_bad_input(struct run run, const char *message)
{
    assert_contains(run.err, message);
    assert_string_equal(run.out, "");
    assert_int_equal(run.status, 2);
    run_free(&run);
}
