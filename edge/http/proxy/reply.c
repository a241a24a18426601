#include "edge/http/proxy/reply.h"

#include "edge/http/protocol/status.h"
#include "edge/http/rules/rewrite.h"
#include "edge/http/rules/validators.h"

char *handling_describe(const struct handling *handling, const struct entry *entry, int64_t now_ms,
                        char to[CACHE_STATUS_BYTES])
{
    to = handling->forwarded ? stpcpy(stpcpy(to, "fwd="), handling->forwarded) : stpcpy(to, "hit");
    if (handling->origin_status)
        to = write_number(stpcpy(to, "; fwd-status="), handling->origin_status);
    if (entry && (handling->is_from_cache || handling->is_stored)) {
        int64_t left_ms = freshness_left(&entry->facts.freshness, now_ms);

        to = stpcpy(to, left_ms < 0 ? "; ttl=-" : "; ttl=");
        to = write_number(to, (uint64_t)(left_ms < 0 ? 999 - left_ms : left_ms) / 1000);
    }

    to = stpcpy(to, handling->is_stored ? "; stored" : "");
    to = stpcpy(to, handling->is_collapsed ? "; collapsed" : "");
    return handling->detail ? stpcpy(stpcpy(to, "; detail="), handling->detail) : to;
}

/* An origin's 304 need not give the type. A weak form of its ETag shows that the client has a copy
 * that was compressed here. */
static bool confirms_compressed_copy(const struct request *request, const struct entry *entry)
{
    struct members tags = members_of(request->fields, VIEW("If-None-Match"));
    struct string_view own = fields_find(entry->fields, VIEW("ETag"));

    for (struct string_view tag; entry->facts.status == 304 && members_next(&tags, &tag);) {
        if (view_skip(&tag, VIEW("W/")) && view_equals(tag, own))
            return true;
    }
    return false;
}

/* Ranges are always of the uncompressed body. */
static void choose_coding(struct reply *reply, const struct request *request,
                          const struct entry *entry)
{
    bool is_part = entry->facts.status == 206;

    reply->varies_by_coding =
        coding_suits_response(entry->fields, is_part ? UNKNOWN_LENGTH : entry->facts.length) ||
        confirms_compressed_copy(request, entry);
    if (reply->varies_by_coding && !is_part)
        reply->coding = coding_choose(request->fields);
}

/* A date in If-Range does not tell whether the part that the client has is compressed. */
static bool may_send_range(const struct reply *reply, const struct request *request,
                           const struct entry *entry)
{
    struct string_view condition = fields_find(request->fields, VIEW("If-Range"));

    return validators_allow_range(request, entry->fields) &&
           (!reply->coding || !condition.size || condition.at[0] == '"');
}

struct reply reply_choose(const struct request *request, const struct site *site,
                          const struct entry *entry, bool is_verbatim)
{
    struct reply reply = {
        entry->facts.status, {0, entry->facts.length}, is_verbatim, .coded_length = UNKNOWN_LENGTH};
    struct wanted_range wanted = ranges_parse_request(request);

    if (site->compress)
        choose_coding(&reply, request, entry);

    if (is_verbatim || reply.status / 100 != 2) {
        /* Conditions and ranges apply only to a success. */
    } else if (validators_client_is_current(request, entry->fields)) {
        reply.status = 304;
    } else if (wanted.kind != WANTS_WHOLE && reply.status == 200 && entry->facts.length &&
               entry->facts.length != UNKNOWN_LENGTH && may_send_range(&reply, request, entry)) {
        reply.coding = CODING_IDENTITY;
        reply.status = ranges_resolve(&wanted, entry->facts.length, &reply.range) ? 206 : 416;
    }

    if (!status_has_body(reply.status) || request_is(request, "HEAD") ||
        (reply.status == 416 && entry->facts.status != 416))
        reply.range = (struct byte_range){0};
    return reply;
}

