#include "edge/cluster/etcd/gateway.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "edge/cluster/etcd/notes.h"

enum {
    MAX_REPLY_BYTES = 64 * MIB,
    CONNECT_TIMEOUT_MS = 3000,
    RETRY_MS = 50,
    SLOW_RETRY_MS = 250, /* after a refusal, or once every URL has failed */
    LOSS_NOTE_DELAY_MS = 500,
};

int gateway_open(struct gateway *gateway, const struct coordinator_setup *setup)
{
    /* With the last field, a member that has no leader fails calls and ends watches. Without, it
     * would let them hang. */
    static const char *const fields[] = {"Content-Type: application/json",
                                         "Expect:", "Grpc-Metadata-hasleader: true"};

    *gateway = (struct gateway){.setup = setup, .error = "it has not answered yet"};
    for (struct string_view list = view_of(setup->settings->cluster), url;
         view_next_part(&list, ',', &url);)
        gateway->url_count++;
    if (!gateway->url_count)
        return fail(-EINVAL, "cluster: no URL is given");
    if (curl_global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK)
        return fail(-EIO, "cannot start libcurl");

    gateway->multi = curl_multi_init();
    bool is_made = gateway->multi != NULL;
    for (size_t i = 0; is_made && i < COUNT_OF(fields); i++) {
        struct curl_slist *longer = curl_slist_append(gateway->headers, fields[i]);

        is_made = longer != NULL;
        if (is_made)
            gateway->headers = longer;
    }
    if (is_made)
        return 0;

    gateway_close(gateway);
    return fail_no_memory();
}

void gateway_close(struct gateway *gateway)
{
    curl_multi_cleanup(gateway->multi);
    curl_slist_free_all(gateway->headers);
    curl_global_cleanup();
}

static struct string_view current_url(const struct gateway *gateway)
{
    struct string_view list = view_of(gateway->setup->settings->cluster);
    struct string_view url = {0};

    for (size_t i = 0; i <= gateway->url_index; i++)
        view_next_part(&list, ',', &url);
    return url;
}

uint64_t etcd_number(json_object *message, const char *name)
{
    struct string_view digits = json_text(json_field(message, name));

    return digits.at ? strtoull(digits.at, NULL, 10) : 0;
}

uint64_t etcd_revision(json_object *reply)
{
    return etcd_number(json_field(reply, "header"), "revision");
}

/* ---- How calls end ---- */

static void detach(struct etcd_call *call)
{
    if (call->state == CALL_RUNNING) {
        LIST_REMOVE(call, running);
        curl_multi_remove_handle(call->gateway->multi, call->curl);
    }
    curl_easy_cleanup(call->curl);
    call->curl = NULL;
    call->taken_size = 0;
    buffer_free(&call->received);
}

static void set_reply(struct etcd_call *call, json_object *reply)
{
    json_object_put(call->reply);
    call->reply = reply;
}

void etcd_call_reset(struct etcd_call *call)
{
    detach(call);
    set_reply(call, NULL);
    call->state = CALL_IDLE;
}

static void end_without_reply(struct etcd_call *call)
{
    const struct gateway *gateway = call->gateway;
    bool is_failover = !gateway->is_reached && !gateway->down_since_ns;

    etcd_call_reset(call);
    call->state = CALL_ENDED;
    call->retry_ns = lease_clock_ns() + (is_failover ? RETRY_MS : SLOW_RETRY_MS) * NS_PER_MS;
}

static void count_answer(struct gateway *gateway)
{
    if (gateway->is_loss_noted)
        gateway->setup->note("cluster: reached etcd at %.*s", VIEW_ARGUMENTS(current_url(gateway)));
    else if (gateway->failures_in_a_row && note_is_due(&gateway->recoveries_quiet_until_ns))
        gateway->setup->note("cluster: etcd answers again after a failure at %s", gateway->error);
    gateway->is_loss_noted = false;
    gateway->is_reached = true;
    gateway->failures_in_a_row = 0;
    gateway->down_since_ns = 0;
}

static void count_failure(struct gateway *gateway, const char *reason)
{
    snprintf(gateway->error, sizeof gateway->error, "%.*s: %s",
             VIEW_ARGUMENTS(current_url(gateway)), reason);
    error_make_printable(gateway->error);
    gateway->failures++;
    gateway->failure_ns = lease_clock_ns();
}

