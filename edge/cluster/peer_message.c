#include "edge/cluster/peer_message.h"

#include "base/bytes.h"

static const char *const op_names[PEER_OPS] = {"forward",     "find",       "store", "discard",
                                               "write-chunk", "read-chunk", "purge", "status"};

const char *peer_op_name(enum peer_op op)
{
    return op_names[op];
}

bool peer_op_of_path(struct string_view path, enum peer_op *op)
{
    if (!view_skip(&path, VIEW(PEER_PATH_START)))
        return false;

    for (*op = 0; *op < PEER_OPS; (*op)++) {
        if (view_equals(path, view_of(op_names[*op])))
            return true;
    }
    return false;
}

/* ---- Values ----
 *
 * One function describes each layout for both directions: it appends a value if the codec has a
 * buffer, and otherwise fills the value in. */

struct codec {
    struct buffer *to;
    struct string_view rest;
    struct chunk *chunk; /* in which `rest` lies */
    bool has_failed;
};

static bool is_reading(const struct codec *codec)
{
    return !codec->to;
}

static void require(struct codec *codec, bool condition)
{
    codec->has_failed |= !condition;
}

static struct string_view take(struct codec *codec, size_t size)
{
    require(codec, size <= codec->rest.size);
    if (codec->has_failed)
        return VIEW("");

    struct string_view taken = {codec->rest.at, size};
    codec->rest = view_after(codec->rest, size);
    return taken;
}

static void code_bytes(struct codec *codec, void *value, size_t size)
{
    if (!is_reading(codec)) {
        buffer_append(codec->to, value, size);
        return;
    }

    struct string_view taken = take(codec, size);
    memcpy(value, taken.at, taken.size);
}

#define code_number(codec, number) code_bytes((codec), (number), sizeof *(number))

static void code_flag(struct codec *codec, bool *flag)
{
    uint8_t byte = *flag;

    code_number(codec, &byte);
    require(codec, byte <= 1);
    *flag = byte;
}

static void code_text(struct codec *codec, struct string_view *text)
{
    uint32_t size = (uint32_t)text->size;

    code_number(codec, &size);
    if (is_reading(codec))
        *text = take(codec, size);
    else
        buffer_append(codec->to, text->at, text->size);
}

/* Fields are passed on to clients and origins as they are, so each must be one sound line. */
static bool are_fields(struct string_view fields)
{
    while (fields.size) {
        const char *end = memchr(fields.at, '\r', fields.size);
        struct string_view line = {fields.at, end ? (size_t)(end - fields.at) : 0};
        struct field field;

        fields = view_after(fields, line.size);
        if (!field_parse(line, &field) || !view_skip(&fields, VIEW("\r\n")))
            return false;
    }
    return true;
}

static void code_fields(struct codec *codec, struct string_view *fields)
{
    code_text(codec, fields);
    require(codec, !is_reading(codec) || are_fields(*fields));
}

/* ---- Keys and entries ---- */

static void code_variant(struct codec *codec, struct variant *variant)
{
    code_flag(codec, &variant->is_set);
    if (variant->is_set)
        code_bytes(codec, variant->digest, VARIANT_BYTES);
}

static void code_cache_key(struct codec *codec, struct cache_key *cache_key)
{
    struct name *url = &cache_key->url;

    code_bytes(codec, url->bytes, 1);
    code_number(codec, &url->text_size);

    bool has_digest = url->bytes[0] == 'P' || url->bytes[0] == 'S';
    require(codec, has_digest || url->bytes[0] == 'p' || url->bytes[0] == 's');
    require(codec, has_digest == (url->text_size > LONGEST_PLAIN_NAME));
    require(codec, url->text_size <= MAX_PREFIX_BYTES);
    if (codec->has_failed)
        return;

    url->size = (uint16_t)(1 + (has_digest ? DIGEST_BYTES : url->text_size));
    code_bytes(codec, url->bytes + 1, (has_digest ? DIGEST_BYTES : 0U) + url->text_size);
    code_variant(codec, &cache_key->variant);
}

static bool is_response(const struct entry *entry)
{
    const struct entry_facts *facts = &entry->facts;
    struct chunk_layout layout;

    if (facts->format != ENTRY_FORMAT || facts->status < 200 || facts->status > 999 ||
        !are_fields(entry->fields) || entry_count_tags(entry->tags) > MAX_TAGS)
        return false;
    if (facts->kind == ENTRY_INLINE)
        return facts->length <= LONGEST_INLINE_BODY;
    return facts->kind != ENTRY_VARIES && facts->length <= INT64_MAX &&
           chunk_layout_of(entry, &layout);
}

/* An entry comes last, as the cache stores it. */
static void code_entry(struct codec *codec, struct entry *entry)
{
    if (is_reading(codec)) {
        require(codec, entry_from_value(entry, codec->chunk, take(codec, codec->rest.size)) &&
                           is_response(entry));
    } else {
        entry_write_head(entry, codec->to);
        buffer_append(codec->to, entry->body.at, entry->body.size);
    }
}

/* ---- Requests ---- */

static void code_address(struct codec *codec, struct address *address)
{
    bool is_v6 = address->any.sa_family == AF_INET6;

    code_flag(codec, &is_v6);
    address->any.sa_family = is_v6 ? AF_INET6 : AF_INET;
    if (is_v6)
        code_bytes(codec, &address->v6.sin6_addr, sizeof address->v6.sin6_addr);
    else
        code_bytes(codec, &address->v4.sin_addr, sizeof address->v4.sin_addr);
}

