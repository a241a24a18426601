/* restart LIBRARY FILE MILLIONS OPTIONS: fills a cache with so many million small objects,
 * overwrites one in ten, kills the process, and times the next open, which is also given OPTIONS.
 * LIBRARY is a libweir.so. */
#include <errno.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bench/suite/support/library.h"
#include "bench/suite/support/probe.h"

enum { VALUE_BYTES = 16, MIB_PER_MILLION = 70, OVERWRITE_RARITY = 10, SAMPLED_KEYS = 1000 };

static struct library library;

static weir *open_cache(const char *path, unsigned long millions, const char *options)
{
    return library_open(
        &library, "devices=%s device_size=%luM memory=%luM objects=%lu admission=all %s", path,
        MIB_PER_MILLION * millions, 64 + 16 * millions, 1050000 * millions, options);
}

static void set_key(weir *cache, uint64_t key)
{
    require(library.set(cache, &key, sizeof key, probe_value(), VALUE_BYTES, 0) == 0);
}

static _Noreturn void fill_and_die(const char *path, unsigned long millions)
{
    weir *cache = open_cache(path, millions, "dram_fifo=8M format=force");

    for (uint64_t key = 0; key < millions * 1000000; key++)
        set_key(cache, key);
    for (uint64_t key = 0; key < millions * 1000000; key += OVERWRITE_RARITY)
        set_key(cache, key);

    /* Or the open would be timed while a virtual disk flushes gigabytes. */
    require(library.sync(cache) == 0);
    raise(SIGKILL);
    abort();
}

/* Asks for keys from all over the cache until one hits. */
static void await_hit(weir *cache, uint64_t keys)
{
    struct random random = {1};
    weir_item *item = NULL;

    for (uint64_t gets = 1; !item; gets++) {
        uint64_t key = random_below(&random, keys);
        int rc = library.get(cache, &key, sizeof key, &item);

        require(rc == 0 || rc == -ENOENT);
        if (gets % SAMPLED_KEYS == 0)
            usleep(1000);
    }
    library.item_release(item);
}

int main(int argument_count, char **arguments)
{
    int status = 0;

    require(argument_count == 5);
    library = library_load(arguments[1]);
    unsigned long millions = strtoul(arguments[3], NULL, 10);
    require(millions > 0);

    pid_t child = fork();
    if (child == 0)
        fill_and_die(arguments[2], millions);
    require(waitpid(child, &status, 0) == child && WIFSIGNALED(status) &&
            WTERMSIG(status) == SIGKILL);

    uint64_t start_ns = monotonic_ns();
    weir *cache = open_cache(arguments[2], millions, arguments[4]);
    await_hit(cache, millions * 1000000);
    figure("first_hit_seconds", seconds_since(start_ns));

    /* 0.1.0 has no such statistic. */
    for (uint64_t is_recovering = 0;
         library.stat(cache, "recovering", &is_recovering) == 0 && is_recovering;)
        usleep(2000);
    double seconds = seconds_since(start_ns);
    double objects = (double)library_stat(&library, cache, "recovered_objects");

    figure("seconds", seconds);
    figure("objects_per_second", objects / seconds);
    require(objects > 0.8e6 * (double)millions);
    require(library.close(cache) == 0);
    return unlink(arguments[2]) != 0;
}
