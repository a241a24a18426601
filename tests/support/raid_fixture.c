#include "tests/support/raid_fixture.h"

#include <pthread.h>

#include "tests/support/require.h"

#define DELETED UINT32_MAX

static char names[ARRAY_NAMES][4];

static void make_names(void)
{
    for (unsigned device = 0; device < ARRAY_NAMES; device++)
        snprintf(names[device], sizeof names[device], "d%u", device);
}

const char *array_name(unsigned device)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, make_names);
    return names[device];
}

struct array *array_new(struct ec_params ec, unsigned devices, const char *options)
{
    struct array *array = calloc(1, sizeof *array);

    require(array);
    array->machine = simulated_new();
    array->ec = ec;
    array->options = options;
    array_choose(array, first_devices(devices));
    return array;
}

struct array *array_filled(struct ec_params ec, unsigned devices, const char *options)
{
    struct array *array = array_new(ec, devices, options);

    array_open(array);
    array_write(array, 0, ARRAY_KEYS);
    return array;
}

struct array *array_copy(struct array *array)
{
    struct array *copy = malloc(sizeof *copy);

    require(copy);
    *copy = *array;
    copy->machine = simulated_crash(array->machine, CRASH_KILL, 0);
    copy->cache = NULL;
    return copy;
}

static void remove_marker(struct array *array, unsigned device)
{
    if (simulated_size(array->machine, array_name(device)))
        (void)simulated_remove_marker(array->machine, array_name(device));
}

void array_free(struct array *array)
{
    (void)weir_close(array->cache);
    for (unsigned i = 0; i < array->count; i++)
        remove_marker(array, array->order[i]);
    simulated_free(array->machine);
    free(array);
}

weir_options *array_options(struct array *array)
{
    char list[sizeof names];
    int length = 0;

    for (unsigned i = 0; i < array->count; i++)
        length += sprintf(list + length, "%s%s", i ? "," : "", array_name(array->order[i]));

    /* So small a FIFO leaves nearly every hit to the devices. */
    return simulated_attach(
        array->machine,
        cache_options("devices=%s stripe=%u parity=%u device_size=16M memory=%uM objects=20000 "
                      "dram_fifo=4k admission=all rebuild_rate=0 %s",
                      list, array->ec.data, array->ec.parity, 2 + ec_width(array->ec) / 2,
                      array->options));
}

void array_open(struct array *array)
{
    array->cache = cache_open(array_options(array));
}

void array_close(struct array *array)
{
    require(weir_close(array->cache) == 0);
    array->cache = NULL;
}

void array_reopen(struct array *array)
{
    array_close(array);
    array_open(array);
}

void array_choose(struct array *array, uint64_t devices)
{
    for (array->count = 0; devices; devices &= devices - 1)
        array->order[array->count++] = lowest_bit(devices);
}

void array_remove(struct array *array, uint64_t devices)
{
    for (; devices; devices &= devices - 1)
        simulated_remove(array->machine, array_name(lowest_bit(devices)));
}

void array_return(struct array *array, uint64_t devices)
{
    for (; devices; devices &= devices - 1)
        simulated_return(array->machine, array_name(lowest_bit(devices)));
}

void array_replace(struct array *array, uint64_t devices)
{
    array_return(array, devices);
    for (; devices; devices &= devices - 1) {
        remove_marker(array, lowest_bit(devices));
        simulated_blank(array->machine, array_name(lowest_bit(devices)), 0);
    }
}

void array_set_faults(struct array *array, unsigned device, struct faults faults)
{
    simulated_set_faults(array->machine, array_name(device), faults);
}

static void put(struct array *array, uint64_t key)
{
    size_t size = key % 50 == 25 ? 280000 : key % 10 == 3 ? 20000 : 100 + key * 37 % 3000;

    array->versions[key] = ++array->last_version;
    cache_put_range(array->cache, key, key + 1, array->versions[key], size, 0);
}

void array_write(struct array *array, uint64_t first, uint64_t end)
{
    require(end <= ARRAY_MAX_KEYS);
    for (uint64_t key = first; key < end; key++)
        put(array, key);
    require(weir_flush(array->cache) == 0);
}

void array_churn(struct array *array)
{
    for (uint64_t key = 0; key < ARRAY_KEYS; key++) {
        if (key % 3 == 1) {
            put(array, key);
        } else if (key % 3 == 2) {
            array->versions[key] = DELETED;
            require(cache_delete(array->cache, key) == 0);
        }
    }
    require(weir_flush(array->cache) == 0);
}

uint64_t array_misses_among(struct array *array, uint64_t first, uint64_t end)
{
    uint64_t misses = 0;

    for (uint64_t key = first; key < end; key++) {
        uint32_t version = array->versions[key];

        if (version && !cache_count_hits(array->cache, key, key + 1, version))
            misses += version != DELETED;
    }
    return misses;
}

uint64_t array_misses(struct array *array)
{
    return array_misses_among(array, 0, ARRAY_MAX_KEYS);
}

uint64_t array_worst_misses(struct array *array, uint64_t among, unsigned losses)
{
    uint64_t worst = 0;

    require(count_bits(among) >= losses && count_bits(among) < 16);
    for (uint64_t lost = among; lost; lost = (lost - 1) & among) {
        if (count_bits(lost) != losses)
            continue;

        struct array *copy = array_copy(array);
        array_remove(copy, lost);
        array_open(copy);
        uint64_t misses = array_misses(copy);
        worst = MAX(worst, misses);
        array_free(copy);
    }
    return worst;
}

uint64_t array_device_stat(struct array *array, unsigned position, const char *field)
{
    char name[64];

    snprintf(name, sizeof name, "device.%u.%s", position, field);
    return cache_stat(array->cache, name);
}
