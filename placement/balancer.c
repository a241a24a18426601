/* Amounts are measured in turns. A member has written one turn when it has written its capacity,
 * and the cluster when it has written that of all members. */
#include "placement/balancer.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "placement/max_flow.h"

/* Plans follow each other at an eighth of all that has been written, within these bounds. */
static const double SHORTEST_INTERVAL_TURNS = 1.0 / 4096;
static const double LONGEST_INTERVAL_TURNS = 1.0 / 64;

/* A plan aims to cancel a surplus within this many intervals, but changes a member's share of the
 * writes by no more than MAX_CORRECTION of it. */
static const double CORRECTION_INTERVALS = 4;
static const double MAX_CORRECTION = 0.5;

/* A surplus that parity cannot cancel is not carried forward without end. */
static const double MAX_SURPLUS_TURNS = 0.25;

/* Hashing spreads the load about evenly, so a few large objects say little of a bucket's future.
 * The forecast counts this much even load beside what was seen. */
static const double EVEN_LOAD_TURNS = 1.0 / 16;

/* Parity is planned for at least this share of coded bytes, even if none have been seen. */
static const double MIN_CODED_SHARE = 0.01;

/* The flow is in integers, and the cluster's writes come to this many. */
static const double FLOW_UNITS = 1 << 30;

struct member {
    char id[NODE_ID_BYTES];
    uint8_t node; /* its index in the placement */
    double capacity_bytes;
    double surplus_turns; /* how much more it has written than the median member */
};

struct bucket_load {
    double replicated;
    double coded;
};

struct balancer {
    size_t member_count;
    struct member members[MAX_MEMBERS];
    uint8_t member_of[NO_NODE + 1]; /* by node */
    double capacity_bytes;

    struct bucket_load recent[BUCKETS]; /* in bytes; it fades by a factor of e in each turn */
    double turns;
    double turns_at_plan;

    struct flow_network network;
};

struct balancer *balancer_new(void)
{
    return calloc(1, sizeof(struct balancer));
}

void balancer_free(struct balancer *balancer)
{
    free(balancer);
}

static double clamp(double value, double least, double most)
{
    return fmin(fmax(value, least), most);
}

static double surplus_of(const struct balancer *balancer, const char *id, size_t likely_index)
{
    for (size_t i = 0; i < balancer->member_count; i++) {
        const struct member *member =
            &balancer->members[(likely_index + i) % balancer->member_count];
        if (strcmp(member->id, id) == 0)
            return member->surplus_turns;
    }
    return 0;
}

/* A member that joins or returns starts level with the others, so it has nothing to catch up. */
static void follow_members(struct balancer *balancer, const struct placement *placement)
{
    struct member members[MAX_MEMBERS];
    size_t count = 0;

    balancer->capacity_bytes = 0;
    for (size_t i = 0; i < placement->node_count && count < MAX_MEMBERS; i++) {
        const struct node *node = &placement->nodes[i];
        if (node->absent_since)
            continue;

        members[count] = (struct member){
            .node = (uint8_t)i,
            .capacity_bytes = fmax((double)node->capacity_bytes, 1),
            .surplus_turns = surplus_of(balancer, node->id, count),
        };
        memcpy(members[count].id, node->id, NODE_ID_BYTES);
        balancer->capacity_bytes += members[count].capacity_bytes;
        balancer->member_of[i] = (uint8_t)count++;
    }
    memcpy(balancer->members, members, count * sizeof *members);
    balancer->member_count = count;
}

/* Adds to `writes`, by member, what a bucket's load puts on its slots. */
static void add_slot_writes(const struct balancer *balancer, const struct bucket *bucket,
                            struct bucket_load load, double *writes)
{
    bool is_coded = bucket->parity != NO_NODE;

    for (size_t slot = 0; slot < DATA_SLOTS && bucket->slots[slot] != NO_NODE; slot++) {
        double *written = &writes[balancer->member_of[bucket->slots[slot]]];

        if (slot < HEAD_SLOTS)
            *written += load.replicated + (is_coded ? 0 : load.coded);
        if (is_coded)
            *written += load.coded / DATA_SLOTS;
    }
}

