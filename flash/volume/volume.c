#include "flash/volume/volume.h"

#include <stdlib.h>

#include "base/error.h"
#include "flash/volume/failure_marker.h"
#include "flash/volume/membership.h"

uint64_t volume_usable(const struct volume *volume)
{
    uint64_t usable = 0;

    for (unsigned member = 0; member < volume->member_limit; member++)
        usable |= device_is_usable(volume->members[member]) ? bit(member) : 0;
    return usable;
}

unsigned volume_lost_members(struct volume *volume)
{
    unsigned lost = volume->missing_members;

    for (unsigned member = 0; member < volume->member_limit; member++) {
        if (volume->members[member] && volume->members[member]->failed)
            lost++;
    }
    return lost;
}

static int sync_members(struct volume *volume, uint64_t members)
{
    struct io ios[MAX_DEVICES];
    unsigned count = 0;

    for (; members; members &= members - 1)
        ios[count++] = (struct io){.kind = IO_SYNC, .device = volume->members[lowest_bit(members)]};
    return io_queue_run(volume->queue, ios, count);
}

static uint8_t *page_of(const struct volume *volume, unsigned member)
{
    return volume->pages->data + (size_t)volume->members[member]->position * SUPERBLOCK_BYTES;
}

/* Writes each member's page over its first copy, or over its second if it is among `seconds`. */
static int write_pages(struct volume *volume, uint64_t members, uint64_t seconds)
{
    struct io ios[MAX_DEVICES];
    unsigned written = 0;

    for (; members; members &= members - 1) {
        unsigned member = lowest_bit(members);

        ios[written++] =
            (struct io){.kind = IO_WRITE,
                        .device = volume->members[member],
                        .buffer = page_of(volume, member),
                        .shared = volume->pages,
                        .size = SUPERBLOCK_BYTES,
                        .offset = superblock_offset(volume->superblock.members[member].bytes,
                                                    (seconds & bit(member)) != 0)};
    }
    count(&volume->env->counters, COUNT_SUPERBLOCK_BYTES_WRITTEN,
          (uint64_t)written * SUPERBLOCK_BYTES);
    return io_queue_run(volume->queue, ios, written);
}

static int write_copies(struct volume *volume, uint64_t members, bool second_round)
{
    for (uint64_t rest = members; rest; rest &= rest - 1) {
        volume->superblock.member = (uint8_t)lowest_bit(rest);
        superblock_encode(&volume->superblock, page_of(volume, lowest_bit(rest)));
    }
    return write_pages(volume, members,
                       second_round ? ~volume->second_copy_first : volume->second_copy_first);
}

/* A device that fails here is retired, and the first superblock update records that. */
void volume_write_format_markers(struct volume *volume)
{
    uint64_t blanks = volume->blank_members & volume_usable(volume);

    for (uint64_t rest = blanks; rest; rest &= rest - 1)
        superblock_encode_format_marker(page_of(volume, lowest_bit(rest)));
    volume->second_copy_first |= blanks;

    (void)write_pages(volume, blanks, 0);
    (void)sync_members(volume, blanks & volume_usable(volume));
}

static void set_failed_states(struct volume *volume, uint64_t usable)
{
    uint64_t failed = superblock_members(&volume->superblock, MEMBER_ACTIVE) & ~usable;

    for (; failed; failed &= failed - 1)
        volume->superblock.members[lowest_bit(failed)].state = MEMBER_FAILED;
}

/* Updates the superblocks. One copy is durable before the other is written, so a power cut leaves
 * at least one intact. An error means that a device has been retired. */
static int write_generation(struct volume *volume, uint64_t usable, bool sync_both)
{
    set_failed_states(volume, usable);
    volume->superblock.generation++;
    volume->superblock.stamp = clock_stamp(&volume->env->clock);

    int rc = sync_members(volume, usable);
    if (rc == 0)
        rc = write_copies(volume, usable, false);
    if (rc == 0)
        rc = sync_members(volume, usable);
    if (rc == 0)
        rc = write_copies(volume, usable, true);
    if (rc == 0 && sync_both)
        rc = sync_members(volume, usable);
    return rc;
}

