/* A client of etcd's JSON gateway, for one thread.
 *
 * All calls go to one of the configured URLs. When a call gets no answer there, or etcd has no
 * leader, the other calls fail with it and the next URL is used. Nothing is retried here: a call's
 * owner sees the failure, and decides anew what to send. */
#pragma once

#include <curl/curl.h>

#include "edge/cluster/coordinator_types.h"
#include "edge/cluster/etcd/encoding.h"

/* It starts as zeroes, and may be used again once it is ready. */
struct etcd_call {
    enum { CALL_IDLE, CALL_RUNNING, CALL_ENDED } state;
    uint64_t sent_ns;
    json_object *reply; /* of the call that ended last; NULL if that failed */

    struct gateway *gateway;
    LIST_ENTRY(etcd_call) running;
    CURL *curl;
    bool is_stream;
    uint64_t retry_ns;
    struct buffer received;
    size_t taken_size; /* of `received`, by a stream */
    char curl_error[CURL_ERROR_SIZE];
};

struct gateway {
    bool is_reached;            /* etcd answered the last call */
    uint64_t down_since_ns;     /* since when every URL has failed; 0 otherwise */
    uint64_t revision;          /* etcd's, as of the last reply */
    uint64_t revision_asked_ns; /* when that reply's call was sent */
    uint64_t failures;
    uint64_t failure_ns;
    char error[256]; /* of the last failure */

    const struct coordinator_setup *setup;
    CURLM *multi;
    struct curl_slist *headers;
    LIST_HEAD(, etcd_call) running;
    size_t url_count;
    size_t url_index;
    size_t failures_in_a_row;
    bool is_loss_noted;
    uint64_t refusals_quiet_until_ns;
    uint64_t recoveries_quiet_until_ns;
};

int gateway_open(struct gateway *gateway, const struct coordinator_setup *setup);

/* No call may be running. */
void gateway_close(struct gateway *gateway);

/* Sends and receives. It returns when something has happened, `wake_fd` is readable or the time is
 * up. */
void gateway_wait(struct gateway *gateway, int wake_fd, int timeout_ms);

/* Whether the call may start. After a failure that takes a moment. */
bool etcd_call_is_ready(const struct etcd_call *call);

/* Posts `body`, and frees it. With a timeout of 0 the reply is a stream. */
void etcd_call_start(struct etcd_call *call, struct gateway *gateway, const char *path,
                     struct buffer *body, long timeout_ms);

/* Returns true once for each call that has ended. */
bool etcd_call_finish(struct etcd_call *call);

/* Puts a stream's next message in `reply`, and returns whether there was one. */
bool etcd_call_next_message(struct etcd_call *call);

/* Ends a running call as if it had got no answer. */
void etcd_call_fail(struct etcd_call *call, const char *reason);

/* Ends the call in any state, and frees what it holds. */
void etcd_call_reset(struct etcd_call *call);

/* The gateway writes 64-bit numbers as strings, and leaves out those that are 0. */
uint64_t etcd_number(json_object *message, const char *name);
uint64_t etcd_revision(json_object *reply);
