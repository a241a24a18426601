#include "edge/admin/cluster_summary.h"

#include <math.h>

#include "base/bytes.h"

const char *node_state_name(enum node_state state)
{
    static const char *const names[] = {[NODE_JOINING] = "joining",
                                        [NODE_ACTIVE] = "active",
                                        [NODE_ISOLATED] = "isolated",
                                        [NODE_PASSING] = "passing"};

    return names[state];
}

const char *member_state_name(enum member_state state)
{
    static const char *const names[] = {
        [MEMBER_JOINING] = "joining", [MEMBER_ACTIVE] = "active", [MEMBER_SILENT] = "silent"};

    return names[state];
}

static void count_roles(const struct placement *placement, size_t node,
                        struct member_summary *member)
{
    for (size_t i = 0; i < BUCKETS; i++) {
        const struct bucket *bucket = &placement->buckets[i];

        member->leads += bucket->slots[0] == node;
        member->parity += bucket->parity == node;
        for (size_t slot = 0; slot < DATA_SLOTS; slot++)
            member->slots += bucket->slots[slot] == node;
    }
}

static struct member_summary summarize_member(const struct cluster_report *report, size_t node)
{
    const struct placement *placement = &report->map.placement;
    struct member_summary member = {.node = &placement->nodes[node], .state = MEMBER_JOINING};

    if (report->is_silent[node])
        member.state = MEMBER_SILENT;
    else if (report->settled_version >= placement->version)
        member.state = MEMBER_ACTIVE;

    /* The coordinator's members and the map's differ for a moment when one comes or goes. */
    for (size_t i = 0; i < report->coordinator.member_count; i++) {
        const struct member_report *reported = &report->coordinator.members[i];

        if (strcmp(reported->id, member.node->id) == 0) {
            member.bytes_written = reported->bytes_written;
            member.purge_lag = reported->purge_lag;
        }
    }
    count_roles(placement, node, &member);
    return member;
}

static double write_imbalance(const struct cluster_summary *summary)
{
    double least = INFINITY;
    double most = 0;

    for (size_t i = 0; i < summary->member_count; i++) {
        const struct member_summary *member = &summary->members[i];
        double fills = (double)member->bytes_written / (double)MAX(member->node->capacity_bytes, 1);

        least = MIN(least, fills);
        most = MAX(most, fills);
    }
    return least > 0 && most > 0 ? most / least : NAN;
}

void cluster_summarize(const struct cluster_report *report, struct cluster_summary *summary)
{
    const struct placement *placement = &report->map.placement;

    *summary = (struct cluster_summary){0};
    for (size_t node = 0; node < placement->node_count; node++) {
        if (placement->nodes[node].absent_since) {
            summary->absent[summary->absent_count++] = &placement->nodes[node];
            continue;
        }

        struct member_summary member = summarize_member(report, node);
        summary->members[summary->member_count++] = member;
        summary->purge_lag = MAX(summary->purge_lag, member.purge_lag);
    }
    summary->write_imbalance = write_imbalance(summary);
}
