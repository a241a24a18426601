#include "edge/http/proxy/retry_state.h"

#include "edge/http/rules/ranges.h"

/* After this many tries at sharing another's fetch, a request makes its own. */
enum { MAX_TRIES = 4 };

struct plan approach_plan(struct approach *approach, const struct client *client,
                          const struct entry *known, enum url_hint hint)
{
    struct wanted_range wanted = ranges_parse_request(&client->request);
    struct plan plan = {PLAN_WHOLE, client, known, 0, 0};
    uint64_t slice = wanted.kind == WANTS_SPAN ? wanted.span.start / SLICE_BYTES : 0;

    /* An origin that answers every plan of ours uselessly gets the client's own request. */
    approach->is_verbatim |= ++approach->tries > 2 * MAX_TRIES;

    if (wanted.kind != WANTS_WHOLE && !approach->avoids_slices && hint != HINT_UNSLICED) {
        plan.kind = PLAN_SLICE;
        plan.slice = slice;
        plan.last_slice = wanted.kind == WANTS_SPAN ? (wanted.span.end - 1) / SLICE_BYTES : 0;
    }

    /* With nothing to revalidate or to share, the origin can judge conditions and ranges best. Nor
     * should a range wait for all that comes before it. */
    if (approach->is_verbatim || !client->may_store || request_is(&client->request, "HEAD") ||
        (!entry_exists(known) && hint == HINT_UNSHARED) ||
        (plan.kind == PLAN_WHOLE && (wanted.kind == WANTS_SUFFIX || slice)))
        plan.kind = PLAN_VERBATIM;
    return plan;
}

bool approach_may_share(const struct approach *approach, const struct plan *plan,
                        enum url_hint hint)
{
    return plan->kind != PLAN_VERBATIM && hint != HINT_UNSHARED && !approach->is_alone &&
           approach->tries <= MAX_TRIES;
}

void approach_simplify(struct approach *approach, enum plan_kind kind, const struct entry *known,
                       const struct relay_head *head)
{
    approach->is_verbatim = kind == PLAN_WHOLE && !entry_exists(known);
    approach->avoids_slices |= head->origin_status != 304;
}

enum fit approach_judge(struct approach *approach, struct client *client,
                        const struct relay_head *head, struct fences *fences, int64_t now_ms)
{
    struct locator *locator = &client->locator;

    approach->is_alone = !head->is_shared ||
                         !variant_of(head->entry.fields, client->request.fields, &locator->variant);
    if (approach->is_alone)
        return FIT_UNSHARED;
    if (!variant_equals(&locator->variant, &head->variant))
        return FIT_ELSEWHERE;

    approach->not_before = fences_last(fences, &locator->url, head->entry.tags);
    if (approach->not_before > head->started)
        return FIT_ELSEWHERE;

    approach->is_alone =
        freshness_reuse(&head->entry.facts.freshness, &client->wishes, now_ms) == REUSE_NOT;
    return approach->is_alone ? FIT_UNSHARED : FIT_GOOD;
}
