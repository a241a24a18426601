#include "edge/net/systemd.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/error.h"
#include "base/units.h"

enum { MOST_SOCKETS = 1024 };

/* The variables are inherited too, so they may be meant for an ancestor. */
static bool has_sockets_for(int pid)
{
    const char *text = getenv("LISTEN_PID");
    uint64_t number = 0;

    return text && parse_count(text, &number) == 0 && number == (uint64_t)pid;
}

int systemd_socket_count(void)
{
    const char *text = getenv("LISTEN_FDS");
    uint64_t count = 0;

    if (!text || !has_sockets_for(getpid()))
        return 0;
    if (parse_count(text, &count) < 0 || count > MOST_SOCKETS)
        return fail(-EINVAL, "LISTEN_FDS=%.40s: expected a number up to %d", text, MOST_SOCKETS);
    return (int)count;
}

int systemd_adopt_sockets(int parent)
{
    char pid[16];

    (void)snprintf(pid, sizeof pid, "%d", getpid());
    return has_sockets_for(parent) && setenv("LISTEN_PID", pid, 1) < 0 ? fail_no_memory() : 0;
}

int systemd_notify(const char *state)
{
    const char *path = getenv("NOTIFY_SOCKET");
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t size = path ? strlen(path) : 0;

    if (!size)
        return 0;
    if (size >= sizeof address.sun_path || (path[0] != '/' && path[0] != '@'))
        return fail(-EINVAL, "NOTIFY_SOCKET=%.200s: not the address of a Unix socket", path);

    /* A leading @ stands for the NUL of an abstract address. */
    memcpy(address.sun_path, path, size);
    if (path[0] == '@')
        address.sun_path[0] = '\0';

    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    int rc = 0;
    if (fd < 0 || sendto(fd, state, strlen(state), MSG_NOSIGNAL, (struct sockaddr *)&address,
                         (socklen_t)(offsetof(struct sockaddr_un, sun_path) + size)) < 0)
        rc = fail_system(-errno, "cannot notify systemd at %s", path);
    if (fd >= 0)
        close(fd);
    return rc;
}
