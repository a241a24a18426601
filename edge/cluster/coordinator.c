/* The parts in etcd/ do not call each other back. In each round, every one of them takes its
 * replies, compares the mirror with what should be, and sends what is missing. */
#include "edge/cluster/coordinator.h"

#include <stdlib.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/thread.h"
#include "edge/cluster/etcd/publisher.h"
#include "edge/cluster/etcd/purge_writer.h"
#include "edge/cluster/etcd/space_check.h"
#include "edge/cluster/etcd/trimmer.h"

enum { ROUND_MS = 50, LEAVING_MS = 1000 };

struct coordinator {
    struct coordinator_setup setup;
    char id[NODE_ID_BYTES];
    pthread_t thread;
    int wake_fd;

    /* These are seq_cst. */
    _Atomic uint64_t lease_end_ns;
    _Atomic uint64_t leaving_since_ns; /* UINT64_MAX until it leaves */
    _Atomic uint64_t stop_by_ns;       /* 0 until it is stopped */
    _Atomic uint64_t last_purge;
    _Atomic bool reaches_etcd;
    _Atomic bool has_left;

    pthread_mutex_t lock; /* guards these two */
    struct purge_list inbox;
    struct coordinator_report report;

    /* Only the thread uses the rest. */
    struct gateway gateway;
    struct mirror mirror;
    struct etcd_watch watch;
    struct etcd_lease lease;
    struct follower follower;
    struct membership membership;
    struct purge_writer purges;
    struct publisher publisher;
    struct trimmer trimmer;
    struct space_check space_check;
};

/* ---- The thread ---- */

static void take_inbox(struct coordinator *coordinator)
{
    pthread_mutex_lock(&coordinator->lock);
    struct logged_purge *purge = STAILQ_FIRST(&coordinator->inbox);
    STAILQ_INIT(&coordinator->inbox);
    pthread_mutex_unlock(&coordinator->lock);

    for (struct logged_purge *next; purge; purge = next) {
        next = STAILQ_NEXT(purge, entry);
        purge_writer_add(&coordinator->purges, purge);
    }
}

static void update_report(struct coordinator *coordinator)
{
    const struct gateway *gateway = &coordinator->gateway;
    const struct mirror *mirror = &coordinator->mirror;
    const struct registration *oldest = mirror_oldest(mirror);
    struct coordinator_report *report = &coordinator->report;

    pthread_mutex_lock(&coordinator->lock);
    snprintf(report->publisher, sizeof report->publisher, "%s", oldest ? oldest->id : "");
    snprintf(report->etcd_error, sizeof report->etcd_error, "%s",
             gateway->is_reached ? "" : gateway->error);
    report->purges_applied = coordinator->follower.purges_applied;
    report->etcd_failures = gateway->failures;
    report->member_count = MIN(mirror->member_count, MAX_MEMBERS);
    for (size_t i = 0; i < report->member_count; i++) {
        const struct registration *member = &mirror->members[i];

        memcpy(report->members[i].id, member->id, NODE_ID_BYTES);
        report->members[i].bytes_written = member->load.bytes_written;
        report->members[i].purge_lag = mirror_purge_lag(mirror, member);
    }
    pthread_mutex_unlock(&coordinator->lock);
}

/* Requests go out only in gateway_wait. So the other threads learn that the lease is over before it
 * is revoked, and of a purge before it is confirmed. */
static void run_round(struct coordinator *coordinator)
{
    struct mirror *mirror = &coordinator->mirror;

    etcd_watch_step(&coordinator->watch);
    etcd_lease_step(&coordinator->lease);
    follower_step(&coordinator->follower);
    membership_step(&coordinator->membership);

    coordinator->last_purge = coordinator->follower.position.purge_revision;
    coordinator->reaches_etcd = coordinator->gateway.is_reached;
    coordinator->lease_end_ns = coordinator->membership.end_ns;
    update_report(coordinator);

    const struct registration *own = membership_registration(&coordinator->membership);
    bool is_oldest = mirror->is_current && own && own == mirror_oldest(mirror);
    publisher_step(&coordinator->publisher, is_oldest);
    trimmer_step(&coordinator->trimmer, is_oldest);
    space_check_step(&coordinator->space_check, &coordinator->gateway, is_oldest);

    take_inbox(coordinator);
    purge_writer_step(&coordinator->purges);
}

static void wait_for_news(struct coordinator *coordinator)
{
    gateway_wait(&coordinator->gateway, coordinator->wake_fd, ROUND_MS);
    notifier_clear(coordinator->wake_fd);
}

static void run_round_after_leaving(struct coordinator *coordinator)
{
    struct applier *applier = &coordinator->follower.applier;

    etcd_watch_step(&coordinator->watch);
    etcd_lease_step(&coordinator->lease);
    take_inbox(coordinator);
    purge_writer_step(&coordinator->purges);

    applier_finish(applier);
    if (!applier_is_busy(applier) &&
        (!coordinator->lease.unwanted_id ||
         lease_clock_ns() >= coordinator->leaving_since_ns + LEAVING_MS * NS_PER_MS))
        coordinator->has_left = true;
}

/* Revokes the lease, and goes on logging purges until the coordinator is stopped. */
static void leave_etcd(struct coordinator *coordinator)
{
    coordinator->follower.applier.is_cancelled = true;
    etcd_lease_revoke(&coordinator->lease, true);

    for (;; wait_for_news(coordinator)) {
        uint64_t stop_by_ns = coordinator->stop_by_ns;

        run_round_after_leaving(coordinator);
        if (stop_by_ns && coordinator->has_left &&
            (!purge_writer_has_unlogged(&coordinator->purges) || lease_clock_ns() >= stop_by_ns))
            return;
    }
}

