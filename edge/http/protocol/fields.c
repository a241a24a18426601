#include "edge/http/protocol/fields.h"

/* Beyond this many, a Connection field is an attempt to make the copy take quadratic time. */
enum { MAX_CONNECTION_OPTIONS = 32 };

void fields_add(struct buffer *fields, struct string_view name, struct string_view value)
{
    buffer_append(fields, name.at, name.size);
    buffer_append(fields, ": ", 2);
    buffer_append(fields, value.at, value.size);
    buffer_append(fields, "\r\n", 2);
}

bool field_is_token(struct string_view view)
{
    for (size_t at = 0; at < view.size; at++) {
        unsigned char letter = (unsigned char)view.at[at];

        if ((letter | 0x20U) - 'a' >= 26 && letter - (unsigned)'0' >= 10 &&
            (!letter || !strchr("-!#$%&'*+.^_`|~", letter)))
            return false;
    }
    return view.size;
}

bool field_is_value(struct string_view view)
{
    for (size_t at = 0; at < view.size; at++) {
        unsigned char letter = (unsigned char)view.at[at];

        if ((letter < ' ' && letter != '\t') || letter == 0x7f)
            return false;
    }
    return true;
}

bool field_parse(struct string_view line, struct field *field)
{
    field->name = view_split(&line, ':');
    field->value = view_trim(line);
    return line.at && field_is_token(field->name) && field_is_value(field->value);
}

bool fields_next(struct string_view *fields, struct field *field)
{
    struct string_view line = view_split(fields, '\n');

    if (!line.size)
        return false;

    line.size--;
    field->name = view_split(&line, ':');
    field->value = view_trim(line);
    return true;
}

/* As fields_next, for the next field of that name. */
static bool next_named(struct string_view *fields, struct string_view name,
                       struct string_view *value)
{
    for (struct field field; fields_next(fields, &field);) {
        if (view_matches(field.name, name)) {
            *value = field.value;
            return true;
        }
    }
    return false;
}

struct string_view fields_find(struct string_view fields, struct string_view name)
{
    struct string_view value = {0};

    (void)next_named(&fields, name, &value);
    return value;
}

size_t fields_count(struct string_view fields, struct string_view name)
{
    size_t count = 0;

    for (struct string_view value; next_named(&fields, name, &value);)
        count++;
    return count;
}

bool members_next(struct members *members, struct string_view *member)
{
    while (!view_next_part(&members->list, ',', member)) {
        if (!next_named(&members->fields, members->name, &members->list))
            return false;
    }
    return true;
}

bool fields_list_has(struct string_view fields, struct string_view name, struct string_view member)
{
    struct members members = members_of(fields, name);

    for (struct string_view each; members_next(&members, &each);) {
        if (view_matches(each, member))
            return true;
    }
    return false;
}

bool field_is_among(struct string_view name, const char *const *names)
{
    for (; *names; names++) {
        if (view_matches(name, view_of(*names)))
            return true;
    }
    return false;
}

void fields_copy_end_to_end(struct buffer *to, struct string_view fields,
                            const char *const *omitted)
{
    static const char *const hop_by_hop[] = {"Connection",
                                             "Content-Length",
                                             "HTTP2-Settings",
                                             "Keep-Alive",
                                             "Proxy-Authenticate",
                                             "Proxy-Authentication-Info",
                                             "Proxy-Authorization",
                                             "Proxy-Connection",
                                             "TE",
                                             "Trailer",
                                             "Transfer-Encoding",
                                             "Upgrade",
                                             NULL};
    struct members members = members_of(fields, VIEW("Connection"));
    struct string_view options[MAX_CONNECTION_OPTIONS];
    size_t option_count = 0;

    while (option_count < MAX_CONNECTION_OPTIONS && members_next(&members, &options[option_count]))
        option_count++;

    for (struct field field; fields_next(&fields, &field);) {
        bool is_dropped =
            field_is_among(field.name, hop_by_hop) || field_is_among(field.name, omitted);

        for (size_t i = 0; i < option_count; i++)
            is_dropped |= view_matches(field.name, options[i]);
        if (!is_dropped)
            fields_add(to, field.name, field.value);
    }
}
