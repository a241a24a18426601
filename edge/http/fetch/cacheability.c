#include "edge/http/fetch/cacheability.h"

#include "base/bytes.h"
#include "edge/http/protocol/date.h"
#include "edge/http/protocol/status.h"
#include "edge/http/rules/ranges.h"
#include "edge/http/rules/references.h"
#include "edge/http/rules/validators.h"

struct cacheability_input {
    struct cacheability *cacheability;
    const struct fetch_spec *spec;
    const struct origin_answer *answer;
    struct store_writer *store;
    struct entry *entry; /* in `cacheability` */
    bool is_personal;    /* only the request's Cookie keeps the entry from being stored */
};

static void give_hint(struct cacheability *cacheability, enum url_hint hint)
{
    cacheability->has_hint = true;
    cacheability->hint = hint;
}

/* An error, or a refusal of this one request, must not cost others their stored response. */
static bool applies_to_url(const struct cacheability_input *input)
{
    const struct origin_head *head = &input->answer->head;
    const struct entry *known = input->spec->known;

    if (head->status == 401 || head->status == 403)
        return !entry_exists(known) || freshness_left(&known->facts.freshness, head->received) < 0;
    return head->status < 400 || head->status == 404 || head->status == 410 || head->status == 451;
}

/* ---- The entry ---- */

/* Copies the end-to-end fields, including Age. `is_partial` says that the message has only part of
 * the entry's body or none, so the fields that describe its content are left out. */
static void copy_fields(struct buffer *to, const struct origin_head *head, bool is_partial)
{
    const char *omitted[6] = {"Surrogate-Key"};
    size_t count = 1;
    int64_t date = 0;
    bool has_date = date_parse(fields_find(head->fields, VIEW("Date")), &date);

    if (!has_date)
        omitted[count++] = "Date";
    if (is_partial) {
        omitted[count++] = "Content-Digest";
        omitted[count++] = "Content-Range";
        omitted[count] = "Content-MD5";
    }

    fields_copy_end_to_end(to, head->fields, omitted);
    if (!has_date)
        fields_add(to, VIEW("Date"), view_of(date_format(head->received / 1000).text));
    fields_add(to, VIEW("Via"), VIEW("1.1 weir"));
}

static void copy_tags(struct buffer *to, struct string_view fields)
{
    for (struct field field; fields_next(&fields, &field);) {
        if (view_is(field.name, "Surrogate-Key"))
            buffer_printf(to, "%s%.*s", to->size ? " " : "", VIEW_ARGUMENTS(field.value));
    }
}

/* Makes the entry, and notes whether it may be stored and shared. */
static bool make_entry(struct cacheability_input *input, struct entry_facts facts,
                       const struct buffer *fields, struct string_view tags)
{
    const struct site *site = input->spec->client->site;
    struct fanout_head *result = &input->cacheability->head;
    struct origin_head head = input->answer->head;
    struct buffer kept = {0};

    if (fields->has_failed)
        return false;

    head.status = facts.status;
    head.fields = view_of_buffer(fields);
    facts.freshness = freshness_of(&head, site);
    result->is_stored = input->spec->client->may_store && entry_count_tags(tags) <= MAX_TAGS &&
                        freshness_allows_storing(&head, site, &facts.freshness) &&
                        !fetch_spec_hides_vary(input->spec->client, head.fields) &&
                        variant_of(head.fields, head.request->fields, &result->variant);
    input->is_personal = result->is_stored && freshness_may_be_personal(&head, site);
    result->is_stored &= !input->is_personal;
    result->is_shared =
        result->is_stored &&
        freshness_left(&facts.freshness, head.received) + facts.freshness.while_revalidating >= 0;

    fields_copy_end_to_end(&kept, head.fields, (const char *const[]){"Age", NULL});
    bool is_made =
        !kept.has_failed && entry_from_head(input->entry, facts, view_of_buffer(&kept), tags);
    buffer_free(&kept);
    return is_made;
}

static bool make_new_entry(struct cacheability_input *input, unsigned status, uint64_t length,
                           bool is_slice)
{
    struct entry_facts facts = {.kind = ENTRY_WHOLE,
                                .status = (uint16_t)status,
                                .id = store_new_id(input->store),
                                .length = length};
    struct buffer fields = {0};
    struct buffer tags = {0};

    copy_fields(&fields, &input->answer->head, is_slice);
    copy_tags(&tags, input->answer->head.fields);

    bool is_made = !tags.has_failed && make_entry(input, facts, &fields, view_of_buffer(&tags));
    buffer_free(&fields);
    buffer_free(&tags);
    return is_made;
}

