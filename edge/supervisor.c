#include "edge/supervisor.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/error.h"
#include "edge/net/systemd.h"
#include "edge/process.h"

/* As a shell reports the end of a process by a signal. */
enum { STATUS_OF_SIGNAL = 128 };

/* Returns the status to exit with. The pipe brings a byte from supervisor_dismiss, or closes when
 * the child exits. */
static int supervise(pid_t child, int signal_fd, int pipe_fd)
{
    struct pollfd ready[] = {{.fd = pipe_fd, .events = POLLIN},
                             {.fd = signal_fd, .events = POLLIN}};
    int status = 0;
    char byte = 0;

    while (poll(ready, COUNT_OF(ready), -1) < 0 || !ready[0].revents) {
        for (int number; (number = process_take_signal(signal_fd));)
            (void)kill(child, number);
    }
    if (read(pipe_fd, &byte, 1) == 1)
        return EXIT_SUCCESS;
    if (waitpid(child, &status, 0) < 0)
        return EXIT_FAILURE;
    return WIFEXITED(status) ? WEXITSTATUS(status) : STATUS_OF_SIGNAL + WTERMSIG(status);
}

static int begin_child(pid_t parent)
{
    if (prctl(PR_SET_PDEATHSIG, SIGKILL) < 0)
        return fail_system(-errno, "background_drain: cannot follow the main process");
    if (getppid() != parent)
        return fail(-ESRCH, "background_drain: the main process has ended");
    return systemd_adopt_sockets(parent);
}

int supervisor_start(int signal_fd)
{
    pid_t parent = getpid();
    int ends[2];

    if (pipe2(ends, O_CLOEXEC) < 0)
        return fail_system(-errno, "background_drain: cannot make a pipe");

    pid_t child = fork();
    if (child > 0) {
        close(ends[1]);
        _exit(supervise(child, signal_fd, ends[0]));
    }

    int rc = child < 0 ? fail_system(-errno, "background_drain: cannot fork") : begin_child(parent);
    close(ends[0]);
    if (rc < 0)
        close(ends[1]);
    return rc < 0 ? rc : ends[1];
}

void supervisor_dismiss(int fd)
{
    /* If either fails, the main process stays until the drain ends. */
    if (prctl(PR_SET_PDEATHSIG, 0) == 0)
        (void)!write(fd, "", 1);
    close(fd);
}
