#include "tools/lib/thread_group.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/error.h"

struct group_thread {
    struct thread_group *group;
    pthread_t id;
    int result;
    char message[ERROR_MESSAGE_BYTES];
};

static void *run_thread(void *argument)
{
    struct group_thread *thread = argument;
    struct thread_group *group = thread->group;

    (void)pthread_setname_np(pthread_self(), group->name);
    thread->result = group->run(group->context, (size_t)(thread - group->threads));
    if (thread->result < 0)
        (void)snprintf(thread->message, sizeof thread->message, "%s", error_message());
    atomic_fetch_add(&group->finished, 1);
    return NULL;
}

int thread_group_start(struct thread_group *group, size_t count)
{
    if (count && !(group->threads = calloc(count, sizeof *group->threads)))
        return fail_no_memory();

    for (; group->started < count; group->started++) {
        struct group_thread *thread = &group->threads[group->started];

        thread->group = group;
        int error = pthread_create(&thread->id, NULL, run_thread, thread);
        if (error)
            return fail_system(-error, "cannot start thread %zu", group->started + 1);
    }
    return 0;
}

bool thread_group_is_running(const struct thread_group *group)
{
    return atomic_load(&group->finished) < group->started;
}

int thread_group_join(struct thread_group *group, size_t *failed_index)
{
    int rc = 0;

    for (size_t i = 0; i < group->started; i++) {
        const struct group_thread *thread = &group->threads[i];

        pthread_join(thread->id, NULL);
        if (rc < 0 || thread->result >= 0)
            continue;
        rc = fail(thread->result, "%s", thread->message);
        if (failed_index)
            *failed_index = i;
    }
    free(group->threads);
    group->threads = NULL;
    group->started = 0;
    atomic_store(&group->finished, 0);
    return rc;
}