/* Tries to record each failure in the failed member's own superblock, which works if the device
 * still accepts writes. Returns whether that worked on any. */
static bool mark_failed_members(struct volume *volume)
{
    bool any_marked = false;

    set_failed_states(volume, volume_usable(volume));
    for (uint64_t rest = volume->unmarked_failures; rest; rest &= rest - 1) {
        uint64_t member = bit(lowest_bit(rest));

        if (write_copies(volume, member, false) == 0 && write_copies(volume, member, true) == 0 &&
            sync_members(volume, member) == 0) {
            volume->unmarked_failures &= ~member;
            any_marked = true;
        }
    }
    return any_marked;
}

/* Returns false if any of the members is left without a marker. */
static bool leave_markers(const struct volume *volume, uint64_t members)
{
    bool all_left = true;

    for (; members; members &= members - 1) {
        unsigned member = lowest_bit(members);

        all_left &= failure_marker_leave(failure_marker_of(&volume->superblock, member),
                                         volume->members[member]->path);
    }
    return all_left;
}

/* The failure markers are no longer needed once every failed member's own superblock records its
 * failure. */
static void mark_failed_at_close(struct volume *volume)
{
    uint64_t members = volume->unmarked_failures;

    (void)mark_failed_members(volume);
    for (; members && !volume->unmarked_failures; members &= members - 1) {
        unsigned member = lowest_bit(members);

        (void)failure_marker_discard(failure_marker_of(&volume->superblock, member),
                                     volume->members[member]->path);
    }
}

/* A device that has joined as a blank one has lost its old superblock, so the markers for that one
 * are obsolete. */
static void discard_earlier_markers(const struct volume *volume)
{
    for (uint64_t rest = volume->blank_members & volume->recorded; rest; rest &= rest - 1) {
        const struct device *device = volume->members[lowest_bit(rest)];
        struct failure_marker earlier = volume->earlier_markers[device->position];

        if (earlier.open_nonce)
            (void)failure_marker_discard(earlier, device->path);
        failure_marker_discard_beside(device->path);
    }
}

/* Every device has failed, so the journal will miss all later deletes. A later open must not trust
 * it. */
static void record_total_failure(struct volume *volume)
{
    bool has_failure_marker = leave_markers(volume, volume->recorded);

    volume->unmarked_failures |= volume->recorded;
    volume->superblock.generation++;
    volume->unrecorded = !mark_failed_members(volume) && !has_failure_marker;
    volume->recorded = 0;
}

/* A failed member's own superblock still calls it active. If the failed and missing members are
 * enough for a quorum, they could later be opened without the others and serve stale values. In
 * that case the failure is also recorded in a marker file, or on the member itself. */
static void guard_against_return(struct volume *volume, uint64_t usable)
{
    uint64_t failed = volume->recorded & ~usable;
    uint64_t unmarked = failed | superblock_members(&volume->superblock, MEMBER_MISSING);

    if (!volume->started || !failed ||
        !membership_is_quorum(count_bits(unmarked), count_bits(usable), volume->geometry.ec))
        return;

    volume->unmarked_failures |= failed;
    if (!leave_markers(volume, failed))
        (void)mark_failed_members(volume);
}

static int commit(struct volume *volume, bool sync_both)
{
    uint64_t usable = 0;

    while ((usable = volume_usable(volume))) {
        guard_against_return(volume, usable);
        if (write_generation(volume, usable, sync_both || usable != volume->recorded) == 0) {
            volume->recorded = usable;
            for (; usable; usable &= usable - 1)
                volume->superblock.members[lowest_bit(usable)].confirmed_generation =
                    volume->superblock.generation;
            return 0;
        }
    }

    if (volume->started && volume->recorded)
        record_total_failure(volume);
    return fail(-EIO, "%s: %s has failed; " READMIT_ADVICE, volume->paths[0],
                volume->io_setup.device_count > 1 ? "every device of this cache" : "the device");
}