static void close_parts(struct coordinator *coordinator)
{
    purge_writer_close(&coordinator->purges);
    etcd_call_reset(&coordinator->space_check.call);
    etcd_call_reset(&coordinator->trimmer.transaction.call);
    etcd_call_reset(&coordinator->membership.write.call);
    etcd_call_reset(&coordinator->lease.call);
    etcd_watch_reset(&coordinator->watch);
    publisher_close(&coordinator->publisher);
    follower_close(&coordinator->follower);
    mirror_free(&coordinator->mirror);
    gateway_close(&coordinator->gateway);
}

static void *run(void *argument)
{
    struct coordinator *coordinator = argument;

    while (coordinator->leaving_since_ns == UINT64_MAX) {
        run_round(coordinator);
        wait_for_news(coordinator);
    }
    leave_etcd(coordinator);
    close_parts(coordinator);
    return NULL;
}

/* ---- Starting and stopping ---- */

static int open_parts(struct coordinator *coordinator)
{
    struct gateway *gateway = &coordinator->gateway;
    struct mirror *mirror = &coordinator->mirror;

    int rc = gateway_open(gateway, &coordinator->setup);
    if (rc < 0)
        return rc;

    rc = publisher_open(&coordinator->publisher, gateway, mirror);
    if (rc == 0)
        rc = follower_open(&coordinator->follower, gateway, mirror, coordinator->wake_fd);
    if (rc < 0) {
        publisher_close(&coordinator->publisher);
        gateway_close(gateway);
        return rc;
    }

    mirror_init(mirror, &coordinator->setup);
    etcd_watch_init(&coordinator->watch, gateway, mirror);
    coordinator->lease = (struct etcd_lease){.gateway = gateway};
    coordinator->trimmer = (struct trimmer){.mirror = mirror, .transaction.gateway = gateway};
    membership_init(&coordinator->membership, &coordinator->lease, &coordinator->watch,
                    &coordinator->follower);
    purge_writer_init(&coordinator->purges, &coordinator->membership);
    return 0;
}

static void free_coordinator(struct coordinator *coordinator)
{
    if (coordinator->wake_fd >= 0)
        close(coordinator->wake_fd);
    pthread_mutex_destroy(&coordinator->lock);
    free(coordinator);
}

int coordinator_start(const struct coordinator_setup *setup, struct coordinator **coordinator)
{
    if (!node_id_is_valid(view_of(setup->id)))
        return fail(-EINVAL, "cluster_listen: \"%s\" cannot be a node's id", setup->id);

    struct coordinator *made = calloc(1, sizeof *made);
    if (!made)
        return fail_no_memory();

    snprintf(made->id, sizeof made->id, "%s", setup->id);
    made->setup = *setup;
    made->setup.id = made->id;
    made->leaving_since_ns = UINT64_MAX;
    made->wake_fd = notifier_new();
    pthread_mutex_init(&made->lock, NULL);
    STAILQ_INIT(&made->inbox);

    int rc = made->wake_fd < 0 ? made->wake_fd : open_parts(made);
    if (rc == 0) {
        made->last_purge = made->follower.position.purge_revision;
        rc = thread_start(&made->thread, "weir-etcd", run, made);
        if (rc < 0)
            close_parts(made);
    }

    if (rc < 0)
        free_coordinator(made);
    else
        *coordinator = made;
    return rc;
}

bool coordinator_leave(struct coordinator *coordinator)
{
    uint64_t never = UINT64_MAX;

    if (atomic_compare_exchange_strong(&coordinator->leaving_since_ns, &never, lease_clock_ns()))
        notifier_signal(coordinator->wake_fd);
    return coordinator->has_left;
}

void coordinator_stop(struct coordinator *coordinator)
{
    if (!coordinator)
        return;

    coordinator_leave(coordinator);
    coordinator->stop_by_ns = lease_clock_ns() + LEAVING_MS * NS_PER_MS;
    notifier_signal(coordinator->wake_fd);
    pthread_join(coordinator->thread, NULL);
    free_coordinator(coordinator);
}

/* ---- Calls from other threads ---- */

uint64_t coordinator_lease_end_ns(const struct coordinator *coordinator)
{
    uint64_t end_ns = coordinator->lease_end_ns;
    uint64_t leaving_since_ns = coordinator->leaving_since_ns;

    return MIN(end_ns, leaving_since_ns);
}

bool coordinator_reaches_etcd(const struct coordinator *coordinator)
{
    return coordinator->reaches_etcd;
}

uint64_t coordinator_last_purge(const struct coordinator *coordinator)
{
    return coordinator->last_purge;
}

void coordinator_log_purge(struct coordinator *coordinator, struct logged_purge *purge)
{
    pthread_mutex_lock(&coordinator->lock);
    STAILQ_INSERT_TAIL(&coordinator->inbox, purge, entry);
    pthread_mutex_unlock(&coordinator->lock);
    notifier_signal(coordinator->wake_fd);
}

void coordinator_report(struct coordinator *coordinator, struct coordinator_report *report)
{
    pthread_mutex_lock(&coordinator->lock);
    *report = coordinator->report;
    pthread_mutex_unlock(&coordinator->lock);
}
