/* recovery FILE MILLIONS: the time and reads to reopen, after kill -9, a full device of so many
 * million 1 KiB objects, of which one in ten has been deleted. */
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bench/suite/support/probe.h"

enum { VALUE_BYTES = 1024, MIB_PER_MILLION = 1060, UNSYNCED_OBJECTS = 50000 };

static weir *open_cache(const char *path, unsigned long millions)
{
    return cache_open(cache_options(
        "devices=%s device_size=%luM memory=%luM objects=%lu000000 admission=all dram_fifo=16M",
        path, MIB_PER_MILLION * millions, 32 + 10 * millions, millions));
}

static _Noreturn void fill_and_die(const char *path, unsigned long millions)
{
    weir *cache = open_cache(path, millions);

    probe_sets(cache, 0, millions * 1000000 - UNSYNCED_OBJECTS, VALUE_BYTES, 1);

    /* Or the open would be timed while a virtual disk flushes gigabytes that no drive could hold.
     */
    require(weir_sync(cache) == 0);
    probe_sets(cache, millions * 1000000 - UNSYNCED_OBJECTS, millions * 1000000, VALUE_BYTES, 1);
    for (uint64_t key = 0; key < millions * 1000000; key += 10)
        require(cache_delete(cache, key) == 0);
    raise(SIGKILL);
    abort();
}

int main(int argument_count, char **arguments)
{
    int status = 0;

    require(argument_count == 3);
    unsigned long millions = strtoul(arguments[2], NULL, 10);
    pid_t child = fork();
    if (child == 0)
        fill_and_die(arguments[1], millions);
    require(waitpid(child, &status, 0) == child && WIFSIGNALED(status) &&
            WTERMSIG(status) == SIGKILL);

    uint64_t start_ns = monotonic_ns();
    weir *cache = open_cache(arguments[1], millions);
    double objects = (double)cache_stat(cache, "recovered_objects");

    figure("seconds", seconds_since(start_ns));
    figure("objects_per_second", objects / seconds_since(start_ns));
    figure("read_percent", 100 * (double)cache_stat(cache, "upkeep_bytes_read") /
                               (double)cache_stat(cache, "device_bytes"));
    require(objects > 0.88e6 * (double)millions);
    require(weir_close(cache) == 0);
    return unlink(arguments[1]) != 0;
}
