/* Passes each reloaded configuration from the thread that loads it to the threads that serve. They
 * look before each request, which costs one load while nothing has changed. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "edge/config/settings.h"

struct latest_settings {
    const struct settings *_Atomic settings; /* a reference; seq_cst, and changed under the lock */
    pthread_mutex_t lock; /* keeps that reference alive while a follower takes its own */
};

/* These two belong to one thread. Setting NULL releases the last configuration. */
void latest_settings_init(struct latest_settings *latest, const struct settings *settings);
void latest_settings_set(struct latest_settings *latest, const struct settings *settings);

/* Makes `*own`, which is the calling thread's reference or NULL, the latest, and returns it. */
const struct settings *latest_settings_follow(struct latest_settings *latest,
                                              const struct settings **own);
