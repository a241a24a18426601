/* Socket addresses and ranges of them, as people write them. A parser returns 0, or -EINVAL with a
 * message that gives the cause. */
#pragma once

#include <netinet/in.h>
#include <stdbool.h>
#include <stddef.h>
#include <sys/un.h>

struct address {
    union {
        struct sockaddr any;
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
        struct sockaddr_un local;
    };
};

/* "HOST:PORT", "[IPV6]:PORT", ":PORT", "PORT" or "unix:PATH". No host means 127.0.0.1. */
int address_parse(const char *text, struct address *address);

socklen_t address_size(const struct address *address);

/* 0 for a Unix socket. */
unsigned address_port(const struct address *address);

static inline bool address_is_unix(const struct address *address)
{
    return address->any.sa_family == AF_UNIX;
}

/* Whether the host is 0.0.0.0 or [::]. */
bool address_is_wildcard(const struct address *address);

/* Whether the host is in 127.0.0.0/8, or is [::1]. */
bool address_is_loopback(const struct address *address);

bool address_equals(const struct address *a, const struct address *b);

struct address_text {
    char text[sizeof "unix:" + sizeof(struct sockaddr_un)];
};

/* "127.0.0.1:80", "[::1]:80" or "unix:PATH". The second leaves out the port and brackets. */
struct address_text address_format(const struct address *address);
struct address_text address_format_host(const struct address *address);

enum { MAX_SUBNETS = 64 };

/* An IPv4 subnet is kept in its IPv4-mapped form, which is how a dual-stack socket shows peers. */
struct subnets {
    struct {
        struct in6_addr base;
        unsigned bits;
    } list[MAX_SUBNETS];
    size_t count;
};

/* Adds "10.0.0.0/8", "::1/128" or a single address. */
int subnets_add(struct subnets *subnets, const char *text);
bool subnets_contain(const struct subnets *subnets, const struct address *address);
