#include "edge/cluster/etcd/trimmer.h"

#include <inttypes.h>

#include "base/bytes.h"

enum { INTERVAL_SECONDS = 10, FIRST_PAGE_ENTRIES = 16, PAGE_BYTES = 2 * MIB };

static void request_first_entries(struct trimmer *trimmer)
{
    struct transaction *transaction = &trimmer->transaction;
    char options[48];

    snprintf(options, sizeof options, ",\"limit\":%" PRIu64,
             MAX(trimmer->next_page_entries, FIRST_PAGE_ENTRIES));
    transaction_get(transaction, FOLDER_RANGE("purges"), options);
    transaction_send(transaction, trimmer->mirror->revision);
    trimmer->is_deleting = false;
    trimmer->next_page_entries = 0;
    trimmer->due_ns = lease_clock_ns() + INTERVAL_SECONDS * NS_PER_SECOND;
}

/* etcd does not tell the size of a range, so this goes by the first entries and the recent ones. */
static uint64_t mean_entry_bytes(const struct mirror *mirror, json_object *keys)
{
    uint64_t first_bytes = 0;

    for (size_t i = 0; i < json_length(keys); i++)
        first_bytes += json_text(json_field(json_element(keys, i), "value")).size / 4 * 3;

    uint64_t first_mean = first_bytes / MAX(json_length(keys), 1);
    uint64_t recent_mean = mirror->entry_bytes_seen / MAX(mirror->entries_seen, 1);
    return (first_mean + (recent_mean ? recent_mean : first_mean)) / 2 + 1;
}

static bool has_expired(const struct key_value *pair)
{
    struct log_entry *entry = log_entry_read(pair);
    bool is_old = entry && entry->time_seconds < (uint64_t)(time(NULL) - ABSENCE_SECONDS);

    log_entry_free(entry);
    return is_old;
}

/* Returns the latest revision among the entries that are to go, or 0, and the key of the last. */
static uint64_t choose_entries(struct trimmer *trimmer, char last_key[KEY_BYTES])
{
    json_object *range = transaction_range(&trimmer->transaction, 0);
    json_object *keys = json_field(range, "kvs");
    uint64_t count = etcd_number(range, "count");
    uint64_t entry_bytes = mean_entry_bytes(trimmer->mirror, keys);
    uint64_t limit = MIN(MAX_LOG_ENTRIES, MAX_LOG_BYTES / entry_bytes);
    uint64_t through = 0;
    struct key_value pair;

    for (size_t i = 0; i < json_length(keys); i++) {
        if (!key_value_read(trimmer->transaction.gateway, json_element(keys, i), &pair))
            return through;

        bool goes = count - i > limit || has_expired(&pair);
        buffer_free(&pair.value);
        if (!goes)
            return through;

        if (*pair.key) {
            through = MAX(through, pair.revision);
            memcpy(last_key, pair.key, KEY_BYTES);
        }
    }
    if (through && count > json_length(keys))
        trimmer->next_page_entries = clamp(PAGE_BYTES / entry_bytes, 1, LOG_PAGE_ENTRIES);
    return through;
}

static void delete_entries(struct trimmer *trimmer)
{
    const struct mirror *mirror = trimmer->mirror;
    struct transaction *transaction = &trimmer->transaction;
    uint64_t read_revision = etcd_revision(transaction->call.reply);
    struct buffer value = {0};
    char last_key[KEY_BYTES];
    char end[KEY_BYTES + 1];

    uint64_t through = choose_entries(trimmer, last_key);
    if (!through)
        return;

    snprintf(end, sizeof end, "%s\1", last_key);
    number_value_write(&value, "revision", MAX(through, mirror->trimmed_through));
    transaction_if_modified(transaction, "purges/", end, "LESS", read_revision + 1);
    transaction_if_modified(transaction, "log", NULL, "LESS", read_revision + 1);
    transaction_if_modified(transaction, "trimmed", NULL, "EQUAL", mirror->trimmed_revision);
    transaction_delete(transaction, "purges/", end);
    transaction_put(transaction, "trimmed", &value, 0);
    transaction_send(transaction, mirror->revision);
    trimmer->is_deleting = true;
}

void trimmer_step(struct trimmer *trimmer, bool is_oldest)
{
    enum transaction_result result = transaction_finish(&trimmer->transaction);

    if (result == TRANSACTION_CONFLICT || result == TRANSACTION_FAILED)
        trimmer->next_page_entries = 0;
    if (!is_oldest || trimmer->mirror->log_state != KEY_READ)
        return;

    if (result == TRANSACTION_DONE && !trimmer->is_deleting)
        delete_entries(trimmer);
    else if ((trimmer->next_page_entries || lease_clock_ns() >= trimmer->due_ns) &&
             transaction_is_ready(&trimmer->transaction, trimmer->mirror->revision))
        request_first_entries(trimmer);
}
