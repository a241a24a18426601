/* Runs each configuration of packaging/examples with real programs. examples.py has the steps. */
#include "tests/support/folder.h"
#include "tests/support/run.h"
#include "tests/support/test.h"

static void run_example(const char *name)
{
    static const char script[] = WEIR_SOURCE_DIR "/tests/edge/examples.py";
    struct folder *folder = folder_new();
    struct run run = run_program(NULL, (const char *[]){"/usr/bin/python3", script, WEIR_PROGRAM,
                                                        name, folder_path(folder, "work"), NULL});

    folder_free(folder);
    if (run.status != 0)
        fail_msg("%s%s", run.out, run.err);
    run_free(&run);
}

static void mediawiki_shares_anonymous_pages_and_no_others(void **state)
{
    (void)state;
    run_example("mediawiki");
}

static void apt_sees_new_releases_and_fetches_each_package_once(void **state)
{
    (void)state;
    run_example("apt-mirror");
}

static void hls_viewers_share_segments_and_follow_a_live_playlist(void **state)
{
    (void)state;
    run_example("hls");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(mediawiki_shares_anonymous_pages_and_no_others),
        cmocka_unit_test(apt_sees_new_releases_and_fetches_each_package_once),
        cmocka_unit_test(hls_viewers_share_segments_and_follow_a_live_playlist),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
