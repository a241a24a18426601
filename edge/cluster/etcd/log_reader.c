#include "edge/cluster/etcd/log_reader.h"

#include <errno.h>
#include <inttypes.h>

#include "base/bytes.h"

/* By the rule in log_entry.h, the entry that follows one of revision R has a name between
 * R - LOG_WINDOW and R. The page reaches twice as far back, so that it includes the entry at
 * `after` whenever the next one does not name it. */
void log_page_request(struct transaction *transaction, const struct mirror *mirror, uint64_t after,
                      unsigned limit)
{
    char first[KEY_BYTES];
    char end[KEY_BYTES];
    char options[192];

    log_key(first, after - MIN(after, 2 * LOG_WINDOW));
    log_key(end, after + LOG_WINDOW + 1);
    snprintf(options, sizeof options,
             ",\"min_mod_revision\":%" PRIu64 ",\"max_mod_revision\":%" PRIu64
             ",\"sort_target\":\"MOD\",\"sort_order\":\"ASCEND\",\"limit\":%u",
             after, mirror->last_purge, limit + 1);

    transaction_if_modified(transaction, "log", NULL, "EQUAL", mirror->log_revision);
    transaction_if_modified(transaction, "trimmed", NULL, "EQUAL", mirror->trimmed_revision);
    transaction_get(transaction, first, end, options);
    transaction_send(transaction, mirror->revision);
}

static struct log_entry *read_entry(const struct transaction *transaction, json_object *message)
{
    struct key_value pair;

    if (!key_value_read(transaction->gateway, message, &pair))
        return NULL;

    struct log_entry *entry = log_entry_read(&pair);
    buffer_free(&pair.value);
    return entry;
}

int log_page_read(const struct transaction *transaction, const struct mirror *mirror,
                  uint64_t after, struct log_entries *entries)
{
    json_object *keys = json_field(transaction_range(transaction, 0), "kvs");
    uint64_t reached = after;

    /* If the log shows no sign of `after`, that came from a history which etcd no longer has. */
    bool is_linked = after == mirror->trimmed_through;

    for (size_t i = 0; i < json_length(keys) && reached <= after + LOG_WINDOW; i++) {
        if (etcd_number(json_element(keys, i), "mod_revision") == after) {
            is_linked = true;
            continue;
        }

        struct log_entry *entry = read_entry(transaction, json_element(keys, i));
        if (!entry)
            return -ENOMEM;
        STAILQ_INSERT_TAIL(entries, entry, link);

        is_linked |= entry->previous == after;
        if (!is_linked || entry->previous > reached)
            return -ENOENT;
        reached = entry->revision;
    }
    return reached > after ? 0 : -ENOENT;
}
