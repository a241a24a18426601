/* Creates and destroys io_uring rings. Every ring in the project is made here. */
#pragma once

#include <liburing.h>

/* As io_uring_queue_init_params: 0 or a negative errno value, and no message. It also fails if
 * this thread may not call io_uring_enter or io_uring_register. Any call can fail with -ENOMEM,
 * because recent kernels charge rings to the user's limit on locked memory. */
int uring_open(struct io_uring *ring, unsigned entries, struct io_uring_params *parameters);

void uring_close(struct io_uring *ring);
