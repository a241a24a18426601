#include "edge/cluster/etcd/follower.h"

#include <errno.h>

#include "base/bytes.h"
#include "base/hash.h"
#include "edge/cluster/etcd/log_reader.h"

enum {
    RETRY_MS = 1000,
    HUNG_SECONDS = 30,

    /* Every node is sent every load, so a large cluster reports less often. */
    LOAD_MS = 1000,
    LOAD_MS_PER_MEMBER = 50,
};

int follower_open(struct follower *follower, struct gateway *gateway, struct mirror *mirror,
                  int wake_fd)
{
    follower->setup = gateway->setup;
    follower->mirror = mirror;
    follower->page.gateway = gateway;
    follower->page_entries = LOG_PAGE_ENTRIES;
    follower->new_log.gateway = gateway;
    follower->position = log_position_load(gateway->setup->cache);
    follower->applied.purge_revision = follower->position.purge_revision;

    int rc = random_bytes(&follower->process, sizeof follower->process);
    return rc < 0 ? rc : applier_open(&follower->applier, gateway->setup, wake_fd);
}

void follower_close(struct follower *follower)
{
    etcd_call_reset(&follower->page.call);
    etcd_call_reset(&follower->new_log.call);
    applier_close(&follower->applier);
}

uint64_t follower_revision(const struct follower *follower)
{
    const struct mirror *mirror = follower->mirror;
    bool is_valid =
        mirror->is_current && follower->reached.loads == mirror->loads && !*follower->error;

    return is_valid ? follower->reached.revision : 0;
}

/* ---- Batches ---- */

static void take_batch(struct follower *follower)
{
    const struct apply_batch *batch = &follower->applier.batch;

    snprintf(follower->error, sizeof follower->error, "%s", batch->error);
    if (*batch->error) {
        follower->retry_ns = lease_clock_ns() + RETRY_MS * NS_PER_MS;
        follower->reached.revision = 0;
        return;
    }

    if (batch->why_everything)
        follower->setup->note("cluster: purged everything, because %s", batch->why_everything);
    follower->position = batch->position;
    follower->applied.purge_revision = batch->position.purge_revision;
    follower->purges_applied += batch->purges_applied;
    if (batch->has_map) {
        follower->applied.epoch = batch->map.epoch;
        follower->applied.map_version = batch->map.placement.version;
        follower->used_map_revision = batch->position.map_revision;
        follower->used_settled_version = batch->settled_version;
    }
    if (batch->wants_load)
        follower->load = batch->load;
    if (follower->pending.revision)
        follower->reached = follower->pending;
}

static struct apply_batch *begin_batch(struct follower *follower)
{
    struct apply_batch *batch = &follower->applier.batch;

    log_entries_clear(&batch->entries);
    batch->why_everything = NULL;
    batch->position = follower->position;
    batch->has_map = false;
    batch->wants_load = false;
    follower->pending.revision = 0;
    return batch;
}

static void add_map(struct follower *follower, struct apply_batch *batch)
{
    const struct mirror *mirror = follower->mirror;

    batch->has_map = mirror->map_state == KEY_READ &&
                     (mirror->map.epoch != follower->applied.epoch ||
                      mirror->map_revision != follower->used_map_revision ||
                      mirror->settled_version != follower->used_settled_version);
    if (batch->has_map) {
        batch->map = mirror->map;
        batch->settled_version = mirror->settled_version;
        batch->position.map_revision = mirror->map_revision;
    }
}

static uint64_t current_identity(const struct follower *follower)
{
    return log_identity(follower->mirror->log.id, follower->setup->id);
}

/* Starts the batch that reaches the mirror, from its recent entries or by purging everything. */
static void catch_up(struct follower *follower, const char *why_everything)
{
    struct mirror *mirror = follower->mirror;
    struct apply_batch *batch = begin_batch(follower);
    uint64_t now_ns = lease_clock_ns();

    mirror_take_recent(mirror, &batch->entries);
    while (!STAILQ_EMPTY(&batch->entries) &&
           STAILQ_FIRST(&batch->entries)->revision <= follower->position.purge_revision) {
        struct log_entry *applied = STAILQ_FIRST(&batch->entries);

        STAILQ_REMOVE_HEAD(&batch->entries, link);
        log_entry_free(applied);
    }

    batch->why_everything = why_everything;
    if (why_everything)
        batch->position = (struct log_position){.identity = current_identity(follower)};
    bool has_registered = mirror->registered_revision > batch->position.registration_revision;
    if (has_registered)
        batch->position.registration_revision = mirror->registered_revision;
    batch->position.purge_revision = mirror->last_purge;
    add_map(follower, batch);

    batch->wants_load = now_ns >= follower->load_due_ns;
    if (batch->wants_load)
        follower->load_due_ns =
            now_ns + MAX(LOAD_MS, LOAD_MS_PER_MEMBER * mirror->member_count) * NS_PER_MS;

    follower->pending = (struct mirror_state){mirror->loads, mirror->revision};
    if (why_everything || !STAILQ_EMPTY(&batch->entries) || has_registered || batch->has_map ||
        batch->wants_load || *follower->error)
        applier_start(&follower->applier);
    else
        follower->reached = follower->pending;
}

