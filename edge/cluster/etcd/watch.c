#include "edge/cluster/etcd/watch.h"

#include <inttypes.h>

#include "base/bytes.h"

/* These count from when the mirror was first seen to be behind. */
enum { WRITE_AFTER_MS = 500, STALLED_AFTER_MS = 1250 };

static const char *const loaded_ranges[][2] = {
    {FOLDER_RANGE("members")},
    {FOLDER_RANGE("applied")},
    {FOLDER_RANGE("load")},
    {FOLDER_RANGE("registered")},
    {"map"},
    {"log"},
    {"trimmed"},
    {"last_purge"},
};

void etcd_watch_init(struct etcd_watch *watch, struct gateway *gateway, struct mirror *mirror)
{
    *watch = (struct etcd_watch){.mirror = mirror, .load.gateway = gateway};
}

void etcd_watch_reset(struct etcd_watch *watch)
{
    etcd_call_reset(&watch->load.call);
    etcd_call_reset(&watch->stream);
    watch->mirror->is_current = false;
    watch->missing_revision = 0;
}

static bool take_key(struct etcd_watch *watch, json_object *message, bool is_deleted)
{
    struct key_value pair;
    bool is_taken = true;

    if (!key_value_read(watch->load.gateway, message, &pair))
        return false;

    if (is_deleted)
        mirror_delete(watch->mirror, pair.key);
    else
        is_taken = mirror_put(watch->mirror, &pair);
    buffer_free(&pair.value);
    return is_taken;
}

static void request_load(struct etcd_watch *watch)
{
    for (size_t i = 0; i < COUNT_OF(loaded_ranges); i++)
        transaction_get(&watch->load, loaded_ranges[i][0], loaded_ranges[i][1], "");
    transaction_send(&watch->load, 0);
}

static void start_stream(struct etcd_watch *watch)
{
    struct buffer body = {0};

    buffer_append_text(&body, "{\"create_request\":{");
    etcd_append_key(&body, watch->load.gateway, "", "");
    buffer_printf(&body, ",\"start_revision\":\"%" PRIu64 "\"}}", watch->mirror->revision + 1);
    etcd_call_start(&watch->stream, watch->load.gateway, "/v3/watch", &body, 0);
}

static void take_load(struct etcd_watch *watch)
{
    struct mirror *mirror = watch->mirror;
    json_object *reply = watch->load.call.reply;

    mirror_clear(mirror);
    for (size_t range = 0; range < COUNT_OF(loaded_ranges); range++) {
        json_object *keys = json_field(transaction_range(&watch->load, range), "kvs");

        for (size_t i = 0; i < json_length(keys); i++)
            if (!take_key(watch, json_element(keys, i), false))
                return;
    }
    mirror->etcd_cluster_id = etcd_number(json_field(reply, "header"), "cluster_id");
    mirror_commit(mirror, etcd_revision(reply));
    mirror->is_current = true;
    watch->loaded_revision = mirror->revision;
    start_stream(watch);
}

/* A message has whole revisions. Its header may be ahead of them. */
static bool take_events(struct etcd_watch *watch, json_object *message)
{
    json_object *events = json_field(message, "events");
    uint64_t revision = watch->mirror->revision;

    if (json_object_get_boolean(json_field(message, "canceled")))
        return false;

    for (size_t i = 0; i < json_length(events); i++) {
        json_object *event = json_element(events, i);
        json_object *pair = json_field(event, "kv");

        if (!take_key(watch, pair, view_is(json_text(json_field(event, "type")), "DELETE")))
            return false;
        revision = etcd_number(pair, "mod_revision");
    }
    mirror_commit(watch->mirror, revision);
    return true;
}

static void check_progress(struct etcd_watch *watch)
{
    const struct gateway *gateway = watch->load.gateway;
    uint64_t now_ns = lease_clock_ns();

    if (watch->mirror->revision >= watch->missing_revision) {
        watch->missing_revision =
            gateway->revision > watch->mirror->revision ? gateway->revision : 0;
        watch->missing_since_ns = now_ns;
        watch->has_asked_for_write = false;
        watch->wants_write = false;
    }

    uint64_t waited_ms = (now_ns - watch->missing_since_ns) / NS_PER_MS;
    if (waited_ms >= STALLED_AFTER_MS) {
        etcd_call_fail(&watch->stream, "the watch has stalled");
    } else if (gateway->revision < watch->loaded_revision &&
               gateway->revision_asked_ns >= watch->stream.sent_ns) {
        etcd_call_fail(&watch->stream, "its revision has gone back");
    } else if (waited_ms >= WRITE_AFTER_MS && !watch->has_asked_for_write) {
        watch->has_asked_for_write = true;
        watch->wants_write = true;
    }
}

void etcd_watch_step(struct etcd_watch *watch)
{
    if (transaction_finish(&watch->load) == TRANSACTION_DONE)
        take_load(watch);

    while (etcd_call_next_message(&watch->stream))
        if (!take_events(watch, watch->stream.reply))
            etcd_call_fail(&watch->stream, "the watch was cancelled");
    if (watch->stream.state == CALL_RUNNING)
        check_progress(watch);
    if (etcd_call_finish(&watch->stream))
        etcd_watch_reset(watch);

    if (etcd_call_is_ready(&watch->stream) && etcd_call_is_ready(&watch->load.call))
        request_load(watch);
}
