/* Prints a port on loopback that nothing uses, for a server that cannot choose its own. */
#include <stdio.h>

#include "tests/support/server.h"

int main(void)
{
    uint16_t port = 0;

    (void)loopback_bind(&port);
    return printf("%u\n", port) < 0;
}
