/* A response as the edge holds it, stored or on its way. It never changes, and a copy shares its
 * bytes. In the cache it is:
 *
 *   struct entry_facts | fields | tags | body, if ENTRY_INLINE
 */
#pragma once

#include "edge/http/rules/freshness.h"
#include "edge/net/chunk.h"

enum {
    ENTRY_FORMAT = 2,
    ENTRY_FORMAT_OF_0_1 = 1, /* has the same layout, but may answer a request with a Cookie */
    LONGEST_INLINE_BODY = 128 * 1024,
    SLICE_BYTES = 1024 * 1024,
    MAX_TAGS = 128,
    MAX_VARIANTS = 32,
    EPOCH_MARK = 0, /* the cache's mark that counts the purges of everything */
};

enum entry_kind {
    ENTRY_INLINE,
    ENTRY_WHOLE,  /* its body is under KEY_BODY */
    ENTRY_SLICED, /* under KEY_SLICE, as far as it has been asked for */

    /* No response, but what stands under a URL that has variants: the fields are their Vary, and
     * the body is their digests, oldest first. */
    ENTRY_VARIES,
};

struct entry_facts {
    uint8_t format; /* an entry of an unknown format is a miss */
    uint8_t kind;
    uint16_t status;
    uint16_t fields_size;
    uint16_t tags_size;

    /* Ties a body, slice or refresh to this response and no other version of it. */
    uint64_t id;

    /* The sum of entry_epoch_stamp, each tag's number, and the id of the ENTRY_VARIES above it.
     * A purge takes away one of those, and the entry then no longer adds up. */
    uint64_t validity_stamp;

    uint64_t length; /* of the body; on its way it may be UNKNOWN_LENGTH */
    struct freshness freshness;
};

struct entry {
    struct entry_facts facts;
    struct string_view fields; /* as clients get them, but for Age and Content-Length */
    struct string_view tags;   /* the words of Surrogate-Key */
    struct string_view body;
    struct chunk *head_chunk; /* NULL for no entry */
    struct chunk *body_chunk;
};

/* Takes over the item. Returns false, with no entry, if that holds none that can be used. */
bool entry_from_item(struct entry *entry, weir_item *item);

/* Copies the texts, and sets their sizes and the format. Returns false when out of memory. */
bool entry_from_head(struct entry *entry, struct entry_facts facts, struct string_view fields,
                     struct string_view tags);

/* Appends all that comes before the body. */
void entry_write_head(const struct entry *entry, struct buffer *to);

/* Gives `entry` the body of `from`. */
void entry_adopt_body(struct entry *entry, const struct entry *from);

struct entry entry_copy(const struct entry *entry);

/* Leaves no entry, and takes none too. */
void entry_release(struct entry *entry);

static inline bool entry_exists(const struct entry *entry)
{
    return entry->head_chunk != NULL;
}

/* Takes the first word off `tags`. */
bool entry_next_tag(struct string_view *tags, struct string_view *tag);
size_t entry_count_tags(struct string_view tags);

uint64_t entry_epoch_stamp(weir *cache);

/* Whether a part of its body that is missing can be asked of an origin that serves ranges. */
bool entry_is_resumable(const struct entry *entry);

/* How long the cache should keep it: for ever if it can be revalidated. */
uint32_t entry_ttl_seconds(const struct entry *entry, int64_t now_ms);
