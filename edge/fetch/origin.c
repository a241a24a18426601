#include "edge/fetch/origin.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "edge/fetch/head_reader.h"
#include "edge/fetch/pool.h"
#include "edge/net/ration.h"

enum {
    SOCKET_READ_BYTES = 64 * 1024,
    UPLOAD_BYTES = 64 * 1024,

    /* About what libcurl has touched before a head comes, and then what a paused transfer holds. */
    WAITING_BYTES = 24 * 1024,
    RECEIVING_BYTES = 2 * SOCKET_READ_BYTES,

    CHECK_MS = 250,
};

struct origins {
    struct pool pool;
    const struct settings *settings;
    struct timer check;
    LIST_HEAD(, origin_request) requests;
};

struct origin_request {
    struct origins *origins;
    LIST_ENTRY(origin_request) entry;
    const struct origin_calls *calls;
    void *context;
    CURL *easy;
    struct curl_slist *lines;

    struct head_reader head;
    const char *fault; /* of the response */
    uint64_t progress_ms;
    int pauses; /* CURLPAUSE_RECV and CURLPAUSE_SEND */

    struct buffer upload;
    bool has_upload_ended;
    bool is_repeatable;
    bool was_sent;
    bool is_shed; /* given up at its head, for want of memory */
};

static void note_progress(struct origin_request *request)
{
    request->progress_ms = loop_now_ms(request->origins->pool.loop);
}

static void unpause(struct origin_request *request, int direction)
{
    if (!(request->pauses & direction))
        return;

    /* A failure shows as the transfer's result, or at the latest as its timeout. */
    request->pauses &= ~direction;
    note_progress(request);
    (void)curl_easy_pause(request->easy, request->pauses);
}

/* ---- libcurl's callbacks ---- */

/* libcurl asks again when a pooled connection dies, though the origin may have acted. */
static int on_connected(void *context, char *peer, char *own, int peer_port, int own_port)
{
    struct origin_request *request = context;

    (void)peer, (void)own, (void)peer_port, (void)own_port;
    if (request->was_sent && !request->is_repeatable)
        request->fault = "it closed the connection without an answer";
    request->was_sent = true;
    return request->fault ? CURL_PREREQFUNC_ABORT : CURL_PREREQFUNC_OK;
}

static size_t on_head_line(char *line, size_t one, size_t size, void *context)
{
    struct origin_request *request = context;
    struct head_reader *head = &request->head;

    /* What follows a whole head is a trailer, which is dropped. */
    (void)one;
    if (head->is_whole)
        return size;

    request->fault = head_reader_take(head, (struct view){line, size});
    note_progress(request);
    if (head->is_whole) {
        ration_take(RECEIVING_BYTES - WAITING_BYTES);

        /* Many requests can be admitted before any is answered, and a body takes far more. */
        request->is_shed = request->is_repeatable && ration_is_spent();
        if (request->is_shed)
            return 0;

        request->calls->head(request->context, head->status, view_of_buffer(&head->fields),
                             head->length, head->is_chunked || head->length != UNKNOWN_LENGTH);
        buffer_free(&head->fields);

        /* After a refusal libcurl sends no more, but would not finish while that is paused. */
        unpause(request, CURLPAUSE_SEND);
    }
    return request->fault ? 0 : size;
}

static size_t on_body(char *data, size_t one, size_t size, void *context)
{
    struct origin_request *request = context;

    (void)one;
    note_progress(request);
    enum body_fate fate = request->head.is_whole
                              ? request->calls->body(request->context, (struct view){data, size})
                              : BODY_REFUSED;
    if (fate != BODY_PAUSED)
        return fate == BODY_TAKEN ? size : 0;

    request->pauses |= CURLPAUSE_RECV;
    return CURL_WRITEFUNC_PAUSE;
}

static size_t on_upload_room(char *to, size_t one, size_t room, void *context)
{
    struct origin_request *request = context;
    size_t size = MIN(room, request->upload.size);

    (void)one;
    note_progress(request);
    if (request->upload.has_failed)
        return CURL_READFUNC_ABORT;
    if (size)
        memcpy(to, request->upload.data, size);
    buffer_consume(&request->upload, size);
    if (request->has_upload_ended)
        return size;

    request->calls->want_upload(request->context);
    request->pauses |= size ? 0 : CURLPAUSE_SEND;
    return size ? size : CURL_READFUNC_PAUSE;
}

/* ---- Pausing and ending ---- */

void origin_resume(struct origin_request *request)
{
    unpause(request, CURLPAUSE_RECV);
}

