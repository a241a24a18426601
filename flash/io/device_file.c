/* A device is opened three times: buffered for the journal, direct for all other I/O, and once more
 * to hold the owner's lock. */
#include "flash/io/device_file.h"

#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <linux/fs.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/private_fd.h"
#include "base/thread.h"
#include "base/units.h"
#include "flash/io/device_lock.h"

struct file_device {
    struct device device;
    struct private_fd buffered;
    struct private_fd direct; /* the device's ring_fd */
    struct private_fd owner;  /* -1 once `lock` does without it */
    struct device_lock lock;
    bool is_block;
    bool created;
    uint64_t opened_bytes; /* its size before any reserve */
    char path[];
};

static struct file_device *file_of(struct device *device)
{
    return CONTAINER_OF(device, struct file_device, device);
}

static ssize_t moved_or_errno(ssize_t moved)
{
    return moved < 0 ? -errno : moved;
}

static ssize_t file_read(struct device *device, void *buffer, size_t size, uint64_t offset)
{
    return moved_or_errno(pread(device->ring_fd, buffer, size, (off_t)offset));
}

static ssize_t file_write(struct device *device, const void *data, size_t size, uint64_t offset)
{
    return moved_or_errno(pwrite(device->ring_fd, data, size, (off_t)offset));
}

static ssize_t file_write_buffered(struct device *device, const void *data, size_t size,
                                   uint64_t offset)
{
    return moved_or_errno(pwrite(file_of(device)->buffered.fd, data, size, (off_t)offset));
}

/* A file is left alone. Punching a hole would give up its reservation, and a later write could then
 * fail for lack of space. */
static ssize_t file_discard(struct device *device, size_t size, uint64_t offset)
{
    uint64_t range[] = {offset, size};

    if (file_of(device)->is_block && ioctl(device->ring_fd, BLKDISCARD, range) < 0)
        return -errno;
    return (ssize_t)size;
}

static int file_sync(struct device *device)
{
    return fdatasync(device->ring_fd) < 0 ? -errno : 0;
}

/* Tries O_DIRECT for real: some file systems accept the flag and then refuse the transfer. */
static void probe_direct_io(struct device *device)
{
    _Alignas(PAGE_BYTES) uint8_t page[PAGE_BYTES];
    int flags = fcntl(device->ring_fd, F_GETFL);
    struct statx status;

    device->read_alignment = 1;
    device->direct = false;
    if (flags < 0 || fcntl(device->ring_fd, F_SETFL, flags | O_DIRECT) < 0)
        return;

    if (file_read(device, page, PAGE_BYTES, 0) == -EINVAL) {
        (void)fcntl(device->ring_fd, F_SETFL, flags & ~O_DIRECT);
        return;
    }

    device->direct = true;
    device->read_alignment = PAGE_BYTES;
#ifdef STATX_DIOALIGN
    /* A test read cannot find the smallest alignment, because a read of a hole succeeds at any. */
    if (statx(device->ring_fd, "", AT_EMPTY_PATH, STATX_DIOALIGN, &status) == 0 &&
        (status.stx_mask & STATX_DIOALIGN) && status.stx_dio_offset_align)
        device->read_alignment = (uint32_t)clamp(
            MAX(status.stx_dio_offset_align, status.stx_dio_mem_align), 512, PAGE_BYTES);
#else
    (void)status;
#endif
}

/* Makes a new file's name survive a power cut. Errors are ignored, because losing the name only
 * loses cached data. */
static void sync_directory(const char *path)
{
    char copy[PATH_MAX];
    size_t length = strlen(path);
    if (length >= sizeof copy)
        return;

    memcpy(copy, path, length + 1);
    int fd = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd >= 0) {
        (void)fsync(fd);
        close(fd);
    }
}

/* Fails early where allocating the space would fail slowly, or raise SIGXFSZ. */
static int check_free_space(const struct file_device *file, uint64_t size)
{
    struct rlimit limit;
    struct statvfs disk;
    struct stat status;

    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && limit.rlim_cur < size)
        return fail(-EFBIG, "%s: %s exceeds this process's file size limit of %s (see ulimit -f)",
                    file->path, format_size(size).text, format_size(limit.rlim_cur).text);

    if (fstat(file->buffered.fd, &status) < 0 || fstatvfs(file->buffered.fd, &disk) < 0 ||
        !disk.f_blocks)
        return 0;

    uint64_t free_bytes = (uint64_t)disk.f_bfree * disk.f_frsize;
    if (size > free_bytes + (uint64_t)status.st_blocks * 512)
        return fail(-ENOSPC,
                    "%s: no space left to reserve %s: the disk has %s free (lower device_size)",
                    file->path, format_size(size).text, format_size(free_bytes).text);
    return 0;
}

