#include "edge/http/rules/freshness.h"

#include "base/bytes.h"
#include "edge/config/pattern.h"
#include "edge/http/protocol/date.h"
#include "edge/http/protocol/status.h"
#include "edge/http/rules/rewrite.h"

#define LONGEST_MS (LONGEST_SECONDS * 1000)

enum { HEURISTIC_SHARE = 10, CLOCK_SLACK_MS = 1000 };

static bool find_date(struct string_view fields, struct string_view name, int64_t *ms)
{
    int64_t seconds = 0;

    if (!date_parse(fields_find(fields, name), &seconds))
        return false;
    *ms = seconds * 1000;
    return true;
}

static int64_t initial_age(const struct origin_head *head, int64_t date)
{
    /* Dates are cut to seconds, and must not seem older for that. */
    int64_t apparent = MAX(head->received / 1000 * 1000 - date - CLOCK_SLACK_MS, 0);
    size_t count = fields_count(head->fields, VIEW("Age"));
    uint64_t seconds = 0;

    /* Without Age it was made for this request, however long that took. */
    if (!count)
        return apparent;

    /* An age that cannot be read may be any. */
    if (count > 1 || !view_to_number(fields_find(head->fields, VIEW("Age")), &seconds))
        return LONGEST_MS;
    return MAX(apparent, MIN((int64_t)seconds, LONGEST_SECONDS) * 1000 +
                             MAX(head->received - head->requested, 0));
}

/* TIME_ABSENT if the origin does not say. */
static int64_t explicit_lifetime(struct string_view fields, const struct directives *directives,
                                 int64_t date)
{
    size_t count = directives->is_targeted ? 0 : fields_count(fields, VIEW("Expires"));
    int64_t expires = 0;

    if (directives->ms[S_MAXAGE] != TIME_ABSENT)
        return directives->ms[S_MAXAGE];
    if (directives->ms[MAX_AGE] != TIME_ABSENT || !count)
        return directives->ms[MAX_AGE];
    if (count > 1 || !find_date(fields, VIEW("Expires"), &expires))
        return 0;
    return MIN(MAX(expires - date, 0), LONGEST_MS);
}

static bool allows_heuristics(unsigned status, const struct directives *directives)
{
    return status_is_heuristically_cacheable(status) || (directives->flags & DIRECTIVE_PUBLIC);
}

static int64_t heuristic_lifetime(struct string_view fields, const struct site *site, int64_t date)
{
    int64_t modified = 0;

    if (!find_date(fields, VIEW("Last-Modified"), &modified))
        return (int64_t)site->default_ttl;
    return MIN(MAX(date - modified, 0) / HEURISTIC_SHARE, (int64_t)site->heuristic_ttl);
}

static int64_t date_of(const struct origin_head *head)
{
    int64_t date = head->received / 1000 * 1000;

    (void)find_date(head->fields, VIEW("Date"), &date);
    return date;
}

/* The site's ttl or error_ttl for this response, or TIME_UNSET. Temporary redirects and other
 * errors are left to the origin. */
static uint64_t forced_lifetime(const struct origin_head *head, const struct site *site)
{
    if (!request_is(head->request, "GET") && !request_is(head->request, "HEAD"))
        return TIME_UNSET;
    if (head->status == 404 || head->status == 410)
        return site->error_ttl;
    return head->status < 400 && status_is_heuristically_cacheable(head->status) ? site->ttl
                                                                                 : TIME_UNSET;
}

struct freshness freshness_of(const struct origin_head *head, const struct site *site)
{
    struct directives directives = directives_of_response(head->fields);
    int64_t date = date_of(head);
    struct freshness freshness = {.born = head->received - initial_age(head, date),
                                  .lifetime = explicit_lifetime(head->fields, &directives, date)};

    if (freshness.lifetime == TIME_ABSENT)
        freshness.lifetime = allows_heuristics(head->status, &directives)
                                 ? heuristic_lifetime(head->fields, site, date)
                                 : 0;
    if (directives.flags & DIRECTIVE_NO_CACHE)
        freshness.lifetime = 0;

    uint64_t forced = forced_lifetime(head, site);
    if (forced != TIME_UNSET)
        freshness = (struct freshness){.born = head->received, .lifetime = (int64_t)forced};
    if (directives.flags &
        (DIRECTIVE_NO_CACHE | DIRECTIVE_MUST_REVALIDATE | DIRECTIVE_PROXY_REVALIDATE))
        return freshness;

    /* s-maxage forbids stale use too, unless the origin itself allows it. */
    bool allows_stale =
        freshness.lifetime && (forced != TIME_UNSET || directives.ms[S_MAXAGE] == TIME_ABSENT);
    freshness.while_revalidating = directives.ms[STALE_WHILE_REVALIDATE];
    if (freshness.while_revalidating == TIME_ABSENT)
        freshness.while_revalidating = allows_stale ? (int64_t)site->stale_while_revalidate : 0;
    freshness.on_error = directives.ms[STALE_IF_ERROR];
    if (freshness.on_error == TIME_ABSENT)
        freshness.on_error = allows_stale ? (int64_t)site->stale_if_error : 0;
    freshness.on_request = allows_stale ? LONGEST_MS : 0;
    return freshness;
}

