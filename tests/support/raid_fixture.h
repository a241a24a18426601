/* A test fixture for parity: a cache on an array of simulated devices, with the latest version of
 * each key that it was given. Devices are numbered from 0, and a set of them is a mask. Each call
 * ends the program if it fails. */
#pragma once

#include "base/bytes.h"
#include "flash/format/segment.h"
#include "tests/support/cache.h"
#include "tests/support/fault_machine.h"

enum { ARRAY_KEYS = 200, ARRAY_MAX_KEYS = 8000, ARRAY_NAMES = 70 };

struct array {
    struct simulated *machine;
    weir *cache; /* NULL while closed */
    struct ec_params ec;
    unsigned order[ARRAY_NAMES]; /* the devices that the next open names */
    unsigned count;
    const char *options; /* further ones for the next open */
    uint32_t last_version;
    uint32_t versions[ARRAY_MAX_KEYS]; /* 0: never set */
};

/* The name of a device on the machine. */
const char *array_name(unsigned device);

/* A closed array of devices that are yet to be created, with 16 MiB each. Nothing is rebuilt in the
 * background unless `options` say so. */
struct array *array_new(struct ec_params ec, unsigned devices, const char *options);

/* A new array that is open, with the first ARRAY_KEYS keys on flash. */
struct array *array_filled(struct ec_params ec, unsigned devices, const char *options);

/* A closed array, as `array` would be found if its process were killed now. */
struct array *array_copy(struct array *array);

/* Closes it if need be. */
void array_free(struct array *array);

weir_options *array_options(struct array *array);
void array_open(struct array *array);
void array_close(struct array *array);
void array_reopen(struct array *array);

/* Has the next open name these devices, in ascending order. */
void array_choose(struct array *array, uint64_t devices);

/* Takes devices out of the machine, or puts them back as they were. */
void array_remove(struct array *array, uint64_t devices);
void array_return(struct array *array, uint64_t devices);

/* Puts blank devices in their places. */
void array_replace(struct array *array, uint64_t devices);

void array_set_faults(struct array *array, unsigned device, struct faults faults);

/* Overwrites the keys from `first` to before `end`, and flushes. Most values are small, some span
 * chunks, and one in fifty is split into fragments. They average 9 KiB. */
void array_write(struct array *array, uint64_t first, uint64_t end);

/* Overwrites a third of the first ARRAY_KEYS keys, deletes another third, and flushes. */
void array_churn(struct array *array);

/* Gets every key that was ever set, and counts the misses among those that have a value. Ends the
 * program at an error, or at anything but a key's latest value. */
uint64_t array_misses(struct array *array);

/* Counts misses as array_misses does, for the keys from `first` to before `end`. */
uint64_t array_misses_among(struct array *array, uint64_t first, uint64_t end);

/* The most misses after a kill and the loss of any `losses` of the devices in the mask `among`. */
uint64_t array_worst_misses(struct array *array, uint64_t among, unsigned losses);

/* A statistic of the device at a position, such as "state". */
uint64_t array_device_stat(struct array *array, unsigned position, const char *field);

/* The mask of the first `count` devices. */
static inline uint64_t first_devices(unsigned count)
{
    return count < 64 ? bit(count) - 1 : UINT64_MAX;
}