/* ---- The kinds of response ---- */

static void decide_not_modified(struct cacheability_input *input)
{
    const struct entry *known = input->spec->known;
    struct cacheability *cacheability = input->cacheability;
    struct buffer update = {0};
    struct buffer merged = {0};
    struct buffer tags = {0};

    copy_fields(&update, &input->answer->head, true);
    copy_tags(&tags, input->answer->head.fields);
    if (!update.has_failed && (!tags.size || view_equals(view_of_buffer(&tags), known->tags)) &&
        validators_merge(&merged, known->fields, view_of_buffer(&update)) &&
        make_entry(input, known->facts, &merged, known->tags)) {
        entry_adopt_body(input->entry, known);
        cacheability->head.kind = HEAD_REFRESHED;
        cacheability->head.size = 0;
        cacheability->store_action = cacheability->head.is_shared ? STORE_REFRESH : STORE_NOTHING;
        give_hint(cacheability, cacheability->head.is_shared ? HINT_NONE : HINT_UNSHARED);
    }

    /* A head that is stale at once is not worth a write, but then the old one must not stay fresh.
     * One visitor's Cookie is no reason to take a stale body from the others, who revalidate it. */
    cacheability->obsoletes_known =
        input->spec->client->may_store && !cacheability->head.is_shared &&
        ((!cacheability->head.is_stored && !input->is_personal) ||
         freshness_use_left(&known->facts.freshness, input->answer->head.received) >= 0);
    buffer_free(&update);
    buffer_free(&merged);
    buffer_free(&tags);
}

/* Whether the response has the run of slices that was asked for, or at least its first. */
static bool find_slice(struct cacheability_input *input, uint64_t *length)
{
    const struct origin_answer *answer = input->answer;
    struct fanout_head *head = &input->cacheability->head;
    struct byte_range range;

    if (answer->head.status != 206 || !ranges_parse_response(answer->head.fields, &range, length))
        return false;

    head->offset = input->spec->slice * SLICE_BYTES;
    head->size = range.end - range.start;
    return range.start == head->offset && range.end >= MIN(head->offset + SLICE_BYTES, *length) &&
           (range.end - 1) / SLICE_BYTES <= input->spec->last_slice &&
           (answer->length == UNKNOWN_LENGTH || answer->length == head->size);
}

/* Concurrent fetches of one version compute the same id, and so share slices. A purge changes
 * it. */
static uint64_t id_of_slices(struct cacheability_input *input)
{
    struct purge_epochs *purge_epochs = &input->store->purge_epochs;
    struct string_view validator = validators_strong(input->entry->fields);
    uint64_t parts[] = {
        purge_epochs_hash(purge_epochs, validator.at, validator.size),
        input->entry->facts.length,
        purge_epochs_last(purge_epochs, &input->spec->client->cache_key.url, input->entry->tags),
    };

    return purge_epochs_hash(purge_epochs, parts, sizeof parts);
}

static void decide_slice(struct cacheability_input *input)
{
    struct cacheability *cacheability = input->cacheability;
    uint64_t length = 0;

    give_hint(cacheability, HINT_UNSLICED);
    if (!find_slice(input, &length) || !make_new_entry(input, 200, length, true))
        return;

    bool is_part = length > SLICE_BYTES;
    cacheability->obsoletes_known = input->spec->client->may_store && !cacheability->head.is_stored;
    if (is_part && cacheability->head.is_stored && !validators_strong(input->entry->fields).at)
        return;

    give_hint(cacheability, cacheability->head.is_shared ? HINT_NONE : HINT_UNSHARED);
    if (is_part && !cacheability->head.is_stored)
        return;

    cacheability->head.kind = HEAD_WITH_BODY;
    cacheability->store_action = cacheability->head.is_stored ? STORE_RESPONSE : STORE_NOTHING;
    if (is_part) {
        input->entry->facts.kind = ENTRY_SLICED;
        input->entry->facts.id = id_of_slices(input);
    }
}

