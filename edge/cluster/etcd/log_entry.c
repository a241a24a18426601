#include "edge/cluster/etcd/log_entry.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/bytes.h"

void log_key(char key[KEY_BYTES], uint64_t previous)
{
    snprintf(key, KEY_BYTES, "purges/%020" PRIu64, previous);
}

void log_entry_begin(struct buffer *to, uint64_t time_seconds, bool is_everything)
{
    value_begin(to);
    buffer_printf(to, ",\"time\":%" PRIu64 ",\"everything\":%s,\"purges\":[", time_seconds,
                  is_everything ? "true" : "false");
}

void log_entry_add(struct buffer *to, const void *purge, size_t size)
{
    buffer_append_text(to, to->size && to->data[to->size - 1] == '[' ? "\"" : ",\"");
    base64_append(to, purge, size);
    buffer_append_text(to, "\"");
}

void log_entry_end(struct buffer *to)
{
    buffer_append_text(to, "]}");
}

/* In `purges`, each has a size of 8 bytes, and is padded to a multiple of that. */
static bool append_purge(struct buffer *to, struct string_view text)
{
    static const char zeroes[sizeof(uint64_t)];
    size_t start = to->size;

    buffer_append(to, zeroes, sizeof zeroes);
    if (!text.at || !base64_append_decoded(to, text))
        return false;

    size_t size = to->size - start - sizeof zeroes;
    store64((uint8_t *)to->data + start, size);
    buffer_append(to, zeroes, align_up(size, sizeof zeroes) - size);
    return size <= MAX_PURGE_BYTES && !to->has_failed;
}

bool log_entry_next_purge(const struct log_entry *entry, size_t *offset, struct string_view *purge)
{
    if (*offset == entry->purges.size)
        return false;

    const char *start = entry->purges.data + *offset;
    *purge = (struct string_view){start + sizeof(uint64_t), load64((const uint8_t *)start)};
    *offset += sizeof(uint64_t) + align_up(purge->size, sizeof(uint64_t));
    return true;
}

static bool read_value(json_object *value, struct log_entry *entry)
{
    json_object *everything = json_field(value, "everything");
    json_object *purges = json_field(value, "purges");

    if (!json_unsigned(json_field(value, "time"), &entry->time_seconds) ||
        !json_object_is_type(everything, json_type_boolean) ||
        !json_object_is_type(purges, json_type_array))
        return false;
    entry->is_everything = json_object_get_boolean(everything);

    for (; entry->purge_count < json_length(purges); entry->purge_count++)
        if (!append_purge(&entry->purges, json_text(json_element(purges, entry->purge_count))))
            return false;
    return true;
}

struct log_entry *log_entry_read(const struct key_value *pair)
{
    struct log_entry *entry = calloc(1, sizeof *entry);
    struct string_view name = view_of(pair->key);
    json_object *value = NULL;

    if (!entry)
        return NULL;

    entry->revision = pair->revision;
    entry->is_read = view_skip(&name, VIEW("purges/")) &&
                     view_to_number(view_split(&name, '-'), &entry->previous) &&
                     value_open(view_of_buffer(&pair->value), &value) == 0 &&
                     read_value(value, entry);
    if (!entry->is_read) {
        entry->purge_count = 0;
        buffer_free(&entry->purges);
    }
    json_object_put(value);
    return entry;
}

void log_entry_free(struct log_entry *entry)
{
    if (entry)
        buffer_free(&entry->purges);
    free(entry);
}

void log_entries_clear(struct log_entries *entries)
{
    for (struct log_entry *entry = STAILQ_FIRST(entries), *next; entry; entry = next) {
        next = STAILQ_NEXT(entry, link);
        log_entry_free(entry);
    }
    STAILQ_INIT(entries);
}
