#include "flash/format/layout.h"

#include "base/bytes.h"
#include "base/error.h"
#include "base/units.h"
#include "flash/io/device.h"

/* Keeps buffered and direct writes out of each other's pages, at any page size up to this. */
#define BORDER_BYTES (64 * KIB)

/* A journal area has room for about one tombstone for each KiB of the device. The first bytes of a
 * device do not count, because a small one already loses much to borders and half-empty segments.
 */
#define JOURNAL_EXEMPT_BYTES (16 * MIB)

enum {
    JOURNAL_AREA_SHARE = 120,
    DEFAULT_MAX_STRIPE = 8,

    /* Each segment costs about 200 bytes of memory and a journal entry at every open, so a very
     * large cache gets larger segments instead of more. */
    DEFAULT_MAX_SEGMENTS = 1 << 20,
    DEFAULT_MAX_SEGMENT_BYTES = MAX_SEGMENT_BYTES / 2,
};

struct layout layout_of(uint64_t device_bytes, uint32_t extent_bytes)
{
    struct layout layout = {.extents_offset = BORDER_BYTES};
    uint64_t charged_bytes = device_bytes - MIN(device_bytes, JOURNAL_EXEMPT_BYTES);
    uint64_t area_bytes = align_down(charged_bytes / JOURNAL_AREA_SHARE, PAGE_BYTES);

    layout.journal_area_bytes = MAX(area_bytes, BORDER_BYTES);
    uint64_t reserved = JOURNAL_AREAS * layout.journal_area_bytes + BORDER_BYTES;
    if (device_bytes < reserved + 2 * BORDER_BYTES)
        return layout;

    layout.journal_offset = align_down(device_bytes - reserved, BORDER_BYTES);
    uint64_t extents = (layout.journal_offset - layout.extents_offset) / extent_bytes;
    layout.extent_count = (uint32_t)MIN(extents, MAX_EXTENTS);
    return layout;
}

uint64_t superblock_offset(uint64_t device_bytes, unsigned copy)
{
    return copy ? align_down(device_bytes, PAGE_BYTES) - PAGE_BYTES : 0;
}

int layout_check(const char *path, uint64_t device_bytes, uint32_t extent_bytes)
{
    uint32_t extents = layout_of(device_bytes, extent_bytes).extent_count;
    uint64_t least = (uint64_t)MIN_SEGMENTS * extent_bytes;

    if (extents < MIN_SEGMENTS)
        return fail(-EINVAL,
                    "%s: %s is too small: a device needs %s for %d segments (raise device_size%s)",
                    path, format_size(device_bytes).text,
                    format_size(align_up(least + least / 32 + 6 * BORDER_BYTES, MIB)).text,
                    MIN_SEGMENTS, extent_bytes > CHUNK_BYTES ? " or lower segment_size" : "");
    if (extents == MAX_EXTENTS)
        return fail(-EINVAL, "%s: %s makes too many segments (raise segment_size)", path,
                    format_size(device_bytes).text);
    return 0;
}

uint64_t segments_that_fit(const uint32_t *extent_counts, unsigned devices, unsigned width)
{
    uint64_t fits = 0;

    /* No device can give more than one extent to a segment. */
    for (uint64_t step = bit(32); step; step /= 2) {
        uint64_t usable = 0;

        for (unsigned i = 0; i < devices; i++)
            usable += MIN(extent_counts[i], fits + step);
        if (usable >= (fits + step) * width)
            fits += step;
    }
    return fits;
}

static int choose_ec(const struct geometry_options *requested, unsigned devices,
                     struct ec_params *ec)
{
    unsigned parity = requested->parity >= 0 ? (unsigned)requested->parity : devices >= 3;
    if (parity >= devices)
        return fail(-EINVAL, "parity=%u needs at least %u devices, but there %s %u", parity,
                    parity + 1, devices == 1 ? "is" : "are", devices);

    unsigned stripe = requested->stripe > 0 ? (unsigned)requested->stripe
                                            : MIN(devices - parity, DEFAULT_MAX_STRIPE);
    if (stripe + parity > devices)
        return fail(-EINVAL, "stripe=%u with parity=%u needs %u devices, but there %s %u", stripe,
                    parity, stripe + parity, devices == 1 ? "is" : "are", devices);

    *ec = (struct ec_params){.data = (uint8_t)stripe, .parity = (uint8_t)parity};
    return 0;
}

static uint32_t extent_bytes_for(uint64_t segment_bytes, struct ec_params ec)
{
    return (uint32_t)align_down(segment_bytes / ec.data, CHUNK_BYTES);
}

