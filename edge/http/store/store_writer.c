#include "edge/http/store/store_writer.h"

#include "base/bytes.h"
#include "base/error.h"
#include "edge/config/routes.h"
#include "edge/http/rules/validators.h"

int store_writer_init(struct store_writer *store, weir *cache, uint64_t hot_bytes)
{
    store->cache = cache;
    flushed_space_init(&store->space, cache, USER_HTTP);
    for (size_t i = 0; i < STORE_LOCKS; i++)
        pthread_mutex_init(&store->locks[i], NULL);

    int rc = weir_stat(cache, "max_value_bytes", &store->max_body_bytes);
    store->max_body_bytes -= sizeof(uint64_t);
    if (rc == 0)
        rc = weir_mark(cache, CLUSTER_MARK, &store->unclaimed_number);
    if (rc == 0)
        rc = sendfile_cache_init(&store->sendfile_cache, hot_bytes);
    if (rc == 0)
        rc = purged_prefixes_open(cache, &store->prefixes);
    return rc < 0 ? rc : purge_epochs_init(&store->purge_epochs, store->prefixes);
}

void store_writer_close(struct store_writer *store)
{
    sendfile_cache_close(&store->sendfile_cache);
    purged_prefixes_free(store->prefixes);
}

int store_enter_cluster(struct store_writer *store)
{
    store->keeps_all = true;
    store->purge_epochs.has_claims = true;
    return weir_raise_mark(store->cache, CLUSTER_MARK, store->unclaimed_number + 1);
}

/* The prefix is read first. Whoever sees the table emptied then also sees the new epoch. */
uint64_t store_url_stamp(struct store_writer *store, const struct name *url)
{
    uint64_t of_prefix = purged_prefixes_find(store->prefixes, name_text(url)).number;
    const struct bucket_claim *claim = purge_epochs_claim(&store->purge_epochs, url);

    return of_prefix + entry_epoch_stamp(store->cache) +
           (claim ? claim->number : store->unclaimed_number);
}

uint64_t store_new_id(struct store_writer *store)
{
    uint64_t count = atomic_fetch_add_explicit(&store->ids, 1, memory_order_relaxed);

    return purge_epochs_hash(&store->purge_epochs, &count, sizeof count);
}

static pthread_mutex_t *lock_name(struct store_writer *store, const struct name *name)
{
    pthread_mutex_t *lock =
        &store->locks[purge_epochs_hash(&store->purge_epochs, name->bytes, name->size) %
                      STORE_LOCKS];

    pthread_mutex_lock(lock);
    return lock;
}

static int delete_key(struct store_writer *store, enum key_kind kind, const struct name *name,
                      const struct variant *variant)
{
    struct key key;

    key_make(&key, kind, name, variant, 0);
    int rc = weir_delete(store->cache, key.bytes, key.size);
    sendfile_cache_forget(&store->sendfile_cache, &key);
    return rc;
}

static int delete_response(struct store_writer *store, const struct name *url,
                           const struct variant *variant)
{
    /* The body is out of reach without its entry; deleting it gives its space back. */
    int rc = delete_key(store, KEY_ENTRY, url, variant);
    return rc < 0 ? rc : delete_key(store, KEY_BODY, url, variant);
}

static bool get_entry(struct store_writer *store, const struct name *url,
                      const struct variant *variant, struct entry *entry)
{
    weir_item *item = NULL;
    struct key key;

    key_make(&key, KEY_ENTRY, url, variant, 0);
    (void)weir_get(store->cache, key.bytes, key.size, &item);
    return entry_from_item(entry, item);
}

static int set_key(struct store_writer *store, const struct key *key, const void *value,
                   size_t size, uint32_t ttl_seconds)
{
    unsigned flags = store->keeps_all ? WEIR_SET_KEEP : flushed_space_set_flags(&store->space);
    int rc = weir_set_with(store->cache, key->bytes, key->size, value, size, ttl_seconds, flags);

    flushed_space_charge(&store->space, key->size + size);
    return MIN(rc, 0);
}

static int put_entry(struct store_writer *store, const struct key *key, const struct entry *entry,
                     uint32_t ttl_seconds)
{
    struct buffer value = {0};

    entry_write_head(entry, &value);
    buffer_append(&value, entry->body.at, entry->body.size);

    int rc = value.has_failed ? fail_no_memory()
                              : set_key(store, key, value.data, value.size, ttl_seconds);
    sendfile_cache_forget(&store->sendfile_cache, key);
    buffer_free(&value);
    return rc;
}

/* ---- Storing ---- */

/* Adds the tag's number to `*validity_stamp`, and gives it one if it has none. */
static int stamp_with_tag(struct store_writer *store, struct string_view tag,
                          uint64_t *validity_stamp)
{
    uint64_t number = store_new_id(store);
    weir_item *item = NULL;
    struct name name;
    struct key key;

    if (!name_of_tag(&name, tag))
        return fail_no_memory();
    key_make(&key, KEY_TAG, &name, NULL, 0);

    pthread_mutex_t *lock = lock_name(store, &name);
    int rc = weir_get(store->cache, key.bytes, key.size, &item);
    if (rc == 0 && weir_item_size(item) == sizeof number)
        number = load64(weir_item_data(item));
    else
        rc = set_key(store, &key, &number, sizeof number, 0);
    pthread_mutex_unlock(lock);

    weir_item_release(item);
    *validity_stamp += number;
    return rc;
}

