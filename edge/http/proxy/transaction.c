#include "edge/http/proxy/transaction.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "edge/http/proxy/delivery.h"
#include "edge/http/proxy/reply.h"
#include "edge/http/proxy/retry_state.h"
#include "edge/http/rules/validators.h"
#include "edge/http/store/lookup.h"
#include "edge/net/memory_quota.h"

enum { STATUS_CLIENT_GONE = 499 };

struct exchange {
    struct station *station;
    struct channel *channel; /* NULL once the client is gone */
    enum { FINDING, AWAITING_HEAD, DELIVERING, FINISHING_UPLOAD } state;
    struct client client;
    struct approach approach;

    uint64_t landings;
    struct finder finder;
    struct entry entry; /* what is sent; before that, a stale one if there is any */
    enum plan_kind plan;
    bool leads;
    struct uploader uploader;

    enum traffic_counter result;
    struct handling handling;
    struct reply reply;
    struct delivery delivery;
    size_t size;
    char texts[]; /* the client's request */
};

static void look_up(struct exchange *exchange);
static void forward(struct exchange *exchange);

static struct airspace *airspace_of(const struct exchange *exchange)
{
    return exchange->station->fetcher.airspace;
}

static int64_t now_ms(const struct exchange *exchange)
{
    return loop_wall_ms(exchange->station->worker->loop);
}

/* ---- Ending ---- */

static void destroy(struct exchange *exchange)
{
    uploader_stop(&exchange->uploader);
    relay_leave(&exchange->delivery.reader);
    entry_release(&exchange->entry);
    ration_return(exchange->size);
    free(exchange);
}

static void conclude(struct exchange *exchange, bool is_whole)
{
    struct station *station = exchange->station;

    if (exchange->channel)
        exchange->channel->calls->finish(exchange->channel, is_whole);
    if (!is_whole)
        traffic_add(&station->traffic, TRAFFIC_ABORTED, 1);
    station_record(station, &exchange->client.peer, &exchange->client.request, exchange->result,
                   exchange->delivery.has_begun ? exchange->reply.status : STATUS_CLIENT_GONE,
                   exchange->delivery.sent_bytes);
    destroy(exchange);
}

static void refuse(struct exchange *exchange, unsigned status, const char *text)
{
    char cache_status[CACHE_STATUS_BYTES];

    exchange->handling.is_stored = false;
    (void)handling_describe(&exchange->handling, NULL, 0, cache_status);
    station_reply_as(exchange->station, exchange->channel, &exchange->client.request,
                     exchange->result, status, cache_status, text);
    destroy(exchange);
}

static void report_failure(struct exchange *exchange, unsigned status)
{
    refuse(exchange, status,
           status == 504   ? "the origin did not answer in time"
           : status == 503 ? TEXT_BUSY
                           : "the origin could not be reached, or its response was faulty");
}

/* ---- Sending an entry ---- */

static void send_head(struct delivery *delivery)
{
    struct exchange *exchange = CONTAINER_OF(delivery, struct exchange, delivery);

    if (delivery->has_asked_origin && !exchange->handling.forwarded) {
        exchange->handling.forwarded = "partial";
        exchange->result = TRAFFIC_MISS;
    }
    if (!reply_send_head(&exchange->reply, exchange->channel, &exchange->client.request,
                         &exchange->entry, &exchange->handling))
        delivery->is_cancelled = true;
}

static void on_delivered(struct delivery *delivery, unsigned outcome)
{
    struct exchange *exchange = CONTAINER_OF(delivery, struct exchange, delivery);

    /* The origin has answered early, and still takes the body. */
    if (outcome == DELIVERY_WHOLE && exchange->uploader.flight) {
        exchange->state = FINISHING_UPLOAD;
        return;
    }
    if (delivery->has_begun || outcome == DELIVERY_CANCELLED) {
        conclude(exchange, outcome == DELIVERY_WHOLE);
        return;
    }

    /* The head was stored and the body was not, or not any more. */
    exchange->handling = (struct handling){.forwarded = "miss"};
    exchange->result = TRAFFIC_MISS;
    entry_release(&exchange->entry);
    if (outcome == DELIVERY_GONE)
        forward(exchange);
    else
        report_failure(exchange, outcome);
}

