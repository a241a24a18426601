/* A message's fields, kept as HTTP/1.1 writes them: "Name: value" and CRLF for each. So a stored
 * response goes out with one copy. Whoever adds a field has checked its name and value. */
#pragma once

#include "edge/net/buffer.h"
#include "edge/net/string_view.h"

struct field {
    struct string_view name;
    struct string_view value;
};

static inline struct string_view view_of_buffer(const struct buffer *buffer)
{
    return (struct string_view){buffer->data, buffer->size};
}

void fields_add(struct buffer *fields, struct string_view name, struct string_view value);

/* As RFC 9110 defines a token, and the characters of a field's value. */
bool field_is_token(struct string_view view);
bool field_is_value(struct string_view view);

/* Checks a line that has no line end, and splits it. */
bool field_parse(struct string_view line, struct field *field);

/* Takes the first field off `fields`. */
bool fields_next(struct string_view *fields, struct field *field);

/* The value of the first field of that name, whose `at` is NULL if there is none. */
struct string_view fields_find(struct string_view fields, struct string_view name);

size_t fields_count(struct string_view fields, struct string_view name);

/* Walks the members of a list that may be spread over several fields. */
struct members {
    struct string_view fields;
    struct string_view name;
    struct string_view list;
};

static inline struct members members_of(struct string_view fields, struct string_view name)
{
    return (struct members){.fields = fields, .name = name};
}

bool members_next(struct members *members, struct string_view *member);

/* Whether the list called `name` has `member`, in any letter case. */
bool fields_list_has(struct string_view fields, struct string_view name, struct string_view member);

/* Whether `name` is among `names`, which ends with NULL. */
bool field_is_among(struct string_view name, const char *const *names);

/* Copies the fields that are meant for the next hop too, but for `omitted`, which ends with NULL.
 * Content-Length is left to whoever frames the next message. */
void fields_copy_end_to_end(struct buffer *to, struct string_view fields,
                            const char *const *omitted);
