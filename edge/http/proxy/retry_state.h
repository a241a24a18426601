/* How one request asks the origin, as its earlier tries have taught it. A try that fails makes the
 * next one plainer or lonelier, so that a request never tries for ever. It starts as {0}. */
#pragma once

#include "edge/http/fetch/fanout.h"
#include "edge/http/fetch/fetch_spec.h"
#include "edge/http/fetch/inflight_table.h"
#include "edge/http/store/purge_epochs.h"

struct approach {
    unsigned tries;
    uint64_t not_before; /* the last purge that it knows of, which a shared fetch must follow */
    bool is_alone;
    bool avoids_slices;
    bool is_verbatim;
};

/* Counts a try. `known` is a stale entry, or no entry. */
struct plan approach_plan(struct approach *approach, const struct client *client,
                          const struct entry *known, enum url_hint hint);

bool approach_may_share(const struct approach *approach, const struct plan *plan,
                        enum url_hint hint);

/* The origin's answer to a plan of this kind was useless. */
void approach_simplify(struct approach *approach, enum plan_kind kind, const struct entry *known,
                       const struct relay_head *head);

enum fit {
    FIT_GOOD,
    FIT_UNSHARED,  /* it is only for the one who asked */
    FIT_ELSEWHERE, /* it is of another variant, or purged; and so is the known entry */
};

/* Whether the response to another's request answers this client too. Sets the client's variant. */
enum fit approach_judge(struct approach *approach, struct client *client,
                        const struct relay_head *head, struct fences *fences, int64_t now_ms);
