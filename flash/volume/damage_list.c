#include "flash/volume/damage_list.h"

#include <stdlib.h>

#include "base/bytes.h"

struct damage_list *damage_list_new(void)
{
    struct damage_list *list = calloc(1, sizeof *list);

    if (list)
        pthread_mutex_init(&list->lock, NULL);
    return list;
}

static bool can_merge(const struct damage *a, const struct damage *b)
{
    return a->sequence == b->sequence && a->chunk == b->chunk && a->sources == b->sources &&
           a->is_unreadable == b->is_unreadable && a->start <= b->end && b->start <= a->end;
}

void damage_list_add(struct damage_list *list, const struct damage *damage)
{
    unsigned at = 0;

    if (pthread_mutex_trylock(&list->lock) != 0)
        return;

    while (at < list->count && !can_merge(&list->entries[at], damage))
        at++;
    if (at < list->count) {
        list->entries[at].start = MIN(list->entries[at].start, damage->start);
        list->entries[at].end = MAX(list->entries[at].end, damage->end);
    } else if (list->count < DAMAGE_LIST_CAPACITY) {
        list->entries[list->count++] = *damage;
    }
    pthread_mutex_unlock(&list->lock);
}

bool damage_list_take(struct damage_list *list, struct damage *damage)
{
    pthread_mutex_lock(&list->lock);
    bool has_one = list->count > 0;
    if (has_one)
        *damage = list->entries[--list->count];
    pthread_mutex_unlock(&list->lock);
    return has_one;
}
