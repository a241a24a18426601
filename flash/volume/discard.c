#include "flash/volume/discard.h"

#include <stdlib.h>

#include "base/error.h"
#include "base/thread.h"
#include "flash/format/segment.h"

enum { WORD_BITS = 64 };

struct member_discards {
    uint64_t *pending; /* a bit for each extent */
    uint32_t pending_count;
    uint32_t next_word; /* where the search for a pending extent goes on */
    uint32_t in_flight; /* an extent, or EXTENT_LOST */
};

struct discarder {
    struct discarder_config config;
    pthread_t thread;
    bool has_thread;

    /* The thread's. */
    struct io_queue *queue;
    struct io ios[MAX_DEVICES];
    uint64_t warned_members;

    pthread_mutex_t lock; /* guards the rest; no other lock is taken under it */
    pthread_cond_t work_arrived;
    pthread_cond_t discard_ended;
    struct member_discards members[MAX_DEVICES];
    bool is_released;
    bool is_stopping;
};

static uint32_t word_count(const struct discarder *discarder, unsigned member)
{
    return discarder->config.layouts[member].extent_count / WORD_BITS + 1;
}

/* The member has a pending extent. */
static uint32_t take_pending(struct discarder *discarder, unsigned member)
{
    struct member_discards *discards = &discarder->members[member];

    while (!discards->pending[discards->next_word])
        discards->next_word = (discards->next_word + 1) % word_count(discarder, member);

    uint64_t *word = &discards->pending[discards->next_word];
    uint32_t index = discards->next_word * WORD_BITS + lowest_bit(*word);
    *word &= *word - 1;
    discards->pending_count--;
    return index;
}

/* A discard is only a hint, so a failed one does not count against the device. */
static void on_discard_done(struct io *io)
{
    struct discarder *discarder = io->context;
    unsigned member = (unsigned)(io - discarder->ios);

    if (io->result < 0 && !io->device->failed && !(discarder->warned_members & bit(member))) {
        discarder->warned_members |= bit(member);
        (void)fail_system(io->result, "%s: cannot discard freed space", io->device->path);
        logger_write(io->device->logger, LOGGER_WARNING, "%s (discard=off stops trying)",
                     error_message());
    }

    pthread_mutex_lock(&discarder->lock);
    discarder->members[member].in_flight = EXTENT_LOST;
    pthread_mutex_unlock(&discarder->lock);
    pthread_cond_broadcast(&discarder->discard_ended);
}

/* Under the lock. Prepares one discard for each member that has any pending, and returns their
 * mask.
 */
static uint64_t choose_discards(struct discarder *discarder)
{
    const struct discarder_config *config = &discarder->config;
    uint64_t chosen = 0;

    for (uint64_t rest = config->member_mask; discarder->is_released && rest; rest &= rest - 1) {
        unsigned member = lowest_bit(rest);
        if (!discarder->members[member].pending_count || !device_is_usable(config->members[member]))
            continue;

        uint32_t index = take_pending(discarder, member);
        discarder->members[member].in_flight = extent_make(member, index);
        discarder->ios[member] = (struct io){.kind = IO_DISCARD,
                                             .device = config->members[member],
                                             .size = config->extent_bytes,
                                             .offset = config->layouts[member].extents_offset +
                                                       (uint64_t)index * config->extent_bytes,
                                             .done = on_discard_done,
                                             .context = discarder};
        chosen |= bit(member);
    }
    return chosen;
}

static void run_discards(struct discarder *discarder, uint64_t members)
{
    for (; members; members &= members - 1)
        (void)io_queue_add(discarder->queue, &discarder->ios[lowest_bit(members)]);
    (void)io_queue_wait(discarder->queue, discarder->ios, MAX_DEVICES);
}

static void *run_discarder(void *argument)
{
    struct discarder *discarder = argument;

    pthread_mutex_lock(&discarder->lock);
    while (!discarder->is_stopping) {
        uint64_t members = choose_discards(discarder);
        if (!members) {
            pthread_cond_wait(&discarder->work_arrived, &discarder->lock);
            continue;
        }

        pthread_mutex_unlock(&discarder->lock);
        run_discards(discarder, members);
        pthread_mutex_lock(&discarder->lock);
    }
    pthread_mutex_unlock(&discarder->lock);
    return NULL;
}

