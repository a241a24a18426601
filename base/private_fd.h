/* Private descriptors: those that a forked child must not keep, because they would hold a device's
 * lock after its owner has gone. They are closed in the child, once fork_watch has been called. */
#pragma once

struct private_fd {
    int fd;
    struct private_fd *next;
};

/* Blocks fork() in other threads. Take it around opening and adding a descriptor, and around
 * removing and closing one, so that no fork happens in between. */
void private_fds_lock(void);
void private_fds_unlock(void);

/* These need the lock. `entry` stays where it is until it is removed. */
void private_fd_add(struct private_fd *entry, int fd);
void private_fd_remove(struct private_fd *entry);

/* For a new child, which has inherited the lock: closes them all, and unlocks. */
void private_fds_close_in_child(void);
