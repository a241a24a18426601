#include "tests/support/fault_machine.h"

#include <unistd.h>

#include "base/bytes.h"
#include "engine/config/options.h"
#include "flash/volume/failure_marker.h"
#include "tests/support/fault_device.h"
#include "tests/support/fault_ring.h"
#include "tests/support/require.h"

struct simulated *simulated_new(void)
{
    struct simulated *machine = calloc(1, sizeof *machine);

    require(machine);
    machine->lock = (pthread_mutex_t)PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
    pthread_cond_init(&machine->faults_changed, NULL);
    machine->boot_id = 1;
    return machine;
}

void simulated_free(struct simulated *machine)
{
    if (!machine)
        return;

    require(!machine->plan.outcome);
    while (simulated_traffic(machine, NULL).stalled)
        usleep(100);

    for (unsigned i = 0; i < machine->disk_count; i++) {
        disk_image_clear(&machine->disks[i]->disk_image);
        disk_image_clear(&machine->disks[i]->saved);
        free(machine->disks[i]);
    }
    while (machine->handles) {
        struct handle *handle = machine->handles;

        machine->handles = handle->next;
        simulated_ring_detach(&handle->device);
        free(handle);
    }
    free(machine);
}

weir_options *simulated_attach(struct simulated *machine, weir_options *options)
{
    options->io = simulated_uses_ring() ? IO_CHOICE_URING : IO_CHOICE_SYNC;
    options->discard = options->discard == DISCARD_ON ? DISCARD_ON : DISCARD_OFF;
    options->open_device = open_disk;
    options->opener_context = machine;
    options->boot_id = machine->boot_id;
    return options;
}

static struct disk_image disk_image_after(const struct disk *disk, struct transfer transfer,
                                          enum crash crash, struct random *random)
{
    struct disk_image disk_image = disk_image_copy(&disk->disk_image);

    if (transfer.disk == disk && crash == CRASH_KILL) {
        uint64_t end = transfer.offset + random_below(random, transfer.size + PAGE_BYTES);
        transfer.size =
            clamp(align_down(end, PAGE_BYTES), transfer.offset, transfer.offset + transfer.size) -
            transfer.offset;
    }
    if (transfer.disk == disk)
        disk_image_write(&disk_image, transfer.data, transfer.size, transfer.offset);
    if (crash != CRASH_KILL)
        disk_image_cut_power(&disk_image, crash, random);
    return disk_image;
}

struct simulated *simulated_crash(struct simulated *machine, enum crash crash, uint64_t seed)
{
    struct simulated *restarted = simulated_new();
    struct random random = {seed};

    lock(machine);
    restarted->boot_id = machine->boot_id + (crash != CRASH_KILL);
    for (unsigned i = 0; i < machine->disk_count; i++) {
        const struct disk *disk = machine->disks[i];
        struct disk *copy = lock_disk(restarted, disk->name);

        copy->disk_image = disk_image_after(disk, machine->under_way, crash, &random);
        copy->saved = disk_image_copy(&disk->saved);
        copy->removed = disk->removed;
        unlock(restarted);
    }
    unlock(machine);
    return restarted;
}

uint64_t simulated_steps(struct simulated *machine)
{
    lock(machine);
    uint64_t steps = machine->steps;
    unlock(machine);
    return steps;
}

void simulated_watch(struct simulated *machine, void (*watch)(void *context), void *context)
{
    lock(machine);
    machine->watch = watch;
    machine->watch_context = context;
    unlock(machine);
}

void simulated_plan_crash(struct simulated *machine, uint64_t step, enum crash crash, uint64_t seed)
{
    lock(machine);
    require(!machine->plan.outcome);
    machine->plan = (struct plan){machine->steps + step + 1, crash, seed, NULL};
    unlock(machine);
}

struct simulated *simulated_take_crash(struct simulated *machine)
{
    lock(machine);
    struct simulated *outcome = machine->plan.outcome;
    machine->plan = (struct plan){0};
    unlock(machine);
    return outcome;
}

