#include "placement/max_flow.h"

#include <string.h>

enum { UNREACHED = 255 };

/* A path alternates between an edge from a bucket to a member, and flow that the member gives back
 * to another bucket. Each vertex has the one from which it was reached. */
struct path {
    uint8_t before_member[MAX_MEMBERS];
    uint8_t before_bucket[BUCKETS];
    uint8_t first_bucket;
    uint8_t last_member;
};

/* Ends the path at the bucket's member with the most room, so that few buckets are split. */
static bool end_path(const struct flow_network *network, uint8_t bucket, struct path *path)
{
    uint32_t most = 0;

    for (size_t m = 0; m < network->member_count; m++) {
        if (network->has_edge[bucket][m] && network->room[m] > most) {
            most = network->room[m];
            path->last_member = (uint8_t)m;
        }
    }
    if (most)
        path->before_member[path->last_member] = bucket;
    return most > 0;
}

/* Searches breadth first for a member with room. */
static bool find_path(const struct flow_network *network, uint8_t first, struct path *path)
{
    uint8_t queue[BUCKETS] = {first};
    size_t queued = 1;

    memset(path, UNREACHED, sizeof *path);
    path->first_bucket = first;
    for (size_t i = 0; i < queued; i++) {
        if (end_path(network, queue[i], path))
            return true;

        for (size_t m = 0; m < network->member_count; m++) {
            if (!network->has_edge[queue[i]][m] || path->before_member[m] != UNREACHED)
                continue;
            path->before_member[m] = queue[i];
            for (size_t b = 0; b < network->bucket_count; b++) {
                if (network->flow[b][m] && b != first && path->before_bucket[b] == UNREACHED) {
                    path->before_bucket[b] = (uint8_t)m;
                    queue[queued++] = (uint8_t)b;
                }
            }
        }
    }
    return false;
}

static uint32_t smaller(uint32_t one, uint32_t other)
{
    return one < other ? one : other;
}

static void augment(struct flow_network *network, const struct path *path)
{
    uint8_t last_bucket = path->before_member[path->last_member];
    uint32_t amount =
        smaller(network->supply[path->first_bucket], network->room[path->last_member]);

    for (uint8_t b = last_bucket; b != path->first_bucket;) {
        uint8_t member = path->before_bucket[b];
        amount = smaller(amount, network->flow[b][member]);
        b = path->before_member[member];
    }

    network->supply[path->first_bucket] -= amount;
    network->room[path->last_member] -= amount;
    network->flow[last_bucket][path->last_member] += amount;
    for (uint8_t b = last_bucket; b != path->first_bucket;) {
        uint8_t member = path->before_bucket[b];
        network->flow[b][member] -= amount;
        b = path->before_member[member];
        network->flow[b][member] += amount;
    }
}

void max_flow(struct flow_network *network)
{
    struct path path;

    /* A bucket that has no path gains none from later augmentations, so one round is enough. */
    memset(network->flow, 0, sizeof network->flow);
    for (size_t b = 0; b < network->bucket_count; b++)
        while (network->supply[b] && find_path(network, (uint8_t)b, &path))
            augment(network, &path);
}
