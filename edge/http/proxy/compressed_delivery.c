#include "edge/http/proxy/compressed_delivery.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "edge/http/rules/validators.h"
#include "edge/http/store/lookup.h"
#include "edge/net/memory_quota.h"

enum { MAX_LOOKUPS = 2 };

struct compressed_delivery {
    struct delivery *delivery;
    struct compressor *compressor;
    struct reply *reply;
    bool is_shared;

    /* What the delivery had, and gets back before its end. */
    const struct client *client;
    const struct entry *original;
    void (*end)(struct delivery *delivery, unsigned outcome);

    /* What it has meanwhile. */
    struct client copy_client; /* differs in its cache key */
    struct entry copy;

    struct http_lookup lookup;
    unsigned lookups;
    uint64_t completions;
    bool is_from_cache;
};

static void look_up(struct compressed_delivery *compressed);

static void use_original(struct compressed_delivery *compressed)
{
    compressed->delivery->client = compressed->client;
    compressed->delivery->entry = compressed->original;
    entry_release(&compressed->copy);
}

static void use_copy(struct compressed_delivery *compressed)
{
    compressed->delivery->client = &compressed->copy_client;
    compressed->delivery->entry = &compressed->copy;
    compressed->reply->coded_length = compressed->copy.facts.length;
}

static void send_uncompressed(struct delivery *delivery, struct reply *reply)
{
    reply->coding = CODING_IDENTITY;
    delivery_start(delivery, reply->range);
}

/* The cache keeps the copy for as long as the original: without a limit, if that can be
 * revalidated. Having no validator itself, a copy is never resumed from the origin. */
static bool make_empty_copy(struct compressed_delivery *compressed)
{
    const struct entry *original = compressed->original;
    struct entry_facts facts = {.kind = ENTRY_WHOLE,
                                .id = original->facts.id,
                                .length = UNKNOWN_LENGTH,
                                .freshness = original->facts.freshness};

    if (validators_exist(original->fields))
        facts.freshness = (struct freshness){.lifetime = INT64_MAX / 2};
    return entry_from_head(&compressed->copy, facts, (struct string_view){0},
                           (struct string_view){0});
}

static void compress_now(struct compressed_delivery *compressed)
{
    struct compression_spec spec = {compressed->reply->coding, &compressed->copy,
                                    compressed->is_shared ? &compressed->copy_client.cache_key
                                                          : NULL,
                                    compressed->lookups < MAX_LOOKUPS, compressed->completions};
    enum compression_result result =
        !compressed->delivery->is_cancelled && make_empty_copy(compressed)
            ? compression_join(compressed->compressor, compressed->delivery, &spec)
            : COMPRESSION_NO_MEMORY;

    if (result == COMPRESSION_JOINED) {
        use_copy(compressed);
        delivery_start_from_fanout(compressed->delivery);
        return;
    }

    use_original(compressed);
    if (result == COMPRESSION_LOOK_AGAIN)
        look_up(compressed);
    else
        send_uncompressed(compressed->delivery, compressed->reply);
}

static void on_found(struct http_lookup *lookup)
{
    struct compressed_delivery *compressed =
        CONTAINER_OF(lookup, struct compressed_delivery, lookup);

    compressed->is_from_cache =
        entry_exists(&lookup->entry) && lookup->entry.facts.id == compressed->original->facts.id;
    if (!compressed->is_from_cache) {
        entry_release(&lookup->entry);
        compress_now(compressed);
        return;
    }

    compressed->copy = lookup->entry;
    use_copy(compressed);
    fanout_leave(&compressed->delivery->reader);
    delivery_start(compressed->delivery, (struct byte_range){0, compressed->copy.facts.length});
}

static void look_up(struct compressed_delivery *compressed)
{
    struct delivery *delivery = compressed->delivery;
    struct fetch_shared *shared = delivery->fetch_worker->shared;
    struct worker *worker = delivery->fetch_worker->worker;

    compressed->lookups++;
    compressed->completions =
        inflight_completions(&shared->inflight, &compressed->copy_client.cache_key.url);
    compressed->lookup = (struct http_lookup){.store = &shared->store,
                                              .loop = worker->loop,
                                              .cache_client = worker->cache_client,
                                              .quota = delivery->stream->quota,
                                              .cache_key = &compressed->copy_client.cache_key,
                                              .done = on_found};
    http_lookup_start(&compressed->lookup);
}

static void on_delivered(struct delivery *delivery, unsigned outcome)
{
    struct compressed_delivery *compressed = delivery->compressed;

    use_original(compressed);

    /* The copy's head was in the cache, but its body has been evicted. */
    if (outcome == DELIVERY_GONE && compressed->is_from_cache && !delivery->has_begun) {
        compressed->is_from_cache = false;
        delivery_suspend(delivery);
        compressed->lookups = MAX_LOOKUPS;
        compress_now(compressed);
        return;
    }

    delivery->end = compressed->end;
    delivery->compressed = NULL;
    memory_quota_return(sizeof *compressed);
    free(compressed);
    delivery->end(delivery, outcome);
}

/* The name is of the kind that tags have, so no URL has it. Tags use another kind of key. */
static bool make_copy_key(const struct cache_key *original, enum coding coding,
                          struct cache_key *key)
{
    struct key located;
    char text[1 + sizeof located.bytes];

    key_locate(&located, KEY_ENTRY, original, 0);
    text[0] = (char)coding;
    memcpy(text + 1, located.bytes, located.size);
    key->variant.is_set = false;
    return name_of_tag(&key->url, (struct string_view){text, 1 + located.size});
}

void compressed_delivery_start(struct delivery *delivery, struct compressor *compressor,
                               struct reply *reply, bool is_shared)
{
    struct compressed_delivery *compressed = malloc(sizeof *compressed);

    if (!compressed) {
        send_uncompressed(delivery, reply);
        return;
    }

    *compressed = (struct compressed_delivery){.delivery = delivery,
                                               .compressor = compressor,
                                               .reply = reply,
                                               .client = delivery->client,
                                               .original = delivery->entry,
                                               .end = delivery->end,
                                               .copy_client = *delivery->client};
    compressed->is_shared = is_shared && make_copy_key(&delivery->client->cache_key, reply->coding,
                                                       &compressed->copy_client.cache_key);
    memory_quota_take(sizeof *compressed);
    delivery->compressed = compressed;
    delivery->end = on_delivered;
    delivery_suspend(delivery);
    if (compressed->is_shared)
        look_up(compressed);
    else
        compress_now(compressed);
}