static void keep_synced_sectors(struct journal_generation *part,
                                const struct journal_generation *known)
{
    if (part->nonce == known->nonce)
        part->synced_sectors = MAX(part->synced_sectors, known->synced_sectors);
}

/* Makes this open's first superblock update. A cache may start with no working device only if all
 * the failures were already recorded. A device that failed during this open would be trusted by the
 * next one, which would not know of the deletes in between. */
static int take_over(struct volume *volume)
{
    if (!superblock_members(&volume->superblock, MEMBER_ACTIVE))
        return 0;

    volume->keeps_size = volume->has_grown;

    /* With parity, a second update confirms the first, so that a device that is rolled back to
     * before this open is detected. */
    int rc = commit(volume, true);
    if (rc == 0)
        discard_earlier_markers(volume);
    return rc == 0 && volume->geometry.ec.parity ? commit(volume, false) : rc;
}

int volume_move_journal(struct volume *volume, const struct journal_header *header)
{
    struct journal_header moved = *header;

    pthread_mutex_lock(&volume->lock);
    keep_synced_sectors(&moved.current, &volume->superblock.journal.current);
    volume->superblock.journal = moved;
    int rc = volume->started ? commit(volume, true) : take_over(volume);
    volume->started = true;
    pthread_mutex_unlock(&volume->lock);

    if (rc == 0)
        discarder_release(volume->discarder);
    return rc;
}

int volume_sync(struct volume *volume, uint32_t serial, uint32_t synced_sectors, bool clean)
{
    struct journal_generation *current = &volume->superblock.journal.current;

    pthread_mutex_lock(&volume->lock);
    if (current->serial == serial)
        current->synced_sectors = MAX(current->synced_sectors, synced_sectors);
    volume->superblock.clean = clean;
    int rc = commit(volume, clean);

    /* A second update lets the next open detect a device that was rolled back to before the
     * close. */
    if (rc == 0 && clean && volume->geometry.ec.parity)
        rc = commit(volume, true);

    /* The failure markers may be gone by the next open, and the device may accept writes again by
     * now. */
    if (clean)
        mark_failed_at_close(volume);
    pthread_mutex_unlock(&volume->lock);
    return rc;
}

int volume_raise_mark(struct volume *volume, unsigned number, uint64_t value)
{
    pthread_mutex_lock(&volume->lock);
    volume->superblock.marks[number] = MAX(volume->superblock.marks[number], value);
    int rc = commit(volume, true);
    pthread_mutex_unlock(&volume->lock);
    return rc < 0 ? volume_record_failures(volume) : 0;
}

int volume_record_failures(struct volume *volume)
{
    if (volume->recorded != volume_usable(volume)) {
        pthread_mutex_lock(&volume->lock);
        if (volume->started && volume->recorded != volume_usable(volume))
            (void)commit(volume, true);
        pthread_mutex_unlock(&volume->lock);
    }

    if (volume->unrecorded)
        return fail(-EIO,
                    "%s: has failed, and that cannot be recorded there or in a marker file: "
                    "open it next with format=force (`weir repair --format=force`)",
                    volume->paths[0]);
    return 0;
}

void volume_close(struct volume *volume, bool undo)
{
    if (!volume)
        return;

    discarder_free(volume->discarder);
    free(volume->damage);
    io_queue_free(volume->queue);
    shared_buffer_release(volume->pages);
    for (unsigned i = 0; i < MAX_DEVICES; i++) {
        device_close(volume->devices[i], undo && !volume->keeps_size);
        free(volume->paths[i]);
    }
    free(volume);
}
