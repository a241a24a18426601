/* How one request asks the origin, as its earlier tries have taught it. A try that fails makes the
 * next one plainer or lonelier, so that a request never tries for ever. It starts as {0}. */
#pragma once

#include "edge/http/fetch/fanout.h"
#include "edge/http/fetch/fetch_spec.h"
#include "edge/http/fetch/inflight_table.h"
#include "edge/http/store/purge_epochs.h"

struct retry_state {
    unsigned tries;
    uint64_t not_before; /* the last purge that it knows of, which a shared fetch must follow */
    bool is_alone;
    bool avoids_slices;
    bool is_verbatim;
};

/* Counts a try. `known` is a stale entry, or no entry. */
struct fetch_spec retry_make_spec(struct retry_state *retry, const struct client *client,
                                  const struct entry *known, enum url_hint hint);

bool retry_may_share(const struct retry_state *retry, const struct fetch_spec *spec,
                     enum url_hint hint);

/* The origin's answer to a plan of this kind was useless. */
void retry_simplify(struct retry_state *retry, enum fetch_spec_kind kind, const struct entry *known,
                    const struct fanout_head *head);

enum match {
    MATCH_GOOD,
    MATCH_UNSHARED,  /* it is only for the one who asked */
    MATCH_ELSEWHERE, /* it is of another variant, or purged; and so is the known entry */
};

/* Whether the response to another's request answers this client too. Sets the client's variant. */
enum match retry_match(struct retry_state *retry, struct client *client,
                       const struct fanout_head *head, struct purge_epochs *purge_epochs,
                       int64_t now_ms);
