#include "edge/http/fetch/origin_fetch.h"

#include <errno.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "edge/http/fetch/cache_fill.h"
#include "edge/http/fetch/invalidation.h"
#include "edge/net/memory_quota.h"

enum { CHECK_MS = 250, QUIET_MS = 1000 };

struct flight {
    struct fetcher *fetcher;
    LIST_ENTRY(flight) entry;
    struct plan plan;
    struct client client;
    struct entry known;
    struct listing listing;
    struct task nudge;
    int64_t requested_ms;
    bool is_background;
    bool is_listed;

    /* It lands when none of these three is left. */
    struct origin_request *request;
    bool is_outdating;
    bool is_keeping;

    struct uploader *uploader;
    bool is_uploading;
    bool has_head;
    bool is_answered; /* the response has ended, well or not; the upload may go on */
    bool is_paused;
    uint64_t received_bytes;
    uint64_t stop_bytes; /* where a run of slices that has no client left ends; otherwise 0 */

    struct verdict verdict;
    struct outdating outdating;
    struct keeper keeper;
    size_t size;
    char texts[]; /* the client's request */
};

static const struct name *url_of(const struct flight *flight)
{
    return &flight->client.locator.url;
}

static void discard(struct flight *flight)
{
    atomic_fetch_sub_explicit(&flight->fetcher->airspace->flight_count, 1, memory_order_relaxed);
    LIST_REMOVE(flight, entry);
    if (flight->listing.relay)
        relay_let_go(flight->listing.relay);
    entry_release(&flight->known);
    ration_return(flight->size);
    free(flight);
}

static void land_if_done(struct flight *flight)
{
    if (!flight->is_answered || flight->is_outdating)
        return;

    /* A client that asks again at once must find the response: on the board, or else stored. */
    if (!flight->is_keeping || (flight->is_listed && flight->verdict.head.is_shared))
        relay_conclude(flight->listing.relay);
    if (flight->is_keeping || flight->request)
        return;

    board_leave(&flight->fetcher->airspace->board, url_of(flight), &flight->listing);
    discard(flight);
}

static void end_response(struct flight *flight, unsigned failure)
{
    if (!flight->is_answered)
        relay_end(flight->listing.relay, failure);
    flight->is_answered = true;
    land_if_done(flight);
}

/* The origin's part is over. */
static void end_request(struct flight *flight, unsigned failure)
{
    struct uploader *uploader = flight->uploader;

    flight->request = NULL;
    if (uploader) {
        uploader_stop(uploader);
        uploader->done(uploader);
    }
    end_response(flight, failure);
}

/* ---- Going on, or not ---- */

static bool is_keeping_slices(const struct flight *flight)
{
    return flight->is_keeping && flight->verdict.head.entry.facts.kind == ENTRY_SLICED;
}

/* A player that seeks leaves a run behind. Only the slice that has begun is finished. */
static void choose_stop(struct flight *flight)
{
    if (!is_keeping_slices(flight) || flight->is_background ||
        relay_has_clients(flight->listing.relay))
        flight->stop_bytes = 0;
    else if (!flight->stop_bytes)
        flight->stop_bytes = align_up(MAX(flight->received_bytes, 1), SLICE_BYTES);
}

static bool must_pause(struct flight *flight)
{
    return relay_is_full(flight->listing.relay) ||
           (flight->stop_bytes && flight->received_bytes >= flight->stop_bytes);
}

/* Whether it is of use although no client waits for it. */
static bool is_worth_finishing(const struct flight *flight)
{
    uint64_t size = flight->verdict.head.size;

    if (flight->is_answered)
        return flight->uploader || !flight->is_uploading;
    if (!flight->has_head && !request_is(&flight->client.request, "GET"))
        return !flight->is_uploading;
    if (!flight->has_head)
        return flight->client.may_store && (flight->is_background || !ration_is_short());
    if (is_keeping_slices(flight))
        return !flight->stop_bytes || flight->keeper.slices_done * SLICE_BYTES < flight->stop_bytes;
    if (!flight->is_keeping && !flight->is_outdating)
        return false;
    return flight->is_background ||
           (size == UNKNOWN_LENGTH ? flight->received_bytes : size - flight->received_bytes) <=
               RELAY_WINDOW_BYTES;
}