void simulated_set_faults(struct simulated *machine, const char *name, struct faults faults)
{
    struct disk *disk = lock_disk(machine, name);

    disk->faults = faults;
    disk->suspect_calls = 0;
    pthread_cond_broadcast(&machine->faults_changed);
    unlock(machine);
}

void simulated_remove(struct simulated *machine, const char *name)
{
    lock_disk(machine, name)->removed = true;
    unlock(machine);
}

void simulated_return(struct simulated *machine, const char *name)
{
    lock_disk(machine, name)->removed = false;
    unlock(machine);
}

bool simulated_remove_marker(struct simulated *machine, const char *name)
{
    uint8_t page[SUPERBLOCK_BYTES];
    struct superblock superblock;

    simulated_peek(machine, name, page, sizeof page, 0);
    return superblock_decode(page, &superblock) == SUPERBLOCK_VALID &&
           failure_marker_remove(&superblock);
}

uint64_t simulated_size(struct simulated *machine, const char *name)
{
    uint64_t size = lock_disk(machine, name)->disk_image.size;

    unlock(machine);
    return size;
}

void simulated_blank(struct simulated *machine, const char *name, uint64_t size)
{
    struct disk_image *disk_image = &lock_disk(machine, name)->disk_image;

    size = size ? size : disk_image->size;
    disk_image_clear(disk_image);
    disk_image_grow(disk_image, size);
    unlock(machine);
}

void simulated_enlarge(struct simulated *machine, const char *name, uint64_t size)
{
    disk_image_grow(&lock_disk(machine, name)->disk_image, size);
    unlock(machine);
}

static void overwrite(struct disk_image *disk_image, const struct disk_image *source)
{
    disk_image_clear(disk_image);
    *disk_image = disk_image_copy(source);
    disk_image_sync(disk_image);
}

void simulated_save(struct simulated *machine, const char *name)
{
    struct disk *disk = lock_disk(machine, name);

    overwrite(&disk->saved, &disk->disk_image);
    unlock(machine);
}

void simulated_restore(struct simulated *machine, const char *name)
{
    struct disk *disk = lock_disk(machine, name);

    overwrite(&disk->disk_image, &disk->saved);
    unlock(machine);
}

void simulated_peek(struct simulated *machine, const char *name, void *buffer, size_t size,
                    uint64_t offset)
{
    struct disk_image *disk_image = &lock_disk(machine, name)->disk_image;

    require(offset + size <= disk_image->size);
    disk_image_read(disk_image, buffer, size, offset);
    unlock(machine);
}

void simulated_poke(struct simulated *machine, const char *name, const void *data, size_t size,
                    uint64_t offset)
{
    struct disk_image *disk_image = &lock_disk(machine, name)->disk_image;

    require(offset + size <= disk_image->size);
    disk_image_write(disk_image, data, size, offset);
    disk_image_sync(disk_image);
    unlock(machine);
}

void simulated_flip(struct simulated *machine, const char *name, uint64_t offset, size_t size)
{
    disk_image_flip(&lock_disk(machine, name)->disk_image, offset, size);
    unlock(machine);
}

struct device_traffic simulated_traffic(struct simulated *machine, const char *name)
{
    struct device_traffic sum = {0};

    lock(machine);
    for (unsigned i = 0; i < machine->disk_count; i++) {
        const struct device_traffic *traffic = &machine->disks[i]->traffic;
        if (name && strcmp(name, machine->disks[i]->name) != 0)
            continue;

        sum.reads += traffic->reads;
        sum.bytes_read += traffic->bytes_read;
        sum.writes += traffic->writes;
        sum.bytes_written += traffic->bytes_written;
        sum.buffered_writes += traffic->buffered_writes;
        sum.syncs += traffic->syncs;
        sum.discards += traffic->discards;
        sum.errors += traffic->errors;
        sum.stalled += traffic->stalled;
    }
    unlock(machine);
    return sum;
}
