#include "edge/fetch/pool.h"

#include <poll.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"

enum { IDLE_CONNECTIONS = 512 };

struct pooled_socket {
    struct watch watch;
    struct pool *pool;
};

static void act(struct pool *pool, curl_socket_t fd, int events)
{
    int count = 0;

    /* A transfer that this leaves stuck runs into its timeout. */
    (void)curl_multi_socket_action(pool->multi, fd, events, &count);
    for (CURLMsg *message; (message = curl_multi_info_read(pool->multi, &count));) {
        if (message->msg == CURLMSG_DONE)
            pool->finished(message->easy_handle, message->data.result);
    }
}

static void on_ready(struct watch *watch, unsigned events)
{
    /* After an error there may still be a response to read, and reading finds the error too. */
    act(CONTAINER_OF(watch, struct pooled_socket, watch)->pool, watch->fd,
        (events & ~(unsigned)POLLOUT ? CURL_CSELECT_IN : 0) |
            (events & ~(unsigned)POLLIN ? CURL_CSELECT_OUT : 0));
}

static void on_timer(struct timer *timer)
{
    act(CONTAINER_OF(timer, struct pool, timer), CURL_SOCKET_TIMEOUT, 0);
}

/* Returning an error would end every transfer, so one that cannot be watched is left to time out.
 */
static int watch_socket(CURL *easy, curl_socket_t fd, int what, void *context, void *known)
{
    struct pooled_socket *socket = known;
    struct pool *pool = context;

    (void)easy;
    if (!socket && what != CURL_POLL_REMOVE && (socket = malloc(sizeof *socket))) {
        *socket = (struct pooled_socket){{.fd = fd, .ready = on_ready}, pool};
        (void)curl_multi_assign(pool->multi, fd, socket);
    }
    if (socket)
        (void)loop_watch(pool->loop, &socket->watch,
                         (what & CURL_POLL_IN ? POLLIN : 0) | (what & CURL_POLL_OUT ? POLLOUT : 0));
    if (what == CURL_POLL_REMOVE)
        free(socket);
    return 0;
}

static int set_timer(CURLM *multi, long delay_ms, void *context)
{
    struct pool *pool = context;

    (void)multi;
    if (delay_ms < 0)
        loop_clear_timer(&pool->timer);
    else
        loop_set_timer(pool->loop, &pool->timer, (uint64_t)delay_ms);
    return 0;
}

int pool_open(struct pool *pool, struct loop *loop, void (*finished)(CURL *easy, CURLcode result))
{
    CURLM *multi = curl_multi_init();

    *pool = (struct pool){loop, multi, {.run = on_timer}, finished};
    if (!multi || curl_multi_setopt(multi, CURLMOPT_SOCKETFUNCTION, watch_socket) ||
        curl_multi_setopt(multi, CURLMOPT_SOCKETDATA, pool) ||
        curl_multi_setopt(multi, CURLMOPT_TIMERFUNCTION, set_timer) ||
        curl_multi_setopt(multi, CURLMOPT_TIMERDATA, pool) ||
        curl_multi_setopt(multi, CURLMOPT_MAXCONNECTS, (long)IDLE_CONNECTIONS))
        return fail(-ENOMEM, "cannot set up libcurl");
    return 0;
}

void pool_close(struct pool *pool)
{
    (void)curl_multi_cleanup(pool->multi);
    loop_clear_timer(&pool->timer);
}
