/* fio's flow control: threads with the same flow_id issue operations in proportion to their `flow`
 * weights. A thread that is ahead of its share waits for the others. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* A thread may run this many operations ahead, so that threads need not switch after each. */
enum { FLOW_SLACK_OPERATIONS = 16 };

/* The sums over the members. Starts as all zeros. Relaxed: a stale sum only shifts a turn. */
struct flow {
    _Atomic uint64_t weight;
    _Atomic uint64_t operations;
};

/* Belongs to one thread. */
struct flow_member {
    struct flow *flow; /* NULL: in no flow */
    uint64_t weight;
    uint64_t operations;
};

static inline struct flow_member flow_join(struct flow *flow, uint64_t weight)
{
    atomic_fetch_add_explicit(&flow->weight, weight, memory_order_relaxed);
    return (struct flow_member){.flow = flow, .weight = weight};
}

static inline void flow_leave(const struct flow_member *member)
{
    if (!member->flow)
        return;
    atomic_fetch_sub_explicit(&member->flow->operations, member->operations, memory_order_relaxed);
    atomic_fetch_sub_explicit(&member->flow->weight, member->weight, memory_order_relaxed);
}

/* Counts an operation and returns true, unless the member is ahead of its share. */
static inline bool flow_take_turn(struct flow_member *member)
{
    struct flow *flow = member->flow;

    if (!flow)
        return true;

    double due = (double)atomic_load_explicit(&flow->operations, memory_order_relaxed) *
                 (double)member->weight /
                 (double)atomic_load_explicit(&flow->weight, memory_order_relaxed);
    if ((double)member->operations > due + FLOW_SLACK_OPERATIONS)
        return false;

    member->operations++;
    atomic_fetch_add_explicit(&flow->operations, 1, memory_order_relaxed);
    return true;
}