/* It must pass the checks that a client's request does, and be one that a cache can answer. */
static bool is_cacheable_request(struct request *request)
{
    struct string_view fields = request->fields;

    for (struct field field; fields_next(&fields, &field);) {
        if (request_note_field(request, field).status)
            return false;
    }
    return (request_is(request, "GET") || request_is(request, "HEAD")) &&
           (request->version == 10 || request->version == 11 || request->version == 20) &&
           !request_check(request).status && !request->body_bytes && !request_is_websocket(request);
}

static void code_request(struct codec *codec, struct request *request)
{
    uint8_t version = (uint8_t)request->version;

    code_number(codec, &version);
    request->version = version;
    code_flag(codec, &request->is_secure);
    code_text(codec, &request->method);
    code_text(codec, &request->authority);
    code_text(codec, &request->target);
    code_fields(codec, &request->fields);
    if (is_reading(codec) && !codec->has_failed)
        require(codec, request->fields.size <= UINT16_MAX && is_cacheable_request(request));
}

static void code_order(struct codec *codec, struct purge_order *order)
{
    uint8_t kind = (uint8_t)order->kind;

    code_number(codec, &kind);
    order->kind = kind;
    code_text(codec, &order->authorities);
    code_text(codec, &order->words);
}

/* ---- Messages ---- */

static void code_keyed_message(struct codec *codec, struct peer_message *message)
{
    code_cache_key(codec, &message->cache_key);

    if (message->op == PEER_FIND) {
        code_fields(codec, &message->request_fields);
    } else if (message->op == PEER_STORE) {
        code_number(codec, &message->token);
        code_flag(codec, &message->is_refresh);
        code_entry(codec, &message->entry);
    } else if (message->op == PEER_DISCARD) {
        code_number(codec, &message->id);
    } else if (message->op == PEER_WRITE_CHUNK) {
        code_number(codec, &message->id);
        code_number(codec, &message->slice);
        code_number(codec, &message->ttl_seconds);
        code_text(codec, &message->bytes);
        require(codec, message->bytes.size <= MAX_CHUNK_BYTES);
    } else {
        code_number(codec, &message->id);
        code_number(codec, &message->slice);
        code_number(codec, &message->offset);
        code_number(codec, &message->size);
        require(codec, (uint64_t)message->offset + message->size <= MAX_CHUNK_BYTES);
    }
}

static void code_message(struct codec *codec, struct peer_message *message)
{
    if (message->op == PEER_FORWARD) {
        code_flag(codec, &message->is_hedge);
        code_flag(codec, &message->is_trusted);
        code_address(codec, &message->client);
        code_request(codec, &message->request);
    } else if (message->op == PEER_PURGE) {
        code_flag(codec, &message->syncs);
        code_order(codec, &message->order);
        require(codec, message->order.kind == PURGE_URLS);
    } else if (message->op != PEER_STATUS) {
        code_keyed_message(codec, message);
    }
}

static void code_reply(struct codec *codec, struct peer_reply *reply)
{
    bool has_entry = entry_exists(&reply->entry);

    code_number(codec, &reply->token);
    code_number(codec, &reply->last_purge);
    code_number(codec, &reply->map_epoch);
    code_number(codec, &reply->map_version);
    code_flag(codec, &reply->reaches_etcd);
    code_flag(codec, &reply->has_stored);
    code_flag(codec, &reply->had_missed);
    code_flag(codec, &has_entry);
    if (has_entry) {
        code_variant(codec, &reply->variant);
        code_entry(codec, &reply->entry);
    }
}

void peer_message_write(const struct peer_message *message, struct buffer *to)
{
    struct peer_message copy = *message;

    code_message(&(struct codec){.to = to}, &copy);
}

void peer_reply_write(const struct peer_reply *reply, struct buffer *to)
{
    struct peer_reply copy = *reply;

    code_reply(&(struct codec){.to = to}, &copy);
}

void purge_order_write(const struct purge_order *order, struct buffer *to)
{
    struct purge_order copy = *order;

    code_order(&(struct codec){.to = to}, &copy);
}

static bool has_read_all(const struct codec *codec)
{
    return !codec->has_failed && !codec->rest.size;
}

bool peer_message_read(struct peer_message *message, enum peer_op op, struct chunk *body)
{
    struct codec codec = {.rest = view_of_chunk(body), .chunk = body, .has_failed = !body};

    *message = (struct peer_message){.op = op};
    code_message(&codec, message);
    if (!has_read_all(&codec))
        entry_release(&message->entry);
    return has_read_all(&codec);
}

bool peer_reply_read(struct peer_reply *reply, struct chunk *body)
{
    struct codec codec = {.rest = view_of_chunk(body), .chunk = body, .has_failed = !body};

    *reply = (struct peer_reply){0};
    code_reply(&codec, reply);
    if (!has_read_all(&codec))
        entry_release(&reply->entry);
    return has_read_all(&codec);
}

bool purge_order_read(struct purge_order *order, struct string_view bytes)
{
    struct codec codec = {.rest = bytes};

    *order = (struct purge_order){0};
    code_order(&codec, order);
    return has_read_all(&codec);
}
