/* An HTTP response, stored or on its way from an origin. An entry never changes, and a copy shares
 * its bytes. Its value in the cache is:
 *
 *   struct entry_facts | header fields | tags | body, if ENTRY_INLINE
 *
 * In a cluster, a longer body is coded across nodes, and the list of those takes the body's place.
 */
#pragma once

#include "edge/http/rules/freshness.h"
#include "edge/net/chunk.h"
#include "edge/net/output.h"

enum {
    ENTRY_FORMAT = 2,
    ENTRY_FORMAT_OF_0_1 = 1, /* has the same layout, but may answer a request with a Cookie */
    LONGEST_INLINE_BODY = 128 * 1024,
    SLICE_BYTES = 1024 * 1024,
    MAX_TAGS = 128,
    MAX_VARIANTS = 32,
    EPOCH_MARK = 0,    /* the cache's mark that counts the purges of everything */
    PREFIXES_MARK = 1, /* see purged_prefixes.c */
    CLUSTER_MARK = 2,  /* counts the starts in a cluster */
};

enum entry_kind {
    ENTRY_INLINE, /* its body follows the header fields */
    ENTRY_WHOLE,  /* its body is under KEY_BODY */
    ENTRY_SLICED, /* the slices that clients have asked for are under KEY_SLICE */

    /* Not a response, but the list of a URL's variants. Its fields are their Vary, and its body is
     * their digests, oldest first. */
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

    /* The sum of the numbers that it depended on when it was stored: entry_epoch_stamp, those of
     * its tags and its purged prefix, and the id of its URL's ENTRY_VARIES. A purge changes or
     * deletes one of them, so a lookup gets another sum and treats the entry as a miss. */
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

/* Takes ownership of the item. Returns false, and leaves `entry` empty, if it is NULL or unusable.
 */
bool entry_from_item(struct entry *entry, weir_item *item);

/* As entry_from_item, for a value that lies in `chunk`. The entry takes references of its own. */
bool entry_from_value(struct entry *entry, struct chunk *chunk, struct string_view value);

/* Copies the texts, and sets their sizes and the format. Returns false when out of memory. */
bool entry_from_head(struct entry *entry, struct entry_facts facts, struct string_view fields,
                     struct string_view tags);

/* Appends all that comes before the body. */
void entry_write_head(const struct entry *entry, struct buffer *to);

/* Gives `entry` the body of `from`. */
void entry_adopt_body(struct entry *entry, const struct entry *from);

/* Makes all of `bytes` its body, and the entry ENTRY_INLINE. Returns false when out of memory. */
bool entry_take_inline_body(struct entry *entry, struct output *bytes);

struct entry entry_copy(const struct entry *entry);

/* Leaves `entry` empty. It may be empty already. */
void entry_release(struct entry *entry);

static inline bool entry_exists(const struct entry *entry)
{
    return entry->head_chunk != NULL;
}

static inline bool entry_is_coded(const struct entry *entry)
{
    return entry->facts.kind != ENTRY_INLINE && entry->body.size;
}

/* Takes the first word off `tags`. */
bool entry_next_tag(struct string_view *tags, struct string_view *tag);
size_t entry_count_tags(struct string_view tags);

/* A number that changes with each purge of everything. */
uint64_t entry_epoch_stamp(weir *cache);

/* Whether a part of its body that is missing can be asked of an origin that serves ranges. */
bool entry_is_resumable(const struct entry *entry);

/* How long the cache should keep it: for ever if it can be revalidated. */
uint32_t entry_ttl_seconds(const struct entry *entry, int64_t now_ms);

/* As entry_ttl_seconds, for a body that is stored apart. That lasts longer than its entry, so that
 * a slow client that began in time can finish. */
uint32_t entry_body_ttl_seconds(const struct entry *entry, int64_t now_ms);
