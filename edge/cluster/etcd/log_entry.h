/* An entry of the purge log is a batch of purges. Its place in the log is its revision in etcd.
 *
 *   purges/PREVIOUS-RANDOM   {"format":1,"time":SECONDS,"everything":false,"purges":[BASE64,...]}
 *
 * etcd finds keys quickly by name but not by revision, and a writer cannot know its revision in
 * advance. So the name has PREVIOUS, in 20 digits: the revision of the latest entry that the writer
 * knew. Other writers may come first, but the transaction requires that the entry which really is
 * the latest be less than LOG_WINDOW revisions past PREVIOUS. The entries that follow any revision
 * thus have names close to it, and writers seldom conflict. */
#pragma once

#include "edge/cluster/etcd/transaction.h"
#include "edge/cluster/etcd/values.h"

enum {
    LOG_WINDOW = 1024,
    MAX_ENTRY_PURGES = 256,
    MAX_ENTRY_BYTES = MAX_PURGE_BYTES, /* of all its purges */
    LOG_PAGE_ENTRIES = 256,            /* about the most that one request reads */
};

struct log_entry {
    STAILQ_ENTRY(log_entry) link;
    uint64_t revision;
    uint64_t previous;
    uint64_t time_seconds;

    bool is_read;
    bool is_everything;
    size_t purge_count;
    struct buffer purges; /* for log_entry_next_purge */
};

STAILQ_HEAD(log_entries, log_entry);

/* The least key of the entries that name `previous`. */
void log_key(char key[KEY_BYTES], uint64_t previous);

/* An entry's value is written by a call of each, and one of the second for each purge. */
void log_entry_begin(struct buffer *to, uint64_t time_seconds, bool is_everything);
void log_entry_add(struct buffer *to, const void *purge, size_t size);
void log_entry_end(struct buffer *to);

/* Returns NULL when out of memory. An entry that cannot be read has no purges, and no `is_read`. */
struct log_entry *log_entry_read(const struct key_value *pair);

/* `*offset` starts at 0. */
bool log_entry_next_purge(const struct log_entry *entry, size_t *offset, struct string_view *purge);

/* NULL is allowed. */
void log_entry_free(struct log_entry *entry);
void log_entries_clear(struct log_entries *entries);
