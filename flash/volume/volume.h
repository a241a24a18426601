/* A volume is the set of devices of one cache. This module keeps their superblocks up to date, and
 * records failures so that a failed device is never trusted again.
 *
 * A device has two numbers. Its position in the `devices` option may change with every open. Its
 * member number is fixed, and is what segments and the journal refer to. */
#pragma once

#include <pthread.h>

#include "base/env.h"
#include "flash/format/segment.h"
#include "flash/format/superblock.h"
#include "flash/io/io.h"
#include "flash/volume/damage_list.h"
#include "flash/volume/discard.h"
#include "flash/volume/failure_marker.h"

/* The state that the previous open left on the devices. */
struct previous_run {
    bool warm;      /* there are contents to recover; the rest applies only then */
    bool clean;     /* it ended with weir_close */
    bool power_cut; /* it was not closed, and the machine has restarted since */
    bool same_boot;
    bool may_be_live; /* it may still be running, because this is DEVICE_PEEK */
    uint64_t intact;  /* members, present or not, whose extents are still valid */
    struct journal_header journal;
    struct clock_stamp stamp;
    struct layout layouts[MAX_DEVICES]; /* by member number, before any growth */
};

struct volume {
    /* Constant once open. */
    struct env *env;
    struct io_setup io_setup;
    struct io_fallback io_fallback;
    struct geometry geometry;
    uint32_t segment_slots;
    uint32_t epoch;
    uint32_t read_alignment;
    struct previous_run previous_run;
    struct discarder *discarder; /* NULL if no device takes discards */
    struct damage_list *damage;
    char *paths[MAX_DEVICES];            /* by position */
    struct device *devices[MAX_DEVICES]; /* by position; NULL where none could be opened */
    struct device *members[MAX_DEVICES]; /* by member number; NULL where missing */
    struct layout layouts[MAX_DEVICES];  /* by member number */
    unsigned member_limit;               /* no member number is this high */
    uint64_t blank_members;              /* a mask of those that were blank at open */
    /* By position: the marker that would apply to the superblock that the probe found there. */
    struct failure_marker earlier_markers[MAX_DEVICES];
    unsigned missing_members;
    unsigned retired_devices; /* named, and left unused because they failed before */
    unsigned damaged_superblocks;

    /* This open has grown a member, so the previous run's journal lies in what are now free
     * extents. It must not be needed after the first volume_move_journal, nor any segment written
     * before. */
    bool has_grown;

    _Atomic uint64_t recorded; /* members that the superblocks call active; seq_cst */
    atomic_bool unrecorded;    /* all devices failed, and that could not be recorded; seq_cst */

    pthread_mutex_t lock; /* guards the rest; no other lock is taken under it */
    struct superblock superblock;
    uint64_t second_copy_first; /* members whose second superblock is updated first */
    uint64_t unmarked_failures; /* failed members whose own superblocks do not say so */
    bool started;
    bool keeps_size; /* a superblock may record the growth, so a failed open must not undo it */
    struct io_queue *queue;
    struct shared_buffer *pages; /* one for each device */
};

/* A mask of the members that are present and have not failed. */
uint64_t volume_usable(const struct volume *volume);

/* Members that are missing, or failed and not replaced. */
unsigned volume_lost_members(struct volume *volume);

/* The device that holds an extent, or NULL if it is lost. */
static inline struct device *extent_device(const struct volume *volume, uint32_t extent)
{
    struct device *device = extent == EXTENT_LOST ? NULL : volume->members[extent_member(extent)];
    return device_is_usable(device) ? device : NULL;
}

static inline uint64_t extent_offset(const struct volume *volume, uint32_t extent)
{
    return volume->layouts[extent_member(extent)].extents_offset +
           (uint64_t)extent_index(extent) * volume->geometry.extent_bytes;
}

/* The stream that a segment's writes are tagged with, for drives and observers. */
static inline uint8_t segment_write_stream(const struct segment *segment)
{
    return (uint8_t)(METADATA_STREAM + 1 + segment->stream);
}

/* The layout that a generation of the journal was written under, on one of its members. */
static inline const struct layout *
volume_journal_layout(const struct volume *volume, const struct journal_generation *generation,
                      unsigned member)
{
    const struct previous_run *run = &volume->previous_run;
    bool is_old = generation->nonce == run->journal.current.nonce ||
                  generation->nonce == run->journal.previous.nonce;

    return volume->has_grown && is_old ? &run->layouts[member] : &volume->layouts[member];
}

/* Marks the blank devices as being formatted. Call it before any other write. Otherwise a crash
 * before the first superblock would leave data on them that the next open refuses as foreign. */
void volume_write_format_markers(struct volume *volume);

/* Each of these syncs every device and then rewrites the superblocks, which also records any device
 * that has failed. They return -EIO when no device is left. */

/* Stores a new journal header. The first call completes the open: until then, a crash leaves the
 * previous run's superblocks and journal in force. */
int volume_move_journal(struct volume *volume, const struct journal_header *header);

/* Records that journal generation `serial` is durable up to a sector. `clean` also records that the
 * cache was closed, so the journal ends there. */
int volume_sync(struct volume *volume, uint32_t serial, uint32_t synced_sectors, bool clean);

/* Raises a persistent counter to at least `value`, in both superblocks of every working device. If
 * no device works, it returns what volume_record_failures does. */
int volume_raise_mark(struct volume *volume, unsigned number, uint64_t value);

/* Makes sure that no later open trusts a device that has failed. Cheap when there is nothing new.
 * Returns -EIO only if that could not be done in any way. */
int volume_record_failures(struct volume *volume);

/* With `undo`, files that this open created are removed, and those that it extended get their old
 * size back. NULL is allowed. */
void volume_close(struct volume *volume, bool undo);
