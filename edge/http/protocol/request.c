#include "edge/http/protocol/request.h"

#include <ctype.h>

#include "base/bytes.h"

enum { MAX_METHOD_BYTES = 32 };

static unsigned trait_of(struct string_view name)
{
#define TRAIT(literal, trait)                                                                      \
    {                                                                                              \
        {literal, sizeof(literal) - 1}, trait                                                      \
    }
    static const struct {
        struct string_view name;
        unsigned trait;
    } traits[] = {
        TRAIT("Host", HAS_HOST),
        TRAIT("Authorization", HAS_AUTHORIZATION),
        TRAIT("Cookie", HAS_COOKIE),
        TRAIT("Cache-Control", HAS_CACHE_CONTROL),
        TRAIT("Pragma", HAS_CACHE_CONTROL),
        TRAIT("If-Match", HAS_CONDITION),
        TRAIT("If-None-Match", HAS_CONDITION),
        TRAIT("If-Modified-Since", HAS_CONDITION),
        TRAIT("If-Unmodified-Since", HAS_CONDITION),
        TRAIT("Range", HAS_RANGE),
        TRAIT("Connection", HAS_CONNECTION),
        TRAIT("Expect", HAS_EXPECT),
        TRAIT("Transfer-Encoding", HAS_TRANSFER_ENCODING),
        TRAIT("Content-Length", HAS_CONTENT_LENGTH),
    };

    for (size_t i = 0; i < COUNT_OF(traits); i++) {
        if (view_matches(name, traits[i].name))
            return traits[i].trait;
    }
    return 0;
}

struct refusal request_note_field(struct request *request, struct field field)
{
    unsigned trait = trait_of(field.name);
    bool is_repeated = request->traits & trait;

    request->traits |= trait;
    if (++request->field_count > MAX_REQUEST_FIELDS)
        return (struct refusal){431, "more than 100 fields"};
    if (is_repeated && (trait & (HAS_HOST | HAS_CONTENT_LENGTH | HAS_TRANSFER_ENCODING)))
        return (struct refusal){400, "Host, Content-Length or Transfer-Encoding is repeated"};

    if (trait == HAS_CONTENT_LENGTH &&
        (!view_to_number(field.value, &request->body_bytes) || request->body_bytes == INT64_MAX))
        return (struct refusal){400, "Content-Length is no length"};
    if (trait == HAS_TRANSFER_ENCODING && !view_is(field.value, "chunked"))
        return (struct refusal){400, "the only transfer coding is chunked"};
    if (trait == HAS_EXPECT && !view_is(field.value, "100-continue"))
        return (struct refusal){417, "the only expectation is 100-continue"};
    return (struct refusal){0};
}

struct string_view authority_host(struct string_view authority)
{
    const char *colon = authority.size ? memrchr(authority.at, ':', authority.size) : NULL;

    if (colon && authority.at[authority.size - 1] != ']')
        authority.size = (size_t)(colon - authority.at);
    return authority;
}

struct string_view authority_without_usual_port(struct string_view authority, bool is_secure)
{
    struct string_view host = authority_host(authority);
    struct string_view usual = is_secure ? VIEW(":443") : VIEW(":80");

    return view_equals(view_after(authority, host.size), usual) ? host : authority;
}

static bool is_authority(struct string_view authority)
{
    struct string_view host = authority_host(authority);
    bool is_v6 = host.size > 2 && host.at[0] == '[' && host.at[host.size - 1] == ']';
    uint64_t port = 0;

    for (size_t at = is_v6; at < host.size - is_v6; at++) {
        char letter = host.at[at];

        if (!isalnum((unsigned char)letter) && letter != '.' &&
            !(is_v6 ? letter == ':' : letter == '-' || letter == '_'))
            return false;
    }
    if (host.size == authority.size)
        return authority.size <= MAX_AUTHORITY_BYTES;
    return host.size && authority.size <= MAX_AUTHORITY_BYTES &&
           view_to_number(view_after(authority, host.size + 1), &port) && port <= UINT16_MAX;
}

/* The authority of an absolute target picks a site, as Host does. It is never connected to.
 * Returns false if the target is no URL with a host. */
static bool split_absolute_target(struct request *request)
{
    struct string_view rest = request->target;
    struct string_view scheme = view_split(&rest, ':');
    size_t size = 0;

    if ((!view_is(scheme, "http") && !view_is(scheme, "https")) || !view_skip(&rest, VIEW("//")))
        return false;

    while (size < rest.size && rest.at[size] != '/' && rest.at[size] != '?')
        size++;
    request->authority = (struct string_view){rest.at, size};
    if (size < rest.size)
        request->target = view_after(rest, size);
    else
        request->target = request_is(request, "OPTIONS") ? VIEW("*") : VIEW("/");
    return size > 0;
}

static bool target_begins_with(const struct request *request, char letter)
{
    return request->target.size && request->target.at[0] == letter;
}

struct refusal request_check(struct request *request)
{
    if (!field_is_token(request->method) || request->method.size > MAX_METHOD_BYTES)
        return (struct refusal){400, "the method is malformed"};
    if (request_is(request, "CONNECT") || request_is(request, "TRACE"))
        return (struct refusal){405, "CONNECT and TRACE are not served"};
    if (request->target.size > MAX_TARGET_BYTES)
        return (struct refusal){414, "the target is longer than 8 KiB"};

    for (size_t at = 0; at < request->target.size; at++) {
        unsigned char letter = (unsigned char)request->target.at[at];
        if (letter <= ' ' || letter == 0x7f || letter == '#')
            return (struct refusal){400, "the target has a character that must be escaped"};
    }

    bool is_host_valid = is_authority(request->authority);
    bool has_path = target_begins_with(request, '/') || split_absolute_target(request);
    if (!is_host_valid || !is_authority(request->authority))
        return (struct refusal){400, "the host is malformed"};

    bool is_for_server = view_is(request->target, "*") &&
                         (request_is(request, "OPTIONS") || request_is(request, "PURGE"));
    if (!is_for_server && !has_path)
        return (struct refusal){400, "the target is no path"};
    return (struct refusal){0};
}

bool request_max_forwards(const struct request *request, uint64_t *count)
{
    return request_is(request, "OPTIONS") &&
           view_to_number(fields_find(request->fields, VIEW("Max-Forwards")), count);
}

size_t request_size(const struct request *request)
{
    return request->method.size + target_begins_with(request, '?') + request->target.size +
           request->authority.size + request->fields.size;
}

static char *move_view(struct string_view *view, char *storage)
{
    if (view->size)
        memcpy(storage, view->at, view->size);
    view->at = storage;
    return storage + view->size;
}

void request_copy(struct request *to, const struct request *from, char *storage)
{
    *to = *from;

    char *rest = move_view(&to->authority, storage);
    view_copy_lower(to->authority, storage);

    to->authority = authority_without_usual_port(to->authority, to->is_secure);
    rest = move_view(&to->method, rest);

    char *target = rest;
    if (target_begins_with(to, '?'))
        *rest++ = '/';
    rest = move_view(&to->target, rest);
    to->target = (struct string_view){target, (size_t)(rest - target)};
    (void)move_view(&to->fields, rest);
}

bool request_is_websocket(const struct request *request)
{
    return (request->traits & HAS_CONNECTION) && request->version == 11 && !request->body_bytes &&
           request_is(request, "GET") &&
           fields_list_has(request->fields, VIEW("Upgrade"), VIEW("websocket")) &&
           fields_list_has(request->fields, VIEW("Connection"), VIEW("Upgrade"));
}
