#include "flash/witness.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

struct witness_name {
    char text[40];
};

static struct witness_name name_of(const struct superblock *superblock)
{
    struct witness_name name;

    (void)snprintf(name.text, sizeof name.text, "/weir-failed-%016" PRIx64,
                   superblock_open_nonce(superblock));
    return name;
}

static bool reach(const struct superblock *superblock, int flags)
{
    int fd = shm_open(name_of(superblock).text, O_RDONLY | flags, 0444);
    if (fd >= 0)
        close(fd);
    return fd >= 0;
}

bool witness_leave(const struct superblock *superblock)
{
    return reach(superblock, O_CREAT);
}

bool witness_exists(const struct superblock *superblock)
{
    return reach(superblock, 0);
}

bool witness_remove(const struct superblock *superblock)
{
    return shm_unlink(name_of(superblock).text) == 0;
}
