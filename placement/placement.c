#include "placement/placement.h"

#include <stdlib.h>
#include <string.h>

#include "base/hash.h"
#include "placement/ranking.h"

unsigned placement_bucket(const void *name, size_t size)
{
    return (unsigned)hash_reduce(hash_public(name, size), BUCKETS);
}

uint8_t placement_find(const struct placement *placement, const char *id)
{
    for (size_t i = 0; i < placement->node_count; i++)
        if (strcmp(placement->nodes[i].id, id) == 0)
            return (uint8_t)i;
    return NO_NODE;
}

size_t placement_member_count(const struct placement *placement)
{
    size_t count = 0;

    for (size_t i = 0; i < placement->node_count; i++)
        count += !placement->nodes[i].absent_since;
    return count;
}

uint64_t placement_claim(const struct bucket *bucket, uint8_t node)
{
    for (size_t i = 0; i < bucket->claim_count; i++)
        if (bucket->claims[i].node == node)
            return bucket->claims[i].since;
    return 0;
}

bool placement_has_slot(const struct bucket *bucket, uint8_t node)
{
    return memchr(bucket->slots, node, DATA_SLOTS) != NULL;
}

struct chunk_holders placement_chunk_holders(const struct bucket *bucket)
{
    const uint8_t *slots = bucket->slots;

    if (bucket->parity != NO_NODE)
        return (struct chunk_holders){
            DATA_SLOTS, 1, {slots[0], slots[1], slots[2], bucket->parity}};
    return (struct chunk_holders){1, slots[1] != NO_NODE, {slots[0], slots[1], NO_NODE, NO_NODE}};
}

/* ---- Updates ---- */

/* `next` has the members in the order of their ids, and then the absent nodes. */
struct update {
    const struct placement *old;
    struct placement next;
    size_t member_count;
    uint64_t now_seconds;
    uint8_t new_index[NO_NODE + 1]; /* by old index; NO_NODE for a node that is forgotten */
};

static int compare_ids(const void *one, const void *other)
{
    return strcmp(((const struct node *)one)->id, ((const struct node *)other)->id);
}

static void add_members(struct update *update, const struct node *members, size_t count)
{
    struct placement *next = &update->next;

    for (size_t i = 0; i < count && next->node_count < MAX_MEMBERS; i++) {
        struct node node = {.capacity_bytes = members[i].capacity_bytes};

        node.capacity_bytes += !node.capacity_bytes;
        memcpy(node.id, members[i].id, strnlen(members[i].id, NODE_ID_BYTES - 1));
        if (placement_find(next, node.id) == NO_NODE)
            next->nodes[next->node_count++] = node;
    }
    qsort(next->nodes, next->node_count, sizeof *next->nodes, compare_ids);
    update->member_count = next->node_count;
}

static bool has_expired(const struct node *node, uint64_t now_seconds)
{
    return node->absent_since && now_seconds > node->absent_since &&
           now_seconds - node->absent_since >= ABSENCE_SECONDS;
}

/* Those that have just left come first, so a full table drops those that left longest ago. */
static void add_absent_nodes(struct update *update)
{
    struct placement *next = &update->next;

    memset(update->new_index, NO_NODE, sizeof update->new_index);
    for (size_t i = 0; i < update->old->node_count; i++) {
        struct node node = update->old->nodes[i];
        if (has_expired(&node, update->now_seconds))
            continue;

        update->new_index[i] = placement_find(next, node.id);
        if (update->new_index[i] != NO_NODE || next->node_count == MAX_NODES)
            continue;

        if (!node.absent_since)
            node.absent_since = update->now_seconds;
        update->new_index[i] = (uint8_t)next->node_count;
        next->nodes[next->node_count++] = node;
    }
}

/* Keeps the absent nodes' claims, which begin at `first`, in order of age. */
static void add_absent_claim(struct bucket *bucket, size_t first, struct claim claim)
{
    size_t place = bucket->claim_count;

    if (bucket->claim_count < MAX_CLAIMS)
        bucket->claim_count++;
    for (; place > first && claim.since < bucket->claims[place - 1].since; place--)
        if (place < MAX_CLAIMS)
            bucket->claims[place] = bucket->claims[place - 1];
    if (place < MAX_CLAIMS)
        bucket->claims[place] = claim;
}

