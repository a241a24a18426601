/* scripts/cluster, with packaging/haproxy.cfg in front of its nodes. */
#include "tests/support/http_scenario.h"

#define SCRIPT WEIR_SOURCE_DIR "/scripts/cluster --weir " WEIR_PROGRAM

static void each_suggestion_works_and_nothing_is_left_behind(void **state)
{
    (void)state;
    assert_ran(
        scenario_run("python3 " WEIR_SOURCE_DIR "/tests/scripts/try_cluster.py " WEIR_PROGRAM),
        "is gone");
}

static void a_mistake_is_named_before_anything_starts(void **state)
{
    static const char *const mistakes[][2] = {
        {"--orign http://a", "unknown argument --orign"},
        {"--origin", "--origin needs a value"},
        {"--port 80", "--port 80: expected a number from 1024"},
        {"--origin example.test", "origin=example.test: expected http://"},
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(mistakes); i++) {
        const struct run *run = scenario_run(SCRIPT " %s", mistakes[i][0]);

        assert_in_range(run->status, 1, 2);
        assert_contains(run->err, mistakes[i][1]);
        assert_null(strstr(run->out, "Starting"));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scenario_test(each_suggestion_works_and_nothing_is_left_behind),
        scenario_test(a_mistake_is_named_before_anything_starts),
    };

    return scenarios_run(tests);
}
