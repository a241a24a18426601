#include "edge/http/store/prefix_saver.h"

#include "base/bytes.h"

enum { LOOK_MS = 5000, LOADING_LOOK_MS = 50 };

/* A failure can only cost hits after a restart, and the cache itself reports its devices. */
static void keep(struct blocking_job *job)
{
    (void)purged_prefixes_keep(CONTAINER_OF(job, struct prefix_saver, job)->prefixes);
}

static void on_kept(struct blocking_job *job)
{
    (void)job;
}

static void look(struct prefix_saver *saver)
{
    if (!saver->job.is_pending && !purged_prefixes_are_empty(saver->prefixes))
        blocking_worker_add(saver->worker, &saver->job);
}

static void on_timer(struct timer *timer)
{
    struct prefix_saver *saver = CONTAINER_OF(timer, struct prefix_saver, timer);

    look(saver);
    loop_set_timer(saver->loop, timer,
                   purged_prefixes_are_loading(saver->prefixes) ? LOADING_LOOK_MS : LOOK_MS);
}

void prefix_saver_start(struct prefix_saver *saver, struct purged_prefixes *prefixes,
                        struct loop *loop, struct blocking_worker *worker)
{
    *saver = (struct prefix_saver){
        prefixes, loop, worker, {.run = on_timer}, {.work = keep, .done = on_kept}};
    loop_set_timer(loop, &saver->timer, LOADING_LOOK_MS);
}

void prefix_saver_stop(struct prefix_saver *saver)
{
    if (saver->timer.is_set)
        look(saver);
    loop_clear_timer(&saver->timer);
}
