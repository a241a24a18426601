/* The device driver of a simulated machine, and the state that it shares with fault_machine.c. */
#pragma once

#include <pthread.h>

#include "flash/io/device.h"
#include "tests/support/fault_machine.h"

enum { NAME_BYTES = 64, MAX_DISKS = 2 * MAX_DEVICES };

struct disk {
    char name[NAME_BYTES];
    struct disk_image disk_image; /* a size of 0 means that there is no such file */
    struct disk_image saved;
    struct faults faults;
    uint64_t suspect_calls;
    bool removed;
    bool locked;
    struct device_traffic traffic;
};

struct transfer {
    struct disk *disk;
    const void *data;
    size_t size;
    uint64_t offset;
};

struct plan {
    uint64_t step; /* counted from 1; 0 for none */
    enum crash crash;
    uint64_t seed;
    struct simulated *outcome;
};

struct simulated {
    pthread_mutex_t lock; /* guards all; recursive, for the watch */
    pthread_cond_t faults_changed;
    uint64_t boot_id;
    uint64_t steps;
    struct transfer under_way;
    struct plan plan;
    void (*watch)(void *context);
    void *watch_context;
    struct handle *handles;
    unsigned disk_count;
    struct disk *disks[MAX_DISKS];
};

struct handle {
    struct device device;
    struct simulated *machine;
    struct disk *disk;
    bool created;
    bool holds_lock;
    struct handle *next;
};

static inline void lock(struct simulated *machine)
{
    pthread_mutex_lock(&machine->lock);
}

static inline void unlock(struct simulated *machine)
{
    pthread_mutex_unlock(&machine->lock);
}

/* Takes the machine's lock, and finds or adds the disk. */
struct disk *lock_disk(struct simulated *machine, const char *name);

device_opener open_disk;
