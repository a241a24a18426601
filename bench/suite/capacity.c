/* capacity OPTIONS MILLIONS: the CPU time and memory that so many tiny objects take, on files that
 * may be far larger than the disk. The files stay sparse, because their space is not reserved. */
#include <stdio.h>
#include <sys/statvfs.h>
#include <time.h>
#include <unistd.h>

#include "bench/suite/support/probe.h"
#include "tests/support/cache.h"

enum { ABSENT_KEYS = 10000000 };

/* NOLINTBEGIN(bugprone-reserved-identifier) */
int __real_fstatvfs(int fd, struct statvfs *disk);

int __wrap_fstatvfs(int fd, struct statvfs *disk)
{
    int rc = __real_fstatvfs(fd, disk);

    disk->f_bfree = disk->f_blocks = bit(45);
    return rc;
}

int __wrap_posix_fallocate(int fd, off_t offset, off_t size)
{
    return ftruncate(fd, offset + size);
}
/* NOLINTEND(bugprone-reserved-identifier) */

/* Returns the CPU time of all threads since the last call. */
static double cpu_seconds(void)
{
    static double last;
    struct timespec now;

    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &now);
    double seconds = (double)now.tv_sec + (double)now.tv_nsec * 1e-9 - last;
    last += seconds;
    return seconds;
}

int main(int argument_count, char **arguments)
{
    require(argument_count == 3);

    uint64_t keys = strtoull(arguments[2], NULL, 10) * 1000000;
    weir *cache = cache_open(cache_options("%s", arguments[1]));
    figure("create_seconds", cpu_seconds());

    for (uint64_t key = 0; key < keys; key++)
        require(weir_set(cache, &key, sizeof key, &key, sizeof key, 0) == 0);
    require(weir_flush(cache) == 0);
    figure("set_ns", cpu_seconds() * 1e9 / (double)keys);

    uint64_t objects = cache_stat(cache, "objects");
    figure("displaced_per_million", (double)(keys - objects) * 1e6 / (double)keys);
    figure("bytes",
           (double)(cache_stat(cache, "index_bytes") + cache_stat(cache, "admission_bytes")) /
               (double)objects);

    for (uint64_t key = keys; key < keys + ABSENT_KEYS; key++)
        require(cache_delete(cache, key) == 0);
    figure("removed_per_million",
           (double)(objects - cache_stat(cache, "objects")) * 1e6 / ABSENT_KEYS);

    objects = cache_stat(cache, "objects");
    require(weir_close(cache) == 0);
    (void)cpu_seconds();
    cache = cache_open(cache_options("%s", arguments[1]));
    figure("reopen_ns", cpu_seconds() * 1e9 / (double)keys);
    require(cache_stat(cache, "objects") == objects);
    return weir_close(cache) != 0;
}
