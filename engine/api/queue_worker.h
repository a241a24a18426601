/* Errands: blocking calls that a queue's helper thread makes, in order, so that its owner need not.
 */
#pragma once

#include <sys/queue.h>

#include "engine/weir.h"

struct errand {
    enum { ERRAND_APPEND, ERRAND_COMMIT, ERRAND_SYNC } kind;
    weir_writer *writer;
    const void *data;
    size_t size;

    int result;
    char *message; /* of a failure, if there was memory for it; the taker frees it */
    STAILQ_ENTRY(errand) link;
};

struct errands;

int errands_new(weir *cache, struct errands **result);

/* Every errand must have been taken back. NULL is allowed. */
void errands_free(struct errands *errands);

/* Readable while there are finished errands to take. */
int errands_fd(const struct errands *errands);

void errands_add(struct errands *errands, struct errand *errand);

/* Returns the list of the errands that have finished, oldest first. */
struct errand *errands_take_finished(struct errands *errands);
