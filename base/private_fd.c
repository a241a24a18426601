#include "base/private_fd.h"

#include <pthread.h>
#include <unistd.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* guards the list */
static struct private_fd *first;

void private_fds_lock(void)
{
    pthread_mutex_lock(&lock);
}

void private_fds_unlock(void)
{
    pthread_mutex_unlock(&lock);
}

void private_fd_add(struct private_fd *entry, int fd)
{
    *entry = (struct private_fd){.fd = fd, .next = first};
    first = entry;
}

void private_fd_remove(struct private_fd *entry)
{
    struct private_fd **link = &first;

    while (*link && *link != entry)
        link = &(*link)->next;
    if (*link)
        *link = entry->next;
}

void private_fds_close_in_child(void)
{
    for (; first; first = first->next)
        close(first->fd);
    private_fds_unlock();
}