static int start(struct discarder *discarder)
{
    /* A discard is a blocking ioctl. On a helper thread, it can be timed out. */
    struct io_setup setup = *discarder->config.io_setup;
    setup.method = IO_THREADS;

    for (uint64_t rest = discarder->config.member_mask; rest; rest &= rest - 1) {
        struct member_discards *discards = &discarder->members[lowest_bit(rest)];

        discards->in_flight = EXTENT_LOST;
        discards->pending = calloc(word_count(discarder, lowest_bit(rest)), sizeof(uint64_t));
        if (!discards->pending)
            return fail_no_memory();
    }

    int rc = io_queue_new(&setup, count_bits(discarder->config.member_mask), &discarder->queue);
    if (rc == 0)
        rc = thread_start(&discarder->thread, "weir-discard", run_discarder, discarder);
    discarder->has_thread = rc == 0;
    return rc;
}

int discarder_new(const struct discarder_config *config, struct discarder **result)
{
    struct discarder *discarder = calloc(1, sizeof *discarder);
    if (!discarder)
        return fail_no_memory();

    discarder->config = *config;
    pthread_mutex_init(&discarder->lock, NULL);
    pthread_cond_init(&discarder->work_arrived, NULL);
    pthread_cond_init(&discarder->discard_ended, NULL);

    int rc = start(discarder);
    if (rc < 0)
        discarder_free(discarder);
    else
        *result = discarder;
    return rc;
}

static void set_and_wake(struct discarder *discarder, bool *flag)
{
    pthread_mutex_lock(&discarder->lock);
    *flag = true;
    pthread_mutex_unlock(&discarder->lock);
    pthread_cond_signal(&discarder->work_arrived);
}

void discarder_free(struct discarder *discarder)
{
    if (!discarder)
        return;

    if (discarder->has_thread) {
        set_and_wake(discarder, &discarder->is_stopping);
        pthread_join(discarder->thread, NULL);
    }
    io_queue_free(discarder->queue);
    for (unsigned member = 0; member < MAX_DEVICES; member++)
        free(discarder->members[member].pending);
    free(discarder);
}

void discarder_release(struct discarder *discarder)
{
    if (discarder)
        set_and_wake(discarder, &discarder->is_released);
}

/* Returns NULL if the extent's device takes no discards. */
static struct member_discards *discards_of(struct discarder *discarder, uint32_t extent)
{
    if (!discarder || extent == EXTENT_LOST ||
        !(discarder->config.member_mask & bit(extent_member(extent))))
        return NULL;
    return &discarder->members[extent_member(extent)];
}

static void set_pending(struct member_discards *discards, uint32_t extent, bool is_pending)
{
    uint64_t *word = &discards->pending[extent_index(extent) / WORD_BITS];
    uint64_t mask = bit(extent_index(extent) % WORD_BITS);

    discards->pending_count -= (*word & mask) != 0;
    discards->pending_count += is_pending;
    *word = is_pending ? *word | mask : *word & ~mask;
}

void discarder_add(struct discarder *discarder, uint32_t extent)
{
    struct member_discards *discards = discards_of(discarder, extent);
    if (!discards)
        return;

    pthread_mutex_lock(&discarder->lock);
    set_pending(discards, extent, true);
    pthread_mutex_unlock(&discarder->lock);
    pthread_cond_signal(&discarder->work_arrived);
}

void discarder_cancel(struct discarder *discarder, uint32_t extent)
{
    struct member_discards *discards = discards_of(discarder, extent);
    if (!discards)
        return;

    pthread_mutex_lock(&discarder->lock);
    set_pending(discards, extent, false);
    while (discards->in_flight == extent)
        pthread_cond_wait(&discarder->discard_ended, &discarder->lock);
    pthread_mutex_unlock(&discarder->lock);
}
