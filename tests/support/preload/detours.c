/* A library for LD_PRELOAD that sends a process's connections through relays. A node's id is the
 * address that it binds, so no setting can put a relay between two peers.
 *
 * WEIR_TEST_DETOURS lists ports on loopback: with "7001>40001,7002>40002", a connection to 7001
 * goes to 40001. */
#include <dlfcn.h>
#include <netinet/in.h>
#include <stdlib.h>

static int (*next_connect)(int fd, const struct sockaddr *address, socklen_t size);
static const char *detours;

__attribute__((constructor)) static void set_up(void)
{
    *(void **)&next_connect = dlsym(RTLD_NEXT, "connect");
    detours = getenv("WEIR_TEST_DETOURS");
}

static uint16_t detour(uint16_t port)
{
    for (char *rest = (char *)detours; rest && *rest; rest += *rest == ',') {
        unsigned long from = strtoul(rest, &rest, 10);
        unsigned long to = strtoul(rest + 1, &rest, 10);

        if (from == port)
            return (uint16_t)to;
    }
    return port;
}

/* The label names the symbol, and avoids glibc's declaration, whose types are not ISO C. */
int detoured_connect(int fd, const struct sockaddr *address, socklen_t size) __asm__("connect");

int detoured_connect(int fd, const struct sockaddr *address, socklen_t size)
{
    if (address->sa_family != AF_INET)
        return next_connect(fd, address, size);

    struct sockaddr_in changed = *(const struct sockaddr_in *)address;
    changed.sin_port = htons(detour(ntohs(changed.sin_port)));
    return next_connect(fd, (const struct sockaddr *)&changed, sizeof changed);
}