static void deliver(struct exchange *exchange, enum traffic_counter result, bool is_verbatim)
{
    exchange->state = DELIVERING;
    exchange->result = result;
    exchange->reply = reply_choose(&exchange->client.request, &exchange->entry, is_verbatim);
    delivery_start(&exchange->delivery, exchange->reply.range);
}

/* ---- The origin's answer ---- */

/* Returns false if no stale entry may stand in. */
static bool deliver_instead_of_error(struct exchange *exchange, unsigned status)
{
    if (!entry_exists(&exchange->entry) ||
        !freshness_covers_error(&exchange->entry.facts.freshness, status, now_ms(exchange)))
        return false;

    relay_leave(&exchange->delivery.reader);
    exchange->handling.is_from_cache = true;
    exchange->handling.detail = "stale-if-error";
    deliver(exchange, TRAFFIC_STALE, false);
    return true;
}

static bool may_follow(struct exchange *exchange, const struct relay_head *head)
{
    enum fit fit = approach_judge(&exchange->approach, &exchange->client, head,
                                  &airspace_of(exchange)->shelf.fences, now_ms(exchange));

    if (fit == FIT_ELSEWHERE)
        entry_release(&exchange->entry);
    return fit == FIT_GOOD;
}

static void deliver_answer(struct exchange *exchange, const struct relay_head *head)
{
    bool is_refreshed = head->kind == HEAD_REFRESHED;
    struct handling *handling = &exchange->handling;

    entry_release(&exchange->entry);
    exchange->entry = entry_copy(&head->entry);
    exchange->client.locator.variant = head->variant;
    exchange->delivery.relayed = (struct byte_range){head->offset, head->offset + head->size};
    handling->is_stored = head->is_stored && exchange->leads;
    handling->is_collapsed = !exchange->leads;
    handling->is_from_cache = is_refreshed;
    if (is_refreshed)
        relay_leave(&exchange->delivery.reader);

    deliver(exchange,
            !exchange->leads ? TRAFFIC_COLLAPSED
            : is_refreshed   ? TRAFFIC_REVALIDATED
                             : exchange->result,
            exchange->plan == PLAN_VERBATIM);
}

static void ask_again(struct exchange *exchange, const struct relay_head *head)
{
    if (head->kind == HEAD_USELESS) {
        if (exchange->plan == PLAN_VERBATIM) {
            report_failure(exchange, 503);
            return;
        }
        approach_simplify(&exchange->approach, exchange->plan, &exchange->entry, head);
        entry_release(&exchange->entry);
    }
    relay_leave(&exchange->delivery.reader);
    exchange->handling.origin_status = 0;
    forward(exchange);
}

static void await_head(struct task *task)
{
    struct exchange *exchange = CONTAINER_OF(task, struct exchange, delivery.reader.wake);
    const struct relay_head *head = NULL;

    enum relay_result result = relay_read_head(&exchange->delivery.reader, &head);
    if (result == RELAY_WAIT)
        return;

    unsigned status =
        result == RELAY_READY ? head->origin_status : relay_failure(&exchange->delivery.reader);
    exchange->handling.origin_status = result == RELAY_READY ? status : 0;
    if (deliver_instead_of_error(exchange, status))
        return;

    if (result == RELAY_FAILED)
        report_failure(exchange, status);
    else if (head->kind != HEAD_USELESS && (exchange->leads || may_follow(exchange, head)))
        deliver_answer(exchange, head);
    else
        ask_again(exchange, head);
}

/* ---- Asking the origin ---- */

static enum flight_result start_flight(struct exchange *exchange)
{
    struct station *station = exchange->station;
    struct client *client = &exchange->client;
    struct relay_reader *reader = &exchange->delivery.reader;
    enum url_hint hint = board_hint(&airspace_of(exchange)->board, &client->locator.url,
                                    loop_now_ms(station->worker->loop));
    struct plan plan = approach_plan(&exchange->approach, client, &exchange->entry, hint);

