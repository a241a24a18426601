#include "edge/http/fetch/stored_body.h"

#include <pthread.h>
#include <stdlib.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* guards the list, and closing a reader */
static LIST_HEAD(, stored_body) bodies;

struct stored_body *stored_body_new(weir_reader *reader)
{
    struct stored_body *body = malloc(sizeof *body);

    if (!body) {
        weir_reader_close(reader);
        return NULL;
    }

    *body = (struct stored_body){.holders = 1, .size = weir_reader_size(reader), .reader = reader};
    pthread_mutex_lock(&lock);
    LIST_INSERT_HEAD(&bodies, body, entry);
    pthread_mutex_unlock(&lock);
    return body;
}

struct stored_body *stored_body_hold(struct stored_body *body)
{
    if (body)
        atomic_fetch_add_explicit(&body->holders, 1, memory_order_relaxed);
    return body;
}

void stored_body_release(struct stored_body *body)
{
    if (body && atomic_fetch_sub_explicit(&body->holders, 1, memory_order_acq_rel) == 1) {
        pthread_mutex_lock(&lock);
        LIST_REMOVE(body, entry);
        weir_reader_close(body->reader);
        pthread_mutex_unlock(&lock);
        free(body);
    }
}

void stored_bodies_close_all(void)
{
    pthread_mutex_lock(&lock);
    for (struct stored_body *body = LIST_FIRST(&bodies); body; body = LIST_NEXT(body, entry)) {
        weir_reader_close(body->reader);
        body->reader = NULL;
    }
    pthread_mutex_unlock(&lock);
}
