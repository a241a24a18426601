#include "edge/http/protocol/forwarded.h"

#include <arpa/inet.h>

#include "base/bytes.h"
#include "edge/http/protocol/request.h"

static const char *const field_names[] = {"X-Forwarded-For", "Forwarded", "X-Real-IP"};

enum client_state { CLIENT_ABSENT, CLIENT_UNREADABLE, CLIENT_KNOWN };

static bool parse_host(struct string_view host, struct address *address)
{
    char text[INET6_ADDRSTRLEN] = "";

    if (!host.size || host.size >= sizeof text)
        return false;
    memcpy(text, host.at, host.size);

    *address = (struct address){.v6.sin6_family = AF_INET6};
    if (inet_pton(AF_INET6, text, &address->v6.sin6_addr) == 1)
        return true;
    address->v4.sin_family = AF_INET;
    return inet_pton(AF_INET, text, &address->v4.sin_addr) == 1;
}

static struct string_view unwrap(struct string_view text, char first, char last)
{
    bool is_wrapped = text.size >= 2 && text.at[0] == first && text.at[text.size - 1] == last;

    return is_wrapped ? (struct string_view){text.at + 1, text.size - 2} : text;
}

/* Takes an address with or without quotes, brackets and a port. */
static bool parse_node(struct string_view node, struct address *address)
{
    node = unwrap(node, '"', '"');
    return parse_host(node, address) || parse_host(unwrap(authority_host(node), '[', ']'), address);
}

/* The value of `for` in an element of Forwarded. It is empty if the element is malformed. */
static struct string_view node_of_element(struct string_view element)
{
    struct string_view node = {0};
    size_t quotes = 0;
    size_t nodes = 0;

    for (size_t at = 0; at < element.size; at++)
        quotes += element.at[at] == '"';
    for (struct string_view pair; view_next_part(&element, ';', &pair);) {
        if (view_is(view_split(&pair, '='), "for")) {
            node = pair;
            nodes++;
        }
    }
    return nodes == 1 && quotes % 2 == 0 ? node : (struct string_view){0};
}

static enum client_state find_client(const struct subnets *proxies, struct string_view fields,
                                     struct string_view name, struct address *client)
{
    enum client_state state = CLIENT_ABSENT;

    for (struct field field; fields_next(&fields, &field);) {
        /* Every comma splits, or a client's open quote would swallow what a proxy appended. */
        while (view_matches(field.name, name) && field.value.size) {
            struct string_view hop = view_trim(view_split(&field.value, ','));
            struct address address;

            if (!hop.size)
                continue;
            if (!parse_node(view_is(name, "Forwarded") ? node_of_element(hop) : hop, &address)) {
                state = CLIENT_UNREADABLE;
            } else if (state == CLIENT_ABSENT || !subnets_contain(proxies, &address)) {
                state = CLIENT_KNOWN;
                *client = address;
            }
        }
    }
    return state;
}

struct address forwarded_client(const struct subnets *proxies, const struct address *peer,
                                struct string_view fields)
{
    if (!subnets_contain(proxies, peer))
        return *peer;

    for (size_t i = 0; i < COUNT_OF(field_names); i++) {
        struct address client;

        if (find_client(proxies, fields, view_of(field_names[i]), &client) == CLIENT_KNOWN)
            return client;
    }
    return *peer;
}

bool forwarded_client_is_among(const struct subnets *allowed, const struct subnets *proxies,
                               const struct address *peer, struct string_view fields)
{
    bool is_forwarded = false;

    if (!subnets_contain(proxies, peer))
        return subnets_contain(allowed, peer);

    for (size_t i = 0; i < COUNT_OF(field_names); i++) {
        struct address client;
        enum client_state state = find_client(proxies, fields, view_of(field_names[i]), &client);

        if (state == CLIENT_UNREADABLE ||
            (state == CLIENT_KNOWN && !subnets_contain(allowed, &client)))
            return false;
        is_forwarded |= state == CLIENT_KNOWN;
    }
    return is_forwarded || subnets_contain(allowed, peer);
}