    exchange->plan = plan.kind;
    reader->wake.run = await_head;
    if (!approach_may_share(&exchange->approach, &plan, hint))
        return flight_alone(&station->fetcher, &plan, reader,
                            client->request.body_bytes ? &exchange->uploader : NULL);

    /* A client that insists on the origin is not content with a fetch that began before it came. */
    bool insists = (client->wishes.flags & DIRECTIVE_NO_CACHE) || client->wishes.ms[MAX_AGE] == 0;
    struct boarding_terms terms = {reader, !insists, exchange->state == FINDING && !insists,
                                   exchange->landings, exchange->approach.not_before};
    return flight_share(&station->fetcher, &plan, &terms);
}

static void forward(struct exchange *exchange)
{
    if (exchange->client.wishes.flags & DIRECTIVE_ONLY_IF_CACHED) {
        refuse(exchange, 504, "only-if-cached was asked, and there is no fresh copy");
        return;
    }
    if (plan_is_looping(&exchange->client.request)) {
        refuse(exchange, 508, "the request has come through this server again and again");
        return;
    }

    if (exchange->result != TRAFFIC_BYPASS)
        exchange->result = TRAFFIC_MISS;

    enum flight_result result = start_flight(exchange);
    exchange->leads = result == FLIGHT_LEADS;
    if (result == FLIGHT_LOOK_AGAIN) {
        look_up(exchange);
    } else if (result == FLIGHT_REFUSED) {
        report_failure(exchange, 503);
    } else {
        exchange->state = AWAITING_HEAD;
        await_head(&exchange->delivery.reader.wake);
    }
}

/* ---- Looking in the cache ---- */

static void revalidate_in_background(struct exchange *exchange)
{
    struct plan plan = {exchange->entry.facts.kind == ENTRY_SLICED ? PLAN_SLICE : PLAN_WHOLE,
                        &exchange->client, &exchange->entry, 0, 0};
    struct boarding_terms terms = {
        .may_join = true, .may_look_again = true, .landings = exchange->landings};

    /* If it does not start now, a later request starts it. */
    if (exchange->client.may_store)
        (void)flight_share(&exchange->station->fetcher, &plan, &terms);
}

static void on_found(struct finder *finder)
{
    struct exchange *exchange = CONTAINER_OF(finder, struct exchange, finder);
    const struct freshness *freshness = &exchange->entry.facts.freshness;

    exchange->entry = finder->entry;
    if (!exchange->channel) {
        conclude(exchange, false);
        return;
    }
    if (!entry_exists(&exchange->entry)) {
        exchange->handling.forwarded = finder->has_variants ? "vary-miss" : "uri-miss";
        forward(exchange);
        return;
    }

    bool is_fresh = freshness_left(freshness, now_ms(exchange)) >= 0;
    enum reuse reuse = freshness_reuse(freshness, &exchange->client.wishes, now_ms(exchange));
    if (reuse == REUSE_NOT) {
        exchange->handling.forwarded = is_fresh ? "request" : "stale";
        forward(exchange);
        return;
    }

    if (reuse == REUSE_AND_REVALIDATE)
        revalidate_in_background(exchange);
    exchange->handling = (struct handling){.is_from_cache = true};
    deliver(exchange, is_fresh ? TRAFFIC_HIT : TRAFFIC_STALE, false);
}

static void look_up(struct exchange *exchange)
{
    exchange->state = FINDING;
    exchange->landings =
        board_landings(&airspace_of(exchange)->board, &exchange->client.locator.url);
    entry_release(&exchange->entry);
    finder_start(&exchange->finder);
}

/* ---- The channel ---- */

static size_t on_upload(struct channel *channel, struct view data, bool is_last)
{
    return uploader_send(&((struct exchange *)channel->answer)->uploader, data, is_last);
}