static uint64_t count_segments(struct geometry geometry, const uint64_t *device_bytes,
                               unsigned devices)
{
    uint32_t extents[MAX_DEVICES];

    for (unsigned i = 0; i < devices; i++)
        extents[i] = layout_of(device_bytes[i], geometry.extent_bytes).extent_count;
    return segments_that_fit(extents, devices, ec_width(geometry.ec));
}

/* Many segments make eviction fine-grained; large ones waste little at their ends. */
static uint32_t default_extent_bytes(struct ec_params ec, const uint64_t *device_bytes,
                                     unsigned devices)
{
    uint32_t chunks[MAX_DEVICES];
    uint64_t smallest = UINT64_MAX;
    bool are_equal = true;

    for (unsigned i = 0; i < devices; i++) {
        chunks[i] = layout_of(device_bytes[i], CHUNK_BYTES).extent_count;
        smallest = MIN(smallest, chunks[i] * (uint64_t)CHUNK_BYTES);
        are_equal &= chunks[i] == chunks[0];
    }

    uint64_t column = segments_that_fit(chunks, devices, ec_width(ec)) * CHUNK_BYTES;

    /* Writes are shared out by whole extents, so large ones would unbalance unequal devices. */
    uint64_t divided = are_equal ? column : clamp(smallest, column / 8, column);
    uint64_t extent = clamp(divided / 128, 512 * KIB, clamp(64 * MIB / ec.data, 2 * MIB, 32 * MIB));
    extent = MIN(extent, MIN(column / 24, smallest / 8));

    struct geometry geometry = {ec, (uint32_t)power_of_two_below(MAX(extent, CHUNK_BYTES))};
    while (count_segments(geometry, device_bytes, devices) > DEFAULT_MAX_SEGMENTS &&
           geometry.extent_bytes * ec.data <= DEFAULT_MAX_SEGMENT_BYTES / 2 &&
           geometry.extent_bytes <= smallest / 16)
        geometry.extent_bytes *= 2;
    return geometry.extent_bytes;
}

int geometry_choose(const struct geometry_options *requested, const uint64_t *device_bytes,
                    unsigned devices, struct geometry *geometry)
{
    int rc = choose_ec(requested, devices, &geometry->ec);
    if (rc < 0)
        return rc;

    geometry->extent_bytes = requested->segment_bytes
                                 ? extent_bytes_for(requested->segment_bytes, geometry->ec)
                                 : default_extent_bytes(geometry->ec, device_bytes, devices);
    if (!geometry->extent_bytes)
        return fail(-EINVAL, "segment_size=%s is too small: with stripe=%u it must be at least %s",
                    format_size(requested->segment_bytes).text, geometry->ec.data,
                    format_size((uint64_t)geometry->ec.data * CHUNK_BYTES).text);
    if (count_segments(*geometry, device_bytes, devices) > MAX_EXTENTS)
        return fail(-EINVAL,
                    "segments of %s are too small for these devices: a cache has at most %d "
                    "(raise segment_size)",
                    format_size((uint64_t)geometry->extent_bytes * geometry->ec.data).text,
                    MAX_EXTENTS);
    return 0;
}

int geometry_check(const struct geometry_options *requested, const struct geometry *geometry)
{
    static const char advice[] = "leave the option out, or erase the cache with format=force";
    struct ec_params ec = geometry->ec;

    if (requested->parity >= 0 && requested->parity != ec.parity)
        return fail(-EINVAL, "parity=%d: the cache was formatted with parity=%u (%s)",
                    requested->parity, ec.parity, advice);
    if (requested->stripe > 0 && requested->stripe != ec.data)
        return fail(-EINVAL, "stripe=%d: the cache was formatted with stripe=%u (%s)",
                    requested->stripe, ec.data, advice);
    if (requested->segment_bytes &&
        extent_bytes_for(requested->segment_bytes, ec) != geometry->extent_bytes)
        return fail(-EINVAL, "segment_size=%s: the cache was formatted with segments of %s (%s)",
                    format_size(requested->segment_bytes).text,
                    format_size((uint64_t)geometry->extent_bytes * ec.data).text, advice);
    return 0;
}

struct ec_params ec_narrowed(struct ec_params ec, const uint32_t *extent_counts, unsigned devices,
                             uint32_t max_segments)
{
    struct ec_params best = {.data = 1, .parity = ec.parity};
    uint64_t most_extents = 0;

    for (; ec.data && most_extents < (uint64_t)ec.data * max_segments; ec.data--) {
        uint64_t segments = segments_that_fit(extent_counts, devices, ec_width(ec));
        uint64_t extents = MIN(segments, max_segments) * ec.data;

        if (extents > most_extents) {
            most_extents = extents;
            best = ec;
        }
    }
    return best;
}
