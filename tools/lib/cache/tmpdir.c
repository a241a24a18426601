/* A child process does the removing. It waits on a socket whose other end only the parent has
 * use for, so it wakes both when it is told to and when the parent dies. */
#include "tools/lib/cache/tmpdir.h"

#include <ftw.h>
#include <limits.h>
#include <linux/magic.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/vfs.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/error.h"

struct tmpdir {
    char path[PATH_MAX];
    pid_t remover;
    int lifeline;
};

static bool is_in_memory(const char *path)
{
    struct statfs status;

    return statfs(path, &status) == 0 &&
           (status.f_type == TMPFS_MAGIC || status.f_type == RAMFS_MAGIC);
}

static const char *choose_parent(void)
{
    const char *chosen = getenv("TMPDIR");

    if (chosen && *chosen)
        return chosen;
    return access("/var/tmp", W_OK) == 0 && !is_in_memory("/var/tmp") ? "/var/tmp" : "/tmp";
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status;
    (void)kind;
    (void)place;
    remove(path);
    return 0;
}

static _Noreturn void remove_when_cut_off(const char *path, int lifeline)
{
    char byte = 0;

    /* Leave the terminal's signals, and hold none of the parent's pipes or locks. */
    setsid();
    dup2(lifeline, STDIN_FILENO);
    closefrom(STDOUT_FILENO);

    while (read(STDIN_FILENO, &byte, 1) < 0 && errno == EINTR)
        continue;
    _exit(nftw(path, remove_entry, 16, FTW_DEPTH | FTW_PHYS | FTW_MOUNT) != 0);
}

static int start_remover(struct tmpdir *tmpdir)
{
    int ends[2];

    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) < 0)
        return -errno;

    tmpdir->remover = fork();
    if (tmpdir->remover == 0)
        remove_when_cut_off(tmpdir->path, ends[0]);

    int rc = tmpdir->remover < 0 ? -errno : 0;
    close(ends[0]);
    if (rc < 0)
        close(ends[1]);
    tmpdir->lifeline = ends[1];
    return rc;
}

static int make_folder(struct tmpdir *tmpdir, const char *parent)
{
    if (snprintf(tmpdir->path, sizeof tmpdir->path, "%s/weir-XXXXXX", parent) >= PATH_MAX)
        return -ENAMETOOLONG;
    if (!mkdtemp(tmpdir->path))
        return -errno;

    int rc = start_remover(tmpdir);
    if (rc < 0)
        rmdir(tmpdir->path);
    return rc;
}

int tmpdir_new(struct tmpdir **tmpdir)
{
    const char *parent = choose_parent();
    struct tmpdir *made = calloc(1, sizeof *made);
    sigset_t all;
    sigset_t before;

    if (!made)
        return fail_no_memory();

    /* No signal may come between the directory and its remover, which keeps them blocked. */
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    int rc = make_folder(made, parent);
    pthread_sigmask(SIG_SETMASK, &before, NULL);

    if (rc < 0) {
        free(made);
        return fail_system(rc, "cannot make a temporary folder in %s (set TMPDIR to another)",
                           parent);
    }
    *tmpdir = made;
    return 0;
}

void tmpdir_free(struct tmpdir *tmpdir)
{
    if (!tmpdir)
        return;

    /* Closing alone would not do while a forked child has a copy of the descriptor. */
    shutdown(tmpdir->lifeline, SHUT_RDWR);
    close(tmpdir->lifeline);
    while (waitpid(tmpdir->remover, NULL, 0) < 0 && errno == EINTR)
        continue;
    free(tmpdir);
}

const char *tmpdir_path(const struct tmpdir *tmpdir)
{
    return tmpdir->path;
}

bool tmpdir_is_in_memory(const struct tmpdir *tmpdir)
{
    return is_in_memory(tmpdir->path);
}