void etcd_call_fail(struct etcd_call *call, const char *reason)
{
    struct gateway *gateway = call->gateway;
    uint64_t now_ns = lease_clock_ns();

    count_failure(gateway, reason);
    gateway->is_reached = false;
    if (++gateway->failures_in_a_row == gateway->url_count)
        gateway->down_since_ns = now_ns;
    if (gateway->down_since_ns && !gateway->is_loss_noted &&
        now_ns - gateway->down_since_ns >= LOSS_NOTE_DELAY_MS * NS_PER_MS) {
        gateway->setup->note("cluster: cannot reach etcd, and will go on trying: %s",
                             gateway->error);
        gateway->is_loss_noted = true;
    }

    end_without_reply(call);
    if (gateway->url_count > 1) {
        gateway->url_index = (gateway->url_index + 1) % gateway->url_count;
        while (!LIST_EMPTY(&gateway->running))
            end_without_reply(LIST_FIRST(&gateway->running));
    }
}

/* These are gRPC's codes for a request that every member would refuse, as when the database is
 * full or etcd wants a password. */
static bool is_refusal(int code)
{
    enum { INVALID = 3, NOT_FOUND = 5, DENIED = 7, FULL = 8, PRECONDITION = 9, NO_USER = 16 };

    return code == INVALID || code == NOT_FOUND || code == DENIED || code == FULL ||
           code == PRECONDITION || code == NO_USER;
}

static void take_error(struct etcd_call *call, json_object *message)
{
    struct gateway *gateway = call->gateway;
    json_object *nested = json_field(message, "error");
    bool is_nested = json_object_is_type(nested, json_type_object);
    json_object *error = is_nested ? nested : message;
    const char *text = json_text(json_field(error, "message")).at;

    if (!text) {
        long status = 0;
        char reason[64];

        curl_easy_getinfo(call->curl, CURLINFO_RESPONSE_CODE, &status);
        snprintf(reason, sizeof reason, "the reply, of status %ld, is not etcd's", status);
        etcd_call_fail(call, reason);
    } else if (is_refusal(
                   json_object_get_int(json_field(error, is_nested ? "grpc_code" : "code")))) {
        count_answer(gateway);
        count_failure(gateway, text);
        end_without_reply(call);
        if (!strstr(text, "lease not found") && note_is_due(&gateway->refusals_quiet_until_ns))
            gateway->setup->note("cluster: etcd refused a request: %s", gateway->error);
    } else {
        etcd_call_fail(call, text);
    }
}

/* Sets the call's reply and returns true, or ends the call. */
static bool take_message(struct etcd_call *call, struct string_view text)
{
    json_object *message = parse_json_object(text);
    json_object *result = json_field(message, "result"); /* streaming methods wrap theirs */
    json_object *reply = result ? result : message;
    bool is_reply = json_field(reply, "header") != NULL;

    if (is_reply) {
        set_reply(call, json_object_get(reply));
        count_answer(call->gateway);
        call->gateway->revision = etcd_revision(reply);
        call->gateway->revision_asked_ns = call->sent_ns;
    } else {
        take_error(call, message);
    }
    json_object_put(message);
    return is_reply;
}

static void take_end(struct etcd_call *call, CURLcode result)
{
    struct string_view received = view_after(view_of_buffer(&call->received), call->taken_size);

    if (result == CURLE_WRITE_ERROR) {
        etcd_call_fail(call, "the reply does not fit in memory");
    } else if (result != CURLE_OK) {
        etcd_call_fail(call, *call->curl_error ? call->curl_error : curl_easy_strerror(result));
    } else if (call->is_stream) {
        etcd_call_fail(call, "etcd ended the watch");
    } else if (take_message(call, view_split(&received, '\n'))) {
        detach(call);
        call->state = CALL_ENDED;
    }
}

void gateway_wait(struct gateway *gateway, int wake_fd, int timeout_ms)
{
    struct curl_waitfd wake = {.fd = wake_fd, .events = CURL_WAIT_POLLIN};
    int count = 0;

    /* If either fails, the calls' timeouts or the next round deal with it. */
    (void)curl_multi_poll(gateway->multi, &wake, 1, timeout_ms, NULL);
    (void)curl_multi_perform(gateway->multi, &count);

    for (CURLMsg *message; (message = curl_multi_info_read(gateway->multi, &count));) {
        char *call = NULL;

        if (message->msg == CURLMSG_DONE &&
            curl_easy_getinfo(message->easy_handle, CURLINFO_PRIVATE, &call) == CURLE_OK)
            take_end((struct etcd_call *)(void *)call, message->data.result);
    }
}