static void truncate_to(struct file_device *file, uint64_t size)
{
    if (ftruncate(file->buffered.fd, (off_t)size) < 0)
        logger_write(file->device.logger, LOGGER_WARNING,
                     "%s: could not be given its old size back", file->path);
}

static int file_reserve(struct device *device, uint64_t size)
{
    struct file_device *file = file_of(device);
    if (file->is_block)
        return 0;

    int rc = check_free_space(file, size);
    if (rc < 0)
        return rc;

    do
        rc = -posix_fallocate(file->buffered.fd, 0, (off_t)size);
    while (rc == -EINTR);
    if (rc < 0) {
        /* The call may have extended the file part of the way. */
        if (size > device->size)
            truncate_to(file, device->size);
        return fail_system(rc, "%s: cannot reserve %s", file->path, format_size(size).text);
    }

    if (file->created)
        sync_directory(file->path);
    device->size = MAX(device->size, size);
    probe_direct_io(device);
    return 0;
}

/* Returns 0 or a negative errno. */
static int open_private(struct private_fd *entry, const char *path, int flags)
{
    private_fds_lock();
    int fd = open(path, flags | O_CLOEXEC, 0600);
    int rc = fd < 0 ? -errno : 0;
    if (fd >= 0)
        private_fd_add(entry, fd);
    private_fds_unlock();
    return rc;
}

static void close_private(struct private_fd *entry)
{
    if (entry->fd < 0)
        return;

    private_fds_lock();
    private_fd_remove(entry);
    close(entry->fd);
    private_fds_unlock();
    entry->fd = -1;
}

static void file_close(struct device *device, bool undo)
{
    struct file_device *file = file_of(device);

    if (undo && file->created)
        (void)unlink(file->path);
    else if (undo && device->size > file->opened_bytes)
        truncate_to(file, file->opened_bytes);

    if (file->direct.fd >= 0)
        device_lock_release(&file->lock, file->direct.fd);
    close_private(&file->direct);
    close_private(&file->buffered);
    close_private(&file->owner);
    free(file);
}

static const struct device_driver file_driver = {
    .read = file_read,
    .write = file_write,
    .write_buffered = file_write_buffered,
    .discard = file_discard,
    .sync = file_sync,
    .reserve = file_reserve,
    .close = file_close,
};

static int explain_open_failure(const char *path, enum device_access access, int error)
{
    if (error == -EBUSY)
        return fail(error, "%s: is mounted, or open in another cache", path);
    if (access == DEVICE_CREATE && error == -EEXIST)
        return fail(-EINVAL, "%s: is named twice, or is a link that leads nowhere", path);
    if (access == DEVICE_CREATE && error == -ENOENT)
        return fail(error, "%s: cannot create the file: its folder does not exist", path);
    return fail_system(error, "%s: cannot %s", path, access == DEVICE_CREATE ? "create" : "open");
}

/* If a disk has vanished from /dev, creating its path would put a regular file in devtmpfs, which
 * is RAM. */
static bool is_beside_device_nodes(const char *path)
{
    return strncmp(path, "/dev/", 5) == 0 && strncmp(path, "/dev/shm/", 9) != 0;
}

static int open_descriptors(struct file_device *file, enum device_access access)
{
    int mode = (access == DEVICE_WRITE || access == DEVICE_CREATE ? O_RDWR : O_RDONLY);
    int flags = mode;
    struct stat status;

    if (access == DEVICE_CREATE) {
        if (is_beside_device_nodes(file->path))
            return fail(-ENOENT, "%s: no such device", file->path);
        flags |= O_CREAT | O_EXCL;
    } else {
        /* Check the type first, because merely opening a pipe or a terminal can block. */
        if (stat(file->path, &status) < 0)
            return explain_open_failure(file->path, access, -errno);
        if (!S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode))
            return fail(-EINVAL, "%s: is %s a file or a block device", file->path,
                        S_ISDIR(status.st_mode) ? "a folder, not" : "not");
        file->is_block = S_ISBLK(status.st_mode);
        flags |= file->is_block && access != DEVICE_PEEK ? O_EXCL : 0;
    }

    int rc = open_private(&file->owner, file->path, flags);
    if (rc < 0)
        return explain_open_failure(file->path, access, rc);
    file->created = access == DEVICE_CREATE;

    rc = open_private(&file->buffered, file->path, mode);
    if (rc == 0)
        rc = open_private(&file->direct, file->path, mode);
    file->device.ring_fd = file->direct.fd;
    return rc < 0 ? explain_open_failure(file->path, access, rc) : 0;
}

