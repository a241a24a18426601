#include "edge/http/store/store_writer.h"

#include "base/bytes.h"
#include "base/error.h"
#include "edge/http/rules/validators.h"

int shelf_init(struct shelf *shelf, weir *cache, uint64_t hot_bytes)
{
    shelf->cache = cache;
    for (size_t i = 0; i < SHELF_LOCKS; i++)
        pthread_mutex_init(&shelf->locks[i], NULL);

    int rc = weir_stat(cache, "max_value_bytes", &shelf->max_body_bytes);
    shelf->max_body_bytes -= sizeof(uint64_t);
    if (rc == 0)
        rc = showcase_init(&shelf->showcase, hot_bytes);
    return rc < 0 ? rc : fences_init(&shelf->fences);
}

uint64_t shelf_new_id(struct shelf *shelf)
{
    uint64_t count = atomic_fetch_add_explicit(&shelf->ids, 1, memory_order_relaxed);

    return fences_hash(&shelf->fences, &count, sizeof count);
}

static pthread_mutex_t *lock_name(struct shelf *shelf, const struct name *name)
{
    pthread_mutex_t *lock =
        &shelf->locks[fences_hash(&shelf->fences, name->bytes, name->size) % SHELF_LOCKS];

    pthread_mutex_lock(lock);
    return lock;
}

static int delete_key(struct shelf *shelf, enum key_kind kind, const struct name *name,
                      const struct variant *variant)
{
    struct key key;

    key_make(&key, kind, name, variant, 0);
    int rc = weir_delete(shelf->cache, key.bytes, key.size);
    showcase_forget(&shelf->showcase, &key);
    return rc;
}

static int delete_response(struct shelf *shelf, const struct name *url,
                           const struct variant *variant)
{
    /* The body is out of reach without its entry; deleting it gives its space back. */
    int rc = delete_key(shelf, KEY_ENTRY, url, variant);
    return rc < 0 ? rc : delete_key(shelf, KEY_BODY, url, variant);
}

static bool get_entry(struct shelf *shelf, const struct name *url, const struct variant *variant,
                      struct entry *entry)
{
    weir_item *item = NULL;
    struct key key;

    key_make(&key, KEY_ENTRY, url, variant, 0);
    (void)weir_get(shelf->cache, key.bytes, key.size, &item);
    return entry_from_item(entry, item);
}

static int put_entry(struct shelf *shelf, const struct key *key, const struct entry *entry,
                     uint32_t ttl_seconds)
{
    struct buffer value = {0};

    entry_write_head(entry, &value);
    buffer_append(&value, entry->body.at, entry->body.size);

    int rc = value.has_failed ? fail_no_memory()
                              : weir_set(shelf->cache, key->bytes, key->size, value.data,
                                         value.size, ttl_seconds);
    showcase_forget(&shelf->showcase, key);
    buffer_free(&value);
    return rc;
}

/* ---- Storing ---- */

/* Adds the tag's number to `*seal`, and gives it one if it has none. */
static int seal_with_tag(struct shelf *shelf, struct view tag, uint64_t *seal)
{
    uint64_t number = shelf_new_id(shelf);
    weir_item *item = NULL;
    struct name name;
    struct key key;

    if (!name_of_tag(&name, tag))
        return fail_no_memory();
    key_make(&key, KEY_TAG, &name, NULL, 0);

    pthread_mutex_t *lock = lock_name(shelf, &name);
    int rc = weir_get(shelf->cache, key.bytes, key.size, &item);
    if (rc == 0 && weir_item_size(item) == sizeof number)
        number = load64(weir_item_data(item));
    else
        rc = weir_set(shelf->cache, key.bytes, key.size, &number, sizeof number, 0);
    pthread_mutex_unlock(lock);

    weir_item_release(item);
    *seal += number;
    return rc;
}

static bool lists_variant(struct view digests, const struct variant *variant)
{
    for (size_t at = 0; at + VARIANT_BYTES <= digests.size; at += VARIANT_BYTES) {
        if (memcmp(digests.at + at, variant->digest, VARIANT_BYTES) == 0)
            return true;
    }
    return false;
}

/* The oldest variant makes room for one too many. */
static int add_variant(struct shelf *shelf, const struct locator *locator,
                       const struct entry *varies)
{
    char digests[MAX_VARIANTS * VARIANT_BYTES];
    struct entry longer = *varies;
    struct view kept = varies->body;
    struct key key;
    int rc = 0;

    for (; rc == 0 && kept.size > sizeof digests - VARIANT_BYTES;
         kept = view_after(kept, VARIANT_BYTES)) {
        struct variant oldest = {.is_set = true};

        memcpy(oldest.digest, kept.at, VARIANT_BYTES);
        rc = delete_response(shelf, &locator->url, &oldest);
    }
    if (rc < 0)
        return rc;

    if (kept.size)
        memcpy(digests, kept.at, kept.size);
    memcpy(digests + kept.size, locator->variant.digest, VARIANT_BYTES);
    longer.body = (struct view){digests, kept.size + VARIANT_BYTES};
    key_make(&key, KEY_ENTRY, &locator->url, NULL, 0);
    return put_entry(shelf, &key, &longer, 0);
}

