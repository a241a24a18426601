#include "flash/volume/resize.h"

#include "base/error.h"
#include "base/units.h"
#include "flash/io/device_file.h"

/* The smallest size, in whole MiB, whose journal lies beyond the first `old_bytes`. */
static uint64_t least_growth_bytes(uint64_t old_bytes, uint32_t extent_bytes)
{
    uint64_t bytes = align_up(old_bytes, MIB);

    for (uint64_t offset = 0; (offset = layout_of(bytes, extent_bytes).journal_offset) < old_bytes;)
        bytes += align_up(old_bytes - offset, MIB);
    return bytes;
}

static int check_growth(const struct volume *volume, const struct candidate_device *candidate,
                        uint64_t bytes)
{
    uint64_t old_bytes = volume->superblock.members[candidate->member].bytes;
    uint32_t extent_bytes = volume->superblock.geometry.extent_bytes;
    struct layout layout = layout_of(bytes, extent_bytes);

    if (layout.journal_offset < old_bytes)
        return fail(-EINVAL, "a device grows in steps of about 3%% or more: make it at least %s",
                    format_size(least_growth_bytes(old_bytes, extent_bytes)).text);
    if (layout.extent_count == MAX_EXTENTS)
        return fail(-EINVAL, "that makes too many segments: erase the cache with format=force, "
                             "and raise segment_size");

    /* Once the file is longer, a probe can find the old second copy only through the first. */
    if (candidate->probe.valid_copies == 1 && candidate->probe.older_copy == 0)
        return fail(-EAGAIN, "its first superblock is damaged: this open repairs that, and the "
                             "next one will grow it");
    return 0;
}

static int grow(struct volume *volume, const struct candidate_device *candidate, uint64_t bytes)
{
    struct member *member = &volume->superblock.members[candidate->member];
    struct device *device = volume->members[candidate->member];

    int rc = check_growth(volume, candidate, bytes);
    if (rc == 0)
        rc = device->driver->reserve(device, bytes);
    if (rc < 0)
        return rc;

    logger_write(&volume->env->logger, LOGGER_INFO, "%s: grows from %s to %s", candidate->path,
                 format_size(member->bytes).text, format_size(bytes).text);
    member->bytes = bytes;
    volume->has_grown = true;
    return 0;
}

static const char *shrinking_advice(const struct volume *volume)
{
    if (volume->superblock.geometry.ec.parity)
        return "to shrink the cache, stop it, and for one file at a time delete the file and run "
               "`weir repair --device-size=SIZE` with all of the devices";
    return "to shrink it, stop the cache and delete the file, which loses its objects";
}

/* Fails, with a message for the user, if the member does not end up with the size that was asked
 * for, or with all of its device. */
static int resize(struct volume *volume, const struct candidate_device *candidate,
                  uint64_t requested_bytes)
{
    const struct member *member = &volume->superblock.members[candidate->member];
    bool is_block = device_file_is_block(candidate->path);
    uint64_t bytes = MAX(candidate->bytes, is_block ? 0 : requested_bytes);

    int rc = bytes > member->bytes ? grow(volume, candidate, bytes) : 0;
    if (rc < 0)
        return fail(rc, "a size of %s is not applied to %s, which keeps using %s: %s",
                    format_size(bytes).text, candidate->path, format_size(member->bytes).text,
                    error_message());

    if (requested_bytes && requested_bytes != member->bytes)
        return fail(-EINVAL, "device_size=%s is not applied to %s, which keeps its size of %s: %s",
                    format_size(requested_bytes).text, candidate->path,
                    format_size(member->bytes).text,
                    is_block ? "a block device is used whole; leave device_size out, or use a "
                               "partition of the size that you want"
                             : shrinking_advice(volume));
    return 0;
}

void resize_members(struct volume *volume, const struct candidate_device *candidates,
                    uint64_t requested_bytes)
{
    bool has_warned = false;

    for (unsigned i = 0; i < volume->io_setup.device_count; i++) {
        const struct candidate_device *candidate = &candidates[i];
        const struct superblock *own = &candidate->probe.superblock;
        if (candidate->member == NO_MEMBER || !device_is_usable(volume->devices[i]))
            continue;

        if (resize(volume, candidate, requested_bytes) < 0 && !has_warned) {
            logger_write(&volume->env->logger, LOGGER_WARNING, "%s", error_message());
            has_warned = true;
        }

        /* If a power cut garbles the first copy, the probe looks for the second at the device's
         * end, so it must be there by then. The sizes also differ if an earlier open crashed after
         * recording the growth on other devices only. */
        if (candidate->probe.valid_copies &&
            own->members[own->member].bytes != volume->superblock.members[candidate->member].bytes)
            volume->second_copy_first |= bit(candidate->member);
    }
}