static int compare_doubles(const void *one, const void *other)
{
    double left = *(const double *)one;
    double right = *(const double *)other;
    return (left > right) - (left < right);
}

/* Unlike the mean, the median is not moved by a few members that parity cannot help. */
static void centre_surpluses(struct balancer *balancer)
{
    double sorted[MAX_MEMBERS];

    for (size_t m = 0; m < balancer->member_count; m++)
        sorted[m] = balancer->members[m].surplus_turns;
    qsort(sorted, balancer->member_count, sizeof *sorted, compare_doubles);

    double median = sorted[balancer->member_count / 2];
    for (size_t m = 0; m < balancer->member_count; m++) {
        double *surplus = &balancer->members[m].surplus_turns;
        *surplus = clamp(*surplus - median, -MAX_SURPLUS_TURNS, MAX_SURPLUS_TURNS);
    }
}

static double interval_turns(const struct balancer *balancer)
{
    return clamp(balancer->turns_at_plan / 8, SHORTEST_INTERVAL_TURNS, LONGEST_INTERVAL_TURNS);
}

bool balancer_add(struct balancer *balancer, const struct placement *placement,
                  const struct write_load *load)
{
    double writes[MAX_MEMBERS] = {0};
    double turns = 0;

    follow_members(balancer, placement);
    if (!balancer->member_count)
        return false;

    for (size_t b = 0; b < BUCKETS; b++) {
        const struct bucket *bucket = &placement->buckets[b];
        struct bucket_load added = {(double)load->replicated[b], (double)load->coded[b]};

        add_slot_writes(balancer, bucket, added, writes);
        if (bucket->parity != NO_NODE)
            writes[balancer->member_of[bucket->parity]] += added.coded / DATA_SLOTS;
    }
    for (size_t m = 0; m < balancer->member_count; m++) {
        balancer->members[m].surplus_turns += writes[m] / balancer->members[m].capacity_bytes;
        turns += writes[m] / balancer->capacity_bytes;
    }
    centre_surpluses(balancer);

    double kept = exp(-turns);
    for (size_t b = 0; b < BUCKETS; b++) {
        struct bucket_load *recent = &balancer->recent[b];
        recent->replicated = recent->replicated * kept + (double)load->replicated[b];
        recent->coded = recent->coded * kept + (double)load->coded[b];
    }

    balancer->turns += turns;
    return balancer->member_count > MAX_HOLDERS &&
           balancer->turns - balancer->turns_at_plan >= interval_turns(balancer);
}

/* ---- Plans ---- */

/* Scales each bucket's expected load so that the cluster's writes come to FLOW_UNITS. */
static void forecast_load(const struct balancer *balancer, struct bucket_load forecast[BUCKETS])
{
    double coded = 0;
    double all = 0;

    for (size_t b = 0; b < BUCKETS; b++) {
        coded += balancer->recent[b].coded;
        all += balancer->recent[b].coded + balancer->recent[b].replicated;
    }

    double coded_share = all > 0 ? fmax(coded / all, MIN_CODED_SHARE) : 1;
    double even = balancer->capacity_bytes * EVEN_LOAD_TURNS / BUCKETS;
    double writes = 0;
    for (size_t b = 0; b < BUCKETS; b++) {
        forecast[b].replicated = balancer->recent[b].replicated + even * (1 - coded_share);
        forecast[b].coded = balancer->recent[b].coded + even * coded_share;
        writes +=
            forecast[b].replicated * HEAD_SLOTS + forecast[b].coded * MAX_HOLDERS / DATA_SLOTS;
    }
    for (size_t b = 0; b < BUCKETS; b++) {
        forecast[b].replicated *= FLOW_UNITS / writes;
        forecast[b].coded *= FLOW_UNITS / writes;
    }
}

/* In flow units. */
struct plan {
    double parity[BUCKETS];
    double share[MAX_MEMBERS]; /* of all writes, by capacity */
    double
        load[MAX_MEMBERS]; /* its slots' writes, its surplus, and the parity given to it so far */
};

static void begin_plan(const struct balancer *balancer, const struct placement *placement,
                       struct plan *plan)
{
    struct bucket_load forecast[BUCKETS];
    double correction_turns = CORRECTION_INTERVALS * interval_turns(balancer);

