/* Runs the node's callbacks on a thread of their own, one batch at a time. */
#pragma once

#include "base/job_thread.h"
#include "edge/cluster/etcd/log_entry.h"
#include "edge/cluster/etcd/position.h"

/* The steps are done in this order, up to the first that fails. */
struct apply_batch {
    const char *why_everything; /* if not NULL, everything is purged; the applier may set it */
    struct log_entries entries; /* a sync follows them */

    bool has_map;
    struct cluster_map map;
    uint64_t settled_version;

    struct log_position position;

    bool wants_load;
    struct node_load load;

    /* The results. */
    uint64_t purges_applied;
    char error[256]; /* empty after success */
};

struct applier {
    struct apply_batch batch; /* the owner's, except between a start and its finish */

    const struct coordinator_setup *setup;
    struct job_thread *thread;
    struct blocking_job job;
    int wake_fd;
    bool has_finished;
    _Atomic uint64_t progress_ns; /* when a callback last returned; seq_cst */
    _Atomic bool is_cancelled;    /* cuts the running batch short; seq_cst */
};

/* The notifier `wake_fd` is signalled when a batch ends. */
int applier_open(struct applier *applier, const struct coordinator_setup *setup, int wake_fd);

/* It must not be busy. */
void applier_close(struct applier *applier);

void applier_start(struct applier *applier);
bool applier_is_busy(const struct applier *applier);

/* Returns true once for each batch that has ended. */
bool applier_finish(struct applier *applier);
