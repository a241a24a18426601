#include "flash/witness.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/bytes.h"

struct witness_name {
    char text[40];
};

static struct witness_name name_of(const struct superblock *superblock, unsigned member)
{
    struct witness_name name;

    (void)snprintf(name.text, sizeof name.text, "/weir-failed-%016" PRIx64 "-%u",
                   superblock_open_nonce(superblock), member);
    return name;
}

/* Returns the members whose witness could be opened. */
static uint64_t reach(const struct superblock *superblock, uint64_t members, int flags)
{
    uint64_t reached = 0;

    for (; members; members &= members - 1) {
        int fd = shm_open(name_of(superblock, lowest_bit(members)).text, O_RDONLY | flags, 0444);
        if (fd >= 0) {
            close(fd);
            reached |= bit(lowest_bit(members));
        }
    }
    return reached;
}

bool witness_leave(const struct superblock *superblock, uint64_t members)
{
    return reach(superblock, members, O_CREAT) == members;
}

uint64_t witness_failures(const struct superblock *superblock)
{
    return reach(superblock, superblock_members(superblock, MEMBER_ACTIVE), 0);
}

bool witness_remove(const struct superblock *superblock)
{
    bool removed = false;

    for (unsigned member = 0; member < MAX_DEVICES; member++)
        removed |= superblock->members[member].state != MEMBER_NONE &&
                   shm_unlink(name_of(superblock, member).text) == 0;
    return removed;
}
