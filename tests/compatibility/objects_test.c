/* What the server and `weir size` of 0.1.0 stored must still be of use. stored_objects.py wrote the
 * archive with that release, and has the checks. */
#include "tests/support/folder.h"
#include "tests/support/run.h"
#include "tests/support/test.h"

static const char archive[] = WEIR_SOURCE_DIR "/tests/compatibility/0.1.0-objects.tar.zst";
static const char script[] = WEIR_SOURCE_DIR "/tests/compatibility/stored_objects.py";

static void run_to_success(const char *const *arguments)
{
    struct run run = run_program(NULL, arguments);

    if (run.status != 0)
        fail_msg("%s", run.err);
    run_free(&run);
}

static void check(struct folder *folder, const char *name)
{
    const char *path = folder_path(folder, ".");

    run_to_success((const char *[]){"tar", "-x", "--zstd", "-f", archive, "-C", path, NULL});
    run_to_success((const char *[]){"python3", "-B", script, name, WEIR_PROGRAM, path, NULL});
}

static void plain_varied_sliced_and_tagged_responses_are_hits(void **state)
{
    check(*state, "hits");
}

static void old_purges_hold_and_new_ones_reach_old_responses(void **state)
{
    check(*state, "purges");
}

static void responses_that_may_be_personal_go_to_the_origin_once(void **state)
{
    check(*state, "guesses");
}

static void memcached_items_keep_their_values_flags_and_expiry(void **state)
{
    check(*state, "items");
}

static void sketch_reads_as_before_and_merges_with_a_new_one(void **state)
{
    check(*state, "sketch");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(plain_varied_sliced_and_tagged_responses_are_hits),
        folder_test(old_purges_hold_and_new_ones_reach_old_responses),
        folder_test(responses_that_may_be_personal_go_to_the_origin_once),
        folder_test(memcached_items_keep_their_values_flags_and_expiry),
        folder_test(sketch_reads_as_before_and_merges_with_a_new_one),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
