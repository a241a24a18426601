/* Lets simulated devices be reached through the real io_uring backend.
 *
 * The backend fills a real ring as usual. Just before liburing submits it, each entry that names a
 * simulated device is carried out by that device's driver, and replaced by one that does nothing.
 * The result is then posted to the ring through the kernel, which needs Linux 5.18. Waiting,
 * overflow, batching and the ring's descriptor are therefore the real ones. */
#pragma once

#include "flash/io/device.h"

struct CMUnitTest;

/* Runs the tests with io=sync, and again with io=uring. Returns how many failed. */
#define run_tests_on_both_backends(tests)                                                          \
    simulated_run_twice((tests), sizeof(tests) / sizeof *(tests))
int simulated_run_twice(const struct CMUnitTest *tests, size_t count);

/* Whether this is the second of those runs. */
bool simulated_uses_ring(void);

/* For the driver: gives a device a `ring_fd` during the second run, and takes it away. */
void simulated_ring_attach(struct device *device);
void simulated_ring_detach(struct device *device);
