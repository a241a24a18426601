#include "edge/workers/worker_pool.h"

#include <openssl/ssl.h>
#include <semaphore.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/thread.h"

struct hand {
    struct worker worker;
    struct shift *shift;
    pthread_t thread;
    bool has_thread;
    bool has_begun;
    bool is_stopping;
    struct task wind_down;
    struct task stop;
    int error; /* of its start */
    char message[ERROR_MESSAGE_BYTES];
};

struct shift {
    weir *cache;
    const struct settings *settings;
    struct services *services;
    sem_t reports;  /* a thread has started or failed to; later, it has no connection left */
    sem_t releases; /* no thread has one, so each may end */
    size_t count;
    struct hand hands[];
};

struct arrival {
    struct task task;
    struct hand *hand;
    enum listener_kind kind;
    int fd;
    struct address peer;
    SSL_CTX *tls_context;
};

static void wait_for(sem_t *semaphore)
{
    while (sem_wait(semaphore) < 0)
        continue;
}

static void wind_down(struct task *task)
{
    links_wind_down(&CONTAINER_OF(task, struct hand, wind_down)->worker.links);
}

static void stop(struct task *task)
{
    CONTAINER_OF(task, struct hand, stop)->is_stopping = true;
}

static int begin(struct hand *hand)
{
    struct shift *shift = hand->shift;

    int rc = worker_open(&hand->worker, shift->cache, shift->settings);
    if (rc == 0)
        rc = shift->services->begin(shift->services, &hand->worker);
    hand->has_begun = rc == 0;
    return rc;
}

static void drop_connections(struct hand *hand)
{
    while (hand->worker.links.count) {
        links_abort(&hand->worker.links);
        loop_turn(hand->worker.loop);
    }
}

static void end(struct hand *hand)
{
    struct services *services = hand->shift->services;

    services->cancel(services, &hand->worker);
    worker_settle(&hand->worker);
    services->end(services, &hand->worker);
}

static void *work(void *argument)
{
    struct hand *hand = argument;

    hand->error = begin(hand);
    if (hand->error)
        strncpy(hand->message, error_message(), sizeof hand->message - 1);
    sem_post(&hand->shift->reports);
    if (hand->error)
        return NULL;

    while (!hand->is_stopping)
        loop_turn(hand->worker.loop);
    drop_connections(hand);
    sem_post(&hand->shift->reports);
    wait_for(&hand->shift->releases);
    end(hand);
    return NULL;
}

static int start_hand(struct shift *shift, size_t number)
{
    struct hand *hand = &shift->hands[number];

    hand->shift = shift;
    hand->worker.number = number;
    hand->wind_down.run = wind_down;
    hand->stop.run = stop;
    if (number == shift->count - 1)
        return begin(hand);

    int rc = thread_start(&hand->thread, "weir-worker", work, hand);
    if (rc < 0)
        return rc;

    hand->has_thread = true;
    wait_for(&shift->reports);
    return hand->error ? fail(hand->error, "%s", hand->message) : 0;
}

int shift_start(weir *cache, const struct settings *settings, struct services *services,
                struct shift **shift)
{
    size_t count = settings->threads + 1;
    struct shift *made = calloc(1, sizeof *made + count * sizeof *made->hands);
    int rc = 0;

    if (!made)
        return fail_no_memory();

    *made =
        (struct shift){.cache = cache, .settings = settings, .services = services, .count = count};
    sem_init(&made->reports, 0, 0);
    sem_init(&made->releases, 0, 0);
    for (size_t number = 0; rc == 0 && number < count; number++)
        rc = start_hand(made, number);
    if (rc < 0)
        shift_end(made);
    else
        *shift = made;
    return rc;
}

void shift_end(struct shift *shift)
{
    if (!shift)
        return;

    struct hand *own = &shift->hands[shift->count - 1];
    for (struct hand *hand = shift->hands; hand < own && hand->has_begun; hand++) {
        loop_post(hand->worker.loop, &hand->stop);
        wait_for(&shift->reports);
    }
    if (own->has_begun) {
        drop_connections(own);
        end(own);
    }

    for (struct hand *hand = shift->hands; hand < own; hand++)
        sem_post(&shift->releases);
    for (struct hand *hand = shift->hands; hand < own && hand->has_thread; hand++)
        pthread_join(hand->thread, NULL);
    for (struct hand *hand = shift->hands; hand <= own; hand++)
        worker_close(&hand->worker);
    free(shift);
}

struct worker *shift_worker(struct shift *shift, size_t number)
{
    return &shift->hands[number].worker;
}

static void welcome(struct task *task)
{
    struct arrival *arrival = CONTAINER_OF(task, struct arrival, task);
    struct worker *worker = &arrival->hand->worker;
    struct services *services = arrival->hand->shift->services;
    struct link *link = link_new(&worker->links, arrival->fd, &arrival->peer, arrival->tls_context);

    if (link)
        services->accept(services, worker, arrival->kind, link);
    SSL_CTX_free(arrival->tls_context);
    free(arrival);
}

static size_t connections_of(const struct hand *hand)
{
    return atomic_load_explicit(&hand->worker.links.count, memory_order_relaxed);
}

static struct hand *least_busy(struct shift *shift)
{
    struct hand *best = shift->hands;

    for (size_t i = 1; i < shift->count - 1; i++) {
        if (connections_of(&shift->hands[i]) < connections_of(best))
            best = &shift->hands[i];
    }
    return best;
}

void shift_hand_over(struct shift *shift, enum listener_kind kind, int fd,
                     const struct address *peer, SSL_CTX *tls_context)
{
    struct hand *hand = kind == LISTEN_ADMIN ? &shift->hands[shift->count - 1] : least_busy(shift);
    struct arrival *arrival = malloc(sizeof *arrival);

    if (!arrival || (tls_context && !SSL_CTX_up_ref(tls_context))) {
        free(arrival);
        close(fd);
        return;
    }

    *arrival = (struct arrival){{.run = welcome}, hand, kind, fd, *peer, tls_context};
    atomic_fetch_add_explicit(&hand->worker.links.count, 1, memory_order_relaxed);
    loop_post(hand->worker.loop, &arrival->task);
}

size_t shift_connections(struct shift *shift, bool of_admin)
{
    size_t total = 0;

    for (size_t i = 0; i < shift->count; i++)
        total += (i == shift->count - 1) == of_admin ? connections_of(&shift->hands[i]) : 0;
    return total;
}

bool shift_uses_uring(const struct shift *shift)
{
    for (size_t i = 0; i < shift->count; i++) {
        if (!loop_uses_uring(shift->hands[i].worker.loop))
            return false;
    }
    return true;
}

void shift_wind_down(struct shift *shift)
{
    for (size_t i = 0; i < shift->count; i++)
        loop_post(shift->hands[i].worker.loop, &shift->hands[i].wind_down);
}
