#include "edge/http/store/lookup.h"

#include <errno.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "edge/http/rules/validators.h"
#include "edge/net/memory_quota.h"

/* The longest body that is stored with its head, and the longest head. */
enum { MOST_ENTRY_BYTES = LONGEST_INLINE_BODY + 32 * 1024 };

struct tag_call {
    struct cache_call call;
    struct http_lookup *lookup;
    struct string_view tag;
};

static struct http_lookup *lookup_of(struct cache_call *call)
{
    return CONTAINER_OF(call, struct http_lookup, call);
}

static int submit_get(struct cache_call *call, weir_queue *queue)
{
    const struct key *key = &lookup_of(call)->key;

    return weir_queue_get_pinned(queue, key->bytes, key->size, call);
}

static void set_key(struct http_lookup *lookup, enum key_kind kind)
{
    const struct cache_key *cache_key = lookup->cache_key;

    key_make(&lookup->key, kind, &cache_key->url, lookup->has_variants ? &cache_key->variant : NULL,
             0);
}

static void miss(struct http_lookup *lookup)
{
    entry_release(&lookup->entry);
    lookup->done(lookup);
}

static void on_refresh(struct cache_call *call, const weir_completion *completion)
{
    struct http_lookup *lookup = lookup_of(call);
    struct entry *entry = &lookup->entry;
    struct entry refresh;

    if (entry_from_item(&refresh, completion->item) && refresh.facts.id == entry->facts.id &&
        refresh.facts.freshness.born > entry->facts.freshness.born) {
        entry_adopt_body(&refresh, entry);
        entry_release(entry);
        *entry = refresh;
    } else {
        entry_release(&refresh);
    }
    lookup->done(lookup);
}

static void check_stamp(struct http_lookup *lookup)
{
    const struct entry *entry = &lookup->entry;

    if (lookup->validity_stamp + store_url_stamp(lookup->store, &lookup->cache_key->url) !=
        entry->facts.validity_stamp) {
        miss(lookup);
    } else if (entry->facts.kind == ENTRY_INLINE &&
               freshness_left(&entry->facts.freshness, loop_wall_ms(lookup->loop)) < 0 &&
               validators_exist(entry->fields)) {
        set_key(lookup, KEY_REFRESH);
        lookup->call = (struct cache_call){.submit = submit_get, .done = on_refresh};
        cache_client_add(lookup->cache_client, &lookup->call);
    } else {
        lookup->done(lookup);
    }
}

static int submit_tag(struct cache_call *call, weir_queue *queue)
{
    struct name name;
    struct key key;

    if (!name_of_tag(&name, CONTAINER_OF(call, struct tag_call, call)->tag))
        return -ENOMEM;
    key_make(&key, KEY_TAG, &name, NULL, 0);
    return weir_queue_get(queue, key.bytes, key.size, call);
}

static void on_tag(struct cache_call *call, const weir_completion *completion)
{
    struct http_lookup *lookup = CONTAINER_OF(call, struct tag_call, call)->lookup;

    if (weir_item_size(completion->item) == sizeof lookup->validity_stamp)
        lookup->validity_stamp += load64(weir_item_data(completion->item));
    weir_item_release(completion->item);

    if (--lookup->tags_pending == 0) {
        free(lookup->tag_calls);
        check_stamp(lookup);
    }
}

static void get_tags(struct http_lookup *lookup)
{
    struct string_view tags = lookup->entry.tags;

    lookup->tags_pending = entry_count_tags(tags);
    if (!lookup->tags_pending) {
        check_stamp(lookup);
        return;
    }

    struct tag_call *next = lookup->tag_calls = calloc(lookup->tags_pending, sizeof *next);
    if (!next) {
        miss(lookup);
        return;
    }
    for (struct string_view tag; entry_next_tag(&tags, &tag); next++) {
        *next = (struct tag_call){{.submit = submit_tag, .done = on_tag}, lookup, tag};
        cache_client_add(lookup->cache_client, &next->call);
    }
}

static void check_response(struct http_lookup *lookup)
{
    lookup->cache_key->variant.is_set = lookup->has_variants;
    get_tags(lookup);
}

/* Without memory for the entry, the request goes on as a miss, which is then refused. */
static int submit_entry(struct cache_call *call, weir_queue *queue)
{
    return memory_quota_is_overdrawn() ? -ENOMEM : submit_get(call, queue);
}

static void on_entry(struct cache_call *call, const weir_completion *completion);

static void get_entry(struct http_lookup *lookup)
{
    set_key(lookup, KEY_ENTRY);
    if (cache_client_is_connected(lookup->cache_client) &&
        sendfile_cache_find(&lookup->store->sendfile_cache, &lookup->key, loop_now_ms(lookup->loop),
                            &lookup->entry, &lookup->guard)) {
        check_response(lookup);
        return;
    }

    lookup->call = (struct cache_call){
        .submit = submit_entry, .done = on_entry, .most_bytes = MOST_ENTRY_BYTES};
    read_quota_add(lookup->quota, lookup->cache_client, &lookup->call);
}

static void on_entry(struct cache_call *call, const weir_completion *completion)
{
    struct http_lookup *lookup = lookup_of(call);
    struct entry *entry = &lookup->entry;
    struct read_quota *quota = lookup->quota; /* `lookup` may be freed by the end */

    if (!entry_from_item(entry, completion->item)) {
        if (lookup->guard.is_in_sendfile_cache)
            sendfile_cache_forget(&lookup->store->sendfile_cache, &lookup->key);
        miss(lookup);
    } else if (entry->facts.kind != ENTRY_VARIES) {
        sendfile_cache_offer(&lookup->store->sendfile_cache, &lookup->key,
                             loop_now_ms(lookup->loop), entry, lookup->guard);
        check_response(lookup);
    } else if (!lookup->has_variants &&
               variant_of(entry->fields, lookup->request_fields, &lookup->cache_key->variant)) {
        lookup->has_variants = true;
        lookup->validity_stamp = entry->facts.id;
        entry_release(entry);
        get_entry(lookup);
    } else {
        lookup->cache_key->variant.is_set = false;
        miss(lookup);
    }
    read_quota_end_call(quota, MOST_ENTRY_BYTES);
}

void http_lookup_start(struct http_lookup *lookup)
{
    lookup->has_variants = false;
    lookup->validity_stamp = 0;
    get_entry(lookup);
}
