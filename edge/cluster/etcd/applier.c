#include "edge/cluster/etcd/applier.h"

#include "base/bytes.h"
#include "base/error.h"
#include "base/thread.h"

/* Returns whether the batch may go on after a step that returned `rc`. */
static bool check_step(struct applier *applier, const char *step, int rc)
{
    struct apply_batch *batch = &applier->batch;

    applier->progress_ns = lease_clock_ns();
    if (rc >= 0 && applier->is_cancelled)
        rc = -ECANCELED;
    if (rc < 0) {
        error_set_system(rc, "cannot %s", step);
        snprintf(batch->error, sizeof batch->error, "%.200s", error_message());
    }
    return rc >= 0;
}

static bool apply_entry(struct applier *applier, const struct log_entry *entry)
{
    const struct coordinator_setup *setup = applier->setup;
    struct apply_batch *batch = &applier->batch;
    struct string_view purge;

    if (!entry->is_read)
        batch->why_everything = "an entry of the purge log cannot be read";
    else if (entry->is_everything)
        batch->why_everything = "a node had more invalidations than it could keep for etcd";

    for (size_t offset = 0;
         !batch->why_everything && log_entry_next_purge(entry, &offset, &purge);) {
        int rc = setup->callbacks->purge(setup->context, purge.at, purge.size);

        if (rc == -EINVAL)
            batch->why_everything = "a purge in the log cannot be read";
        else if (!check_step(applier, "apply a purge", rc))
            return false;
        batch->purges_applied++;
    }
    return true;
}

/* A purge of everything also does the work of the entries that follow it in the batch. */
static bool apply_purges(struct applier *applier)
{
    const struct coordinator_setup *setup = applier->setup;
    struct apply_batch *batch = &applier->batch;
    const struct log_entry *entry = STAILQ_FIRST(&batch->entries);

    if (!entry && !batch->why_everything)
        return true;

    for (; entry && !batch->why_everything; entry = STAILQ_NEXT(entry, link))
        if (!apply_entry(applier, entry))
            return false;
    if (batch->why_everything && !check_step(applier, "purge everything",
                                             setup->callbacks->purge_everything(setup->context)))
        return false;
    return check_step(applier, "sync", setup->callbacks->sync(setup->context));
}

static void apply(struct blocking_job *job)
{
    struct applier *applier = CONTAINER_OF(job, struct applier, job);
    const struct coordinator_setup *setup = applier->setup;
    struct apply_batch *batch = &applier->batch;

    if (!apply_purges(applier))
        return;
    if (batch->has_map &&
        !check_step(applier, "use the map",
                    setup->callbacks->use_map(setup->context, &batch->map, batch->settled_version)))
        return;

    /* This waits for the devices, and a node that has just started needs the map to forward. */
    if (!check_step(applier, "record the purge log's position",
                    log_position_store(setup->cache, &batch->position)))
        return;
    if (batch->wants_load)
        setup->callbacks->read_load(setup->context, &batch->load);
}

static void collect(struct blocking_job *job)
{
    struct applier *applier = CONTAINER_OF(job, struct applier, job);

    log_entries_clear(&applier->batch.entries);
    applier->has_finished = true;
}

static void wake(void *context)
{
    notifier_signal(((struct applier *)context)->wake_fd);
}

int applier_open(struct applier *applier, const struct coordinator_setup *setup, int wake_fd)
{
    applier->setup = setup;
    applier->wake_fd = wake_fd;
    applier->job = (struct blocking_job){.work = apply, .done = collect};
    STAILQ_INIT(&applier->batch.entries);
    return job_thread_new("weir-purges", wake, applier, &applier->thread);
}

void applier_close(struct applier *applier)
{
    job_thread_free(applier->thread);
    log_entries_clear(&applier->batch.entries);
}

void applier_start(struct applier *applier)
{
    applier->batch.purges_applied = 0;
    applier->batch.error[0] = '\0';
    applier->progress_ns = lease_clock_ns();
    job_thread_add(applier->thread, &applier->job);
}

bool applier_is_busy(const struct applier *applier)
{
    return applier->job.is_pending;
}

bool applier_finish(struct applier *applier)
{
    applier->has_finished = false;
    job_thread_collect(applier->thread);
    return applier->has_finished;
}
