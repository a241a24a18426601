#include "edge/http/rules/rewrite.h"

#include "edge/config/pattern.h"

/* ---- Cookies ---- */

static struct string_view name_of_pair(struct string_view pair)
{
    return view_trim(view_split(&pair, '='));
}

/* Some applications split cookies at commas or spaces too, so a name after one of those counts. */
static bool names_cookie(const char *patterns, struct string_view value)
{
    for (size_t at = 0, start = 0; at <= value.size; at++) {
        if (at < value.size && !strchr("; \t,", value.at[at]))
            continue;

        struct string_view name = name_of_pair((struct string_view){value.at + start, at - start});
        if (name.size && pattern_list_matches(patterns, name))
            return true;
        start = at + 1;
    }
    return false;
}

bool rewrite_has_bypass_cookie(const struct site *site, const struct request *request)
{
    struct string_view rest = request->fields;

    if (!site->bypass_cookies || !(request->traits & HAS_COOKIE))
        return false;
    for (struct field field; fields_next(&rest, &field);) {
        if (view_is(field.name, "Cookie") && names_cookie(site->bypass_cookies, field.value))
            return true;
    }
    return false;
}

static void copy_kept_cookies(const char *patterns, struct string_view value, struct buffer *to)
{
    while (value.at) {
        struct string_view pair = view_trim(view_split(&value, ';'));

        if (pair.size && pattern_list_matches(patterns, name_of_pair(pair))) {
            buffer_append_text(to, to->size ? "; " : "");
            buffer_append(to, pair.at, pair.size);
        }
    }
}

void rewrite_cookies(const struct site *site, struct request *request, struct buffer *storage)
{
    struct string_view rest = request->fields;
    struct buffer kept = {0};

    if (!(request->traits & HAS_COOKIE) || !rewrite_filters_cookies(site))
        return;

    for (struct field field; fields_next(&rest, &field);) {
        if (view_is(field.name, "Cookie"))
            copy_kept_cookies(site->keep_cookies, field.value, &kept);
        else
            fields_add(storage, field.name, field.value);
    }
    if (kept.size)
        fields_add(storage, VIEW("Cookie"), view_of_buffer(&kept));
    else
        request->traits &= ~(unsigned)HAS_COOKIE;

    storage->has_failed |= kept.has_failed;
    request->fields = view_of_buffer(storage);
    buffer_free(&kept);
}

/* ---- The query ---- */

/* Some origins split a query at semicolons too. Were "utm=1;page=2" left out of the key, a client
 * could store page 2 in the place of page 1. */
static bool is_ignored(const char *patterns, struct string_view parameter)
{
    return !memchr(parameter.at, ';', parameter.size) &&
           pattern_list_matches(patterns, name_of_pair(parameter));
}

struct string_view rewrite_key_target(const struct site *site, struct string_view target,
                                      struct buffer *storage)
{
    if (!site->ignore_query)
        return target;

    struct string_view query = target;
    struct string_view path = view_split(&query, '?');
    if (!query.at)
        return target;

    buffer_append(storage, path.at, path.size);
    for (const char *separator = "?"; query.at;) {
        struct string_view parameter = view_split(&query, '&');

        if (!is_ignored(site->ignore_query, parameter)) {
            buffer_append_text(storage, separator);
            buffer_append(storage, parameter.at, parameter.size);
            separator = "&";
        }
    }
    return view_of_buffer(storage);
}

/* ---- Header fields ---- */

static bool is_exempt(struct string_view name, bool is_error)
{
    return is_error && (view_is(name, "Cache-Control") || view_is(name, "Expires"));
}

static void copy_unnamed_fields(struct string_view rules, bool is_error, struct string_view fields,
                                struct buffer *to)
{
    for (struct field field; fields_next(&fields, &field);) {
        if (!fields_find(rules, field.name).at || is_exempt(field.name, is_error))
            fields_add(to, field.name, field.value);
    }
}

static void add_rules_fields(struct string_view rules, bool is_error, struct buffer *to)
{
    for (struct field field; fields_next(&rules, &field);) {
        if (field.value.size && !is_exempt(field.name, is_error))
            fields_add(to, field.name, field.value);
    }
}

void rewrite_origin_fields(const struct site *site, struct buffer *fields)
{
    struct buffer rewritten = {0};

    if (!site->origin_header || fields->has_failed)
        return;

    copy_unnamed_fields(view_of(site->origin_header), false, view_of_buffer(fields), &rewritten);
    add_rules_fields(view_of(site->origin_header), false, &rewritten);
    buffer_free(fields);
    *fields = rewritten;
}

void rewrite_response_fields(const struct site *site, unsigned status, struct string_view fields[2],
                             struct buffer *storage)
{
    if (!site->response_header)
        return;

    struct string_view rules = view_of(site->response_header);
    copy_unnamed_fields(rules, status >= 400, fields[0], storage);
    copy_unnamed_fields(rules, status >= 400, fields[1], storage);
    add_rules_fields(rules, status >= 400, storage);
    fields[0] = view_of_buffer(storage);
    fields[1] = VIEW("");
}

/* ---- The redirect ---- */

/* A client that names a port has reached this server directly, and needs the TLS listener's. */
void rewrite_https_url(const struct site *site, const struct request *request, struct buffer *to)
{
    const struct addresses *listeners = &site->settings->listen_tls;
    struct string_view authority = authority_without_usual_port(request->authority, false);
    struct string_view host = authority_host(authority);
    unsigned port =
        listeners->count && host.size < authority.size ? address_port(listeners->list) : 0;

    buffer_printf(to, "https://%.*s", VIEW_ARGUMENTS(host));
    if (port && port != 443)
        buffer_printf(to, ":%u", port);
    buffer_append_text(to, request->target.at[0] == '?' ? "/" : "");
    buffer_append(to, request->target.at, request->target.size);
}
