#include "tests/support/fault_device.h"

#include <unistd.h>

#include "base/bytes.h"
#include "base/error.h"
#include "tests/support/fault_ring.h"
#include "tests/support/require.h"

enum { READ_ALIGNMENT = 512 };

struct disk *lock_disk(struct simulated *machine, const char *name)
{
    lock(machine);
    for (unsigned i = 0; i < machine->disk_count; i++) {
        if (strcmp(machine->disks[i]->name, name) == 0)
            return machine->disks[i];
    }

    struct disk *disk = calloc(1, sizeof *disk);
    require(disk && machine->disk_count < MAX_DISKS && strlen(name) < NAME_BYTES);
    memcpy(disk->name, name, strlen(name) + 1);
    return machine->disks[machine->disk_count++] = disk;
}

static _Thread_local struct device_traffic traffic_of_thread;

struct device_traffic simulated_thread_traffic(void)
{
    return traffic_of_thread;
}

static struct handle *handle_of(struct device *device)
{
    return CONTAINER_OF(device, struct handle, device);
}

static bool touches(const struct faults *faults, unsigned call, size_t size, uint64_t offset)
{
    return !faults->size || call == ON_SYNC ||
           (offset < faults->offset + faults->size && faults->offset < offset + size);
}

static bool fails(struct disk *disk, unsigned call, size_t size, uint64_t offset)
{
    const struct faults *faults = &disk->faults;

    if (disk->removed || !(faults->failing & call) || !touches(faults, call, size, offset))
        return disk->removed;

    uint64_t number = ++disk->suspect_calls;
    return number > faults->after && (!faults->times || number <= faults->after + faults->times) &&
           number % MAX(faults->every, 1) == 0;
}

/* Takes the lock. Returns how many bytes the call moves, or its error. */
static ssize_t begin_call(struct handle *handle, unsigned call, size_t size, uint64_t offset)
{
    struct disk *disk = handle->disk;

    lock(handle->machine);
    disk->traffic.stalled++;
    while ((disk->faults.stalling & call) && touches(&disk->faults, call, size, offset))
        pthread_cond_wait(&handle->machine->faults_changed, &handle->machine->lock);
    disk->traffic.stalled--;

    if (fails(disk, call, size, offset)) {
        disk->traffic.errors++;
        return disk->faults.error && !disk->removed ? disk->faults.error : -EIO;
    }
    if (disk->faults.transfer_bytes)
        size = MIN(size, disk->faults.transfer_bytes);
    return offset < disk->disk_image.size ? (ssize_t)MIN(size, disk->disk_image.size - offset) : 0;
}

static void take_step(struct simulated *machine, struct transfer transfer)
{
    struct plan *plan = &machine->plan;

    machine->under_way = transfer;
    if (++machine->steps == plan->step)
        plan->outcome = simulated_crash(machine, plan->crash, plan->seed);
    if (machine->watch)
        machine->watch(machine->watch_context);
    machine->under_way = (struct transfer){0};
}

static ssize_t disk_read(struct device *device, void *buffer, size_t size, uint64_t offset)
{
    struct handle *handle = handle_of(device);
    struct disk *disk = handle->disk;

    require((size | offset | (uintptr_t)buffer) % READ_ALIGNMENT == 0);
    ssize_t moved = begin_call(handle, ON_READ, size, offset);
    uint32_t latency_us = disk->faults.read_latency_us;

    disk->traffic.reads++;
    traffic_of_thread.reads++;
    if (moved > 0) {
        disk_image_read(&disk->disk_image, buffer, (size_t)moved, offset);
        disk->traffic.bytes_read += (uint64_t)moved;
    }
    unlock(handle->machine);

    if (latency_us)
        usleep(latency_us);
    return moved;
}

static ssize_t write_disk(struct handle *handle, struct transfer transfer, bool direct)
{
    struct disk *disk = handle->disk;
    ssize_t moved = begin_call(handle, ON_WRITE, transfer.size, transfer.offset);

    require(transfer.offset + transfer.size <= disk->disk_image.size);
    *(direct ? &disk->traffic.writes : &disk->traffic.buffered_writes) += 1;
    if (moved > 0) {
        transfer.size = (size_t)moved;
        take_step(handle->machine, transfer);
        disk_image_write(&disk->disk_image, transfer.data, transfer.size, transfer.offset);
        disk->traffic.bytes_written += direct ? transfer.size : 0;
    }
    unlock(handle->machine);
    return moved;
}