bool freshness_is_explicit(struct string_view fields, int64_t received)
{
    struct directives directives = directives_of_response(fields);
    int64_t date = date_of(&(struct origin_head){.fields = fields, .received = received});
    int64_t lifetime = explicit_lifetime(fields, &directives, date);

    if (directives.flags & DIRECTIVE_PUBLIC)
        return true;
    return lifetime != TIME_ABSENT && !(directives.flags & DIRECTIVE_NO_CACHE) &&
           (lifetime > 0 || directives.ms[STALE_WHILE_REVALIDATE] > 0);
}

/* A ttl says that cookies make no difference to the response. That is not believed for a cookie
 * that keep_cookies singles out, unless the response varies by it. Nor is it for a path such as
 * /account/..%2fstatic/a, for which the origin may well answer with the account's page. */
static bool does_ttl_cover_cookies(const struct origin_head *head, const struct site *site)
{
    struct normal_path path;

    if (forced_lifetime(head, site) == TIME_UNSET)
        return false;
    if (fields_list_has(head->fields, VIEW("Vary"), VIEW("Cookie")))
        return true;

    path_normalize(head->request->target, &path);
    return !path.is_ambiguous && !rewrite_filters_cookies(site);
}

bool freshness_may_be_personal(const struct origin_head *head, const struct site *site)
{
    return (head->request->traits & HAS_COOKIE) &&
           !freshness_is_explicit(head->fields, head->received) &&
           !does_ttl_cover_cookies(head, site);
}

static bool is_for_one_client(const struct origin_head *head, const struct site *site,
                              const struct directives *directives)
{
    bool is_marked_shared = (directives->flags & (DIRECTIVE_PUBLIC | DIRECTIVE_MUST_REVALIDATE)) ||
                            directives->ms[S_MAXAGE] != TIME_ABSENT;

    return (directives->flags & DIRECTIVE_PRIVATE) ||
           ((head->request->traits & HAS_AUTHORIZATION) &&
            !(site->cache_authorized && is_marked_shared)) ||
           (!site->cache_cookies && fields_find(head->fields, VIEW("Set-Cookie")).at) ||
           fields_list_has(head->fields, VIEW("Vary"), VIEW("*"));
}

bool freshness_allows_storing(const struct origin_head *head, const struct site *site,
                              const struct freshness *freshness)
{
    struct directives directives = directives_of_response(head->fields);
    bool is_explicit = explicit_lifetime(head->fields, &directives, 0) != TIME_ABSENT;
    unsigned status = head->status;

    /* These answer one request's conditions or range, and no other's. */
    if (status == 206 || status == 304 || status == 412 || status == 416)
        return false;
    if ((directives.flags & DIRECTIVE_MUST_UNDERSTAND) ? !status_phrase(status)
                                                       : directives.flags & DIRECTIVE_NO_STORE)
        return false;
    if (is_for_one_client(head, site, &directives))
        return false;
    if (!is_explicit &&
        (!request_is(head->request, "GET") || !allows_heuristics(status, &directives)))
        return false;

    return freshness_use_left(freshness, head->received) >= 0 ||
           fields_find(head->fields, VIEW("ETag")).at ||
           fields_find(head->fields, VIEW("Last-Modified")).at;
}

int64_t freshness_age(const struct freshness *freshness, int64_t now)
{
    /* After the clock was set back, no age is known. */
    return now < freshness->born - CLOCK_SLACK_MS ? LONGEST_MS : MAX(now - freshness->born, 0);
}

int64_t freshness_use_left(const struct freshness *freshness, int64_t now)
{
    return freshness_left(freshness, now) + MAX(freshness->while_revalidating, freshness->on_error);
}

enum reuse freshness_reuse(const struct freshness *freshness, const struct directives *wishes,
                           int64_t now)
{
    int64_t left = freshness_left(freshness, now);
    int64_t max_age = wishes->ms[MAX_AGE];

    if ((wishes->flags & DIRECTIVE_NO_CACHE) ||
        (max_age != TIME_ABSENT && freshness_age(freshness, now) >= max_age) ||
        (wishes->ms[MIN_FRESH] != TIME_ABSENT && left < wishes->ms[MIN_FRESH]))
        return REUSE_NOT;

    if (left >= 0)
        return REUSE_AS_IS;
    if (max_age != TIME_ABSENT && wishes->ms[MAX_STALE] == TIME_ABSENT)
        return REUSE_NOT;
    if (left + freshness->while_revalidating >= 0)
        return REUSE_AND_REVALIDATE;
    return left + MIN(wishes->ms[MAX_STALE], freshness->on_request) >= 0 ? REUSE_AS_IS : REUSE_NOT;
}

bool freshness_covers_error(const struct freshness *freshness, unsigned status, int64_t now)
{
    return (status == 500 || (status >= 502 && status <= 504)) &&
           freshness_left(freshness, now) + freshness->on_error >= 0;
}
