#include "edge/process.h"

#include <inttypes.h>
#include <malloc.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/error.h"
#include "edge/net/memory_quota.h"

static void raise_descriptor_limit(const struct settings *settings,
                                   void (*note)(const char *format, ...))
{
    /* For the clients, their share of connections to origins, and the server itself. */
    uint64_t wanted = settings->max_connections * 3 / 2 + 16 * settings->threads + 128;
    struct rlimit limit;

    /* A forwarded request takes one more on each of two nodes. */
    if (settings->cluster)
        wanted += 2 * settings->max_connections;

    if (getrlimit(RLIMIT_NOFILE, &limit) < 0)
        return;

    uint64_t allowed = limit.rlim_cur;
    limit.rlim_cur = limit.rlim_max;
    if (setrlimit(RLIMIT_NOFILE, &limit) == 0)
        allowed = limit.rlim_cur;
    if (allowed < wanted)
        note("max_connections may need %" PRIu64 " descriptors, and ulimit -n allows %" PRIu64,
             wanted, allowed);
}

int process_prepare(const struct settings *settings, void (*note)(const char *format, ...))
{
    sigset_t signals;

    /* Buffers of a few hundred KiB come and go with each response. Mapping each one, or trimming
     * the heap after each, would cost more than the rest of a hit. A failure here is harmless. */
    (void)mallopt(M_MMAP_THRESHOLD, (int)MIB);
    (void)mallopt(M_TRIM_THRESHOLD, (int)(8 * MIB));
    memory_quota_set_limit(settings->buffer_memory);
    raise_descriptor_limit(settings, note);

    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGHUP);
    if (signal(SIGPIPE, SIG_IGN) == SIG_ERR || sigprocmask(SIG_BLOCK, &signals, NULL) < 0)
        return fail_system(-errno, "cannot take over the signals");

    int fd = signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK);
    return fd < 0 ? fail_system(-errno, "cannot take over the signals") : fd;
}

int process_take_signal(int fd)
{
    struct signalfd_siginfo info;

    return read(fd, &info, sizeof info) == sizeof info ? (int)info.ssi_signo : 0;
}