static int take_locks(struct file_device *file, bool exclusive)
{
    int rc = device_lock_take(&file->lock, file->path, file->owner.fd, file->direct.fd, exclusive);

    /* Another cache has found the new file first, so it is no longer ours to remove. */
    if (rc == -EBUSY)
        file->created = false;
    if (file->lock.mapping)
        close_private(&file->owner);
    return rc;
}

/* Returns a number that sysfs has about a block device, or 0 if it has none. */
static uint64_t read_block_attribute(dev_t number, const char *name)
{
    char path[128];
    char text[32] = "";

    (void)snprintf(path, sizeof path, "/sys/dev/block/%u:%u/%s", major(number), minor(number),
                   name);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return 0;

    ssize_t size = read(fd, text, sizeof text - 1);
    close(fd);
    return size > 0 ? strtoull(text, NULL, 10) : 0;
}

/* A partition has no queue of its own. It takes discards if its disk does, but has no write
 * streams.
 */
static void probe_block_features(struct device *device)
{
    struct stat status;

    if (fstat(device->ring_fd, &status) < 0 || !S_ISBLK(status.st_mode))
        return;

    uint64_t streams = read_block_attribute(status.st_rdev, "queue/max_write_streams");
    device->write_streams = (uint8_t)MIN(streams, UINT8_MAX);
    device->takes_discards = read_block_attribute(status.st_rdev, "queue/discard_max_bytes") ||
                             read_block_attribute(status.st_rdev, "../queue/discard_max_bytes");
}

static int measure(struct file_device *file)
{
    off_t size = lseek(file->buffered.fd, 0, SEEK_END);
    if (size < 0)
        return fail_system(-errno, "%s: cannot tell the size", file->path);

    file->opened_bytes = file->device.size = (uint64_t)size;
    probe_direct_io(&file->device);
    probe_block_features(&file->device);

    /* The kernel writes back whole folios. Large ones, left by a copy or by read-ahead, would
     * multiply each journal write. */
    (void)posix_fadvise(file->buffered.fd, 0, 0, POSIX_FADV_RANDOM);
    (void)posix_fadvise(file->device.ring_fd, 0, 0, POSIX_FADV_RANDOM);
    if (file->device.direct)
        (void)posix_fadvise(file->buffered.fd, 0, 0, POSIX_FADV_DONTNEED);
    return 0;
}

int device_file_open(void *context, const char *path, enum device_access access,
                     struct device **device)
{
    (void)context;
    size_t path_bytes = strlen(path) + 1;
    struct file_device *file = calloc(1, sizeof *file + path_bytes);
    if (!file)
        return fail_no_memory();

    memcpy(file->path, path, path_bytes);
    file->device.driver = &file_driver;
    file->device.ring_fd = -1;
    file->buffered.fd = file->direct.fd = file->owner.fd = -1;

    int rc = fork_watch();
    if (rc == 0)
        rc = open_descriptors(file, access);
    if (rc == 0 && access != DEVICE_PEEK)
        rc = take_locks(file, access != DEVICE_READ);
    if (rc == 0)
        rc = measure(file);
    if (rc < 0) {
        file_close(&file->device, true);
        return rc;
    }

    *device = &file->device;
    return 0;
}

bool device_file_is_block(const char *path)
{
    struct stat status;

    return stat(path, &status) == 0 && S_ISBLK(status.st_mode);
}

bool device_file_same(const char *path, const char *other_path)
{
    struct stat a;
    struct stat b;

    if (stat(path, &a) < 0 || stat(other_path, &b) < 0)
        return false;
    if (S_ISBLK(a.st_mode) && S_ISBLK(b.st_mode))
        return a.st_rdev == b.st_rdev;
    return a.st_dev == b.st_dev && a.st_ino == b.st_ino;
}