static bool is_deserted(struct flight *flight)
{
    if (is_worth_finishing(flight) || relay_has_clients(flight->listing.relay))
        return false;

    /* One more may have joined before it left the board. */
    board_leave(&flight->fetcher->airspace->board, url_of(flight), &flight->listing);
    flight->is_listed = false;
    return !relay_has_clients(flight->listing.relay);
}

static void reconsider(struct task *task)
{
    struct flight *flight = CONTAINER_OF(task, struct flight, nudge);

    choose_stop(flight);
    if (flight->request && is_deserted(flight)) {
        origin_cancel(flight->request);
        end_request(flight, 502);
    } else if (flight->request && flight->is_paused && !must_pause(flight)) {
        flight->is_paused = false;
        origin_resume(flight->request);
    }
}

/* Patience and the ration change with time alone, and send no nudge. */
static void check_flights(struct timer *timer)
{
    struct fetcher *fetcher = CONTAINER_OF(timer, struct fetcher, check);

    for (struct flight *flight = LIST_FIRST(&fetcher->flights), *next; flight; flight = next) {
        next = LIST_NEXT(flight, entry);
        reconsider(&flight->nudge);
    }
    loop_set_timer(fetcher->worker->loop, timer, CHECK_MS);
}

/* ---- The response ---- */

static void on_kept(struct keeper *keeper, int result)
{
    struct flight *flight = CONTAINER_OF(keeper, struct flight, keeper);

    traffic_add(flight->fetcher->traffic, TRAFFIC_STORED, keeper->slices_done);
    if (result != -ECANCELED)
        traffic_add(flight->fetcher->traffic, result < 0 ? TRAFFIC_STORE_FAILURES : TRAFFIC_STORED,
                    1);
    flight->is_keeping = false;
    land_if_done(flight);
}

static void publish(struct flight *flight)
{
    struct fetcher *fetcher = flight->fetcher;

    flight->keeper = (struct keeper){.shelf = &fetcher->airspace->shelf,
                                     .loop = fetcher->worker->loop,
                                     .clerk = fetcher->worker->clerk,
                                     .locator = flight->client.locator,
                                     .done = on_kept};
    flight->is_keeping = keeper_start(&flight->keeper, flight->listing.relay, &flight->verdict);
    relay_publish(flight->listing.relay, &flight->verdict.head);
}

static void on_outdated(struct outdating *outdating)
{
    struct flight *flight = CONTAINER_OF(outdating, struct flight, outdating);

    flight->is_outdating = false;
    publish(flight);
    land_if_done(flight);
}

static void on_head(void *context, unsigned status, struct view fields, uint64_t length,
                    bool is_framed)
{
    struct flight *flight = context;
    struct airspace *airspace = flight->fetcher->airspace;
    struct worker *worker = flight->fetcher->worker;
    struct verdict *verdict = &flight->verdict;
    struct origin_answer answer = {
        {&flight->client.request, status, fields, flight->requested_ms, loop_wall_ms(worker->loop)},
        length,
        is_framed,
        flight->listing.started,
    };

    flight->has_head = true;
    verdict_reach(verdict, &flight->plan, &answer, &airspace->shelf);
    if (verdict->has_hint)
        board_set_hint(&airspace->board, url_of(flight), verdict->hint, loop_now_ms(worker->loop));

    /* The client hears of a change only once the cache has let go of what it outdates. */
    flight->is_outdating = verdict->invalidates || verdict->outdates_known;
    if (flight->is_outdating)
        outdating_start(&flight->outdating, worker->clerk, &airspace->shelf, &flight->plan, verdict,
                        on_outdated);
    else
        publish(flight);
}

