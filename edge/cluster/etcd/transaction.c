#include "edge/cluster/etcd/transaction.h"

#include <inttypes.h>

enum { TIMEOUT_MS = 3000, AWAIT_MS = 250 };

static void append_prefixed(struct buffer *to, const char *field, const char *prefix,
                            const char *key)
{
    struct buffer whole = {0};

    /* The end of the whole prefix is the name, and the character that follows '/'. */
    buffer_printf(&whole, "%s%s%s", prefix, key ? "/" : "0", key ? key : "");
    buffer_printf(to, "\"%s\":\"", field);
    base64_append(to, whole.data, whole.size);
    buffer_append_text(to, "\"");
    to->has_failed |= whole.has_failed;
    buffer_free(&whole);
}

void etcd_append_key(struct buffer *to, const struct gateway *gateway, const char *key,
                     const char *end)
{
    const char *prefix = gateway->setup->settings->cluster_name;

    append_prefixed(to, "key", prefix, key);
    if (end) {
        buffer_append_text(to, ",");
        append_prefixed(to, "range_end", prefix, *end ? end : NULL);
    }
}

bool key_value_read(const struct gateway *gateway, json_object *message, struct key_value *pair)
{
    size_t prefix_size = strlen(gateway->setup->settings->cluster_name) + 1;
    struct buffer key = {0};

    *pair = (struct key_value){
        .create_revision = etcd_number(message, "create_revision"),
        .revision = etcd_number(message, "mod_revision"),
        .lease = etcd_number(message, "lease"),
    };
    bool is_read = base64_append_decoded(&key, json_text(json_field(message, "key"))) &&
                   base64_append_decoded(&pair->value, json_text(json_field(message, "value")));

    if (!is_read)
        buffer_free(&pair->value);
    else if (key.size > prefix_size && key.size - prefix_size < KEY_BYTES &&
             !memchr(key.data, '\0', key.size))
        memcpy(pair->key, key.data + prefix_size, key.size - prefix_size);
    buffer_free(&key);
    return is_read;
}

bool transaction_is_ready(const struct transaction *transaction, uint64_t known_revision)
{
    return etcd_call_is_ready(&transaction->call) &&
           (known_revision >= transaction->awaited_revision ||
            lease_clock_ns() >= transaction->awaited_until_ns);
}

static struct buffer *begin_condition(struct transaction *transaction, const char *key,
                                      const char *end)
{
    struct buffer *to = &transaction->conditions;

    buffer_append_text(to, to->size ? ",{" : "{");
    etcd_append_key(to, transaction->gateway, key, end);
    return to;
}

void transaction_if_modified(struct transaction *transaction, const char *key, const char *end,
                             const char *relation, uint64_t revision)
{
    buffer_printf(begin_condition(transaction, key, end),
                  ",\"target\":\"MOD\",\"result\":\"%s\",\"mod_revision\":\"%" PRIu64 "\"}",
                  relation, revision);
}

void transaction_if_leased(struct transaction *transaction, const char *key, uint64_t lease)
{
    buffer_printf(begin_condition(transaction, key, NULL),
                  ",\"target\":\"LEASE\",\"result\":\"EQUAL\",\"lease\":\"%" PRIu64 "\"}", lease);
}

static struct buffer *begin_operation(struct transaction *transaction, const char *name,
                                      const char *key, const char *end)
{
    struct buffer *to = &transaction->operations;

    buffer_printf(to, "%s{\"%s\":{", to->size ? "," : "", name);
    etcd_append_key(to, transaction->gateway, key, end);
    return to;
}

void transaction_put(struct transaction *transaction, const char *key, struct buffer *value,
                     uint64_t lease)
{
    struct buffer *to = begin_operation(transaction, "request_put", key, NULL);

    buffer_printf(to, ",\"lease\":\"%" PRIu64 "\",\"value\":\"", lease);
    base64_append(to, value->data, value->size);
    buffer_append_text(to, "\"}}");
    to->has_failed |= value->has_failed;
    buffer_free(value);
    transaction->has_writes = true;
}

void transaction_delete(struct transaction *transaction, const char *key, const char *end)
{
    buffer_append_text(begin_operation(transaction, "request_delete_range", key, end), "}}");
    transaction->has_writes = true;
}

void transaction_get(struct transaction *transaction, const char *key, const char *end,
                     const char *options)
{
    buffer_printf(begin_operation(transaction, "request_range", key, end), "%s}}", options);
}

static void move_list(struct buffer *to, const char *before, struct buffer *list)
{
    buffer_append_text(to, before);
    buffer_append(to, list->data, list->size);
    to->has_failed |= list->has_failed;
    buffer_free(list);
}

void transaction_send(struct transaction *transaction, uint64_t known_revision)
{
    struct buffer body = {0};

    move_list(&body, "{\"compare\":[", &transaction->conditions);
    move_list(&body, "],\"success\":[", &transaction->operations);
    buffer_append_text(&body, "]}");
    transaction->awaited_revision = known_revision + 1;
    etcd_call_start(&transaction->call, transaction->gateway, "/v3/kv/txn", &body, TIMEOUT_MS);
}

enum transaction_result transaction_finish(struct transaction *transaction)
{
    if (!etcd_call_finish(&transaction->call))
        return TRANSACTION_NONE;

    json_object *reply = transaction->call.reply;
    bool had_writes = transaction->has_writes;

    transaction->has_writes = false;
    transaction->awaited_until_ns = reply ? lease_clock_ns() + AWAIT_MS * NS_PER_MS : 0;
    if (!reply)
        return TRANSACTION_FAILED;
    if (!json_object_get_boolean(json_field(reply, "succeeded")))
        return TRANSACTION_CONFLICT;

    transaction->awaited_revision = had_writes ? etcd_revision(reply) : 0;
    return TRANSACTION_DONE;
}

json_object *transaction_range(const struct transaction *transaction, size_t index)
{
    json_object *responses = json_field(transaction->call.reply, "responses");

    return json_field(json_element(responses, index), "response_range");
}