/* The fields of a status that the cache has derived from the entry's own. */
static void derive_fields(struct buffer *to, const struct reply *reply, const struct entry *entry)
{
    static const char *const of_whole[] = {"Content-Digest", "Content-MD5", "Content-Range", NULL};
    static const char *const of_content[] = {"Content-Digest",
                                             "Content-Encoding",
                                             "Content-Language",
                                             "Content-MD5",
                                             "Content-Range",
                                             "Content-Type",
                                             NULL};

    if (reply->status == 416) {
        fields_add(to, VIEW("Date"), fields_find(entry->fields, VIEW("Date")));
        buffer_append_text(to, "Content-Range: bytes *");
    } else {
        fields_copy_end_to_end(to, entry->fields, reply->status == 206 ? of_whole : of_content);
    }
    if (reply->status == 304)
        return;

    if (reply->status == 206) {
        buffer_append_text(to, "Content-Range: bytes ");
        buffer_append_number(to, reply->range.start);
        buffer_append_text(to, "-");
        buffer_append_number(to, reply->range.end - 1);
    }
    buffer_append_text(to, "/");
    buffer_append_number(to, entry->facts.length);
    buffer_append_text(to, "\r\n");
}

static uint64_t length_of(const struct reply *reply, const struct entry *entry)
{
    if (!status_has_body(reply->status))
        return UNKNOWN_LENGTH;
    if (reply->coding)
        return reply->coded_length;
    return reply->status == entry->facts.status ? entry->facts.length
                                                : reply->range.end - reply->range.start;
}

bool reply_send_head(const struct reply *reply, struct http_stream *stream,
                     const struct request *request, const struct site *site,
                     const struct entry *entry, const struct handling *handling)
{
    int64_t now_ms = loop_wall_ms(stream->connection->loop);
    uint64_t age_seconds = (uint64_t)freshness_age(&entry->facts.freshness, now_ms) / 1000;
    char added[CACHE_STATUS_BYTES + EXTRA_FIELDS_BYTES + 64];
    char *end = added;
    struct buffer derived = {0};
    struct buffer coded = {0};
    struct buffer rewritten = {0};

    if (age_seconds || handling->is_from_cache || handling->is_collapsed)
        end = stpcpy(write_number(stpcpy(end, "Age: "), age_seconds), "\r\n");
    end = stpcpy(handling_describe(handling, entry, now_ms, stpcpy(end, "Cache-Status: weir; ")),
                 "\r\n");
    if (handling->fields)
        end = stpcpy(end, handling->fields);

    struct response response = {
        reply->status,
        {entry->fields, {added, (size_t)(end - added)}},
        length_of(reply, entry),
        status_has_body(reply->status) && !request_is(request, "HEAD"),
    };
    if (reply->status != entry->facts.status) {
        derive_fields(&derived, reply, entry);
        response.fields[0] = view_of_buffer(&derived);
    } else if (!reply->is_verbatim && request_is(request, "HEAD")) {
        /* The digest is of a message's content (RFC 9530), and this message has none. */
        fields_copy_end_to_end(&derived, entry->fields,
                               (const char *const[]){"Content-Digest", NULL});
        response.fields[0] = view_of_buffer(&derived);
    }

    if (reply->varies_by_coding && !derived.has_failed) {
        coding_write_fields(&coded, response.fields[0], reply->coding, reply->status != 304);
        response.fields[0] = view_of_buffer(&coded);
    }
    if (!derived.has_failed && !coded.has_failed)
        rewrite_response_fields(site, reply->status, response.fields, &rewritten);

    bool is_whole = !derived.has_failed && !coded.has_failed && !rewritten.has_failed;
    if (is_whole)
        stream->callbacks->send_head(stream, &response);
    buffer_free(&derived);
    buffer_free(&coded);
    buffer_free(&rewritten);
    return is_whole;
}

static const char *const hidden_from_clients[] = {"Surrogate-Key", NULL};

void reply_send_interim(struct http_stream *stream, unsigned status, struct string_view fields)
{
    struct buffer passed = {0};

    fields_copy_end_to_end(&passed, fields, hidden_from_clients);
    if (!passed.has_failed)
        stream->callbacks->send_interim(stream, status, view_of_buffer(&passed));
    buffer_free(&passed);
}

bool reply_make_upgrade(struct reply *reply, struct entry *entry, struct string_view fields,
                        int64_t now_ms)
{
    struct entry_facts facts = {.status = 101, .freshness.born = now_ms};
    struct buffer passed = {0};

    *reply = (struct reply){.status = facts.status, .is_verbatim = true};
    fields_copy_end_to_end(&passed, fields, hidden_from_clients);

    bool is_made = !passed.has_failed &&
                   entry_from_head(entry, facts, view_of_buffer(&passed), (struct string_view){0});
    buffer_free(&passed);
    return is_made;
}