static enum body_fate on_body(void *context, struct view data)
{
    struct flight *flight = context;
    struct relay *relay = flight->listing.relay;

    flight->is_paused = must_pause(flight);
    if (flight->is_paused)
        return BODY_PAUSED;

    traffic_add(flight->fetcher->traffic, TRAFFIC_ORIGIN_BYTES, data.size);
    flight->received_bytes += data.size;
    return relay_append(relay, data, flight->verdict.head.size) ? BODY_TAKEN : BODY_REFUSED;
}

static void on_want_upload(void *context)
{
    struct flight *flight = context;

    if (flight->uploader)
        flight->uploader->want(flight->uploader);
}

static void on_answered(void *context)
{
    end_response(context, 0);
}

static void tell_of_failure(struct fetcher *fetcher, const struct site *site, const char *cause)
{
    uint64_t now_ms = loop_now_ms(fetcher->worker->loop);

    traffic_add(fetcher->traffic, TRAFFIC_ORIGIN_FAILURES, 1);
    if (now_ms >= fetcher->quiet_until_ms) {
        fetcher->quiet_until_ms = now_ms + QUIET_MS;
        fetcher->airspace->note("origin %s failed: %s", site->origin, cause);
    }
}

static void on_end(void *context, unsigned failure, const char *cause)
{
    struct flight *flight = context;
    bool has_length =
        flight->verdict.head.size != UNKNOWN_LENGTH &&
        (flight->plan.kind != PLAN_VERBATIM || !request_is(&flight->client.request, "HEAD"));

    if (!failure && has_length && flight->received_bytes != flight->verdict.head.size) {
        failure = 502;
        cause = "its body is not as long as it said";
    }
    if (failure)
        tell_of_failure(flight->fetcher, flight->client.site, cause);
    end_request(flight, failure);
}

/* ---- Starting ---- */

static struct flight *make_flight(struct fetcher *fetcher, const struct plan *plan)
{
    struct airspace *airspace = fetcher->airspace;
    size_t size = sizeof(struct flight) + request_size(&plan->client->request);
    struct flight *flight = malloc(size);

    if (!flight)
        return NULL;

    *flight = (struct flight){.fetcher = fetcher,
                              .plan = *plan,
                              .client = *plan->client,
                              .known = entry_copy(plan->known),
                              .nudge.run = reconsider,
                              .requested_ms = loop_wall_ms(fetcher->worker->loop),
                              .size = size};
    request_copy(&flight->client.request, &plan->client->request, flight->texts);
    flight->plan.client = &flight->client;
    flight->plan.known = &flight->known;
    if (plan->kind != PLAN_VERBATIM)
        flight->client.request.method = VIEW("GET");

    flight->listing.started = fences_now(&airspace->shelf.fences);
    flight->listing.relay = relay_new(fetcher->worker->loop, &flight->nudge);
    atomic_fetch_add_explicit(&airspace->flight_count, 1, memory_order_relaxed);
    LIST_INSERT_HEAD(&fetcher->flights, flight, entry);
    ration_take(size);
    if (flight->listing.relay)
        return flight;

    discard(flight);
    return NULL;
}

/* Refusing the rest of a response that has begun would cut it off. */
static bool has_room_for(const struct flight *flight)
{
    const struct airspace *airspace = flight->fetcher->airspace;

    return airspace->flight_count <= airspace->settings->max_connections &&
           (flight->plan.kind == PLAN_RESUME || !ration_is_scarce());
}