bool etcd_call_finish(struct etcd_call *call)
{
    if (call->state != CALL_ENDED)
        return false;
    call->state = CALL_IDLE;
    return true;
}

bool etcd_call_next_message(struct etcd_call *call)
{
    struct string_view rest = view_after(view_of_buffer(&call->received), call->taken_size);
    const char *end = rest.size ? memchr(rest.at, '\n', rest.size) : NULL;

    if (!end) {
        buffer_consume(&call->received, call->taken_size);
        call->taken_size = 0;
        return false;
    }

    struct string_view line = {rest.at, (size_t)(end - rest.at)};
    call->taken_size += line.size + 1;
    return take_message(call, line);
}

/* ---- How calls start ---- */

bool etcd_call_is_ready(const struct etcd_call *call)
{
    return call->state == CALL_IDLE && lease_clock_ns() >= call->retry_ns;
}

static size_t receive(char *bytes, size_t one, size_t size, void *context)
{
    struct buffer *received = &((struct etcd_call *)context)->received;

    (void)one;
    if (received->size + size > MAX_REPLY_BYTES)
        return 0;
    buffer_append(received, bytes, size);
    return received->has_failed ? 0 : size;
}

#define SET(option, value) (curl_easy_setopt(curl, CURLOPT_##option, (value)) == CURLE_OK)

static bool set_tls(CURL *curl, const struct settings *settings)
{
    if (settings->etcd_ca && !(SET(CAINFO, settings->etcd_ca) && SET(CAPATH, NULL)))
        return false;

    /* libcurl would keep the authority for a day, even if its file is replaced. */
    return SET(CA_CACHE_TIMEOUT, 0L) && SET(SSLCERT, settings->etcd_certificate) &&
           SET(SSLKEY, settings->etcd_key);
}

static bool set_options(struct etcd_call *call, const char *url, const char *body, long timeout_ms)
{
    const struct gateway *gateway = call->gateway;
    CURL *curl = call->curl;

    /* Without QUICK_EXIT, ending a call would wait for its name lookup. With HTTP/1.1, a call that
     * times out takes its connection with it, so that the next one does not use a dead one. */
    return SET(URL, url) && SET(PROTOCOLS_STR, "http,https") && SET(PROXY, "") &&
           SET(NOSIGNAL, 1L) && SET(QUICK_EXIT, 1L) &&
           SET(HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1) && SET(HTTPHEADER, gateway->headers) &&
           SET(COPYPOSTFIELDS, body) && SET(TIMEOUT_MS, timeout_ms) &&
           SET(CONNECTTIMEOUT_MS, (long)CONNECT_TIMEOUT_MS) && SET(TCP_KEEPALIVE, 1L) &&
           SET(WRITEFUNCTION, receive) && SET(WRITEDATA, call) && SET(PRIVATE, call) &&
           SET(ERRORBUFFER, call->curl_error) && set_tls(curl, gateway->setup->settings);
}

void etcd_call_start(struct etcd_call *call, struct gateway *gateway, const char *path,
                     struct buffer *body, long timeout_ms)
{
    struct buffer url = {0};

    set_reply(call, NULL);
    call->gateway = gateway;
    call->is_stream = !timeout_ms;
    call->sent_ns = lease_clock_ns();
    call->curl_error[0] = '\0';
    call->curl = curl_easy_init();
    buffer_printf(&url, "%.*s%s", VIEW_ARGUMENTS(current_url(gateway)), path);

    if (call->curl && buffer_string(&url) && buffer_string(body) &&
        set_options(call, url.data, body->data, timeout_ms) &&
        curl_multi_add_handle(gateway->multi, call->curl) == CURLM_OK) {
        call->state = CALL_RUNNING;
        LIST_INSERT_HEAD(&gateway->running, call, running);
    } else {
        count_failure(gateway, "cannot make a request: out of memory");
        end_without_reply(call);
    }
    buffer_free(&url);
    buffer_free(body);
}