size_t origin_upload(struct origin_request *request, struct view data, bool is_last)
{
    size_t size = MIN(data.size, UPLOAD_BYTES - request->upload.size);

    buffer_append(&request->upload, data.at, size);
    request->has_upload_ended = is_last && size == data.size;
    if (size || request->has_upload_ended)
        unpause(request, CURLPAUSE_SEND);
    return size;
}

void origin_cancel(struct origin_request *request)
{
    LIST_REMOVE(request, entry);
    if (request->easy)
        (void)curl_multi_remove_handle(request->origins->pool.multi, request->easy);
    curl_easy_cleanup(request->easy);
    curl_slist_free_all(request->lines);
    buffer_free(&request->head.fields);
    buffer_free(&request->upload);
    ration_return(request->head.is_whole ? RECEIVING_BYTES : WAITING_BYTES);
    free(request);
}

static void end(struct origin_request *request, unsigned failure, const char *cause)
{
    const struct origin_calls *calls = request->calls;
    void *context = request->context;

    origin_cancel(request);
    calls->end(context, failure, cause);
}

static void on_finished(CURL *easy, CURLcode result)
{
    char *context = NULL;

    (void)curl_easy_getinfo(easy, CURLINFO_PRIVATE, &context);

    struct origin_request *request = (void *)context;
    if (request->is_shed)
        end(request, 503, "buffer_memory has no room for its response");
    else if (request->fault)
        end(request, 502, request->fault);
    else if (result != CURLE_OK)
        end(request, result == CURLE_OPERATION_TIMEDOUT ? 504 : 502, curl_easy_strerror(result));
    else
        end(request, request->head.is_whole ? 0 : 502, "its head is cut short");
}

static void check_time(struct timer *timer)
{
    struct origins *origins = CONTAINER_OF(timer, struct origins, check);
    uint64_t now_ms = loop_now_ms(origins->pool.loop);

    for (struct origin_request *request = LIST_FIRST(&origins->requests), *next; request;
         request = next) {
        next = LIST_NEXT(request, entry);
        if (!request->pauses && now_ms - request->progress_ms >= origins->settings->origin_timeout)
            end(request, 504, "it was silent for longer than origin_timeout");
    }
    loop_set_timer(origins->pool.loop, timer, CHECK_MS);
}

/* ---- Starting ---- */

static bool add_line(struct origin_request *request, struct buffer *line)
{
    const char *text = buffer_string(line);
    struct curl_slist *lines = text ? curl_slist_append(request->lines, text) : NULL;

    line->size = 0;
    if (lines)
        request->lines = lines;
    return lines;
}

/* To libcurl "Name:" means none of its own, and "Name;" an empty field. */
static bool set_fields(struct origin_request *request, struct view fields)
{
    struct buffer line = {0};

    buffer_append_text(&line, "Expect:");
    bool is_set = add_line(request, &line);
    if (!fields_find(fields, VIEW("Accept")).at) {
        buffer_append_text(&line, "Accept:");
        is_set &= add_line(request, &line);
    }

    for (struct field field; is_set && fields_next(&fields, &field);) {
        buffer_append(&line, field.name.at, field.name.size);
        buffer_append_text(&line, field.value.size ? ": " : ";");
        buffer_append(&line, field.value.at, field.value.size);
        is_set = add_line(request, &line);
    }
    buffer_free(&line);
    return is_set && !curl_easy_setopt(request->easy, CURLOPT_HTTPHEADER, request->lines);
}

static bool set_text(CURL *easy, CURLoption option, struct view text)
{
    char *copy = strndup(text.at, text.size);
    bool is_set = copy && !curl_easy_setopt(easy, option, copy);

    free(copy);
    return is_set;
}

/* With a folder of certificates beside the bundle, libcurl would parse that for each connection. */
static bool set_trust(CURL *easy, const struct site *site)
{
    char *bundle = NULL;

    if (site->origin_ca ? curl_easy_setopt(easy, CURLOPT_CAINFO, site->origin_ca)
                        : curl_easy_getinfo(easy, CURLINFO_CAINFO, &bundle))
        return false;
    return (!site->origin_ca && !bundle) || !curl_easy_setopt(easy, CURLOPT_CAPATH, NULL);
}

/* The URL is the origin's alone, and the client's target is only written on the request line.
 * With HTTP/2, libcurl would buffer a paused stream's whole window. Without a quick exit, it would
 * hold up the loop to wait for a name's lookup. */
