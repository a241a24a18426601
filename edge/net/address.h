/* Socket addresses and ranges of them, as people write them. A parser returns 0, or -EINVAL with a
 * message that gives the cause. */
#pragma once

#include <netinet/in.h>
#include <stdbool.h>
#include <stddef.h>

struct address {
    union {
        struct sockaddr any;
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
    };
};

/* "HOST:PORT", "[IPV6]:PORT", ":PORT" or "PORT". No host means 127.0.0.1. */
int address_parse(const char *text, struct address *address);

socklen_t address_size(const struct address *address);
unsigned address_port(const struct address *address);

struct address_text {
    char text[INET6_ADDRSTRLEN + 8];
};

/* "127.0.0.1:80" or "[::1]:80", and the same without port or brackets. */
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
