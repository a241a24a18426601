/* Whatever etcd holds, reading it must not crash. A map that is accepted must be safe to use, and
 * must be accepted again once it has been written, also after its members have changed. */
#include <stdio.h>

#include "edge/cluster/etcd/log_entry.h"
#include "edge/cluster/etcd/map_format.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support/require.h"

const unsigned fuzz_round_cost = 4;

static void require_round_trip(const struct cluster_map *map)
{
    static struct cluster_map again;
    struct buffer first = {0};
    struct buffer second = {0};

    cluster_map_write(&first, map);
    require(cluster_map_read(view_of_buffer(&first), &again) == 0);
    cluster_map_write(&second, &again);
    require(view_equals(view_of_buffer(&first), view_of_buffer(&second)));
    buffer_free(&first);
    buffer_free(&second);
}

static void set_members(struct cluster_map *map, unsigned first, unsigned count)
{
    struct balancer *balancer = balancer_new();
    struct node members[8] = {0};

    for (unsigned i = 0; i < count; i++) {
        snprintf(members[i].id, NODE_ID_BYTES, "10.0.0.%u:7001", first + i);
        members[i].capacity_bytes = 1000 + i;
    }
    require(balancer);
    balancer_add(balancer, &map->placement, &(struct write_load){.coded = {1000}});
    placement_update(&map->placement, members, count, 1000);
    balancer_plan(balancer, &map->placement);
    balancer_free(balancer);
}

static void read_as_map(struct string_view text)
{
    static struct cluster_map map;

    if (cluster_map_read(text, &map) < 0)
        return;

    for (size_t b = 0; b < BUCKETS; b++) {
        const struct bucket *bucket = &map.placement.buckets[b];
        struct chunk_holders holders = placement_chunk_holders(bucket);

        require(placement_claim(bucket, bucket->slots[0]));
        for (size_t i = 0; i < (size_t)holders.data + holders.parity; i++)
            require(holders.nodes[i] < map.placement.node_count &&
                    !map.placement.nodes[holders.nodes[i]].absent_since &&
                    !memchr(holders.nodes, holders.nodes[i], i));
    }
    require_round_trip(&map);
    set_members(&map, 2, 5);
    if (map.placement.version <= INT64_MAX)
        require_round_trip(&map);
}

static void read_as_entry(struct string_view text)
{
    struct key_value pair = {.key = "purges/1-a"};
    struct string_view purge;
    size_t count = 0;

    buffer_append(&pair.value, text.at, text.size);
    struct log_entry *entry = log_entry_read(&pair);
    require(entry);
    for (size_t offset = 0; log_entry_next_purge(entry, &offset, &purge); count++)
        require(purge.size <= MAX_PURGE_BYTES && offset <= entry->purges.size);
    require(count == entry->purge_count);
    log_entry_free(entry);
    buffer_free(&pair.value);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct string_view text = {(const char *)data, size};

    read_as_map(text);
    read_as_entry(text);
    node_load_read(text, &(struct node_load){0});
    confirmation_read(text, &(struct confirmation){0});
    return 0;
}

static void add_value(void (*add)(const void *data, size_t size), struct buffer *value)
{
    add(value->data, value->size);
    buffer_free(value);
}

void fuzz_seeds(void (*add)(const void *data, size_t size))
{
    static const unsigned member_counts[] = {1, 6, 4, 2};
    static struct cluster_map map = {.epoch = UINT64_MAX};
    struct buffer value = {0};

    for (unsigned i = 0; i < 4; i++) {
        set_members(&map, i, member_counts[i]);
        require_round_trip(&map);
        cluster_map_write(&value, &map);
        add_value(add, &value);
    }

    log_entry_begin(&value, 1, false);
    for (size_t size = 0; size < 5; size++)
        log_entry_add(&value, "purge", size);
    log_entry_end(&value);
    add_value(add, &value);

    node_load_write(&value, &(struct node_load){.bytes_written = 7});
    add_value(add, &value);
}
