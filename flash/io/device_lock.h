/* The two locks that keep a device to one cache.
 *
 * The owner's lock says "in use". It ends the moment its process dies, and a second open is refused
 * at once. The I/O lock lies on the descriptor that is lent to io_uring, which keeps it open until
 * a dead process's last write has landed; the next owner waits for it.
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

/* Follows any device_lock_take, even one that failed. */
void device_lock_release(struct device_lock *lock, int io_fd);
