#include "edge/cluster/etcd/map_format.h"

#include <inttypes.h>

#include "base/bytes.h"
#include "base/error.h"

static void write_bucket(struct buffer *to, const struct bucket *bucket)
{
    buffer_append_text(to, "{\"slots\":[");
    for (size_t i = 0; i < DATA_SLOTS && bucket->slots[i] != NO_NODE; i++)
        buffer_printf(to, "%s%u", i ? "," : "", bucket->slots[i]);
    buffer_append_text(to, "]");
    if (bucket->parity != NO_NODE)
        buffer_printf(to, ",\"parity\":%u", bucket->parity);

    buffer_append_text(to, ",\"claims\":[");
    for (size_t i = 0; i < bucket->claim_count; i++)
        buffer_printf(to, "%s[%u,%" PRIu64 "]", i ? "," : "", bucket->claims[i].node,
                      bucket->claims[i].since);
    buffer_append_text(to, "]}");
}

void cluster_map_write(struct buffer *to, const struct cluster_map *map)
{
    const struct placement *placement = &map->placement;

    value_begin(to);
    buffer_printf(to, ",\"epoch\":%" PRIu64 ",\"version\":%" PRIu64 ",\"nodes\":[", map->epoch,
                  placement->version);
    for (size_t i = 0; i < placement->node_count; i++) {
        const struct node *node = &placement->nodes[i];

        buffer_printf(
            to, "%s{\"id\":\"%s\",\"capacity_bytes\":%" PRIu64 ",\"absent_since\":%" PRIu64 "}",
            i ? "," : "", node->id, node->capacity_bytes, node->absent_since);
    }

    buffer_append_text(to, "],\"buckets\":[");
    for (size_t i = 0; i < BUCKETS; i++) {
        buffer_append_text(to, i ? "," : "");
        write_bucket(to, &placement->buckets[i]);
    }
    buffer_append_text(to, "]}");
}

static int read_node(json_object *value, struct placement *placement)
{
    struct node *node = &placement->nodes[placement->node_count];
    struct string_view id = json_text(json_field(value, "id"));

    if (!node_id_is_valid(id))
        return fail(-EINVAL, "its id is missing or malformed");
    memcpy(node->id, id.at, id.size);
    if (placement_find(placement, node->id) != NO_NODE)
        return fail(-EINVAL, "its id is that of an earlier node");

    int rc = value_field(value, "capacity_bytes", &node->capacity_bytes);
    if (rc == 0)
        rc = value_field(value, "absent_since", &node->absent_since);
    if (rc == 0 && !node->capacity_bytes)
        rc = fail(-EINVAL, "its capacity is 0");
    placement->node_count += rc == 0;
    return rc;
}

static int read_nodes(json_object *nodes, struct placement *placement)
{
    if (json_length(nodes) > MAX_NODES)
        return fail(-EINVAL, "it has more than %d nodes", MAX_NODES);
    for (size_t i = 0; i < json_length(nodes); i++)
        if (read_node(json_element(nodes, i), placement) < 0)
            return fail(-EINVAL, "node %zu: %s", i, error_message());

    size_t members = placement_member_count(placement);
    if (!members || members > MAX_MEMBERS)
        return fail(-EINVAL, "it has %zu members, not 1 to %d", members, MAX_MEMBERS);
    return 0;
}

/* Reads the index of a member that has no slot in the bucket yet. */
static int read_holder(json_object *value, const struct placement *placement,
                       const struct bucket *bucket, uint8_t *holder)
{
    uint64_t index = 0;

    if (!json_unsigned(value, &index) || index >= placement->node_count ||
        placement->nodes[index].absent_since)
        return fail(-EINVAL, "a slot or the parity is not a member's");
    if (placement_has_slot(bucket, (uint8_t)index))
        return fail(-EINVAL, "node %" PRIu64 " holds two chunks", index);
    *holder = (uint8_t)index;
    return 0;
}

static int read_claims(json_object *claims, const struct placement *placement,
                       struct bucket *bucket)
{
    if (json_length(claims) > MAX_CLAIMS)
        return fail(-EINVAL, "it has more than %d claims", MAX_CLAIMS);

    for (size_t i = 0; i < json_length(claims); i++) {
        json_object *claim = json_element(claims, i);
        uint64_t node = 0;
        uint64_t since = 0;

        if (!json_unsigned(json_element(claim, 0), &node) || node >= placement->node_count ||
            !json_unsigned(json_element(claim, 1), &since) || !since ||
            since > placement->version || placement_claim(bucket, (uint8_t)node))
            return fail(-EINVAL, "claim %zu is malformed or repeated", i);
        if (!placement->nodes[node].absent_since && !memchr(bucket->slots, (int)node, HEAD_SLOTS))
            return fail(-EINVAL, "claim %zu is that of a member without a head slot", i);
        bucket->claims[bucket->claim_count++] = (struct claim){(uint8_t)node, since};
    }

    for (size_t slot = 0; slot < HEAD_SLOTS; slot++)
        if (bucket->slots[slot] != NO_NODE && !placement_claim(bucket, bucket->slots[slot]))
            return fail(-EINVAL, "slot %zu has no claim", slot);
    return 0;
}

static int read_bucket(json_object *value, const struct placement *placement, struct bucket *bucket)
{
    size_t members = placement_member_count(placement);
    json_object *slots = json_field(value, "slots");
    json_object *parity = json_field(value, "parity");
    int rc = 0;

    memset(bucket->slots, NO_NODE, sizeof bucket->slots);
    bucket->parity = NO_NODE;
    if (json_length(slots) != MIN(members, DATA_SLOTS) || !parity != (members < MAX_HOLDERS))
        return fail(-EINVAL, "its slots and parity do not suit %zu members", members);

    for (size_t i = 0; rc == 0 && i < json_length(slots); i++)
        rc = read_holder(json_element(slots, i), placement, bucket, &bucket->slots[i]);
    if (rc == 0 && parity)
        rc = read_holder(parity, placement, bucket, &bucket->parity);
    return rc < 0 ? rc : read_claims(json_field(value, "claims"), placement, bucket);
}

static int read_buckets(json_object *buckets, struct placement *placement)
{
    if (json_length(buckets) != BUCKETS)
        return fail(-EINVAL, "it does not have %d buckets", BUCKETS);
    for (size_t i = 0; i < BUCKETS; i++)
        if (read_bucket(json_element(buckets, i), placement, &placement->buckets[i]) < 0)
            return fail(-EINVAL, "bucket %zu: %s", i, error_message());
    return 0;
}

int cluster_map_read(struct string_view text, struct cluster_map *map)
{
    struct placement *placement = &map->placement;
    json_object *value = NULL;

    memset(map, 0, sizeof *map);
    int rc = value_open(text, &value);
    if (rc == 0)
        rc = value_field(value, "epoch", &map->epoch);
    if (rc == 0)
        rc = value_field(value, "version", &placement->version);
    if (rc == 0 && (!map->epoch || !placement->version || placement->version > INT64_MAX))
        rc = fail(-EINVAL, "its epoch or its version is out of range");
    if (rc == 0)
        rc = read_nodes(json_field(value, "nodes"), placement);
    if (rc == 0)
        rc = read_buckets(json_field(value, "buckets"), placement);
    json_object_put(value);
    return rc;
}
