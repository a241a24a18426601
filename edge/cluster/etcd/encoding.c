#include "edge/cluster/etcd/encoding.h"

#include <json_tokener.h>
#include <limits.h>
#include <openssl/evp.h>

json_object *parse_json_object(struct string_view text)
{
    json_tokener *tokener = text.size && text.size < INT_MAX ? json_tokener_new() : NULL;
    if (!tokener)
        return NULL;

    json_tokener_set_flags(tokener, JSON_TOKENER_STRICT);
    json_object *object = json_tokener_parse_ex(tokener, text.at, (int)text.size);
    if (!json_object_is_type(object, json_type_object) ||
        json_tokener_get_parse_end(tokener) != text.size) {
        json_object_put(object);
        object = NULL;
    }
    json_tokener_free(tokener);
    return object;
}

json_object *json_field(json_object *object, const char *name)
{
    return json_object_object_get(object, name);
}

size_t json_length(json_object *array)
{
    return json_object_is_type(array, json_type_array) ? json_object_array_length(array) : 0;
}

json_object *json_element(json_object *array, size_t index)
{
    return index < json_length(array) ? json_object_array_get_idx(array, index) : NULL;
}

struct string_view json_text(json_object *string)
{
    if (!json_object_is_type(string, json_type_string))
        return (struct string_view){0};
    return (struct string_view){json_object_get_string(string),
                                (size_t)json_object_get_string_len(string)};
}

bool json_unsigned(json_object *number, uint64_t *value)
{
    if (!json_object_is_type(number, json_type_int) || json_object_get_int64(number) < 0)
        return false;
    *value = json_object_get_uint64(number);
    return true;
}

void base64_append(struct buffer *to, const void *bytes, size_t size)
{
    char *room = size ? buffer_reserve(to, (size + 2) / 3 * 4 + 1) : NULL;

    if (room)
        to->size += (size_t)EVP_EncodeBlock((unsigned char *)room, bytes, (int)size);
}

bool base64_append_decoded(struct buffer *to, struct string_view text)
{
    size_t padded_size = text.size / 4 * 3;
    char *room = text.size % 4 == 0 ? buffer_reserve(to, padded_size) : NULL;

    if (!room || !text.size)
        return room != NULL;
    if (EVP_DecodeBlock((unsigned char *)room, (const unsigned char *)text.at, (int)text.size) !=
        (int)padded_size)
        return false;

    to->size += padded_size - (text.at[text.size - 1] == '=') - (text.at[text.size - 2] == '=');
    return true;
}