/* Should it fail, its readers hear of that from the relay. */
static void take_off(struct flight *flight)
{
    static const struct origin_calls calls = {on_head, on_body, on_want_upload, on_answered,
                                              on_end};
    const struct request *request = &flight->client.request;
    struct fetcher *fetcher = flight->fetcher;
    struct buffer fields = {0};

    plan_write_fields(&flight->plan, &fields);

    /* Some origins insist on a Content-Length with these methods, even of 0. */
    struct origin_order order = {flight->client.site, request->method, request->target,
                                 view_of_buffer(&fields), .body_bytes = request->body_bytes};
    order.has_body = request->body_bytes || request_is(request, "POST") ||
                     request_is(request, "PUT") || request_is(request, "PATCH");
    if (!fields.has_failed && has_room_for(flight))
        flight->request = origin_start(fetcher->origins, &order, &calls, flight);
    buffer_free(&fields);

    if (flight->request)
        traffic_add(fetcher->traffic, TRAFFIC_ORIGIN_REQUESTS, 1);
    else
        end_request(flight, 503);
}

enum flight_result flight_share(struct fetcher *fetcher, const struct plan *plan,
                                const struct boarding_terms *terms)
{
    struct flight *flight = make_flight(fetcher, plan);
    if (!flight)
        return FLIGHT_REFUSED;

    struct listing *listing = &flight->listing;
    key_locate(&listing->key, plan->kind == PLAN_WHOLE ? KEY_ENTRY : KEY_SLICE,
               &plan->client->locator, plan->slice);
    listing->locator = &flight->client.locator;
    listing->offset = plan->slice * SLICE_BYTES;
    listing->id = plan->kind == PLAN_RESUME ? plan->known->facts.id : 0;

    enum boarding boarding = board_enter(&fetcher->airspace->board, url_of(flight), listing, terms);
    if (boarding != BOARD_LEAD) {
        discard(flight);
        return boarding == BOARD_JOINED ? FLIGHT_JOINED : FLIGHT_LOOK_AGAIN;
    }

    flight->is_listed = true;
    flight->is_background = !terms->reader;
    if (terms->reader)
        (void)relay_join(listing->relay, terms->reader);
    take_off(flight);
    return FLIGHT_LEADS;
}

enum flight_result flight_alone(struct fetcher *fetcher, const struct plan *plan,
                                struct relay_reader *reader, struct uploader *uploader)
{
    struct flight *flight = make_flight(fetcher, plan);
    if (!flight)
        return FLIGHT_REFUSED;

    (void)relay_join(flight->listing.relay, reader);
    flight->uploader = uploader;
    flight->is_uploading = uploader != NULL;
    if (uploader)
        uploader->flight = flight;
    take_off(flight);
    return FLIGHT_LEADS;
}

size_t uploader_send(struct uploader *uploader, struct view data, bool is_last)
{
    struct flight *flight = uploader->flight;
    size_t taken = flight ? origin_upload(flight->request, data, is_last) : data.size;

    if (flight && is_last && taken == data.size)
        flight->is_uploading = false;
    return taken;
}

void uploader_stop(struct uploader *uploader)
{
    if (uploader->flight)
        uploader->flight->uploader = NULL;
    uploader->flight = NULL;
}

/* ---- A worker's flights ---- */

int fetcher_open(struct fetcher *fetcher, struct airspace *airspace, struct worker *worker,
                 struct traffic *traffic)
{
    *fetcher = (struct fetcher){airspace, worker, traffic, .check.run = check_flights};
    loop_set_timer(worker->loop, &fetcher->check, CHECK_MS);
    return origins_new(worker->loop, airspace->settings, airspace->trust, &fetcher->origins);
}

void fetcher_cancel(struct fetcher *fetcher)
{
    for (struct flight *flight = LIST_FIRST(&fetcher->flights), *next; flight; flight = next) {
        next = LIST_NEXT(flight, entry);
        if (flight->request) {
            origin_cancel(flight->request);
            end_request(flight, 503);
        }
    }
}

void fetcher_close(struct fetcher *fetcher)
{
    loop_clear_timer(&fetcher->check);
    origins_free(fetcher->origins);
}
