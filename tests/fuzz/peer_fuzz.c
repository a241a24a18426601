/* Whatever a peer sends is either refused, or is within the limits and survives being written and
 * read again. The first byte chooses an operation, a reply, a logged purge or a chunk. */
#include "base/bytes.h"
#include "edge/cluster/peer_message.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support/require.h"

enum { AS_REPLY = PEER_OPS, AS_ORDER, AS_CHUNK, INPUT_KINDS };

static const struct coded_slice slice = {{3, 1}, 7, 0, 40};

static struct chunk *chunk_of(struct string_view bytes)
{
    struct chunk *chunk = chunk_new(bytes.size);

    require(chunk);
    if (bytes.size)
        memcpy(chunk->data, bytes.at, bytes.size);
    return chunk;
}

/* No text of a peer's may add a line to what a client or an origin gets. */
static void check_fields(struct string_view fields)
{
    for (struct field field; fields_next(&fields, &field);)
        require(field_is_token(field.name) && field_is_value(field.value));
    require(!fields.size);
}

static void check_entry(const struct entry *entry)
{
    struct chunk_layout layout;

    check_fields(entry->fields);
    require(!entry_exists(entry) ||
            (entry->facts.kind == ENTRY_INLINE
                 ? entry->body.size == entry->facts.length
                 : chunk_layout_of(entry, &layout) && ec_width(layout.ec) <= MAX_HOLDERS));
}

static void check_message(const struct peer_message *message)
{
    const struct request *request = &message->request;
    struct key key;

    check_fields(request->fields);
    check_fields(message->request_fields);
    check_entry(&message->entry);
    require(!request->target.size || !memchr(request->target.at, '\n', request->target.size));
    require((uint64_t)message->offset + message->size <= MAX_CHUNK_BYTES);

    if (message->cache_key.url.size) {
        key_locate_chunk(&key, &message->cache_key, message->id, message->slice);
        require(key.size <= sizeof key.bytes && name_is_url(&message->cache_key.url));
        require(name_text(&message->cache_key.url).size <= MAX_PREFIX_BYTES);
    }
}

/* Returns whether it was accepted, and then appends it as it would be sent. */
static bool rewrite(unsigned kind, struct chunk *body, struct buffer *to)
{
    struct peer_message message;
    struct peer_reply reply;
    struct purge_order order;

    if (kind < PEER_OPS && peer_message_read(&message, (enum peer_op)kind, body)) {
        check_message(&message);
        peer_message_write(&message, to);
        entry_release(&message.entry);
    } else if (kind == AS_REPLY && peer_reply_read(&reply, body)) {
        check_entry(&reply.entry);
        peer_reply_write(&reply, to);
        entry_release(&reply.entry);
    } else if (kind == AS_ORDER && purge_order_read(&order, view_of_chunk(body))) {
        purge_order_write(&order, to);
    } else {
        return false;
    }
    return true;
}

static struct chunk *make_first_chunk(void)
{
    struct chunk *chunks[MAX_HOLDERS];
    struct output bytes = {0};

    output_copy(&bytes, "0123456789012345678901234567890123456789", slice.bytes);
    require(chunks_encode(&slice, &bytes, chunks));
    output_free(&bytes);
    for (size_t i = 1; i < MAX_HOLDERS; i++)
        chunk_release(chunks[i]);
    return chunks[0];
}

static void check_chunk(const struct chunk *part)
{
    struct chunk *original = make_first_chunk();
    struct row row = row_at(&slice, 0);

    require((chunk_check(&slice, 0, row, row, part) == CHUNK_GOOD) ==
            view_equals(view_of_chunk(part), view_of_chunk(original)));
    chunk_release(original);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (!size)
        return 0;

    unsigned kind = data[0] % INPUT_KINDS;
    struct chunk *body = chunk_of((struct string_view){(const char *)data + 1, size - 1});
    struct buffer once = {0};
    struct buffer twice = {0};

    if (kind == AS_CHUNK)
        check_chunk(body);
    if (rewrite(kind, body, &once)) {
        struct chunk *again = chunk_of(view_of_buffer(&once));

        require(rewrite(kind, again, &twice));
        require(view_equals(view_of_buffer(&once), view_of_buffer(&twice)));
        chunk_release(again);
    }
    buffer_free(&once);
    buffer_free(&twice);
    chunk_release(body);
    return 0;
}

/* ---- Seeds ---- */

static void add_seed(void (*add)(const void *, size_t), unsigned kind, struct buffer *bytes)
{
    struct chunk *body = chunk_of(view_of_buffer(bytes));
    struct buffer seed = {0};

    buffer_append(&seed, &(uint8_t){(uint8_t)kind}, 1);
    if (kind == AS_CHUNK) {
        buffer_append(&seed, bytes->data, bytes->size);
    } else {
        require(rewrite(kind, body, &seed));
        require(view_equals(view_after(view_of_buffer(&seed), 1), view_of_buffer(bytes)));
    }
    add(seed.data, seed.size);
    buffer_free(&seed);
    buffer_free(bytes);
    chunk_release(body);
}

static void add_seeds_with(void (*add)(const void *, size_t), const struct peer_message *example)
{
    struct peer_message message = *example;
    struct buffer bytes = {0};

    for (message.op = 0; message.op < PEER_OPS; message.op++) {
        peer_message_write(&message, &bytes);
        add_seed(add, message.op, &bytes);
    }
    peer_reply_write(&(struct peer_reply){1, 2, 3, 4, true, .entry = message.entry}, &bytes);
    add_seed(add, AS_REPLY, &bytes);
    purge_order_write(&message.order, &bytes);
    add_seed(add, AS_ORDER, &bytes);
}

void fuzz_seeds(void (*add)(const void *data, size_t size))
{
    struct string_view fields = VIEW("Accept: */*\r\nETag: \"a\"\r\nRange: bytes=1-2\r\n");
    struct peer_message message = {
        .request = {VIEW("GET"), VIEW("/a?b"), VIEW("example.com"), fields, .version = 11},
        .cache_key.url = {"pexample.com/a", 14, 13},
        .request_fields = fields,
        .bytes = VIEW("chunk"),
        .size = 100,
        .order = {PURGE_URLS, VIEW("a.example,b.example"), VIEW("/a /b")},
    };

    require(entry_from_head(&message.entry, (struct entry_facts){.status = 200}, fields,
                            VIEW("one two")));
    add_seeds_with(add, &message);

    message.client.any.sa_family = AF_INET6;
    message.cache_key = (struct cache_key){{"S", 1 + DIGEST_BYTES, MAX_PREFIX_BYTES}, {true, {1}}};
    message.entry.facts.kind = ENTRY_SLICED;
    message.entry.facts.length = 5 * MIB;
    require(chunk_layout_give(&(struct chunk_layout){{3, 1}, {1, 2, 3, 4}}, &message.entry));
    add_seeds_with(add, &message);
    entry_release(&message.entry);

    struct chunk *chunk = make_first_chunk();
    struct buffer bytes = {0};
    buffer_append(&bytes, chunk->data, chunk->size);
    add_seed(add, AS_CHUNK, &bytes);
    chunk_release(chunk);
}