static void decide_resumption(struct cacheability_input *input)
{
    const struct entry *known = input->spec->known;
    struct cacheability *cacheability = input->cacheability;
    uint64_t length = 0;

    if (!find_slice(input, &length) || length != known->facts.length ||
        !validators_agree_strongly(known->fields, input->answer->head.fields) ||
        !view_matches(fields_find(known->fields, VIEW("Content-Encoding")),
                      fields_find(input->answer->head.fields, VIEW("Content-Encoding")))) {
        cacheability->obsoletes_known = applies_to_url(input) || input->answer->head.status == 416;
        if (cacheability->obsoletes_known)
            give_hint(cacheability, HINT_UNSLICED);
        return;
    }

    /* Clients that have the rest may still get these bytes, but the origin now forbids storing
     * them. */
    cacheability->obsoletes_known = directives_of_response(input->answer->head.fields).flags &
                                    (DIRECTIVE_PRIVATE | DIRECTIVE_NO_STORE);

    *input->entry = entry_copy(known);
    cacheability->head.kind = HEAD_WITH_BODY;
    struct origin_head known_head = {&input->spec->client->request, known->facts.status,
                                     known->fields, .received = known->facts.freshness.born};
    cacheability->head.is_shared =
        !freshness_may_be_personal(&known_head, input->spec->client->site);
    cacheability->head.variant = input->spec->client->cache_key.variant;
    cacheability->store_action =
        known->facts.kind == ENTRY_SLICED && input->spec->client->may_store &&
                cacheability->head.is_shared && !cacheability->obsoletes_known
            ? STORE_SLICE
            : STORE_NOTHING;
}

/* RFC 9110 lets such a response answer a later GET. */
static bool is_post_of_its_own_url(const struct origin_head *head)
{
    struct buffer target = {0};
    bool is_own = request_is(head->request, "POST") && head->status == 200 &&
                  reference_resolve(head->request,
                                    fields_find(head->fields, VIEW("Content-Location")), &target) &&
                  view_equals(view_of_buffer(&target), head->request->target);

    buffer_free(&target);
    return is_own;
}

static void decide_whole(struct cacheability_input *input)
{
    const struct origin_answer *answer = input->answer;
    const struct request *request = answer->head.request;
    const struct entry *known = input->spec->known;
    struct cacheability *cacheability = input->cacheability;
    struct fanout_head *head = &cacheability->head;
    unsigned status = answer->head.status;
    bool is_get = request_is(request, "GET");

    head->size = status_has_body(status) ? answer->length : 0;
    if (!make_new_entry(input, status, head->size, false))
        return;

    head->kind = HEAD_WITH_BODY;
    head->is_stored &=
        (answer->is_framed || !head->size) && (is_get || is_post_of_its_own_url(&answer->head)) &&
        !(entry_exists(known) &&
          freshness_covers_error(&known->facts.freshness, status, answer->head.received));
    head->is_shared &= head->is_stored;
    cacheability->invalidates =
        !is_get && !request_is(request, "HEAD") && !request_is(request, "OPTIONS") && status < 400;
    if (is_get && input->spec->client->may_store && status != 304 && status != 206 &&
        (head->is_shared || applies_to_url(input)))
        give_hint(cacheability, head->is_shared ? HINT_NONE : HINT_UNSHARED);

    /* One that is too large for the cache may still be shared on its way. */
    head->is_stored &= head->size == UNKNOWN_LENGTH || head->size <= input->store->max_body_bytes;
    cacheability->store_action = head->is_stored ? STORE_RESPONSE : STORE_NOTHING;
    cacheability->obsoletes_known = cacheability->has_hint && !head->is_stored;
}

void cacheability_decide(struct cacheability *cacheability, const struct fetch_spec *spec,
                         const struct origin_answer *answer, struct store_writer *store)
{
    struct cacheability_input input = {cacheability, spec, answer, store, &cacheability->head.entry,
                                       false};
    unsigned status = answer->head.status;
    bool is_own_request = spec->kind != FETCH_VERBATIM;

    *cacheability = (struct cacheability){.head = {.kind = HEAD_USELESS,
                                                   .origin_status = status,
                                                   .size = answer->length,
                                                   .started = answer->started}};
    if (spec->kind == FETCH_RESUME)
        decide_resumption(&input);
    else if (is_own_request && status == 304 && entry_exists(spec->known))
        decide_not_modified(&input);
    else if (spec->kind == FETCH_SLICE && status == 206)
        decide_slice(&input);
    else if (!is_own_request || (status != 206 && status != 304 && status != 416))
        decide_whole(&input);

    cacheability->obsoletes_known &= entry_exists(spec->known);
    if (cacheability->head.kind == HEAD_USELESS)
        cacheability->head.size = UNKNOWN_LENGTH;
}