static ssize_t disk_write(struct device *device, const void *data, size_t size, uint64_t offset)
{
    struct handle *handle = handle_of(device);

    require((size | offset | (uintptr_t)data) % READ_ALIGNMENT == 0);
    return write_disk(handle, (struct transfer){handle->disk, data, size, offset}, true);
}

static ssize_t disk_write_buffered(struct device *device, const void *data, size_t size,
                                   uint64_t offset)
{
    struct handle *handle = handle_of(device);
    return write_disk(handle, (struct transfer){handle->disk, data, size, offset}, false);
}

static ssize_t disk_discard(struct device *device, size_t size, uint64_t offset)
{
    static const uint8_t zeros[PAGE_BYTES];
    struct handle *handle = handle_of(device);
    ssize_t rc = begin_call(handle, ON_DISCARD, size, offset);

    handle->disk->traffic.discards++;
    for (size_t done = 0; rc >= 0 && done < size; done += PAGE_BYTES)
        disk_image_write(&handle->disk->disk_image, zeros, PAGE_BYTES, offset + done);
    unlock(handle->machine);
    return rc < 0 ? rc : (ssize_t)size;
}

static int disk_sync(struct device *device)
{
    struct handle *handle = handle_of(device);
    int rc = (int)begin_call(handle, ON_SYNC, 0, 0);

    handle->disk->traffic.syncs++;
    traffic_of_thread.syncs++;
    if (rc == 0) {
        take_step(handle->machine, (struct transfer){0});
        disk_image_sync(&handle->disk->disk_image);
    }
    unlock(handle->machine);
    return rc;
}

static int disk_reserve(struct device *device, uint64_t size)
{
    struct handle *handle = handle_of(device);

    lock(handle->machine);
    disk_image_grow(&handle->disk->disk_image, size);
    device->size = handle->disk->disk_image.size;
    unlock(handle->machine);
    return 0;
}

static void disk_close(struct device *device, bool undo)
{
    struct handle *handle = handle_of(device);

    lock(handle->machine);
    simulated_ring_detach(device);
    if (undo && handle->created)
        disk_image_clear(&handle->disk->disk_image);
    if (handle->holds_lock)
        handle->disk->locked = false;
    unlock(handle->machine);
}

static const struct device_driver disk_driver = {
    .read = disk_read,
    .write = disk_write,
    .write_buffered = disk_write_buffered,
    .discard = disk_discard,
    .sync = disk_sync,
    .reserve = disk_reserve,
    .close = disk_close,
};

static int check_access(const struct disk *disk, enum device_access access)
{
    if (disk->removed || (access != DEVICE_CREATE && !disk->disk_image.size))
        return fail(-ENOENT, "%s: no such device", disk->name);
    if (access == DEVICE_CREATE && disk->disk_image.size)
        return fail(-EINVAL, "%s: exists already", disk->name);
    if (access != DEVICE_PEEK && disk->locked)
        return fail(-EBUSY, "%s: is open in another cache", disk->name);
    return 0;
}

/* Handles last as long as the machine, because a cache never closes a device that has hung. */
int open_disk(void *context, const char *path, enum device_access access, struct device **device)
{
    struct simulated *machine = context;
    struct disk *disk = lock_disk(machine, path);

    int rc = check_access(disk, access);
    if (rc == 0) {
        struct handle *handle = malloc(sizeof *handle);

        require(handle);
        *handle = (struct handle){.device = {.driver = &disk_driver,
                                             .ring_fd = -1,
                                             .size = disk->disk_image.size,
                                             .read_alignment = READ_ALIGNMENT,
                                             .direct = true,
                                             .takes_discards = true},
                                  .machine = machine,
                                  .disk = disk,
                                  .created = access == DEVICE_CREATE,
                                  .holds_lock = access == DEVICE_CREATE || access == DEVICE_WRITE,
                                  .next = machine->handles};
        simulated_ring_attach(&handle->device);
        machine->handles = handle;
        disk->locked |= handle->holds_lock;
        *device = &handle->device;
    }
    unlock(machine);
    return rc;
}