static bool lists_variant(struct string_view digests, const struct variant *variant)
{
    for (size_t at = 0; at + VARIANT_BYTES <= digests.size; at += VARIANT_BYTES) {
        if (memcmp(digests.at + at, variant->digest, VARIANT_BYTES) == 0)
            return true;
    }
    return false;
}

/* The oldest variant makes room for one too many. */
static int add_variant(struct store_writer *store, const struct cache_key *cache_key,
                       const struct entry *varies)
{
    char digests[MAX_VARIANTS * VARIANT_BYTES];
    struct entry longer = *varies;
    struct string_view kept = varies->body;
    struct key key;
    int rc = 0;

    for (; rc == 0 && kept.size > sizeof digests - VARIANT_BYTES;
         kept = view_after(kept, VARIANT_BYTES)) {
        struct variant oldest = {.is_set = true};

        memcpy(oldest.digest, kept.at, VARIANT_BYTES);
        rc = delete_response(store, &cache_key->url, &oldest);
    }
    if (rc < 0)
        return rc;

    if (kept.size)
        memcpy(digests, kept.at, kept.size);
    memcpy(digests + kept.size, cache_key->variant.digest, VARIANT_BYTES);
    longer.body = (struct string_view){digests, kept.size + VARIANT_BYTES};
    key_make(&key, KEY_ENTRY, &cache_key->url, NULL, 0);
    return put_entry(store, &key, &longer, 0);
}

/* Lists the variant under its URL, and adds that list's id to `*validity_stamp`. Under the URL's
 * lock. */
static int stamp_with_variants(struct store_writer *store,
                               const struct store_request *store_request, uint64_t *validity_stamp)
{
    const struct cache_key *cache_key = store_request->cache_key;
    struct buffer vary = {0};
    struct entry varies;
    int rc = 0;

    vary_copy(&vary, store_request->entry->fields);
    if (!get_entry(store, &cache_key->url, NULL, &varies) || varies.facts.kind != ENTRY_VARIES ||
        !view_equals(varies.fields, view_of_buffer(&vary))) {
        struct entry_facts facts = {.kind = ENTRY_VARIES, .id = store_new_id(store)};

        entry_release(&varies);
        if (vary.has_failed ||
            !entry_from_head(&varies, facts, view_of_buffer(&vary), (struct string_view){0}))
            rc = fail_no_memory();
    }
    if (rc == 0 && !lists_variant(varies.body, &cache_key->variant))
        rc = add_variant(store, cache_key, &varies);

    *validity_stamp += varies.facts.id;
    entry_release(&varies);
    buffer_free(&vary);
    return rc;
}

static bool is_purged(struct store_writer *store, const struct store_request *store_request)
{
    return purge_epochs_last(&store->purge_epochs, &store_request->cache_key->url,
                             store_request->entry->tags) > store_request->started;
}

static bool has_newer(struct store_writer *store, const struct store_request *store_request)
{
    const struct cache_key *cache_key = store_request->cache_key;
    struct entry stored;
    bool is_newer = get_entry(store, &cache_key->url, &cache_key->variant, &stored) &&
                    stored.facts.freshness.born > store_request->entry->facts.freshness.born;

    entry_release(&stored);
    return is_newer;
}

/* It is written before its head, so that a crash does not leave a head without one. */
static int put_marker(struct store_writer *store, const struct cache_key *cache_key,
                      uint32_t ttl_seconds)
{
    struct key key;

    if (!purge_epochs_claim(&store->purge_epochs, &cache_key->url))
        return 0;

    key_locate(&key, KEY_MARKER, cache_key, 0);
    return set_key(store, &key, "", 0, ttl_seconds);
}

int store_store(struct store_writer *store, const struct store_request *store_request,
                weir_writer *body)
{
    struct entry entry = *store_request->entry;
    struct string_view tags = entry.tags;
    struct key key;
    int rc = 0;

    /* A purge records its serial before it changes the stamp. So the stamp is read first here: a
     * purge that is_purged does not see yet has still to change it. */
    entry.facts.validity_stamp = store_url_stamp(store, &store_request->cache_key->url);
    for (struct string_view tag; rc == 0 && entry_next_tag(&tags, &tag);)
        rc = stamp_with_tag(store, tag, &entry.facts.validity_stamp);

    pthread_mutex_t *lock = lock_name(store, &store_request->cache_key->url);
    if (rc == 0 && (is_purged(store, store_request) ||
                    (store_request->spares_newer && has_newer(store, store_request))))
        rc = -ECANCELED;
    if (rc == 0 && body)
        rc = weir_writer_commit(body);
    else
        weir_writer_abort(body);
    if (rc == WEIR_DROPPED)
        rc = 0;
    if (rc == 0 && store_request->cache_key->variant.is_set)
        rc = stamp_with_variants(store, store_request, &entry.facts.validity_stamp);

    uint32_t ttl_seconds = entry_ttl_seconds(&entry, store_request->now_ms);
    key_locate(&key, KEY_ENTRY, store_request->cache_key, 0);
    if (rc == 0)
        rc = put_marker(store, store_request->cache_key, ttl_seconds);
    if (rc == 0)
        rc = put_entry(store, &key, &entry, ttl_seconds);
    pthread_mutex_unlock(lock);
    return rc;
}