static bool set_destination(CURL *easy, const struct site *site, const struct settings *settings)
{
    return !curl_easy_setopt(easy, CURLOPT_URL, site->origin) &&
           !curl_easy_setopt(easy, CURLOPT_PROXY, "") &&
           !curl_easy_setopt(easy, CURLOPT_PROTOCOLS_STR, "http,https") &&
           !curl_easy_setopt(easy, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1) &&
           !curl_easy_setopt(easy, CURLOPT_NOSIGNAL, 1L) &&
           !curl_easy_setopt(easy, CURLOPT_QUICK_EXIT, 1L) &&
           !curl_easy_setopt(easy, CURLOPT_TCP_KEEPALIVE, 1L) &&
           !curl_easy_setopt(easy, CURLOPT_CONNECTTIMEOUT_MS, (long)settings->connect_timeout) &&
           set_trust(easy, site);
}

static bool set_callbacks(struct origin_request *request)
{
    CURL *easy = request->easy;

    return !curl_easy_setopt(easy, CURLOPT_PRIVATE, request) &&
           !curl_easy_setopt(easy, CURLOPT_BUFFERSIZE, (long)SOCKET_READ_BYTES) &&
           !curl_easy_setopt(easy, CURLOPT_HTTP_CONTENT_DECODING, 0L) &&
           !curl_easy_setopt(easy, CURLOPT_PREREQFUNCTION, on_connected) &&
           !curl_easy_setopt(easy, CURLOPT_PREREQDATA, request) &&
           !curl_easy_setopt(easy, CURLOPT_HEADERFUNCTION, on_head_line) &&
           !curl_easy_setopt(easy, CURLOPT_HEADERDATA, request) &&
           !curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, on_body) &&
           !curl_easy_setopt(easy, CURLOPT_WRITEDATA, request) &&
           !curl_easy_setopt(easy, CURLOPT_READFUNCTION, on_upload_room) &&
           !curl_easy_setopt(easy, CURLOPT_READDATA, request);
}

static bool set_body(CURL *easy, const struct origin_order *order)
{
    curl_off_t size = order->body_bytes == UNKNOWN_LENGTH ? -1 : (curl_off_t)order->body_bytes;

    if (view_equals(order->method, VIEW("HEAD")))
        return !curl_easy_setopt(easy, CURLOPT_NOBODY, 1L);
    return !order->has_body || (!curl_easy_setopt(easy, CURLOPT_UPLOAD, 1L) &&
                                !curl_easy_setopt(easy, CURLOPT_INFILESIZE_LARGE, size));
}

static bool set_message(struct origin_request *request, const struct origin_order *order)
{
    static const char *const idempotent[] = {"DELETE", "GET", "HEAD", "OPTIONS", "PUT", NULL};
    CURL *easy = request->easy;

    request->has_upload_ended = !order->body_bytes;
    request->is_repeatable = field_is_among(order->method, idempotent);
    return set_body(easy, order) && set_text(easy, CURLOPT_CUSTOMREQUEST, order->method) &&
           set_text(easy, CURLOPT_REQUEST_TARGET, order->target) &&
           set_fields(request, order->fields);
}

struct origin_request *origin_start(struct origins *origins, const struct origin_order *order,
                                    const struct origin_calls *calls, void *context)
{
    struct origin_request *request = calloc(1, sizeof *request);
    if (!request)
        return NULL;

    *request = (struct origin_request){
        .origins = origins, .calls = calls, .context = context, .easy = curl_easy_init()};
    LIST_INSERT_HEAD(&origins->requests, request, entry);
    ration_take(WAITING_BYTES);
    note_progress(request);

    if (request->easy && set_destination(request->easy, order->site, origins->settings) &&
        set_callbacks(request) && set_message(request, order) &&
        curl_multi_add_handle(origins->pool.multi, request->easy) == CURLM_OK)
        return request;

    origin_cancel(request);
    return NULL;
}

int origins_new(struct loop *loop, const struct settings *settings, struct origins **origins)
{
    struct origins *made = calloc(1, sizeof *made);
    if (!made)
        return fail_no_memory();

    made->settings = settings;
    made->check.run = check_time;
    int rc = pool_open(&made->pool, loop, on_finished);
    if (rc < 0) {
        origins_free(made);
        return rc;
    }

    loop_set_timer(loop, &made->check, CHECK_MS);
    *origins = made;
    return 0;
}

void origins_free(struct origins *origins)
{
    if (!origins)
        return;

    loop_clear_timer(&origins->check);
    pool_close(&origins->pool);
    free(origins);
}
