#include "tests/support/child_process.h"

#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/support/require.h"

void *shared_new(size_t size)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

    require(memory != MAP_FAILED);
    return memory;
}

void shared_free(void *memory, size_t size)
{
    require(munmap(memory, size) == 0);
}

pid_t victim_start(void (*run)(void *context), void *context)
{
    pid_t parent = getpid();
    pid_t victim = fork();

    require(victim >= 0);
    if (victim)
        return victim;

    /* With cmocka's handlers, a child that faults would go on to run the remaining tests. */
    for (int number = 1; number < SIGRTMIN; number++)
        (void)signal(number, SIG_DFL);
    require(prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getppid() == parent);
    run(context);
    for (;;)
        pause();
}

void victim_await(pid_t victim, const _Atomic uint64_t *progress, uint64_t wanted)
{
    while (*progress < wanted) {
        require(waitpid(victim, NULL, WNOHANG) == 0);
        usleep(100);
    }
}

void victim_kill(pid_t victim)
{
    int status = 0;

    require(kill(victim, SIGKILL) == 0 && waitpid(victim, &status, 0) == victim);
    require(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
}
