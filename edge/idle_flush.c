#include "edge/idle_flush.h"

#include "base/bytes.h"

enum { LOOK_MS = 500, REST_MS = 3000, OVERDUE_MS = 60000 };

/* The cache itself reports a device that fails. */
static void flush(struct chore *chore)
{
    (void)weir_flush(CONTAINER_OF(chore, struct warmth, chore)->cache);
}

static void on_flushed(struct chore *chore)
{
    struct warmth *warmth = CONTAINER_OF(chore, struct warmth, chore);

    warmth->next_ms = loop_now_ms(warmth->worker->loop) + REST_MS;
}

static void look(struct timer *timer)
{
    struct warmth *warmth = CONTAINER_OF(timer, struct warmth, timer);
    uint64_t now_ms = loop_now_ms(warmth->worker->loop);
    uint64_t evicted = 0;
    uint64_t sets = 0;

    if (weir_stat(warmth->cache, "evicted_segments", &evicted) < 0 || evicted ||
        weir_stat(warmth->cache, "sets", &sets) < 0)
        return;

    if (sets == warmth->flushed_sets) {
        warmth->overdue_ms = now_ms + OVERDUE_MS;
    } else if (now_ms >= warmth->next_ms &&
               (sets == warmth->seen_sets || now_ms >= warmth->overdue_ms)) {
        warmth->flushed_sets = sets;
        warmth->next_ms = UINT64_MAX;
        warmth->overdue_ms = now_ms + OVERDUE_MS;
        clerk_add(warmth->worker->clerk, &warmth->chore);
    }
    warmth->seen_sets = sets;
    loop_set_timer(warmth->worker->loop, timer, LOOK_MS);
}

void warmth_start(struct warmth *warmth, weir *cache, struct worker *worker)
{
    *warmth = (struct warmth){cache,
                              worker,
                              {.run = look},
                              {.work = flush, .done = on_flushed},
                              .overdue_ms = loop_now_ms(worker->loop) + OVERDUE_MS};
    loop_set_timer(worker->loop, &warmth->timer, LOOK_MS);
}

void warmth_stop(struct warmth *warmth)
{
    loop_clear_timer(&warmth->timer);
}