static void grant_claims(const struct update *update, const struct bucket *old, struct bucket *next)
{
    size_t heads = update->member_count < HEAD_SLOTS ? update->member_count : HEAD_SLOTS;

    for (size_t slot = 0; slot < heads; slot++)
        next->claims[next->claim_count++] = (struct claim){next->slots[slot], update->next.version};

    for (size_t i = 0; i < old->claim_count; i++) {
        struct claim claim = {update->new_index[old->claims[i].node], old->claims[i].since};

        for (size_t slot = 0; slot < heads; slot++)
            if (next->slots[slot] == claim.node)
                next->claims[slot] = claim;
        if (claim.node != NO_NODE && claim.node >= update->member_count)
            add_absent_claim(next, heads, claim);
    }
}

/* Gives each bucket's nearest members in order, and then NO_NODE if there are too few. */
static void rank_members(const struct node *members, size_t count,
                         uint8_t nearest[BUCKETS][MAX_HOLDERS])
{
    struct rank ranks[BUCKETS][MAX_HOLDERS] = {0};

    for (size_t m = 0; m < count; m++) {
        struct rank member = {members[m].id, members[m].capacity_bytes, .node = (uint8_t)m};
        uint32_t distances[BUCKETS];

        ranking_draw(member.id, distances, BUCKETS);
        for (size_t b = 0; b < BUCKETS; b++) {
            member.distance = distances[b];
            ranking_insert(ranks[b], MAX_HOLDERS, member);
        }
    }

    for (size_t b = 0; b < BUCKETS; b++)
        for (size_t i = 0; i < MAX_HOLDERS; i++)
            nearest[b][i] = ranks[b][i].id ? ranks[b][i].node : NO_NODE;
}

static void fill_buckets(struct update *update)
{
    uint8_t nearest[BUCKETS][MAX_HOLDERS];

    rank_members(update->next.nodes, update->member_count, nearest);
    for (size_t b = 0; b < BUCKETS; b++) {
        const struct bucket *old = &update->old->buckets[b];
        struct bucket *next = &update->next.buckets[b];

        memcpy(next->slots, nearest[b], DATA_SLOTS);
        next->parity = update->new_index[old->parity];
        if (next->parity >= update->member_count || placement_has_slot(next, next->parity))
            next->parity = nearest[b][DATA_SLOTS];
        grant_claims(update, old, next);
    }
}

static void forget_absent_nodes_without_claims(struct placement *next, size_t member_count)
{
    bool has_claim[MAX_NODES] = {0};
    uint8_t new_index[MAX_NODES] = {0};
    size_t kept = 0;

    for (size_t b = 0; b < BUCKETS; b++)
        for (size_t i = 0; i < next->buckets[b].claim_count; i++)
            has_claim[next->buckets[b].claims[i].node] = true;

    for (size_t i = 0; i < next->node_count; i++) {
        new_index[i] = (uint8_t)kept;
        if (i < member_count || has_claim[i])
            next->nodes[kept++] = next->nodes[i];
    }
    memset(&next->nodes[kept], 0, (next->node_count - kept) * sizeof *next->nodes);
    next->node_count = kept;

    for (size_t b = 0; b < BUCKETS; b++)
        for (size_t i = 0; i < next->buckets[b].claim_count; i++)
            next->buckets[b].claims[i].node = new_index[next->buckets[b].claims[i].node];
}

/* The slots and claims follow from the nodes, so they change only if a node does. */
static bool have_same_nodes(const struct placement *one, const struct placement *other)
{
    for (size_t i = 0; i < one->node_count; i++) {
        const struct node *node = &one->nodes[i];
        uint8_t twin = placement_find(other, node->id);

        if (twin == NO_NODE || other->nodes[twin].capacity_bytes != node->capacity_bytes ||
            other->nodes[twin].absent_since != node->absent_since)
            return false;
    }
    return one->node_count == other->node_count;
}

bool placement_update(struct placement *placement, const struct node *members, size_t count,
                      uint64_t now_seconds)
{
    struct update update = {
        .old = placement,
        .next.version = placement->version + 1,
        .now_seconds = now_seconds,
    };

    add_members(&update, members, count);
    add_absent_nodes(&update);
    if (have_same_nodes(placement, &update.next))
        return false;

    fill_buckets(&update);
    forget_absent_nodes_without_claims(&update.next, update.member_count);
    *placement = update.next;
    return true;
}