/* Lists the variant under its URL, and adds that list's id to `*seal`. Under the URL's lock. */
static int seal_with_variants(struct shelf *shelf, const struct deposit *deposit, uint64_t *seal)
{
    const struct locator *locator = deposit->locator;
    struct buffer vary = {0};
    struct entry varies;
    int rc = 0;

    vary_copy(&vary, deposit->entry->fields);
    if (!get_entry(shelf, &locator->url, NULL, &varies) || varies.facts.kind != ENTRY_VARIES ||
        !view_equals(varies.fields, view_of_buffer(&vary))) {
        struct entry_facts facts = {.kind = ENTRY_VARIES, .id = shelf_new_id(shelf)};

        entry_release(&varies);
        if (vary.has_failed ||
            !entry_from_head(&varies, facts, view_of_buffer(&vary), (struct view){0}))
            rc = fail_no_memory();
    }
    if (rc == 0 && !lists_variant(varies.body, &locator->variant))
        rc = add_variant(shelf, locator, &varies);

    *seal += varies.facts.id;
    entry_release(&varies);
    buffer_free(&vary);
    return rc;
}

static bool is_purged(struct shelf *shelf, const struct deposit *deposit)
{
    return fences_last(&shelf->fences, &deposit->locator->url, deposit->entry->tags) >
           deposit->started;
}

int shelf_store(struct shelf *shelf, const struct deposit *deposit, weir_writer *body)
{
    struct entry entry = *deposit->entry;
    struct view tags = entry.tags;
    struct key key;
    int rc = 0;

    /* A purge raises its fence and then breaks the seal. So the seal is read before the fence is:
     * a purge that the fence does not show yet has still to break it. */
    entry.facts.seal = entry_epoch_seal(shelf->cache);
    for (struct view tag; rc == 0 && entry_next_tag(&tags, &tag);)
        rc = seal_with_tag(shelf, tag, &entry.facts.seal);

    pthread_mutex_t *lock = lock_name(shelf, &deposit->locator->url);
    if (rc == 0 && is_purged(shelf, deposit))
        rc = -ECANCELED;
    if (rc == 0 && body)
        rc = weir_writer_commit(body);
    else
        weir_writer_abort(body);
    if (rc == 0 && deposit->locator->variant.is_set)
        rc = seal_with_variants(shelf, deposit, &entry.facts.seal);

    key_locate(&key, KEY_ENTRY, deposit->locator, 0);
    if (rc == 0)
        rc = put_entry(shelf, &key, &entry, entry_ttl_seconds(&entry, deposit->now_ms));
    pthread_mutex_unlock(lock);
    return rc;
}

/* Under the URL's lock. */
static int refresh_entry(struct shelf *shelf, const struct deposit *deposit,
                         const struct entry *stored)
{
    struct entry entry = *deposit->entry;
    bool is_inline = stored->facts.kind == ENTRY_INLINE;
    bool is_fresh = freshness_left(&stored->facts.freshness, deposit->now_ms) >= 0;
    struct key key;

    /* A refresh is looked for only behind a stale entry. A fresh one is revalidated only when a
     * client insists, and is then written again if the origin has really changed its fields. */
    if (is_inline && is_fresh && !validators_fields_differ(stored->fields, entry.fields))
        return 0;

    bool stands_apart = is_inline && !is_fresh;
    entry.facts.seal = stored->facts.seal;
    if (stands_apart) {
        entry.facts.kind = ENTRY_WHOLE;
        entry.body = (struct view){0};
    }
    key_locate(&key, stands_apart ? KEY_REFRESH : KEY_ENTRY, deposit->locator, 0);
    return put_entry(shelf, &key, &entry, 0);
}

int shelf_refresh(struct shelf *shelf, const struct deposit *deposit)
{
    const struct locator *locator = deposit->locator;
    struct entry stored;
    int rc = -ECANCELED;

    pthread_mutex_t *lock = lock_name(shelf, &locator->url);
    if (get_entry(shelf, &locator->url, &locator->variant, &stored) &&
        stored.facts.id == deposit->entry->facts.id && !is_purged(shelf, deposit))
        rc = refresh_entry(shelf, deposit, &stored);
    pthread_mutex_unlock(lock);

    entry_release(&stored);
    return rc;
}

/* ---- Taking away ---- */

int shelf_discard(struct shelf *shelf, const struct locator *locator, uint64_t id)
{
    struct entry stored;
    int rc = 0;

    pthread_mutex_t *lock = lock_name(shelf, &locator->url);
    if (!get_entry(shelf, &locator->url, &locator->variant, &stored) || stored.facts.id == id)
        rc = delete_response(shelf, &locator->url, &locator->variant);
    pthread_mutex_unlock(lock);

    entry_release(&stored);
    return rc;
}

static int purge_name(struct shelf *shelf, const struct name *name, bool is_tag)
{
    pthread_mutex_t *lock = lock_name(shelf, name);

    fences_raise(&shelf->fences, name);
    int rc = is_tag ? delete_key(shelf, KEY_TAG, name, NULL) : delete_response(shelf, name, NULL);
    pthread_mutex_unlock(lock);
    return rc;
}

int shelf_purge_url(struct shelf *shelf, struct view authority, struct view target)
{
    struct name plain;
    struct name secure;

    if (!name_of_url(&plain, false, authority, target) ||
        !name_of_url(&secure, true, authority, target))
        return fail_no_memory();

    int plain_rc = purge_name(shelf, &plain, false);
    int secure_rc = purge_name(shelf, &secure, false);
    return MIN(plain_rc, secure_rc);
}

int shelf_purge_tag(struct shelf *shelf, struct view tag)
{
    struct name name;

    return name_of_tag(&name, tag) ? purge_name(shelf, &name, true) : fail_no_memory();
}

int shelf_purge_everything(struct shelf *shelf)
{
    uint64_t epoch = 0;

    /* Two of these at once may raise the epoch only once, but then it is after both fences. */
    fences_raise(&shelf->fences, NULL);
    int rc = weir_mark(shelf->cache, EPOCH_MARK, &epoch);
    return rc < 0 ? rc : weir_raise_mark(shelf->cache, EPOCH_MARK, epoch + 1);
}

int shelf_sync(struct shelf *shelf)
{
    return weir_sync(shelf->cache);
}
