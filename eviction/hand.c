#include "eviction/hand.h"

void hand_sealed(struct policy *policy, struct policy_segment *segment)
{
    struct hand *hand = policy->state;

    if (segment->stream == POLICY_STREAM_REINSERTED && hand->next) {
        TAILQ_REMOVE(&policy->sealed, segment, link);
        TAILQ_INSERT_BEFORE(hand->next, segment, link);
    }
}

void hand_freed(struct policy *policy, struct policy_segment *segment)
{
    struct hand *hand = policy->state;

    if (hand->next == segment)
        hand->next = TAILQ_NEXT(segment, link);
}

struct policy_segment *hand_choose(struct policy *policy)
{
    struct hand *hand = policy->state;

    if (!hand->next)
        hand->next = policy_oldest(policy);
    return hand->next;
}
