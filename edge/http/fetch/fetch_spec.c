#include "edge/http/fetch/fetch_spec.h"

#include <inttypes.h>

#include "edge/http/rules/rewrite.h"
#include "edge/http/rules/validators.h"

enum { MAX_HOPS = 8 };

static const char *const conditions[] = {"If-Modified-Since", "If-None-Match", "If-Range", "Range",
                                         NULL};

/* An origin may build links from these, so a stranger's could poison the cache. */
static const char *const forwarding[] = {"Forwarded",
                                         "X-Forwarded-Host",
                                         "X-Forwarded-Port",
                                         "X-Forwarded-Prefix",
                                         "X-Forwarded-Scheme",
                                         "X-Real-IP",
                                         NULL};

static void copy_client_fields(const struct fetch_spec *spec, struct buffer *fields)
{
    static const char *const replaced[] = {
        "Expect", "Host", "Proxy", "X-Forwarded-For", "X-Forwarded-Proto", NULL};
    struct buffer end_to_end = {0};
    uint64_t forwards = 0;
    bool counts_forwards = request_max_forwards(&spec->client->request, &forwards) && forwards;

    fields_copy_end_to_end(&end_to_end, spec->client->request.fields, replaced);
    fields->has_failed |= end_to_end.has_failed;

    struct string_view rest =
        end_to_end.has_failed ? (struct string_view){0} : view_of_buffer(&end_to_end);
    for (struct field field; fields_next(&rest, &field);) {
        if (counts_forwards && view_is(field.name, "Max-Forwards"))
            buffer_printf(fields, "Max-Forwards: %" PRIu64 "\r\n", forwards - 1);
        else if ((spec->kind == FETCH_VERBATIM || !field_is_among(field.name, conditions)) &&
                 (spec->client->is_trusted || !field_is_among(field.name, forwarding)))
            fields_add(fields, field.name, field.value);
    }
    buffer_free(&end_to_end);
}

static void add_forwarding(const struct client *client, struct buffer *fields)
{
    const struct request *request = &client->request;
    struct members earlier = members_of(request->fields, VIEW("X-Forwarded-For"));

    buffer_append_text(fields, "X-Forwarded-For: ");
    for (struct string_view address; client->is_trusted && members_next(&earlier, &address);)
        buffer_printf(fields, "%.*s, ", VIEW_ARGUMENTS(address));
    buffer_printf(fields, "%s\r\nX-Forwarded-Proto: %s\r\nVia: %s weir\r\n",
                  address_format_host(&client->peer).text, request->is_secure ? "https" : "http",
                  request->version == 20   ? "2"
                  : request->version == 11 ? "1.1"
                                           : "1.0");
}

static void add_range(const struct fetch_spec *spec, struct buffer *fields)
{
    buffer_printf(fields, "Range: bytes=%" PRIu64 "-", spec->slice * SLICE_BYTES);
    if (spec->last_slice < INT64_MAX / SLICE_BYTES)
        buffer_append_number(fields, (spec->last_slice + 1) * SLICE_BYTES - 1);
    buffer_append_text(fields, "\r\n");
}

void fetch_spec_write_fields(const struct fetch_spec *spec, struct buffer *fields)
{
    const struct client *client = spec->client;
    struct string_view host =
        client->site->origin_host ? view_of(client->site->origin_host) : client->request.authority;

    if (host.size)
        fields_add(fields, VIEW("Host"), host);
    copy_client_fields(spec, fields);
    add_forwarding(client, fields);

    if (spec->kind == FETCH_SLICE || spec->kind == FETCH_RESUME)
        add_range(spec, fields);

    /* A resumption has no If-Range, to which a 206 may leave out the validator that is compared. */
    if ((spec->kind == FETCH_WHOLE || spec->kind == FETCH_SLICE) && entry_exists(spec->known) &&
        !spec->is_unconditional)
        validators_ask(fields, spec->known->fields);
    rewrite_origin_fields(client->site, fields);
}

bool fetch_spec_hides_fields(const struct request *request)
{
    static const char *const usual[] = {"close", "HTTP2-Settings", "keep-alive",
                                        "TE",    "Upgrade",        NULL};
    struct members options = members_of(request->fields, VIEW("Connection"));

    for (struct string_view option;
         (request->traits & HAS_CONNECTION) && members_next(&options, &option);) {
        if (!field_is_among(option, usual))
            return true;
    }
    return false;
}

bool fetch_spec_hides_vary(const struct client *client, struct string_view response_fields)
{
    struct members names = members_of(response_fields, VIEW("Vary"));

    for (struct string_view name; members_next(&names, &name);) {
        if (view_is(name, "X-Forwarded-For") ||
            (!client->is_trusted && field_is_among(name, forwarding) &&
             fields_find(client->request.fields, name).at))
            return true;
    }
    return false;
}

bool fetch_spec_is_looping(const struct request *request)
{
    struct members hops = members_of(request->fields, VIEW("Via"));
    unsigned count = 0;

    for (struct string_view hop; members_next(&hops, &hop);) {
        (void)view_split(&hop, ' ');
        count += view_is(hop, "weir");
    }
    return count >= MAX_HOPS;
}
