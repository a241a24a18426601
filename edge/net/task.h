/* A callback that waits in a list until an event loop runs it. It starts as {.run = ...}. */
#pragma once

#include <stddef.h>
#include <sys/queue.h>

struct task {
    void (*run)(struct task *task);
    TAILQ_ENTRY(task) entry;
    struct task_list *list; /* the list that it waits in, or NULL */
};

TAILQ_HEAD(task_list, task);

/* Does nothing to a task that already waits. */
static inline void task_enqueue(struct task_list *list, struct task *task)
{
    if (!task->list) {
        task->list = list;
        TAILQ_INSERT_TAIL(list, task, entry);
    }
}

static inline void task_cancel(struct task *task)
{
    if (task->list)
        TAILQ_REMOVE(task->list, task, entry);
    task->list = NULL;
}
