#include "sizing/bucketed_lru.h"

#include <math.h>

#include "base/record.h"

enum { GENERATION_MASK = (1 << 21) - 1, OLDEST_AGE = GENERATION_MASK / 2 };

static uint32_t age_of(const struct bucketed_lru *stack, uint32_t generation)
{
    return (stack->generation - generation) & GENERATION_MASK;
}

/* Returns the index of the key's group, or group_count if the key is older than every group. */
static unsigned group_of(const struct bucketed_lru *stack, const struct lru_key *key)
{
    uint32_t age = age_of(stack, key->generation);
    unsigned group = 0;

    while (group < stack->group_count && age > age_of(stack, stack->groups[group].first_generation))
        group++;
    return group;
}

static double scaled_bytes(const struct lru_key *key)
{
    return (double)((uint64_t)key->bytes << key->level);
}

static void count_key(struct lru_group *group, const struct lru_key *key, double sign)
{
    group->objects += sign * (double)bit(key->level);
    group->bytes += sign * scaled_bytes(key);
}

static uint32_t home_of(const struct bucketed_lru *stack, uint32_t tag)
{
    return (uint32_t)((uint64_t)tag * stack->slot_count >> 32);
}

static uint32_t next_slot(const struct bucketed_lru *stack, uint32_t slot)
{
    return slot + 1 == stack->slot_count ? 0 : slot + 1;
}

/* The key's slot, or the free one where it belongs. */
static struct lru_key *probe(struct bucketed_lru *stack, uint32_t tag)
{
    uint32_t slot = home_of(stack, tag);

    while (stack->slots[slot].tag && stack->slots[slot].tag != tag)
        slot = next_slot(stack, slot);
    return &stack->slots[slot];
}

static void free_slot(struct bucketed_lru *stack, uint32_t hole)
{
    for (uint32_t at = next_slot(stack, hole); stack->slots[at].tag; at = next_slot(stack, at)) {
        uint32_t home = home_of(stack, stack->slots[at].tag);

        if (at - home >= at - hole) {
            stack->slots[hole] = stack->slots[at];
            hole = at;
        }
    }
    stack->slots[hole].tag = 0;
    stack->key_count--;
}

struct lru_key *bucketed_lru_find(struct bucketed_lru *stack, uint64_t hash)
{
    struct lru_key *key = probe(stack, lru_tag(hash));

    return key->tag ? key : NULL;
}

double bucketed_lru_distance(const struct bucketed_lru *stack, const struct lru_key *key)
{
    unsigned own = group_of(stack, key);
    double distance = key->bytes;

    for (unsigned group = 0; group < own; group++)
        distance += stack->groups[group].bytes;

    /* The order within a group is unknown, so take a random position. */
    double position = (double)(hash_mix(key->tag + (uint64_t)stack->generation) >> 40) * 0x1p-24;
    return distance + position * (stack->groups[own].bytes - scaled_bytes(key));
}

struct lru_key *bucketed_lru_push(struct bucketed_lru *stack, uint64_t hash, uint64_t bytes,
                                  uint32_t expiry)
{
    struct lru_key *key = probe(stack, lru_tag(hash));

    if (key->tag)
        count_key(&stack->groups[group_of(stack, key)], key, -1);
    else
        stack->key_count++;

    *key = (struct lru_key){.tag = lru_tag(hash),
                            .expiry = expiry,
                            .bytes = (uint32_t)MIN(bytes, UINT32_MAX),
                            .generation = stack->generation & GENERATION_MASK,
                            .zeros = lowest_bit(hash | bit(LRU_MAX_LEVEL)) & LRU_MAX_LEVEL,
                            .level = stack->level & LRU_MAX_LEVEL};
    count_key(&stack->groups[0], key, 1);
    stack->groups[0].last_epoch = stack->epoch;
    return key;
}

void bucketed_lru_remove(struct bucketed_lru *stack, struct lru_key *key)
{
    count_key(&stack->groups[group_of(stack, key)], key, -1);
    free_slot(stack, (uint32_t)(key - stack->slots));
}

/* Merges the two adjacent groups that are smallest relative to their distance from the top. */
static void merge_groups(struct bucketed_lru *stack)
{
    struct lru_group *groups = stack->groups;
    double distance = stack->capacity_bytes / 4;
    double smallest = INFINITY;
    unsigned newer = 0;

    for (unsigned group = 0; group + 1 < stack->group_count; group++) {
        double relative_size = (groups[group].bytes + groups[group + 1].bytes) / distance;

        if (relative_size <= smallest) {
            smallest = relative_size;
            newer = group;
        }
        distance += groups[group].bytes;
    }

    groups[newer].first_generation = groups[newer + 1].first_generation;
    groups[newer].objects += groups[newer + 1].objects;
    groups[newer].bytes += groups[newer + 1].bytes;
    stack->group_count--;
    memmove(&groups[newer + 1], &groups[newer + 2],
            (stack->group_count - newer - 1) * sizeof *groups);
}

void bucketed_lru_start_group(struct bucketed_lru *stack)
{
    if (stack->group_count == LRU_GROUPS)
        merge_groups(stack);

    memmove(&stack->groups[1], &stack->groups[0], stack->group_count++ * sizeof *stack->groups);
    stack->groups[0] =
        (struct lru_group){.first_generation = ++stack->generation, .last_epoch = stack->epoch};
}

static void drop_groups(struct bucketed_lru *stack, double distance_bytes, uint32_t epochs)
{
    double distance = stack->groups[0].bytes;
    unsigned kept = 1;

    for (; kept < stack->group_count && distance < distance_bytes; kept++) {
        const struct lru_group *group = &stack->groups[kept];

        if (stack->epoch - group->last_epoch > epochs ||
            age_of(stack, group->first_generation) > OLDEST_AGE)
            break;
        distance += group->bytes;
    }
    stack->group_count = kept;
}

void bucketed_lru_sweep(struct bucketed_lru *stack, uint32_t now, double distance_bytes,
                        uint32_t epochs)
{
    drop_groups(stack, distance_bytes, epochs);

    uint32_t oldest = age_of(stack, stack->groups[stack->group_count - 1].first_generation);
    for (uint32_t slot = 0; slot < stack->slot_count;) {
        struct lru_key *key = &stack->slots[slot];
        bool is_dropped = age_of(stack, key->generation) > oldest;

        /* After a removal another key may have moved into the slot. */
        if (key->tag && is_dropped) {
            free_slot(stack, slot);
        } else if (key->tag && (key->zeros < stack->level || is_expired(key->expiry, now))) {
            bucketed_lru_remove(stack, key);
        } else if (key->tag && key->level < stack->level) {
            struct lru_group *group = &stack->groups[group_of(stack, key)];

            count_key(group, key, -1);
            key->level = stack->level & LRU_MAX_LEVEL;
            count_key(group, key, 1);
        } else {
            slot++;
        }
    }
}

struct lru_group bucketed_lru_total(const struct bucketed_lru *stack)
{
    struct lru_group total = {0};

    for (unsigned group = 0; group < stack->group_count; group++) {
        total.objects += stack->groups[group].objects;
        total.bytes += stack->groups[group].bytes;
    }
    return total;
}