    for (size_t m = 0; m < balancer->member_count; m++) {
        const struct member *member = &balancer->members[m];
        double correction = member->surplus_turns / correction_turns;

        plan->share[m] = FLOW_UNITS * member->capacity_bytes / balancer->capacity_bytes;
        plan->load[m] = plan->share[m] * clamp(correction, -MAX_CORRECTION, MAX_CORRECTION);
    }

    forecast_load(balancer, forecast);
    for (size_t b = 0; b < BUCKETS; b++) {
        add_slot_writes(balancer, &placement->buckets[b], forecast[b], plan->load);
        plan->parity[b] = forecast[b].coded / DATA_SLOTS;
    }
}

/* The multiple of its share up to which each member must be filled for all parity to fit. It is 1
 * unless there are surpluses, or some member's slots alone give it more than its share. */
static double fill_level(const struct plan *plan, size_t member_count)
{
    double parity = 0;
    double level = INFINITY;

    for (size_t b = 0; b < BUCKETS; b++)
        parity += plan->parity[b];

    /* Each round leaves out the members that are above the level, which lowers it. */
    for (;;) {
        double load = parity;
        double share = 0;

        for (size_t m = 0; m < member_count; m++) {
            if (plan->load[m] <= level * plan->share[m]) {
                load += plan->load[m];
                share += plan->share[m];
            }
        }
        if (share == 0 || load / share >= level)
            return level;
        level = load / share;
    }
}

static void build_network(struct balancer *balancer, const struct placement *placement,
                          const struct plan *plan)
{
    struct flow_network *network = &balancer->network;
    double level = fill_level(plan, balancer->member_count);

    network->bucket_count = BUCKETS;
    network->member_count = balancer->member_count;
    for (size_t m = 0; m < balancer->member_count; m++)
        network->room[m] = (uint32_t)clamp(level * plan->share[m] - plan->load[m], 0, FLOW_UNITS);

    for (size_t b = 0; b < BUCKETS; b++) {
        network->supply[b] = (uint32_t)plan->parity[b];
        for (size_t m = 0; m < balancer->member_count; m++)
            network->has_edge[b][m] =
                !placement_has_slot(&placement->buckets[b], balancer->members[m].node);
    }
}

/* The least loaded member that gets flow from the bucket, or that may hold its parity if the flow
 * carried no more than half of it. */
static size_t choose_holder(const struct flow_network *network, const struct plan *plan, size_t b)
{
    bool is_carried = network->supply[b] < plan->parity[b] / 2 && plan->parity[b] >= 1;
    double least = INFINITY;
    size_t holder = 0;

    for (size_t m = 0; m < network->member_count; m++) {
        double load = (plan->load[m] + plan->parity[b] / 2) / plan->share[m];

        if ((is_carried ? network->flow[b][m] > 0 : network->has_edge[b][m]) && load < least) {
            least = load;
            holder = m;
        }
    }
    return holder;
}

/* Adds the flow out of a bucket to the members' loads, or with a `sign` of -1 takes it back. */
static void count_flow(const struct flow_network *network, struct plan *plan, size_t b, double sign)
{
    for (size_t m = 0; m < network->member_count; m++)
        plan->load[m] += sign * network->flow[b][m];
}

bool balancer_plan(struct balancer *balancer, struct placement *placement)
{
    const struct flow_network *network = &balancer->network;
    struct plan plan = {0};
    bool has_moved = false;

    follow_members(balancer, placement);
    balancer->turns_at_plan = balancer->turns;
    if (balancer->member_count < MAX_HOLDERS)
        return false;

    begin_plan(balancer, placement, &plan);
    build_network(balancer, placement, &plan);
    max_flow(&balancer->network);

    /* The flow may split a bucket, but its parity has one holder. */
    for (size_t b = 0; b < BUCKETS; b++)
        count_flow(network, &plan, b, 1);
    for (size_t b = 0; b < BUCKETS; b++) {
        count_flow(network, &plan, b, -1);
        size_t holder = choose_holder(network, &plan, b);
        plan.load[holder] += plan.parity[b];

        has_moved |= placement->buckets[b].parity != balancer->members[holder].node;
        placement->buckets[b].parity = balancer->members[holder].node;
    }
    return has_moved;
}