static void want_upload(struct uploader *uploader)
{
    struct channel *channel = CONTAINER_OF(uploader, struct exchange, uploader)->channel;

    channel->calls->want_upload(channel);
}

static void on_upload_done(struct uploader *uploader)
{
    struct exchange *exchange = CONTAINER_OF(uploader, struct exchange, uploader);

    if (exchange->state == FINISHING_UPLOAD)
        conclude(exchange, true);
}

static void on_room(struct channel *channel)
{
    struct exchange *exchange = channel->answer;

    if (exchange->state == DELIVERING)
        delivery_resume(&exchange->delivery);
}

static void on_abandoned(struct channel *channel)
{
    struct exchange *exchange = channel->answer;

    exchange->channel = NULL;
    uploader_stop(&exchange->uploader);
    if (exchange->state == DELIVERING)
        delivery_cancel(&exchange->delivery);
    else if (exchange->state != FINDING)
        conclude(exchange, false);
}

/* ---- Starting ---- */

/* Why the cache is not looked in, or NULL. */
static const char *reason_to_bypass(const struct client *client)
{
    const struct request *request = &client->request;

    if (!request_is(request, "GET") && !request_is(request, "HEAD"))
        return "method";
    if (request->body_bytes || validators_need_origin(request) ||
        ((request->traits & HAS_AUTHORIZATION) && !client->site->cache_authorized))
        return "bypass";
    return NULL;
}

static void set_up(struct exchange *exchange)
{
    struct station *station = exchange->station;
    struct client *client = &exchange->client;

    exchange->finder.shelf = &airspace_of(exchange)->shelf;
    exchange->finder.loop = station->worker->loop;
    exchange->finder.calls = station->worker->calls;
    exchange->finder.quota = exchange->channel->quota;
    exchange->finder.request_fields = client->request.fields;
    exchange->finder.locator = &client->locator;
    exchange->finder.done = on_found;

    exchange->delivery.fetcher = &station->fetcher;
    exchange->delivery.client = client;
    exchange->delivery.entry = &exchange->entry;
    exchange->delivery.channel = exchange->channel;
    exchange->delivery.begin = send_head;
    exchange->delivery.end = on_delivered;
    exchange->delivery.reader.loop = station->worker->loop;
    exchange->uploader.want = want_upload;
    exchange->uploader.done = on_upload_done;
}

static void decide(struct exchange *exchange)
{
    struct client *client = &exchange->client;
    const struct request *request = &client->request;
    const char *bypass = reason_to_bypass(client);
    struct directives wishes = directives_of_request(request);

    client->wishes = client->site->client_refresh ? wishes : directives_none();
    client->may_store = !(wishes.flags & DIRECTIVE_NO_STORE) && !plan_hides_fields(request) &&
                        (!bypass || request_is(request, "POST"));

    exchange->result = bypass ? TRAFFIC_BYPASS : TRAFFIC_MISS;
    exchange->handling.forwarded = bypass;
    exchange->approach.is_verbatim = bypass != NULL;
    if (bypass)
        forward(exchange);
    else
        look_up(exchange);
}

void exchange_start(struct station *station, struct channel *channel, const struct request *request,
                    const struct site *site, bool is_trusted)
{
    static const struct answer_calls calls = {on_upload, on_room, on_abandoned};
    size_t size = sizeof(struct exchange) + request_size(request);
    struct exchange *exchange = malloc(size);

    if (!exchange) {
        station_reply_busy(station, channel, request);
        return;
    }

    *exchange = (struct exchange){.station = station, .channel = channel, .size = size};
    exchange->client.site = site;
    exchange->client.peer = channel->link->peer;
    exchange->client.is_trusted = is_trusted;
    ration_take(size);
    channel->answer = exchange;
    channel->answer_calls = &calls;

    struct request *own = &exchange->client.request;
    request_copy(own, request, exchange->texts);
    set_up(exchange);
    if (name_of_url(&exchange->client.locator.url, own->is_secure, own->authority, own->target))
        decide(exchange);
    else
        report_failure(exchange, 503);
}
