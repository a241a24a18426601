#include "edge/http/compress/coding.h"

#include "base/bytes.h"

enum { NOT_LISTED = -1, FULL_WEIGHT = 1000 };

const char *coding_name(enum coding coding)
{
    static const char *const names[] = {"identity", "gzip", "zstd", "br"};

    return names[coding];
}

/* ---- Responses ---- */

static bool ends_with(struct string_view text, struct string_view end)
{
    return text.size >= end.size && view_matches(view_after(text, text.size - end.size), end);
}

static bool is_text(struct string_view content_type)
{
    static const char *const others[] = {"application/javascript",
                                         "application/json",
                                         "application/vnd.apple.mpegurl",
                                         "application/wasm",
                                         "application/x-javascript",
                                         "application/x-mpegurl",
                                         "application/xml",
                                         "font/otf",
                                         "font/ttf",
                                         NULL};
    struct string_view type = view_trim(view_split(&content_type, ';'));

    /* An event stream would hold an encoder for hours. */
    if (view_is(type, "text/event-stream"))
        return false;
    return field_is_among(type, others) || ends_with(type, VIEW("+json")) ||
           ends_with(type, VIEW("+xml")) || view_skip(&type, VIEW("text/"));
}

static bool forbids_transforming(struct string_view fields)
{
    return fields_list_has(fields, VIEW("Cache-Control"), VIEW("no-transform"));
}

bool coding_suits_response(struct string_view fields, uint64_t length)
{
    return (length == UNKNOWN_LENGTH ||
            (length >= MIN_COMPRESSED_BYTES && length <= MAX_COMPRESSED_BYTES)) &&
           is_text(fields_find(fields, VIEW("Content-Type"))) &&
           !fields_find(fields, VIEW("Content-Encoding")).at && !forbids_transforming(fields);
}

/* ---- Requests ---- */

/* Parses "q=0.5" into thousandths. A malformed weight refuses the coding. */
static int parse_weight(struct string_view text)
{
    int weight = 0;
    int unit = FULL_WEIGHT;

    if (!view_skip(&text, VIEW("q=")) || text.size > strlen("0.000"))
        return 0;

    for (size_t at = 0; at < text.size; at++) {
        if (at == 1 ? text.at[at] != '.' : text.at[at] < '0' || text.at[at] > '9')
            return 0;
        if (at != 1) {
            weight += unit * (text.at[at] - '0');
            unit /= 10;
        }
    }
    return MIN(weight, FULL_WEIGHT);
}

enum coding coding_choose(struct string_view request_fields)
{
    struct members members = members_of(request_fields, VIEW("Accept-Encoding"));
    int weights[CODING_COUNT] = {NOT_LISTED, NOT_LISTED, NOT_LISTED, NOT_LISTED};
    int weight_of_rest = 0;

    for (struct string_view member; members_next(&members, &member);) {
        struct string_view name = view_trim(view_split(&member, ';'));
        int weight = member.at ? parse_weight(view_trim(member)) : FULL_WEIGHT;

        if (view_is(name, "*"))
            weight_of_rest = weight;
        for (enum coding coding = 0; coding < CODING_COUNT; coding++) {
            if (view_matches(name, view_of(coding_name(coding))))
                weights[coding] = weight;
        }
    }

    enum coding best = CODING_IDENTITY;
    for (enum coding coding = 0; coding < CODING_COUNT; coding++) {
        if (weights[coding] == NOT_LISTED)
            weights[coding] = weight_of_rest;
        if (weights[coding] && weights[coding] >= weights[best])
            best = coding;
    }
    return best && forbids_transforming(request_fields) ? CODING_IDENTITY : best;
}

/* ---- Heads ---- */

void coding_write_fields(struct buffer *to, struct string_view fields, enum coding coding,
                         bool has_content)
{
    static const char *const of_identity[] = {"Accept-Ranges", "Content-Digest", "Content-MD5",
                                              "Digest",        "Repr-Digest",    NULL};
    bool varies = fields_list_has(fields, VIEW("Vary"), VIEW("Accept-Encoding")) ||
                  fields_list_has(fields, VIEW("Vary"), VIEW("*"));

    for (struct field field; fields_next(&fields, &field);) {
        if (!varies && field.value.size && view_is(field.name, "Vary")) {
            buffer_printf(to, "Vary: %.*s, Accept-Encoding\r\n", VIEW_ARGUMENTS(field.value));
            varies = true;
        } else if (coding && view_is(field.name, "ETag")) {
            (void)view_skip(&field.value, VIEW("W/"));
            buffer_printf(to, "ETag: W/%.*s\r\n", VIEW_ARGUMENTS(field.value));
        } else if (!coding || !field_is_among(field.name, of_identity)) {
            fields_add(to, field.name, field.value);
        }
    }

    if (!varies)
        fields_add(to, VIEW("Vary"), VIEW("Accept-Encoding"));
    if (coding && has_content)
        fields_add(to, VIEW("Content-Encoding"), view_of(coding_name(coding)));
}
