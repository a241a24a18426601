#include "edge/http/rules/vary.h"

#include <ctype.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "edge/http/rules/digest.h"

enum { MAX_SORTED_MEMBERS = 32 };

static void append_lower(struct buffer *to, struct string_view text)
{
    for (size_t at = 0; at < text.size; at++) {
        char letter = (char)tolower((unsigned char)text.at[at]);
        buffer_append(to, &letter, letter != ' ' && letter != '\t');
    }
}

static int compare_members(const void *left, const void *right)
{
    const struct string_view *a = left;
    const struct string_view *b = right;
    int order = strncasecmp(a->at, b->at, MIN(a->size, b->size));

    return order ? order : (a->size > b->size) - (a->size < b->size);
}

/* For a list in which neither the order nor the letter case means anything. */
static void append_as_set(struct buffer *to, struct members *members)
{
    struct string_view sorted[MAX_SORTED_MEMBERS];
    size_t count = 0;

    while (count < MAX_SORTED_MEMBERS && members_next(members, &sorted[count]))
        count++;
    qsort(sorted, count, sizeof *sorted, compare_members);
    for (size_t i = 0; i < count; i++) {
        append_lower(to, sorted[i]);
        buffer_append(to, ",", 1);
    }
}

static void append_verbatim(struct buffer *to, struct string_view fields, struct string_view name)
{
    for (struct field field; fields_next(&fields, &field);) {
        if (view_matches(field.name, name))
            fields_add(to, VIEW(""), field.value);
    }
}

static void append_values(struct buffer *to, struct string_view fields, struct string_view name)
{
    static const char *const sets[] = {"Accept-Encoding", "Accept-Language", NULL};
    static const char *const credentials[] = {"Authorization", "Cookie", NULL};
    struct members members = members_of(fields, name);

    /* An empty field differs from none. */
    append_lower(to, name);
    buffer_append_text(to, fields_find(fields, name).at ? "=" : "");
    if (field_is_among(name, credentials)) {
        append_verbatim(to, fields, name);
    } else {
        if (field_is_among(name, sets))
            append_as_set(to, &members);
        for (struct string_view member; members_next(&members, &member); buffer_append(to, ",", 1))
            buffer_append(to, member.at, member.size);
    }
    buffer_append(to, "", 1);
}

bool variant_of(struct string_view response_fields, struct string_view request_fields,
                struct variant *variant)
{
    struct members names = members_of(response_fields, VIEW("Vary"));
    struct buffer text = {0};
    size_t count = 0;
    bool is_valid = true;

    for (struct string_view name; is_valid && members_next(&names, &name);) {
        is_valid = field_is_token(name) && ++count <= MAX_VARY_NAMES;
        append_values(&text, request_fields, name);
    }

    *variant = (struct variant){.is_set = count > 0};
    if (count)
        is_valid &= !text.has_failed && digest_of((struct string_view[]){view_of_buffer(&text)}, 1,
                                                  variant->digest, VARIANT_BYTES);
    buffer_free(&text);
    return is_valid;
}

void vary_copy(struct buffer *to, struct string_view response_fields)
{
    struct members names = members_of(response_fields, VIEW("Vary"));

    for (struct string_view name; members_next(&names, &name); buffer_append_text(to, "\r\n")) {
        buffer_append_text(to, "Vary: ");
        append_lower(to, name);
    }
}
