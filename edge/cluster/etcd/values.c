#include "edge/cluster/etcd/values.h"

#include <inttypes.h>

#include "base/error.h"

bool node_id_is_valid(struct string_view id)
{
    for (size_t i = 0; i < id.size; i++)
        if (id.at[i] <= ' ' || id.at[i] > '~' || strchr(",\"\\", id.at[i]))
            return false;
    return id.size && id.size < NODE_ID_BYTES;
}

void value_begin(struct buffer *to)
{
    buffer_printf(to, "{\"format\":%d", VALUE_FORMAT);
}

int value_field(json_object *value, const char *name, uint64_t *number)
{
    if (!json_unsigned(json_field(value, name), number))
        return fail(-EINVAL, "\"%s\" is missing, or is not a count", name);
    return 0;
}

int value_open(struct string_view text, json_object **value)
{
    uint64_t format = 0;

    *value = parse_json_object(text);
    if (!*value)
        return fail(-EINVAL, "it is not a JSON object");

    int rc = value_field(*value, "format", &format);
    if (rc == 0 && format > VALUE_FORMAT)
        rc = fail(-EPROTO, "it has format %" PRIu64 ", which needs a later release", format);
    else if (rc == 0 && format < VALUE_FORMAT)
        rc = fail(-EINVAL, "its format is 0");

    if (rc < 0) {
        json_object_put(*value);
        *value = NULL;
    }
    return rc;
}

void number_value_write(struct buffer *to, const char *name, uint64_t number)
{
    value_begin(to);
    buffer_printf(to, ",\"%s\":%" PRIu64 "}", name, number);
}

int number_value_read(struct string_view text, const char *name, uint64_t *number)
{
    json_object *value = NULL;

    int rc = value_open(text, &value);
    if (rc == 0)
        rc = value_field(value, name, number);
    json_object_put(value);
    return rc;
}

void confirmation_write(struct buffer *to, const struct confirmation *confirmation)
{
    value_begin(to);
    buffer_printf(to, ",\"purge\":%" PRIu64 ",\"epoch\":%" PRIu64 ",\"version\":%" PRIu64 "}",
                  confirmation->purge_revision, confirmation->epoch, confirmation->map_version);
}

int confirmation_read(struct string_view text, struct confirmation *confirmation)
{
    json_object *value = NULL;

    int rc = value_open(text, &value);
    if (rc == 0)
        rc = value_field(value, "purge", &confirmation->purge_revision);
    if (rc == 0)
        rc = value_field(value, "epoch", &confirmation->epoch);
    if (rc == 0)
        rc = value_field(value, "version", &confirmation->map_version);
    json_object_put(value);
    return rc;
}

void log_header_write(struct buffer *to, const struct log_header *header)
{
    value_begin(to);
    buffer_printf(to, ",\"id\":%" PRIu64 ",\"etcd_cluster\":%" PRIu64 "}", header->id,
                  header->etcd_cluster_id);
}

int log_header_read(struct string_view text, struct log_header *header)
{
    json_object *value = NULL;

    int rc = value_open(text, &value);
    if (rc == 0)
        rc = value_field(value, "id", &header->id);
    if (rc == 0)
        rc = value_field(value, "etcd_cluster", &header->etcd_cluster_id);
    json_object_put(value);
    return rc;
}

static void write_counters(struct buffer *to, const char *name, const uint64_t counters[BUCKETS])
{
    buffer_printf(to, ",\"%s\":", name);
    for (size_t i = 0; i < BUCKETS; i++) {
        buffer_append_text(to, i ? "," : "[");
        buffer_append_number(to, counters[i]);
    }
    buffer_append_text(to, "]");
}

static int read_counters(json_object *value, const char *name, uint64_t counters[BUCKETS])
{
    json_object *list = json_field(value, name);

    for (size_t i = 0; i < BUCKETS; i++)
        if (json_length(list) != BUCKETS || !json_unsigned(json_element(list, i), &counters[i]))
            return fail(-EINVAL, "\"%s\" is not a list of %d counts", name, BUCKETS);
    return 0;
}

void node_load_write(struct buffer *to, const struct node_load *load)
{
    value_begin(to);
    buffer_printf(to, ",\"bytes_written\":%" PRIu64, load->bytes_written);
    write_counters(to, "replicated", load->admitted.replicated);
    write_counters(to, "coded", load->admitted.coded);
    buffer_append_text(to, "}");
}

int node_load_read(struct string_view text, struct node_load *load)
{
    json_object *value = NULL;

    int rc = value_open(text, &value);
    if (rc == 0)
        rc = value_field(value, "bytes_written", &load->bytes_written);
    if (rc == 0)
        rc = read_counters(value, "replicated", load->admitted.replicated);
    if (rc == 0)
        rc = read_counters(value, "coded", load->admitted.coded);
    json_object_put(value);
    return rc;
}
