#include "edge/workers/worker_pool.h"

#include <openssl/ssl.h>
#include <semaphore.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/thread.h"

struct worker_thread {
    struct worker worker;
    struct worker_pool *pool;
    pthread_t thread;
    bool has_thread;
    bool has_begun;
    bool is_stopping;
    struct task wind_down;
    struct task release_cache;
    atomic_bool has_released_cache; /* seq_cst */
    struct task stop;
    int error; /* from its start */
    char message[ERROR_MESSAGE_BYTES];
};

struct worker_pool {
    weir *cache;
    const struct settings *settings;
    struct services *services;
    sem_t reports;  /* posted by a thread after its start, and again once it has no connection */
    sem_t releases; /* posted for each thread once none has a connection, so that it may end */
    size_t count;
    struct worker_thread members[];
};

struct accepted_socket {
    struct task task;
    struct worker_thread *member;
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
    connections_wind_down(&CONTAINER_OF(task, struct worker_thread, wind_down)->worker.connections);
}

static void release_cache(struct task *task)
{
    struct worker_thread *member = CONTAINER_OF(task, struct worker_thread, release_cache);
    struct services *services = member->pool->services;
    struct worker *worker = &member->worker;

    if (member->has_released_cache)
        return;

    worker->has_lost_cache = true;
    bool are_services_done = services->release_cache(services, worker);
    member->has_released_cache = cache_client_disconnect(worker->cache_client) &&
                                 are_services_done &&
                                 blocking_worker_is_idle(worker->blocking_worker);
}

static void stop(struct task *task)
{
    CONTAINER_OF(task, struct worker_thread, stop)->is_stopping = true;
}

static int begin(struct worker_thread *member)
{
    struct worker_pool *pool = member->pool;

    int rc = worker_open(&member->worker, pool->cache, pool->settings);
    if (rc == 0)
        rc = pool->services->begin(pool->services, &member->worker);
    member->has_begun = rc == 0;
    return rc;
}

static void drop_connections(struct worker_thread *member)
{
    while (member->worker.connections.count) {
        connections_abort(&member->worker.connections);
        loop_turn(member->worker.loop);
    }
}

static void end(struct worker_thread *member)
{
    struct services *services = member->pool->services;

    services->cancel(services, &member->worker);
    worker_settle(&member->worker);
    services->end(services, &member->worker);
}

static void *work(void *argument)
{
    struct worker_thread *member = argument;

    member->error = begin(member);
    if (member->error)
        strncpy(member->message, error_message(), sizeof member->message - 1);
    sem_post(&member->pool->reports);
    if (member->error)
        return NULL;

    while (!member->is_stopping)
        loop_turn(member->worker.loop);
    drop_connections(member);
    sem_post(&member->pool->reports);
    wait_for(&member->pool->releases);
    end(member);
    return NULL;
}

static int start_thread(struct worker_pool *pool, size_t number)
{
    struct worker_thread *member = &pool->members[number];

    member->pool = pool;
    member->worker.number = number;
    member->wind_down.run = wind_down;
    member->release_cache.run = release_cache;
    member->stop.run = stop;
    if (number == pool->count - 1)
        return begin(member);

    int rc = thread_start(&member->thread, "weir-worker", work, member);
    if (rc < 0)
        return rc;

    member->has_thread = true;
    wait_for(&pool->reports);
    return member->error ? fail(member->error, "%s", member->message) : 0;
}

int worker_pool_start(weir *cache, const struct settings *settings, struct services *services,
                      struct worker_pool **pool)
{
    size_t count = settings->threads + 1;
    struct worker_pool *made = calloc(1, sizeof *made + count * sizeof *made->members);
    int rc = 0;

    if (!made)
        return fail_no_memory();

    *made = (struct worker_pool){
        .cache = cache, .settings = settings, .services = services, .count = count};
    sem_init(&made->reports, 0, 0);
    sem_init(&made->releases, 0, 0);
    for (size_t number = 0; rc == 0 && number < count; number++)
        rc = start_thread(made, number);
    if (rc < 0)
        worker_pool_end(made);
    else
        *pool = made;
    return rc;
}

