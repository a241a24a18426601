#include "edge/net/proxy_protocol.h"

#include <arpa/inet.h>
#include <errno.h>

#include "base/bytes.h"

/* Whether `input` begins with `signature`, as far as it goes. */
static bool may_begin_with(struct string_view input, struct string_view signature)
{
    return !input.size || memcmp(input.at, signature.at, MIN(input.size, signature.size)) == 0;
}

/* ---- Version 1: "PROXY TCP4 CLIENT SERVER CLIENT_PORT SERVER_PORT\r\n" ---- */

enum { V1_MAX_BYTES = 107 };

#define V1_SIGNATURE VIEW("PROXY ")

static bool parse_endpoint(int family, struct string_view host, struct string_view port,
                           struct address *address)
{
    char text[INET6_ADDRSTRLEN] = "";
    uint64_t number = 0;

    if (!host.size || host.size >= sizeof text || memchr(host.at, '\0', host.size) ||
        !view_to_number(port, &number) || number > UINT16_MAX)
        return false;
    memcpy(text, host.at, host.size);

    if (family == AF_INET) {
        *address =
            (struct address){.v4 = {.sin_family = AF_INET, .sin_port = htons((uint16_t)number)}};
        return inet_pton(AF_INET, text, &address->v4.sin_addr) == 1;
    }
    *address =
        (struct address){.v6 = {.sin6_family = AF_INET6, .sin6_port = htons((uint16_t)number)}};
    return inet_pton(AF_INET6, text, &address->v6.sin6_addr) == 1;
}

static bool parse_v1_words(struct string_view rest, struct address *client)
{
    struct string_view protocol = view_split(&rest, ' ');
    struct string_view words[4];
    struct address source;
    struct address destination;

    if (view_equals(protocol, VIEW("UNKNOWN")))
        return true;

    int family = view_equals(protocol, VIEW("TCP4")) ? AF_INET : AF_INET6;
    if (family == AF_INET6 && !view_equals(protocol, VIEW("TCP6")))
        return false;

    for (size_t i = 0; i < COUNT_OF(words); i++)
        words[i] = view_split(&rest, ' ');
    if (rest.at || !parse_endpoint(family, words[0], words[2], &source) ||
        !parse_endpoint(family, words[1], words[3], &destination))
        return false;

    *client = source;
    return true;
}

static ssize_t parse_v1(struct string_view input, struct address *client)
{
    const char *end = input.size ? memchr(input.at, '\n', MIN(input.size, V1_MAX_BYTES)) : NULL;

    if (!end)
        return input.size < V1_MAX_BYTES ? 0 : -EPROTO;
    if (end[-1] != '\r')
        return -EPROTO;

    struct string_view line = {input.at, (size_t)(end - 1 - input.at)};
    return parse_v1_words(view_after(line, V1_SIGNATURE.size), client) ? end + 1 - input.at
                                                                       : -EPROTO;
}

/* ---- Version 2 ----
 *
 *   | signature, 12 | version and command, 1 | family and transport, 1 | size of the rest, 2 |
 *   | client's host | server's host | client's port, 2 | server's port, 2 | extensions |
 */

enum { V2_FIXED_BYTES = 16, V2_PORTS_BYTES = 4 };
enum { V2_LOCAL = 0x20, V2_PROXY = 0x21, V2_TCP4 = 0x11, V2_TCP6 = 0x21 };
enum { V2_LAST_FAMILY = 3, V2_LAST_TRANSPORT = 2 };

#define V2_SIGNATURE VIEW("\r\n\r\n\0\r\nQUIT\n")

static bool parse_v2_addresses(uint8_t protocol, struct string_view body, struct address *client)
{
    size_t host_bytes = protocol == V2_TCP4 ? sizeof(struct in_addr) : sizeof(struct in6_addr);

    if (protocol != V2_TCP4 && protocol != V2_TCP6)
        return protocol >> 4 <= V2_LAST_FAMILY && (protocol & 0xf) <= V2_LAST_TRANSPORT;
    if (body.size < 2 * host_bytes + V2_PORTS_BYTES)
        return false;

    if (protocol == V2_TCP4) {
        *client = (struct address){.v4.sin_family = AF_INET};
        memcpy(&client->v4.sin_addr, body.at, host_bytes);
        memcpy(&client->v4.sin_port, body.at + 2 * host_bytes, sizeof(in_port_t));
    } else {
        *client = (struct address){.v6.sin6_family = AF_INET6};
        memcpy(&client->v6.sin6_addr, body.at, host_bytes);
        memcpy(&client->v6.sin6_port, body.at + 2 * host_bytes, sizeof(in_port_t));
    }
    return true;
}

static ssize_t parse_v2(struct string_view input, struct address *client)
{
    if (input.size < V2_FIXED_BYTES)
        return 0;

    const uint8_t *fixed = (const uint8_t *)input.at + V2_SIGNATURE.size;
    struct string_view body = {input.at + V2_FIXED_BYTES, (size_t)fixed[2] << 8 | fixed[3]};
    size_t size = V2_FIXED_BYTES + body.size;

    if ((fixed[0] != V2_LOCAL && fixed[0] != V2_PROXY) || size > PROXY_HEADER_MAX_BYTES)
        return -EPROTO;
    if (input.size < size)
        return 0;
    return fixed[0] == V2_LOCAL || parse_v2_addresses(fixed[1], body, client) ? (ssize_t)size
                                                                              : -EPROTO;
}

ssize_t proxy_header_parse(struct string_view input, struct address *client)
{
    if (may_begin_with(input, V1_SIGNATURE))
        return parse_v1(input, client);
    return may_begin_with(input, V2_SIGNATURE) ? parse_v2(input, client) : -EPROTO;
}
