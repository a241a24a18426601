#include "edge/http/rules/validators.h"

#include "edge/http/protocol/date.h"

static struct string_view opaque_part(struct string_view tag)
{
    (void)view_skip(&tag, VIEW("W/"));
    return tag;
}

static bool is_strong_tag(struct string_view tag)
{
    return tag.size >= 2 && tag.at[0] == '"' && tag.at[tag.size - 1] == '"';
}

bool validators_need_origin(const struct request *request)
{
    return (request->traits & HAS_CONDITION) &&
           (fields_find(request->fields, VIEW("If-Match")).at ||
            fields_find(request->fields, VIEW("If-Unmodified-Since")).at);
}

static bool any_tag_matches(struct string_view request_fields, struct string_view own)
{
    struct members tags = members_of(request_fields, VIEW("If-None-Match"));

    for (struct string_view tag; members_next(&tags, &tag);) {
        if (view_is(tag, "*") || (own.size && view_equals(opaque_part(tag), opaque_part(own))))
            return true;
    }
    return false;
}

bool validators_client_is_current(const struct request *request, struct string_view fields)
{
    int64_t since = 0;
    int64_t modified = 0;

    if (!(request->traits & HAS_CONDITION))
        return false;
    if (fields_find(request->fields, VIEW("If-None-Match")).at)
        return any_tag_matches(request->fields, fields_find(fields, VIEW("ETag")));

    struct string_view stamp = fields_find(fields, VIEW("Last-Modified"));
    return date_parse(fields_find(request->fields, VIEW("If-Modified-Since")), &since) &&
           date_parse(stamp.at ? stamp : fields_find(fields, VIEW("Date")), &modified) &&
           modified <= since;
}

/* A recent date is only a weak validator, since a file may change twice within one second. */
static struct string_view strong_date(struct string_view fields)
{
    struct string_view stamp = fields_find(fields, VIEW("Last-Modified"));
    int64_t modified = 0;
    int64_t date = 0;

    return date_parse(stamp, &modified) && date_parse(fields_find(fields, VIEW("Date")), &date) &&
                   modified < date
               ? stamp
               : (struct string_view){0};
}

bool validators_allow_range(const struct request *request, struct string_view fields)
{
    struct string_view condition = fields_find(request->fields, VIEW("If-Range"));

    if (!condition.at)
        return true;
    if (is_strong_tag(condition))
        return view_equals(condition, fields_find(fields, VIEW("ETag")));
    return condition.size && view_equals(condition, strong_date(fields));
}

struct string_view validators_strong(struct string_view fields)
{
    struct string_view tag = fields_find(fields, VIEW("ETag"));

    if (tag.at)
        return is_strong_tag(tag) ? tag : (struct string_view){0};
    return strong_date(fields);
}

bool validators_agree_strongly(struct string_view known_fields, struct string_view fields)
{
    struct string_view known = validators_strong(known_fields);

    return known.at && view_equals(known, validators_strong(fields));
}

bool validators_exist(struct string_view fields)
{
    return fields_find(fields, VIEW("ETag")).size ||
           fields_find(fields, VIEW("Last-Modified")).size;
}

void validators_ask(struct buffer *to, struct string_view fields)
{
    struct string_view tag = fields_find(fields, VIEW("ETag"));
    struct string_view modified = fields_find(fields, VIEW("Last-Modified"));

    if (tag.size)
        fields_add(to, VIEW("If-None-Match"), tag);
    if (modified.size)
        fields_add(to, VIEW("If-Modified-Since"), modified);
}

static bool is_about_another(struct string_view stored, struct string_view update)
{
    struct string_view tag = fields_find(update, VIEW("ETag"));
    struct string_view stored_tag = fields_find(stored, VIEW("ETag"));
    struct string_view modified = fields_find(update, VIEW("Last-Modified"));

    if (tag.at && stored_tag.at)
        return !view_equals(opaque_part(tag), opaque_part(stored_tag));
    return !stored_tag.at && modified.at &&
           !view_equals(modified, fields_find(stored, VIEW("Last-Modified")));
}

static bool varies_further(struct string_view stored, struct string_view update)
{
    struct members names = members_of(update, VIEW("Vary"));

    for (struct string_view name; members_next(&names, &name);) {
        if (!fields_list_has(stored, VIEW("Vary"), name))
            return true;
    }
    return false;
}

bool validators_merge(struct buffer *to, struct string_view stored, struct string_view update)
{
    /* These describe the stored bytes, or where they are kept. */
    static const char *const fixed[] = {
        "Content-Encoding", "Content-MD5", "Content-Range", "ETag", "Vary", NULL};
    struct string_view rest = stored;

    if (is_about_another(stored, update) || varies_further(stored, update))
        return false;

    for (struct field field; fields_next(&rest, &field);) {
        if (field_is_among(field.name, fixed) ||
            (!view_is(field.name, "Date") && !fields_find(update, field.name).at))
            fields_add(to, field.name, field.value);
    }
    for (struct field field; fields_next(&update, &field);) {
        if (!field_is_among(field.name, fixed))
            fields_add(to, field.name, field.value);
    }
    return true;
}

static bool lacks_any(struct string_view fields, struct string_view wanted)
{
    static const char *const dates[] = {"Date", "Expires", NULL};

    for (struct field field; fields_next(&wanted, &field);) {
        bool is_found = field_is_among(field.name, dates);
        struct string_view rest = fields;

        for (struct field other; !is_found && fields_next(&rest, &other);)
            is_found =
                view_matches(other.name, field.name) && view_equals(other.value, field.value);
        if (!is_found)
            return true;
    }
    return false;
}

bool validators_fields_differ(struct string_view a, struct string_view b)
{
    return lacks_any(a, b) || lacks_any(b, a);
}