void worker_pool_end(struct worker_pool *pool)
{
    if (!pool)
        return;

    struct worker_thread *own = &pool->members[pool->count - 1];
    for (struct worker_thread *member = pool->members; member < own && member->has_begun;
         member++) {
        loop_post(member->worker.loop, &member->stop);
        wait_for(&pool->reports);
    }
    if (own->has_begun) {
        drop_connections(own);
        end(own);
    }

    for (struct worker_thread *member = pool->members; member < own; member++)
        sem_post(&pool->releases);
    for (struct worker_thread *member = pool->members; member < own && member->has_thread; member++)
        pthread_join(member->thread, NULL);
    for (struct worker_thread *member = pool->members; member <= own; member++)
        worker_close(&member->worker);
    free(pool);
}

struct worker *worker_pool_worker(struct worker_pool *pool, size_t number)
{
    return &pool->members[number].worker;
}

static void start_connection(struct task *task)
{
    struct accepted_socket *accepted = CONTAINER_OF(task, struct accepted_socket, task);
    struct worker *worker = &accepted->member->worker;
    struct services *services = accepted->member->pool->services;
    struct connection *connection =
        connection_new(&worker->connections, accepted->fd, &accepted->peer, accepted->tls_context);

    if (connection)
        connection->is_of_peer = accepted->kind == LISTEN_CLUSTER;
    else if (accepted->kind == LISTEN_CLUSTER)
        atomic_fetch_sub_explicit(&worker->connections.peers, 1, memory_order_relaxed);

    if (connection && accepted->member->pool->settings->proxy_protocol &&
        listener_kind_is_http(accepted->kind))
        connection_expect_proxy_header(connection,
                                       "HTTP/1.1 400 Bad Request\r\nConnection: close\r\n\r\n"
                                       "this port expects a valid PROXY protocol header\n");
    if (connection)
        services->accept(services, worker, accepted->kind, connection);
    SSL_CTX_free(accepted->tls_context);
    free(accepted);
}

static size_t connections_of(const struct worker_thread *member)
{
    return atomic_load_explicit(&member->worker.connections.count, memory_order_relaxed);
}

static struct worker_thread *least_busy(struct worker_pool *pool)
{
    struct worker_thread *best = pool->members;

    for (size_t i = 1; i < pool->count - 1; i++) {
        if (connections_of(&pool->members[i]) < connections_of(best))
            best = &pool->members[i];
    }
    return best;
}

void worker_pool_hand_over(struct worker_pool *pool, enum listener_kind kind, int fd,
                           const struct address *peer, SSL_CTX *tls_context)
{
    struct worker_thread *member =
        kind == LISTEN_ADMIN ? &pool->members[pool->count - 1] : least_busy(pool);
    struct accepted_socket *accepted = malloc(sizeof *accepted);

    if (!accepted || (tls_context && !SSL_CTX_up_ref(tls_context))) {
        free(accepted);
        close(fd);
        return;
    }

    *accepted =
        (struct accepted_socket){{.run = start_connection}, member, kind, fd, *peer, tls_context};
    if (kind == LISTEN_CLUSTER)
        atomic_fetch_add_explicit(&member->worker.connections.peers, 1, memory_order_relaxed);
    atomic_fetch_add_explicit(&member->worker.connections.count, 1, memory_order_relaxed);
    loop_post(member->worker.loop, &accepted->task);
}

size_t worker_pool_connections(struct worker_pool *pool, enum listener_kind kind)
{
    size_t total = 0;
    size_t peers = 0;

    if (kind == LISTEN_ADMIN)
        return connections_of(&pool->members[pool->count - 1]);

    for (size_t i = 0; i < pool->count - 1; i++) {
        total += connections_of(&pool->members[i]);
        peers +=
            atomic_load_explicit(&pool->members[i].worker.connections.peers, memory_order_relaxed);
    }
    return kind == LISTEN_CLUSTER ? peers : total - MIN(peers, total);
}

bool worker_pool_uses_uring(const struct worker_pool *pool)
{
    for (size_t i = 0; i < pool->count; i++) {
        if (!loop_uses_uring(pool->members[i].worker.loop))
            return false;
    }
    return true;
}

void worker_pool_wind_down(struct worker_pool *pool)
{
    for (size_t i = 0; i < pool->count; i++)
        loop_post(pool->members[i].worker.loop, &pool->members[i].wind_down);
}

bool worker_pool_release_cache(struct worker_pool *pool)
{
    bool is_released = true;

    for (size_t i = 0; i < pool->count; i++) {
        if (!pool->members[i].has_released_cache) {
            loop_post(pool->members[i].worker.loop, &pool->members[i].release_cache);
            is_released = false;
        }
    }
    return is_released;
}
