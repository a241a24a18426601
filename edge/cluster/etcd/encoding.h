/* Reading JSON with json-c, and base64. Wherever an object is taken, NULL and a value of another
 * type are allowed, and count as empty. */
#pragma once

#include <json_object.h>

#include "edge/net/buffer.h"
#include "edge/net/string_view.h"

/* Returns NULL unless the text is one JSON object. Free it with json_object_put. */
json_object *parse_json_object(struct string_view text);

json_object *json_field(json_object *object, const char *name);
size_t json_length(json_object *array);
json_object *json_element(json_object *array, size_t index);

/* `at` is NULL if it is no string. */
struct string_view json_text(json_object *string);

/* Returns false unless it is a whole number that is not negative. */
bool json_unsigned(json_object *number, uint64_t *value);

void base64_append(struct buffer *to, const void *bytes, size_t size);

/* Appends the decoded bytes. Returns false if the text is not base64, or when out of memory. */
bool base64_append_decoded(struct buffer *to, struct string_view text);

static inline struct string_view view_of_buffer(const struct buffer *buffer)
{
    return (struct string_view){buffer->data, buffer->size};
}
