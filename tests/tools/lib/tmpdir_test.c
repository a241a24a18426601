#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/error.h"
#include "tests/support/folder.h"
#include "tests/support/require.h"
#include "tests/support/test.h"
#include "tools/lib/cache/tmpdir.h"

/* Makes a tmpdir in `parent`, with a nested directory and a link that leads out of it. */
static struct tmpdir *new_filled_tmpdir(struct folder *parent)
{
    struct tmpdir *tmpdir = NULL;

    folder_write_text(parent, "bystander", "");
    require(setenv("TMPDIR", folder_path(parent, "."), 1) == 0);
    require(tmpdir_new(&tmpdir) == 0 && unsetenv("TMPDIR") == 0);

    require(chdir(tmpdir_path(tmpdir)) == 0 && mkdir("nested", 0700) == 0);
    require(symlink(folder_path(parent, "."), "nested/link") == 0 && chdir("/") == 0);
    require(folder_count(parent) == 2);
    return tmpdir;
}

static void folder_goes_with_its_contents_and_nothing_else(void **state)
{
    tmpdir_free(new_filled_tmpdir(*state));
    assert_int_equal(folder_count(*state), 1);
    assert_int_equal(access(folder_path(*state, "bystander"), F_OK), 0);
}

static void folder_goes_when_its_process_is_killed(void **state)
{
    int status = 0;

    /* Adopting the orphaned remover lets the test wait for it. */
    assert_int_equal(prctl(PR_SET_CHILD_SUBREAPER, 1), 0);
    if (fork() == 0) {
        new_filled_tmpdir(*state);
        raise(SIGKILL);
    }

    for (int ended = 0, killed = 0; ended < 2; ended++) {
        assert_true(wait(&status) > 0);
        killed += WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL;
        assert_true(ended == 0 || killed == 1);
    }
    assert_int_equal(folder_count(*state), 1);
}

static void missing_parent_is_named(void **state)
{
    struct tmpdir *tmpdir = NULL;

    assert_int_equal(setenv("TMPDIR", folder_path(*state, "absent"), 1), 0);
    assert_int_equal(tmpdir_new(&tmpdir), -ENOENT);
    assert_int_equal(unsetenv("TMPDIR"), 0);
    assert_contains(error_message(), "absent (set TMPDIR to another)");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(folder_goes_with_its_contents_and_nothing_else),
        folder_test(folder_goes_when_its_process_is_killed),
        folder_test(missing_parent_is_named),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