/* A page of large entries may be too much to read in time, so pages shrink after a failure. */
static bool finish_page(struct follower *follower)
{
    enum transaction_result result = transaction_finish(&follower->page);

    if (result == TRANSACTION_FAILED)
        follower->page_entries = MAX(follower->page_entries / 4, 1);
    else if (result == TRANSACTION_DONE)
        follower->page_entries = MIN(follower->page_entries * 2, LOG_PAGE_ENTRIES);
    return result == TRANSACTION_DONE && follower->page_loads == follower->mirror->loads;
}

static void take_page(struct follower *follower)
{
    struct apply_batch *batch = begin_batch(follower);

    int rc = log_page_read(&follower->page, follower->mirror, follower->position.purge_revision,
                           &batch->entries);
    etcd_call_reset(&follower->page.call);
    if (rc == -ENOENT) {
        catch_up(follower, "entries are missing from the purge log");
    } else if (rc == 0) {
        for (const struct log_entry *entry = STAILQ_FIRST(&batch->entries); entry;
             entry = STAILQ_NEXT(entry, link))
            batch->position.purge_revision = entry->revision;
        applier_start(&follower->applier);
    }
}

/* ---- What to do next ---- */

static void start_new_log(struct follower *follower, const char *why)
{
    const struct mirror *mirror = follower->mirror;
    struct transaction *transaction = &follower->new_log;
    struct buffer value = {0};
    struct log_header header = {.etcd_cluster_id = mirror->etcd_cluster_id};

    follower->reached.revision = 0;
    if (!transaction_is_ready(transaction, mirror->revision) ||
        random_bytes(&header.id, sizeof header.id) < 0)
        return;

    /* The map goes too, since its versions may have been used for other maps. */
    log_header_write(&value, &header);
    transaction_if_modified(transaction, "log", NULL, "EQUAL", mirror->log_revision);
    transaction_put(transaction, "log", &value, 0);
    transaction_delete(transaction, FOLDER_RANGE("purges"));
    transaction_delete(transaction, FOLDER_RANGE("registered"));
    transaction_delete(transaction, "last_purge", NULL);
    transaction_delete(transaction, "trimmed", NULL);
    transaction_delete(transaction, "map", NULL);
    transaction_send(transaction, mirror->revision);
    follower->why_new_log = why;
}

static bool has_etcd_gone_back(const struct follower *follower)
{
    const struct mirror *mirror = follower->mirror;
    const struct log_position *position = &follower->position;

    return mirror->last_purge < position->purge_revision ||
           (mirror->map_revision && mirror->map_revision < position->map_revision) ||
           (mirror->registered_revision &&
            mirror->registered_revision < position->registration_revision);
}

static void follow_log(struct follower *follower, bool has_page)
{
    const struct mirror *mirror = follower->mirror;
    uint64_t after = follower->position.purge_revision;

    if (mirror->log.etcd_cluster_id != mirror->etcd_cluster_id) {
        start_new_log(follower, "the keys were restored or copied from another etcd cluster");
    } else if (!follower->position.identity) {
        catch_up(follower, "this cache has not been in the cluster before");
    } else if (follower->position.identity != current_identity(follower)) {
        catch_up(follower, "this cache followed another purge log: etcd has lost data, or "
                           "cluster, cluster_name or cluster_listen has changed");
    } else if (has_etcd_gone_back(follower)) {
        start_new_log(follower, "etcd has gone back in time, as when a snapshot is restored");
    } else if (mirror->registered_revision > follower->position.registration_revision &&
               mirror->registered_process != follower->process) {
        catch_up(follower,
                 "this node has since run on another cache, or on a later copy of this one");
    } else if (after >= mirror->recent_after) {
        catch_up(follower, NULL);
    } else if (after < mirror->trimmed_through) {
        catch_up(follower, "the purge log was trimmed past what this node had applied");
    } else if (has_page) {
        take_page(follower);
    } else if (transaction_is_ready(&follower->page, mirror->revision)) {
        follower->page_loads = mirror->loads;
        log_page_request(&follower->page, mirror, after, follower->page_entries);
    }
}

static void check_for_hang(struct follower *follower)
{
    if (!*follower->error &&
        follower->applier.progress_ns + HUNG_SECONDS * NS_PER_SECOND < lease_clock_ns())
        snprintf(follower->error, sizeof follower->error,
                 "a purge or a sync has taken more than %d seconds", HUNG_SECONDS);
}

void follower_step(struct follower *follower)
{
    const struct mirror *mirror = follower->mirror;
    bool has_page = finish_page(follower);

    if (transaction_finish(&follower->new_log) == TRANSACTION_DONE && follower->why_new_log)
        follower->setup->note("cluster: started a new purge log, because %s",
                              follower->why_new_log);
    if (applier_finish(&follower->applier))
        take_batch(follower);

    if (applier_is_busy(&follower->applier)) {
        check_for_hang(follower);
        return;
    }

    /* The position must stay as it is while a page is on its way. */
    if (!mirror->is_current || follower->page.call.state != CALL_IDLE ||
        lease_clock_ns() < follower->retry_ns)
        return;

    if (mirror->log_state == KEY_READ)
        follow_log(follower, has_page);
    else if (mirror->log_state == KEY_TOO_NEW)
        snprintf(follower->error, sizeof follower->error, "the purge log needs a later release");
    else
        start_new_log(follower, mirror->log_state == KEY_ABSENT ? NULL : "its key was malformed");
}
