#include "edge/http/proxy/retry_state.h"

#include "edge/http/rules/ranges.h"

/* After this many tries at sharing another's fetch, a request makes its own. */
enum { MAX_TRIES = 4 };

struct fetch_spec retry_make_spec(struct retry_state *retry, const struct client *client,
                                  const struct entry *known, enum url_hint hint)
{
    struct wanted_range wanted = ranges_parse_request(&client->request);
    struct fetch_spec spec = {FETCH_WHOLE, client, known, 0, 0, false};
    uint64_t slice = wanted.kind == WANTS_SPAN ? wanted.span.start / SLICE_BYTES : 0;

    /* An origin that answers every plan of ours uselessly gets the client's own request. */
    retry->is_verbatim |= ++retry->tries > 2 * MAX_TRIES;

    if (wanted.kind != WANTS_WHOLE && !retry->avoids_slices && hint != HINT_UNSLICED) {
        spec.kind = FETCH_SLICE;
        spec.slice = slice;
        spec.last_slice = wanted.kind == WANTS_SPAN ? (wanted.span.end - 1) / SLICE_BYTES : 0;
    }

    /* With nothing to revalidate or to share, the origin can judge conditions and ranges best. Nor
     * should a range wait for all that comes before it. */
    if (retry->is_verbatim || !client->may_store || request_is(&client->request, "HEAD") ||
        (!entry_exists(known) && hint == HINT_UNSHARED) ||
        (spec.kind == FETCH_WHOLE && (wanted.kind == WANTS_SUFFIX || slice)))
        spec.kind = FETCH_VERBATIM;
    return spec;
}

bool retry_may_share(const struct retry_state *retry, const struct fetch_spec *spec,
                     enum url_hint hint)
{
    return spec->kind != FETCH_VERBATIM && hint != HINT_UNSHARED && !retry->is_alone &&
           retry->tries <= MAX_TRIES;
}

void retry_simplify(struct retry_state *retry, enum fetch_spec_kind kind, const struct entry *known,
                    const struct fanout_head *head)
{
    retry->is_verbatim = kind == FETCH_WHOLE && !entry_exists(known);
    retry->avoids_slices |= head->origin_status != 304;
}

enum match retry_match(struct retry_state *retry, struct client *client,
                       const struct fanout_head *head, struct purge_epochs *purge_epochs,
                       int64_t now_ms)
{
    struct cache_key *cache_key = &client->cache_key;

    retry->is_alone = !head->is_shared ||
                      !variant_of(head->entry.fields, client->request.fields, &cache_key->variant);
    if (retry->is_alone)
        return MATCH_UNSHARED;
    if (!variant_equals(&cache_key->variant, &head->variant))
        return MATCH_ELSEWHERE;

    retry->not_before = purge_epochs_last(purge_epochs, &cache_key->url, head->entry.tags);
    if (retry->not_before > head->started)
        return MATCH_ELSEWHERE;

    retry->is_alone =
        freshness_reuse(&head->entry.facts.freshness, &client->wishes, now_ms) == REUSE_NOT;
    return retry->is_alone ? MATCH_UNSHARED : MATCH_GOOD;
}
