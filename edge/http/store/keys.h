/* The cache's keys for HTTP. A key depends only on the request, never on the response's version, so
 * that admission knows a URL when it comes back.
 *
 *   'h' | kind | slice number, if it has one | variant, if the kind is in upper case | URL or tag
 */
#pragma once

#include "base/hash.h"
#include "edge/config/settings.h"
#include "edge/http/rules/digest.h"
#include "edge/http/rules/vary.h"
#include "edge/http/store/purged_prefixes.h"
#include "placement/placement.h"

/* A longer URL or tag is replaced by its digest. */
enum { LONGEST_PLAIN_NAME = 200 };

/* A URL with its scheme, or a tag, as it appears in keys. A digest is followed by the start of the
 * text, for purges by prefix; `size` does not count that. */
struct name {
    uint8_t bytes[1 + DIGEST_BYTES + MAX_PREFIX_BYTES];
    uint16_t size;
    uint16_t text_size;
};

/* The host and target of a URL, or at least their first MAX_PREFIX_BYTES. */
static inline struct string_view name_text(const struct name *name)
{
    size_t start = name->size == 1 + name->text_size ? 1 : name->size;

    return (struct string_view){(const char *)name->bytes + start, name->text_size};
}

/* These return false when out of memory. A URL's name lacks what the site's ignore_query names. */
bool name_of_url(struct name *name, const struct site *site, bool is_secure,
                 struct string_view authority, struct string_view target);
bool name_of_tag(struct name *name, struct string_view tag);

static inline bool name_is_url(const struct name *name)
{
    return name->bytes[0] != 't' && name->bytes[0] != 'T';
}

/* The cluster's bucket for a URL, which is the same under both schemes. */
static inline unsigned name_bucket(const struct name *url)
{
    return placement_bucket(url->bytes + 1, url->size - 1U);
}

/* Where a response is kept. */
struct cache_key {
    struct name url;
    struct variant variant;
};

enum key_kind {
    KEY_ENTRY = 'e',   /* a response's head, with its body if that is short; or a URL's variants */
    KEY_REFRESH = 'r', /* its head as a 304 has updated it */
    KEY_BODY = 'b',    /* its body, and then its id */
    KEY_SLICE = 's',   /* SLICE_BYTES of its body, and then its id */
    KEY_CHUNK = 'c',   /* in a cluster, this node's chunk of a slice */
    KEY_MARKER = 'm',  /* in a cluster, an empty object that is evicted when its replica is */
    KEY_TAG = 't',     /* a tag's random number, which a purge of the tag deletes */
};

struct key {
    uint8_t bytes[2 + sizeof(uint64_t) + VARIANT_BYTES + 1 + LONGEST_PLAIN_NAME];
    size_t size;
};

/* `variant` may be NULL, and `slice` counts only for KEY_SLICE and KEY_CHUNK. */
void key_make(struct key *key, enum key_kind kind, const struct name *name,
              const struct variant *variant, uint64_t slice);

static inline bool key_equals(const struct key *a, const struct key *b)
{
    return a->size == b->size && memcmp(a->bytes, b->bytes, a->size) == 0;
}

static inline void key_locate(struct key *key, enum key_kind kind,
                              const struct cache_key *cache_key, uint64_t slice)
{
    key_make(key, kind, &cache_key->url, &cache_key->variant, slice);
}

/* A chunk's key does depend on the version, so that storing a new one does not cut off the clients
 * that are still reading the old. */
static inline void key_locate_chunk(struct key *key, const struct cache_key *cache_key, uint64_t id,
                                    uint64_t slice)
{
    key_locate(key, KEY_CHUNK, cache_key, id + slice);
}
