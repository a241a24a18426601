#include "edge/idle_flush.h"

#include "base/bytes.h"

enum { LOOK_MS = 500, REST_MS = 3000, OVERDUE_MS = 60000 };

/* The cache itself reports a device that fails. */
static void flush(struct blocking_job *job)
{
    (void)weir_flush(CONTAINER_OF(job, struct idle_flush, job)->cache);
}

static void on_flushed(struct blocking_job *job)
{
    struct idle_flush *idle_flush = CONTAINER_OF(job, struct idle_flush, job);

    idle_flush->next_ms = loop_now_ms(idle_flush->worker->loop) + REST_MS;
}

static void look(struct timer *timer)
{
    struct idle_flush *idle_flush = CONTAINER_OF(timer, struct idle_flush, timer);
    uint64_t now_ms = loop_now_ms(idle_flush->worker->loop);
    uint64_t evicted = 0;
    uint64_t sets = 0;

    if (weir_stat(idle_flush->cache, "evicted_segments", &evicted) < 0 || evicted ||
        weir_stat(idle_flush->cache, "sets", &sets) < 0)
        return;

    if (sets == idle_flush->flushed_sets) {
        idle_flush->overdue_ms = now_ms + OVERDUE_MS;
    } else if (now_ms >= idle_flush->next_ms &&
               (sets == idle_flush->seen_sets || now_ms >= idle_flush->overdue_ms)) {
        idle_flush->flushed_sets = sets;
        idle_flush->next_ms = UINT64_MAX;
        idle_flush->overdue_ms = now_ms + OVERDUE_MS;
        blocking_worker_add(idle_flush->worker->blocking_worker, &idle_flush->job);
    }
    idle_flush->seen_sets = sets;
    loop_set_timer(idle_flush->worker->loop, timer, LOOK_MS);
}

void idle_flush_start(struct idle_flush *idle_flush, weir *cache, struct worker *worker)
{
    *idle_flush = (struct idle_flush){cache,
                                      worker,
                                      {.run = look},
                                      {.work = flush, .done = on_flushed},
                                      .overdue_ms = loop_now_ms(worker->loop) + OVERDUE_MS};
    loop_set_timer(worker->loop, &idle_flush->timer, LOOK_MS);
}

void idle_flush_stop(struct idle_flush *idle_flush)
{
    loop_clear_timer(&idle_flush->timer);
}
