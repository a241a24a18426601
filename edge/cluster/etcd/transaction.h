/* Builds and sends etcd transactions, one at a time, and reads the keys in replies. Keys are named
 * without the prefix "CLUSTER_NAME/". Where a key has an `end`, the range up to before that is
 * meant, and otherwise `end` is NULL. An empty `end` is that of all the cluster's keys. */
#pragma once

#include "edge/cluster/etcd/gateway.h"

/* The key and the end for all that is in a folder, such as "members". */
#define FOLDER_RANGE(folder) folder "/", folder "0"

enum { KEY_BYTES = 128 };

/* Start with `{.gateway = gateway}`. */
struct transaction {
    struct gateway *gateway;
    struct etcd_call call;

    struct buffer conditions;
    struct buffer operations;
    bool has_writes;
    uint64_t awaited_revision;
    uint64_t awaited_until_ns;
};

/* Whether the next one may be built. Its owner decides from the keys as of `known_revision`. If
 * those do not yet show the last one's writes, or what it conflicted with, that would only repeat
 * it, so this waits for them briefly. */
bool transaction_is_ready(const struct transaction *transaction, uint64_t known_revision);

/* `relation` is "LESS", "EQUAL" or "GREATER". A key that is absent has the revision 0. */
void transaction_if_modified(struct transaction *transaction, const char *key, const char *end,
                             const char *relation, uint64_t revision);
void transaction_if_leased(struct transaction *transaction, const char *key, uint64_t lease);

/* Frees `value`. `lease` may be 0. */
void transaction_put(struct transaction *transaction, const char *key, struct buffer *value,
                     uint64_t lease);
void transaction_delete(struct transaction *transaction, const char *key, const char *end);

/* `options` is empty, or further fields of a RangeRequest, each after a comma. */
void transaction_get(struct transaction *transaction, const char *key, const char *end,
                     const char *options);

void transaction_send(struct transaction *transaction, uint64_t known_revision);

enum transaction_result {
    TRANSACTION_NONE, /* none has ended since the last call */
    TRANSACTION_DONE,
    TRANSACTION_CONFLICT, /* a condition did not hold */
    TRANSACTION_FAILED,   /* it may have been done all the same */
};

enum transaction_result transaction_finish(struct transaction *transaction);

/* The RangeResponse for one of the operations of a transaction that is done. */
json_object *transaction_range(const struct transaction *transaction, size_t index);

/* Appends a request's fields "key" and "range_end". */
void etcd_append_key(struct buffer *to, const struct gateway *gateway, const char *key,
                     const char *end);

struct key_value {
    char key[KEY_BYTES]; /* empty if it is too long, or not text */
    struct buffer value; /* the caller frees it */
    uint64_t create_revision;
    uint64_t revision;
    uint64_t lease;
};

/* Decodes a KeyValue. Returns false, with nothing to free, if that fails. */
bool key_value_read(const struct gateway *gateway, json_object *message, struct key_value *pair);
