#include "engine/reclaim/reinsertion.h"

#include <errno.h>

#include "flash/log/readahead.h"

/* One read, for the survivors from `first` to before `end`. */
struct group {
    unsigned first;
    unsigned end;
    bool is_read;
    struct stripe_read read;
};

/* The append happens under the index lock. If the key could be deleted between the check and the
 * append, the copy would reach flash and never get a tombstone. */
static bool append_copy(struct reinsertion *reinsertion, struct log_partition *partition,
                        struct survivor *survivor, const struct record *record)
{
    struct object_map *map = reinsertion->host->object_map;
    const struct victim *victim = reinsertion->victim;
    uint64_t old = object_map_segment_location(map, victim->segment, survivor->record.span);
    struct index_entry entry;

    if (record->kind != RECORD_VALUE || record->hash != survivor->record.hash ||
        log_prepare(partition, victim->stream, record_size(record), 0) < 0)
        return false;

    index_lock(map->index, record->hash);
    bool is_live = object_map_find_record(map, record->hash, old, &entry);
    if (is_live) {
        struct appended copy = log_append(partition, victim->stream, record, BYTES_REINSERTED);

        survivor->object.slot = copy.segment->slot;
        eviction_host_on_reinserted(reinsertion->host, &entry, &survivor->object);
        object_map_move_locked(map, &entry,
                               object_map_segment_location(map, copy.segment, copy.span),
                               survivor->object.hits);
        reinsertion->objects++;
        reinsertion->bytes += copy.span.size;
    }
    index_unlock(map->index, record->hash);
    return is_live;
}

/* A survivor whose size is 0 has been reinserted. */
static void mark_done(struct survivor *survivor)
{
    survivor->record.span.size = 0;
}

static void copy_from_memory(struct reinsertion *reinsertion)
{
    const uint8_t *memory =
        object_map_segment_memory(reinsertion->host->object_map, reinsertion->victim->segment);
    struct log_partition *partition = log_lock(reinsertion->host->log);

    for (unsigned i = 0; i < reinsertion->count; i++) {
        struct survivor *survivor = &reinsertion->survivors[i];
        struct record record = record_parse(memory + survivor->record.span.offset);

        record.hash = survivor->record.hash;
        if (append_copy(reinsertion, partition, survivor, &record))
            mark_done(survivor);
    }
    log_unlock(partition);
}

static void on_group_read(struct stripe_read *read)
{
    CONTAINER_OF(read, struct group, read)->is_read = true;
}

/* Starts a read for the survivor `first` and those that closely follow it. */
static void start_group(struct reinsertion *reinsertion, struct group *group, unsigned first)
{
    struct eviction_host *host = reinsertion->host;
    struct span span = reinsertion->survivors[first].record.span;

    group->first = first;
    for (group->end = first + 1; group->end < reinsertion->count; group->end++) {
        struct span next = reinsertion->survivors[group->end].record.span;

        if (next.offset < span.offset + span.size ||
            next.offset + next.size - span.offset > READAHEAD_BYTES)
            break;
        span.size = next.offset + next.size - span.offset;
    }

    atomic_uint *guard = grace_enter(&host->object_map->env->grace);
    group->is_read = stripe_read_plan(&group->read, log_source(host->log), READ_FOR_SCAN,
                                      reinsertion->victim->segment, span) < 0;
    grace_leave(guard);
    if (!group->is_read)
        stripe_read_start(&group->read, log_queue(host->log), on_group_read);
}

/* A read of the record alone reconstructs damage from parity, which a group's read does not. */
static void copy_damaged(struct reinsertion *reinsertion, struct survivor *survivor)
{
    struct log *log = reinsertion->host->log;
    struct stripe_read read;

    if (log_read(log, reinsertion->victim->segment, survivor->record.span, &read) < 0)
        return;

    struct log_partition *partition = log_lock(log);
    if (append_copy(reinsertion, partition, survivor, &read.record))
        mark_done(survivor);
    log_unlock(partition);
    shared_buffer_release(read.shared);
}

static void copy_group(struct reinsertion *reinsertion, const struct group *group)
{
    const struct secret *secret = &reinsertion->host->object_map->env->secret;
    const struct shared_buffer *bytes = group->read.shared;
    struct log_partition *partition = log_lock(reinsertion->host->log);

    for (unsigned i = group->first; i < group->end; i++) {
        struct survivor *survivor = &reinsertion->survivors[i];
        struct record_position position = {group->read.position.sequence,
                                           survivor->record.span.offset};
        size_t skipped = MIN(position.offset - group->read.position.offset, bytes->size);
        struct record record;

        if (!record_verify(bytes->data + skipped, bytes->size - skipped, secret, position,
                           &record)) {
            log_unlock(partition);
            copy_damaged(reinsertion, survivor);
            partition = log_lock(reinsertion->host->log);
        } else if (append_copy(reinsertion, partition, survivor, &record)) {
            mark_done(survivor);
        }
    }
    log_unlock(partition);
}

static void copy_from_flash(struct reinsertion *reinsertion)
{
    struct group groups[REINSERTION_MAX_READS];
    unsigned max_reads = MAX(reinsertion->max_reads, 1);
    unsigned started = 0;

    for (unsigned next = 0, finished = 0; next < reinsertion->count || finished < started;
         finished++) {
        for (; next < reinsertion->count && started - finished < max_reads; started++) {
            start_group(reinsertion, &groups[started % REINSERTION_MAX_READS], next);
            next = groups[started % REINSERTION_MAX_READS].end;
        }

        struct group *group = &groups[finished % REINSERTION_MAX_READS];
        io_queue_poll(log_queue(reinsertion->host->log), 0);
        while (!group->is_read)
            io_queue_poll(log_queue(reinsertion->host->log), UINT64_MAX);
        if (group->read.result == 0) {
            copy_group(reinsertion, group);
            shared_buffer_release(group->read.shared);
        }
    }
}

unsigned reinsertion_run(struct reinsertion *reinsertion)
{
    unsigned left = 0;

    if (reinsertion->count && reinsertion->host->object_map->table->arena)
        copy_from_memory(reinsertion);
    else
        copy_from_flash(reinsertion);

    for (unsigned i = 0; i < reinsertion->count; i++) {
        if (reinsertion->survivors[i].record.span.size)
            reinsertion->survivors[left++] = reinsertion->survivors[i];
    }
    reinsertion->count = 0;
    return left;
}