/* Under the URL's lock. */
static int refresh_entry(struct store_writer *store, const struct store_request *store_request,
                         const struct entry *stored)
{
    struct entry entry = *store_request->entry;
    bool is_inline = stored->facts.kind == ENTRY_INLINE;
    bool is_fresh = freshness_left(&stored->facts.freshness, store_request->now_ms) >= 0;
    struct key key;

    /* A refresh is looked for only behind a stale entry. A fresh one is revalidated only when a
     * client insists, and is then written again if the origin has really changed its fields. */
    if (is_inline && is_fresh && !validators_fields_differ(stored->fields, entry.fields))
        return 0;

    bool stands_apart = is_inline && !is_fresh;
    entry.facts.validity_stamp = stored->facts.validity_stamp;
    if (stands_apart) {
        entry.facts.kind = ENTRY_WHOLE;
        entry.body = (struct string_view){0};
    }
    key_locate(&key, stands_apart ? KEY_REFRESH : KEY_ENTRY, store_request->cache_key, 0);
    return put_entry(store, &key, &entry, 0);
}

int store_refresh(struct store_writer *store, const struct store_request *store_request)
{
    const struct cache_key *cache_key = store_request->cache_key;
    struct entry stored;
    int rc = -ECANCELED;

    pthread_mutex_t *lock = lock_name(store, &cache_key->url);
    if (get_entry(store, &cache_key->url, &cache_key->variant, &stored) &&
        stored.facts.id == store_request->entry->facts.id && !is_purged(store, store_request))
        rc = refresh_entry(store, store_request, &stored);
    pthread_mutex_unlock(lock);

    entry_release(&stored);
    return rc;
}

/* ---- Deleting and purging ---- */

int store_discard(struct store_writer *store, const struct cache_key *cache_key, uint64_t id)
{
    struct entry stored;
    int rc = 0;

    pthread_mutex_t *lock = lock_name(store, &cache_key->url);
    if (!get_entry(store, &cache_key->url, &cache_key->variant, &stored) || stored.facts.id == id)
        rc = delete_response(store, &cache_key->url, &cache_key->variant);
    pthread_mutex_unlock(lock);

    entry_release(&stored);
    return rc;
}

static int purge_name(struct store_writer *store, const struct name *name, bool is_tag)
{
    pthread_mutex_t *lock = lock_name(store, name);

    purge_epochs_raise(&store->purge_epochs, name);
    int rc = is_tag ? delete_key(store, KEY_TAG, name, NULL) : delete_response(store, name, NULL);
    pthread_mutex_unlock(lock);
    return rc;
}

int store_purge_url(struct store_writer *store, const struct settings *settings,
                    struct string_view authority, struct string_view target)
{
    const struct site *site = settings_find_site(settings, authority_host(authority), target);
    struct name plain;
    struct name secure;

    if (!name_of_url(&plain, site, false, authority, target) ||
        !name_of_url(&secure, site, true, authority, target))
        return fail_no_memory();

    int plain_rc = purge_name(store, &plain, false);
    int secure_rc = purge_name(store, &secure, false);
    return MIN(plain_rc, secure_rc);
}

static int purge_prefix(struct store_writer *store, struct string_view authority,
                        struct string_view target_start)
{
    struct buffer prefix = {0};

    buffer_append(&prefix, authority.at, authority.size);
    buffer_append(&prefix, target_start.at, target_start.size);

    int rc = prefix.has_failed ? fail_no_memory()
                               : purged_prefixes_add(store->prefixes, view_of_buffer(&prefix),
                                                     &store->purge_epochs.serial);
    buffer_free(&prefix);
    return rc;
}

int store_purge_prefix(struct store_writer *store, struct string_view authority,
                       struct string_view target_start)
{
    struct string_view plain = authority_without_usual_port(authority, false);
    struct string_view secure = authority_without_usual_port(authority, true);

    int rc = purge_prefix(store, plain, target_start);
    return rc < 0 || view_equals(plain, secure) ? rc : purge_prefix(store, secure, target_start);
}

int store_purge_tag(struct store_writer *store, struct string_view tag)
{
    struct name name;

    return name_of_tag(&name, tag) ? purge_name(store, &name, true) : fail_no_memory();
}

int store_purge_everything(struct store_writer *store)
{
    int rc = purged_prefixes_clear(store->prefixes, &store->purge_epochs.serial);

    return rc < 0 ? rc : flushed_space_reclaim(&store->space);
}

int store_sync(struct store_writer *store)
{
    return weir_sync(store->cache);
}
