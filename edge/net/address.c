#include "edge/net/address.h"

#include <arpa/inet.h>
#include <netdb.h>
#include <stdio.h>
#include <strings.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/units.h"

enum { HOST_BYTES = 256, MAPPED_PREFIX_BYTES = 12 };

static int resolve(const char *host, const char *port, struct address *address)
{
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    struct addrinfo *found = NULL;

    int rc = getaddrinfo(host, port, &hints, &found);
    if (rc != 0 || !found)
        return fail(-EINVAL, "cannot find the address of \"%s\": %s", host, gai_strerror(rc));

    /* A name such as localhost has IPv4 and IPv6 addresses. More clients try IPv4. */
    const struct addrinfo *chosen = found;
    for (const struct addrinfo *each = found; each; each = each->ai_next) {
        if (each->ai_family == AF_INET && chosen->ai_family != AF_INET)
            chosen = each;
    }
    *address = (struct address){0};
    memcpy(address, chosen->ai_addr, MIN(chosen->ai_addrlen, sizeof *address));
    freeaddrinfo(found);
    return 0;
}

static int parse_path(const char *path, struct address *address)
{
    size_t size = strlen(path);

    if (!size || size >= sizeof address->local.sun_path)
        return fail(-EINVAL, "a socket's path has 1 to %zu bytes (write it as unix:/run/weir/http)",
                    sizeof address->local.sun_path - 1);

    *address = (struct address){.local.sun_family = AF_UNIX};
    memcpy(address->local.sun_path, path, size);
    return 0;
}

int address_parse(const char *text, struct address *address)
{
    if (strncasecmp(text, "unix:", strlen("unix:")) == 0)
        return parse_path(text + strlen("unix:"), address);

    const char *colon = strrchr(text, ':');
    const char *port = colon ? colon + 1 : text;
    size_t size = colon ? (size_t)(colon - text) : 0;
    char host[HOST_BYTES];
    uint64_t number = 0;

    if (parse_count(port, &number) < 0 || number > UINT16_MAX)
        return fail(-EINVAL, "no port from 0 to 65535 (write it as 127.0.0.1:8080)");
    if (size >= 2 && text[0] == '[' && text[size - 1] == ']') {
        text++;
        size -= 2;
    } else if (memchr(text, ':', size) || size >= sizeof host) {
        return fail(-EINVAL, "not an address (write it as 127.0.0.1:8080 or [::1]:8080)");
    }

    (void)snprintf(host, sizeof host, "%.*s", (int)size, text);
    return resolve(size ? host : "127.0.0.1", port, address);
}

static bool is_v4(const struct address *address)
{
    return address->any.sa_family == AF_INET;
}

socklen_t address_size(const struct address *address)
{
    if (address_is_unix(address))
        return sizeof address->local;
    return is_v4(address) ? sizeof address->v4 : sizeof address->v6;
}

unsigned address_port(const struct address *address)
{
    if (address_is_unix(address))
        return 0;
    return ntohs(is_v4(address) ? address->v4.sin_port : address->v6.sin6_port);
}

static struct in6_addr map_v4(struct in_addr v4)
{
    struct in6_addr mapped = {.s6_addr = {[10] = 0xff, [11] = 0xff}};

    memcpy(mapped.s6_addr + MAPPED_PREFIX_BYTES, &v4, sizeof v4);
    return mapped;
}

static struct in6_addr as_v6(const struct address *address)
{
    return is_v4(address) ? map_v4(address->v4.sin_addr) : address->v6.sin6_addr;
}

bool address_is_wildcard(const struct address *address)
{
    if (is_v4(address))
        return address->v4.sin_addr.s_addr == htonl(INADDR_ANY);
    return !address_is_unix(address) && IN6_IS_ADDR_UNSPECIFIED(&address->v6.sin6_addr);
}

bool address_is_loopback(const struct address *address)
{
    if (address_is_unix(address))
        return false;

    struct in6_addr host = as_v6(address);
    return IN6_IS_ADDR_V4MAPPED(&host) ? host.s6_addr[MAPPED_PREFIX_BYTES] == IN_LOOPBACKNET
                                       : IN6_IS_ADDR_LOOPBACK(&host);
}

bool address_equals(const struct address *a, const struct address *b)
{
    return strcmp(address_format(a).text, address_format(b).text) == 0;
}

struct address_text address_format_host(const struct address *address)
{
    struct address_text result = {"-"};
    struct in6_addr host = as_v6(address);

    if (address_is_unix(address))
        (void)snprintf(result.text, sizeof result.text, "unix:%.*s",
                       (int)sizeof address->local.sun_path, address->local.sun_path);
    else if (IN6_IS_ADDR_V4MAPPED(&host))
        (void)inet_ntop(AF_INET, host.s6_addr + MAPPED_PREFIX_BYTES, result.text, INET6_ADDRSTRLEN);
    else
        (void)inet_ntop(AF_INET6, &host, result.text, INET6_ADDRSTRLEN);
    return result;
}

struct address_text address_format(const struct address *address)
{
    struct address_text host = address_format_host(address);
    struct address_text result;

    if (address_is_unix(address))
        return host;
    (void)snprintf(result.text, sizeof result.text,
                   strchr(host.text, ':') ? "[%.45s]:%u" : "%.45s:%u", host.text,
                   address_port(address) & UINT16_MAX);
    return result;
}

int subnets_add(struct subnets *subnets, const char *text)
{
    size_t size = strcspn(text, "/");
    char host[HOST_BYTES];
    struct in6_addr base;
    struct in_addr v4;

    (void)snprintf(host, sizeof host, "%.*s", (int)MIN(size, HOST_BYTES - 1), text);
    bool is_short = inet_pton(AF_INET, host, &v4) == 1;
    if (is_short)
        base = map_v4(v4);
    else if (inet_pton(AF_INET6, host, &base) != 1)
        return fail(-EINVAL, "\"%.80s\" is no range of addresses (write it as 10.0.0.0/8)", text);

    unsigned width = is_short ? 32 : 128;
    uint64_t bits = width;
    if (text[size] && (parse_count(text + size + 1, &bits) < 0 || bits > width))
        return fail(-EINVAL, "\"%.80s\" needs a prefix length from 0 to %u", text, width);
    if (subnets->count == MAX_SUBNETS)
        return fail(-EINVAL, "more than %d ranges of addresses", MAX_SUBNETS);

    subnets->list[subnets->count].base = base;
    subnets->list[subnets->count++].bits = (unsigned)bits + 128 - width;
    return 0;
}

bool subnets_contain(const struct subnets *subnets, const struct address *address)
{
    struct in6_addr host = as_v6(address);

    for (size_t i = 0; i < subnets->count; i++) {
        const uint8_t *base = subnets->list[i].base.s6_addr;
        unsigned whole = subnets->list[i].bits / 8;
        unsigned rest = subnets->list[i].bits % 8;

        if (memcmp(base, host.s6_addr, whole) == 0 &&
            (!rest || (base[whole] ^ host.s6_addr[whole]) >> (8 - rest) == 0))
            return true;
    }
    return false;
}
