/* A message's fields, kept as HTTP/1.1 writes them: "Name: value" and CRLF for each. So a stored
 * response goes out with one copy. Whoever adds a field has checked its name and value. */
#pragma once

#include "edge/net/buffer.h"
#include "edge/net/string_view.h"

struct field {
    struct view name;
    struct view value;
};

static inline struct view view_of_buffer(const struct buffer *buffer)
{
    return (struct view){buffer->data, buffer->size};
}

void fields_add(struct buffer *fields, struct view name, struct view value);

/* As RFC 9110 defines a token, and the characters of a field's value. */
bool field_is_token(struct view view);
bool field_is_value(struct view view);

/* Checks a line that has no line end, and splits it. */
bool field_parse(struct view line, struct field *field);

/* Takes the first field off `fields`. */
bool fields_next(struct view *fields, struct field *field);

/* The value of the first field of that name, whose `at` is NULL if there is none. */
struct view fields_find(struct view fields, struct view name);

size_t fields_count(struct view fields, struct view name);

/* Walks the members of a list that may be spread over several fields. */
struct members {
    struct view fields;
    struct view name;
    struct view list;
};

static inline struct members members_of(struct view fields, struct view name)
{
    return (struct members){.fields = fields, .name = name};
}

bool members_next(struct members *members, struct view *member);

/* Whether the list called `name` has `member`, in any letter case. */
bool fields_list_has(struct view fields, struct view name, struct view member);

/* Whether `name` is among `names`, which ends with NULL. */
bool field_is_among(struct view name, const char *const *names);

/* Copies the fields that are meant for the next hop too, but for `omitted`, which ends with NULL.
 * Content-Length is left to whoever frames the next message. */
void fields_copy_end_to_end(struct buffer *to, struct view fields, const char *const *omitted);
