/* Two file locks that keep a device from being opened by two caches.
 *
 * The owner's lock means "in use". It is released as soon as its process dies, and while it is held
 * a second open fails at once. The I/O lock is on the descriptor that io_uring uses. The kernel
 * keeps that open until the last write of a dead process has completed, so the next owner waits for
 * this lock before it reads anything.
 *
 * Both are open file description locks, on different bytes. flock() cannot serve as one of them,
 * because NFS turns it into a lock on every byte. */
#pragma once

#include <stdbool.h>

struct device_lock {
    void *mapping; /* holds the owner's lock; NULL if there is none */
};

/* Takes both locks, exclusively if `exclusive`. `owner_fd` must be a separate open of the device,
 * and the caller closes it afterwards unless `lock->mapping` is NULL. Sets a message on failure,
 * which is -EBUSY if the device is in use. */
int device_lock_take(struct device_lock *lock, const char *path, int owner_fd, int io_fd,
                     bool exclusive);

/* Call it after every device_lock_take, even one that failed. */
void device_lock_release(struct device_lock *lock, int io_fd);
