#include "cli/interrupt.h"

#include <signal.h>
#include <stdatomic.h>
#include <stddef.h>

/* Relaxed: the flag publishes nothing else. */
static atomic_bool requested;

static void request(int signal)
{
    (void)signal;
    atomic_store_explicit(&requested, true, memory_order_relaxed);
}

void interrupt_catch(void)
{
    struct sigaction action = {.sa_handler = request};
    struct sigaction hangup;

    sigaction(SIGTERM, &action, NULL);

    /* Under nohup, a hangup stays ignored. */
    if (sigaction(SIGHUP, NULL, &hangup) == 0 && hangup.sa_handler != SIG_IGN)
        sigaction(SIGHUP, &action, NULL);

    action.sa_flags = (int)SA_RESETHAND;
    sigaction(SIGINT, &action, NULL);
}

bool interrupt_requested(void)
{
    return atomic_load_explicit(&requested, memory_order_relaxed);
}
