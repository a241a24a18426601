/* Members for the tests of placement/, with ids like those of real nodes. */
#pragma once

#include <stdio.h>

#include "placement/placement.h"

#define MEMBER_BYTES (UINT64_C(1) << 30)

static inline struct node member_at(size_t number)
{
    struct node node = {.capacity_bytes = MEMBER_BYTES};

    snprintf(node.id, sizeof node.id, "127.0.0.1:%zu", 7001 + number);
    return node;
}

static inline void fill_members(struct node *members, size_t first, size_t count)
{
    for (size_t i = 0; i < count; i++)
        members[i] = member_at(first + i);
}
