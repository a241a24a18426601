#include "edge/http/fetch/fetch_spec.h"

#include <inttypes.h>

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

static void copy_client_fields(const struct plan *plan, struct buffer *fields)
{
    static const char *const replaced[] = {
        "Expect", "Host", "Proxy", "X-Forwarded-For", "X-Forwarded-Proto", NULL};
    struct buffer end_to_end = {0};
    uint64_t forwards = 0;
    bool counts_forwards = request_max_forwards(&plan->client->request, &forwards) && forwards;

    fields_copy_end_to_end(&end_to_end, plan->client->request.fields, replaced);
    fields->has_failed |= end_to_end.has_failed;

    struct view rest = end_to_end.has_failed ? (struct view){0} : view_of_buffer(&end_to_end);
    for (struct field field; fields_next(&rest, &field);) {
        if (counts_forwards && view_is(field.name, "Max-Forwards"))
            buffer_printf(fields, "Max-Forwards: %" PRIu64 "\r\n", forwards - 1);
        else if ((plan->kind == PLAN_VERBATIM || !field_is_among(field.name, conditions)) &&
                 (plan->client->is_trusted || !field_is_among(field.name, forwarding)))
            fields_add(fields, field.name, field.value);
    }
    buffer_free(&end_to_end);
}

static void add_forwarding(const struct client *client, struct buffer *fields)
{
    const struct request *request = &client->request;
    struct members earlier = members_of(request->fields, VIEW("X-Forwarded-For"));

    buffer_append_text(fields, "X-Forwarded-For: ");
    for (struct view address; client->is_trusted && members_next(&earlier, &address);)
        buffer_printf(fields, "%.*s, ", VIEW_ARGUMENTS(address));
    buffer_printf(fields, "%s\r\nX-Forwarded-Proto: %s\r\nVia: %s weir\r\n",
                  address_format_host(&client->peer).text, request->is_secure ? "https" : "http",
                  request->version == 20   ? "2"
                  : request->version == 11 ? "1.1"
                                           : "1.0");
}

static void add_range(const struct plan *plan, struct buffer *fields)
{
    buffer_printf(fields, "Range: bytes=%" PRIu64 "-", plan->slice * SLICE_BYTES);
    if (plan->last_slice < INT64_MAX / SLICE_BYTES)
        buffer_append_number(fields, (plan->last_slice + 1) * SLICE_BYTES - 1);
    buffer_append_text(fields, "\r\n");
}

void plan_write_fields(const struct plan *plan, struct buffer *fields)
{
    const struct client *client = plan->client;
    struct view host =
        client->site->origin_host ? view_of(client->site->origin_host) : client->request.authority;

    if (host.size)
        fields_add(fields, VIEW("Host"), host);
    copy_client_fields(plan, fields);
    add_forwarding(client, fields);

    if (plan->kind == PLAN_SLICE || plan->kind == PLAN_RESUME)
        add_range(plan, fields);

    /* A resumption has no If-Range, to which a 206 may leave out the validator that is compared. */
    if ((plan->kind == PLAN_WHOLE || plan->kind == PLAN_SLICE) && entry_exists(plan->known))
        validators_ask(fields, plan->known->fields);
}

bool plan_hides_fields(const struct request *request)
{
    static const char *const usual[] = {"close", "HTTP2-Settings", "keep-alive",
                                        "TE",    "Upgrade",        NULL};
    struct members options = members_of(request->fields, VIEW("Connection"));

    for (struct view option;
         (request->traits & HAS_CONNECTION) && members_next(&options, &option);) {
        if (!field_is_among(option, usual))
            return true;
    }
    return false;
}

bool plan_hides_vary(const struct client *client, struct view response_fields)
{
    struct members names = members_of(response_fields, VIEW("Vary"));

    for (struct view name; members_next(&names, &name);) {
        if (view_is(name, "X-Forwarded-For") ||
            (!client->is_trusted && field_is_among(name, forwarding) &&
             fields_find(client->request.fields, name).at))
            return true;
    }
    return false;
}

bool plan_is_looping(const struct request *request)
{
    struct members hops = members_of(request->fields, VIEW("Via"));
    unsigned count = 0;

    for (struct view hop; members_next(&hops, &hop);) {
        (void)view_split(&hop, ' ');
        count += view_is(hop, "weir");
    }
    return count >= MAX_HOPS;
}
