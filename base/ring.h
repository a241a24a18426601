/* Makes and ends io_uring rings. Every ring in the project passes through here. */
#pragma once

#include <liburing.h>

/* As io_uring_queue_init_params: 0 or a negative errno value, and no message. */
int ring_open(struct io_uring *ring, unsigned entries, struct io_uring_params *parameters);

void ring_close(struct io_uring *ring);
