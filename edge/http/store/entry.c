#include "edge/http/store/entry.h"

#include "base/bytes.h"
#include "base/hash.h"
#include "edge/http/rules/validators.h"
#include "edge/net/cache_stat.h"

_Static_assert(sizeof(struct entry_facts) == 72, "the facts are stored, and have no padding");

static size_t head_size(const struct entry_facts *facts)
{
    return sizeof *facts + facts->fields_size + facts->tags_size;
}

/* Version 0.1.0 stored the answers to requests with a Cookie like any other, so one that lacks
 * explicit freshness may be personal. Only an ETag lets the origin confirm that it is not. */
static bool migrate(struct entry *entry)
{
    struct freshness *freshness = &entry->facts.freshness;

    if (entry->facts.kind == ENTRY_VARIES || freshness_is_explicit(entry->fields, freshness->born))
        return true;

    *freshness = (struct freshness){.born = freshness->born};
    return fields_find(entry->fields, VIEW("ETag")).at;
}

bool entry_from_value(struct entry *entry, struct chunk *chunk, struct string_view value)
{
    struct entry_facts *facts = &entry->facts;

    *entry = (struct entry){0};
    if (value.size >= sizeof *facts)
        memcpy(facts, value.at, sizeof *facts);
    if ((facts->format != ENTRY_FORMAT && facts->format != ENTRY_FORMAT_OF_0_1) ||
        facts->kind > ENTRY_VARIES || head_size(facts) > value.size ||
        (facts->kind == ENTRY_INLINE && facts->length != value.size - head_size(facts))) {
        *entry = (struct entry){0};
        return false;
    }

    entry->fields = (struct string_view){value.at + sizeof *facts, facts->fields_size};
    entry->tags = (struct string_view){entry->fields.at + facts->fields_size, facts->tags_size};
    entry->body = view_after(value, head_size(facts));
    entry->head_chunk = chunk_hold(chunk);
    entry->body_chunk = chunk_hold(chunk);
    if (facts->format == ENTRY_FORMAT_OF_0_1 && !migrate(entry))
        entry_release(entry);
    return entry_exists(entry);
}

bool entry_from_item(struct entry *entry, weir_item *item)
{
    struct chunk *chunk = item ? chunk_from_item(item) : NULL;
    bool is_usable = entry_from_value(entry, chunk, view_of_chunk(chunk));

    chunk_release(chunk);
    return is_usable;
}

bool entry_from_head(struct entry *entry, struct entry_facts facts, struct string_view fields,
                     struct string_view tags)
{
    bool fits = fields.size <= UINT16_MAX && tags.size <= UINT16_MAX;
    struct chunk *chunk = fits ? chunk_new(fields.size + tags.size) : NULL;

    *entry = (struct entry){.facts = facts, .head_chunk = chunk};
    if (!chunk)
        return false;

    entry->facts.format = ENTRY_FORMAT;
    entry->facts.fields_size = (uint16_t)fields.size;
    entry->facts.tags_size = (uint16_t)tags.size;
    entry->fields = (struct string_view){(char *)chunk->data, fields.size};
    entry->tags = (struct string_view){(char *)chunk->data + fields.size, tags.size};
    if (fields.size)
        memcpy(chunk->data, fields.at, fields.size);
    if (tags.size)
        memcpy(chunk->data + fields.size, tags.at, tags.size);
    return true;
}

void entry_write_head(const struct entry *entry, struct buffer *to)
{
    buffer_append(to, &entry->facts, sizeof entry->facts);
    buffer_append(to, entry->fields.at, entry->fields.size);
    buffer_append(to, entry->tags.at, entry->tags.size);
}

void entry_adopt_body(struct entry *entry, const struct entry *from)
{
    chunk_release(entry->body_chunk);
    entry->body_chunk = chunk_hold(from->body_chunk);
    entry->body = from->body;
    entry->facts.kind = from->facts.kind;
    entry->facts.length = from->facts.length;
}

bool entry_take_inline_body(struct entry *entry, struct output *bytes)
{
    struct chunk *body = chunk_new(bytes->size);

    if (!body)
        return false;

    (void)output_read(bytes, body->data, body->size);
    chunk_release(entry->body_chunk);
    entry->facts.kind = ENTRY_INLINE;
    entry->body_chunk = body;
    entry->body = view_of_chunk(body);
    return true;
}

struct entry entry_copy(const struct entry *entry)
{
    chunk_hold(entry->head_chunk);
    chunk_hold(entry->body_chunk);
    return *entry;
}

void entry_release(struct entry *entry)
{
    chunk_release(entry->head_chunk);
    chunk_release(entry->body_chunk);
    entry->head_chunk = entry->body_chunk = NULL;
}

bool entry_next_tag(struct string_view *tags, struct string_view *tag)
{
    *tags = view_trim(*tags);
    *tag = (struct string_view){tags->at, 0};
    while (tag->size < tags->size && tags->at[tag->size] != ' ' && tags->at[tag->size] != '\t')
        tag->size++;
    *tags = view_after(*tags, tag->size);
    return tag->size;
}

size_t entry_count_tags(struct string_view tags)
{
    size_t count = 0;

    for (struct string_view tag; entry_next_tag(&tags, &tag);)
        count++;
    return count;
}

uint64_t entry_epoch_stamp(weir *cache)
{
    return hash_mix(cache_mark(cache, EPOCH_MARK));
}

bool entry_is_resumable(const struct entry *entry)
{
    return entry->facts.status == 200 && entry->facts.length != UNKNOWN_LENGTH &&
           validators_strong(entry->fields).at;
}

uint32_t entry_ttl_seconds(const struct entry *entry, int64_t now_ms)
{
    /* The cache may let an object go a second early. */
    int64_t seconds = MAX(freshness_use_left(&entry->facts.freshness, now_ms), 0) / 1000 + 2;

    return validators_exist(entry->fields) || seconds > INT32_MAX ? 0 : (uint32_t)seconds;
}

uint32_t entry_body_ttl_seconds(const struct entry *entry, int64_t now_ms)
{
    enum { SLOW_BYTES_PER_SECOND = 64 * 1024, MOST_SECONDS = 3600 };
    uint32_t seconds = entry_ttl_seconds(entry, now_ms);

    if (!seconds)
        return 0;
    return seconds + (uint32_t)MIN(entry->facts.length / SLOW_BYTES_PER_SECOND, MOST_SECONDS);
}
