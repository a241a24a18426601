#include "flash/io/device_lock.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/error.h"

#define ORPHAN_IO_WAIT_NS (30 * NS_PER_SECOND)

/* Version 0.1.0 locks IO_BYTE too, so the two versions exclude each other. */
enum { IO_BYTE, OWNER_BYTE };

static int lock_byte(int fd, off_t byte, short type)
{
    struct flock lock = {.l_type = type, .l_whence = SEEK_SET, .l_start = byte, .l_len = 1};

    if (fcntl(fd, F_OFD_SETLK, &lock) == 0)
        return 0;
    return errno == EACCES ? -EAGAIN : -errno;
}

/* A mapping keeps a file open, and so keeps its lock. A forked child would inherit a descriptor,
 * but not a mapping with MADV_DONTFORK. Returns NULL if the file cannot be mapped. */
static void *map_for_this_process(int fd)
{
    void *mapping = mmap(NULL, 1, PROT_NONE, MAP_PRIVATE, fd, 0);

    if (mapping == MAP_FAILED)
        return NULL;
    if (madvise(mapping, 1, MADV_DONTFORK) == 0)
        return mapping;

    (void)munmap(mapping, 1);
    return NULL;
}

int device_lock_take(struct device_lock *lock, const char *path, int owner_fd, int io_fd,
                     bool exclusive)
{
    short type = exclusive ? F_WRLCK : F_RDLCK;

    int rc = lock_byte(owner_fd, OWNER_BYTE, type);
    if (rc == -EAGAIN)
        return fail(-EBUSY, "%s: is open in another cache", path);
    if (rc < 0)
        return fail_system(rc, "%s: cannot lock", path);
    lock->mapping = map_for_this_process(owner_fd);

    uint64_t deadline = monotonic_ns() + ORPHAN_IO_WAIT_NS;
    while ((rc = lock_byte(io_fd, IO_BYTE, type)) == -EAGAIN) {
        if (monotonic_ns() > deadline)
            return fail(-EBUSY,
                        "%s: is open in another cache of version 0.1.0, or writes of a stopped "
                        "cache are still in flight",
                        path);
        nanosleep(&(struct timespec){.tv_nsec = NS_PER_MS}, NULL);
    }
    return rc < 0 ? fail_system(rc, "%s: cannot lock", path) : 0;
}

void device_lock_release(struct device_lock *lock, int io_fd)
{
    /* Unlock explicitly, because a ring that is being torn down may keep the file open after
     * close(). */
    (void)lock_byte(io_fd, IO_BYTE, F_UNLCK);
    if (lock->mapping)
        (void)munmap(lock->mapping, 1);
    lock->mapping = NULL;
}
