/* A device has two descriptors, and a lock on each. The buffered one carries the journal and says
 * "in use"; it closes the moment its process dies. The direct one is lent to io_uring, which keeps
 * it open until a dead process's last write has landed; the next owner waits for its lock. */
#include "flash/device_file.h"

#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/error.h"
#include "base/units.h"

#define STRAGGLER_WAIT_NS (30 * NS_PER_SECOND)

struct file_device {
    struct device device;
    int buffered_fd;
    bool is_block;
    bool created;
    bool was_empty;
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
    return moved_or_errno(pwrite(file_of(device)->buffered_fd, data, size, (off_t)offset));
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
    /* A trial cannot find the smallest alignment: a read of a hole succeeds at any. */
    if (statx(device->ring_fd, "", AT_EMPTY_PATH, STATX_DIOALIGN, &status) == 0 &&
        (status.stx_mask & STATX_DIOALIGN) && status.stx_dio_offset_align)
        device->read_alignment = (uint32_t)clamp(
            MAX(status.stx_dio_offset_align, status.stx_dio_mem_align), 512, PAGE_BYTES);
#else
    (void)status;
#endif
}

/* Makes a new file's name survive a power cut. A cache whose name is lost is only cold. */
static void sync_folder(const char *path)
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

/* Refuses at once what allocating would find out slowly, or by SIGXFSZ. */
static int check_room(const struct file_device *file, uint64_t size)
{
    struct rlimit limit;
    struct statvfs disk;
    struct stat status;

    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && limit.rlim_cur < size)
        return fail(-EFBIG, "%s: %s exceeds this process's file size limit of %s (see ulimit -f)",
                    file->path, format_size(size).text, format_size(limit.rlim_cur).text);

    if (fstat(file->buffered_fd, &status) < 0 || fstatvfs(file->buffered_fd, &disk) < 0 ||
        !disk.f_blocks)
        return 0;

    uint64_t free_bytes = (uint64_t)disk.f_bfree * disk.f_frsize;
    if (size > free_bytes + (uint64_t)status.st_blocks * 512)
        return fail(-ENOSPC,
                    "%s: no space left to reserve %s: the disk has %s free (lower device_size)",
                    file->path, format_size(size).text, format_size(free_bytes).text);
    return 0;
}

static int file_reserve(struct device *device, uint64_t size)
{
    struct file_device *file = file_of(device);
    if (file->is_block)
        return 0;

    int rc = check_room(file, size);
    if (rc < 0)
        return rc;

    do
        rc = -posix_fallocate(file->buffered_fd, 0, (off_t)size);
    while (rc == -EINTR);
    if (rc < 0)
        return fail_system(rc, "%s: cannot reserve %s", file->path, format_size(size).text);

    if (file->created)
        sync_folder(file->path);
    device->size = MAX(device->size, size);
    probe_direct_io(device);
    return 0;
}

static int lock_direct_fd(int fd, short type)
{
    struct flock lock = {.l_type = type, .l_whence = SEEK_SET, .l_len = 1};
    return fcntl(fd, F_OFD_SETLK, &lock) < 0 ? -errno : 0;
}

static void file_close(struct device *device, bool undo)
{
    struct file_device *file = file_of(device);

    if (undo && file->created)
        (void)unlink(file->path);
    else if (undo && file->was_empty && ftruncate(file->buffered_fd, 0) < 0)
        notice(device->notices, NOTICE_WARNING, "%s: could not be made empty again", file->path);

    /* Unlocked by hand: a forked child, or a ring that is being torn down, may share them. */
    if (device->ring_fd >= 0) {
        (void)lock_direct_fd(device->ring_fd, F_UNLCK);
        close(device->ring_fd);
    }
    if (file->buffered_fd >= 0) {
        (void)flock(file->buffered_fd, LOCK_UN);
        close(file->buffered_fd);
    }
    free(file);
}

static const struct device_driver file_driver = {
    .read = file_read,
    .write = file_write,
    .write_buffered = file_write_buffered,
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

/* A disk that has vanished must not be replaced by a file in the kernel's memory. */
static bool is_beside_device_nodes(const char *path)
{
    return strncmp(path, "/dev/", 5) == 0 && strncmp(path, "/dev/shm/", 9) != 0;
}

static int open_descriptors(struct file_device *file, enum device_access access)
{
    int mode = (access == DEVICE_WRITE || access == DEVICE_CREATE ? O_RDWR : O_RDONLY) | O_CLOEXEC;
    int flags = mode;
    struct stat status;

    if (access == DEVICE_CREATE) {
        if (is_beside_device_nodes(file->path))
            return fail(-ENOENT, "%s: no such device", file->path);
        flags |= O_CREAT | O_EXCL;
    } else {
        /* Looked at first, because merely opening a pipe or a terminal can block. */
        if (stat(file->path, &status) < 0)
            return explain_open_failure(file->path, access, -errno);
        if (!S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode))
            return fail(-EINVAL, "%s: is %s a file or a block device", file->path,
                        S_ISDIR(status.st_mode) ? "a folder, not" : "not");
        file->is_block = S_ISBLK(status.st_mode);
        flags |= file->is_block && access != DEVICE_PEEK ? O_EXCL : 0;
    }

    file->buffered_fd = open(file->path, flags, 0600);
    if (file->buffered_fd < 0)
        return explain_open_failure(file->path, access, -errno);
    file->created = access == DEVICE_CREATE;

    file->device.ring_fd = open(file->path, mode);
    return file->device.ring_fd < 0 ? explain_open_failure(file->path, access, -errno) : 0;
}

static int take_locks(struct file_device *file, bool alone)
{
    /* O_EXCL has claimed a block device, on which udev takes passing flocks of its own. */
    if (!file->is_block && flock(file->buffered_fd, (alone ? LOCK_EX : LOCK_SH) | LOCK_NB) < 0) {
        file->created = file->created && errno != EWOULDBLOCK;
        return errno == EWOULDBLOCK ? fail(-EBUSY, "%s: is open in another cache", file->path)
                                    : fail_system(-errno, "%s: cannot lock", file->path);
    }

    uint64_t deadline = monotonic_ns() + STRAGGLER_WAIT_NS;
    int rc = 0;
    while ((rc = lock_direct_fd(file->device.ring_fd, alone ? F_WRLCK : F_RDLCK)) == -EAGAIN) {
        if (monotonic_ns() > deadline)
            return fail(-EBUSY, "%s: writes of a stopped cache are still in flight", file->path);
        nanosleep(&(struct timespec){.tv_nsec = NS_PER_MS}, NULL);
    }
    return rc < 0 ? fail_system(rc, "%s: cannot lock", file->path) : 0;
}

static int measure(struct file_device *file)
{
    off_t size = lseek(file->buffered_fd, 0, SEEK_END);
    if (size < 0)
        return fail_system(-errno, "%s: cannot tell the size", file->path);

    file->device.size = (uint64_t)size;
    file->was_empty = size == 0 && !file->is_block;
    probe_direct_io(&file->device);

    /* The kernel writes back whole folios. Large ones, left by a copy or by read-ahead, would
     * multiply each journal write. */
    (void)posix_fadvise(file->buffered_fd, 0, 0, POSIX_FADV_RANDOM);
    (void)posix_fadvise(file->device.ring_fd, 0, 0, POSIX_FADV_RANDOM);
    if (file->device.direct)
        (void)posix_fadvise(file->buffered_fd, 0, 0, POSIX_FADV_DONTNEED);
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
    file->buffered_fd = -1;

    int rc = open_descriptors(file, access);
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
