#include "flash/volume/probe.h"

#include "base/bytes.h"
#include "base/error.h"

#define BLANK_SPAN_BYTES MIB

struct prober {
    struct io_queue *queue;
    struct device *device;
    struct shared_buffer *shared; /* CHUNK_BYTES */
};

static int read_at(struct prober *prober, uint64_t offset, uint64_t size)
{
    /* A read that timed out may still write to the buffer. */
    if (prober->device->failed)
        return -EIO;

    struct io io = {.kind = IO_READ,
                    .device = prober->device,
                    .buffer = prober->shared->data,
                    .shared = prober->shared,
                    .offset = offset,
                    .size = (uint32_t)size};
    return io_queue_run(prober->queue, &io, 1);
}

static bool is_zero(const uint8_t *bytes, size_t size)
{
    return size == 0 || (bytes[0] == 0 && memcmp(bytes, bytes + 1, size - 1) == 0);
}

/* Returns 1 for zeros, 0 for data, or an error. */
static int span_is_blank(struct prober *prober, uint64_t offset, uint64_t end)
{
    for (; offset < end; offset += CHUNK_BYTES) {
        uint64_t size = MIN(end - offset, CHUNK_BYTES);
        int rc = read_at(prober, offset, size);

        if (rc < 0 || !is_zero(prober->shared->data, size))
            return rc;
    }
    return 1;
}

static int is_blank(struct prober *prober)
{
    struct device *device = prober->device;
    uint64_t end = align_down(device->size, PAGE_BYTES);

    int blank = span_is_blank(prober, 0, MIN(end, BLANK_SPAN_BYTES));
    if (blank == 1 && end > BLANK_SPAN_BYTES)
        blank = span_is_blank(prober, end - BLANK_SPAN_BYTES, end);
    if (blank != 1 || end == device->size)
        return blank;

    /* A partial page at the end can only be read with a short read, which a queue treats as an
     * error. */
    ssize_t moved = device->driver->read(device, prober->shared->data, PAGE_BYTES, end);
    return moved < 0 ? (int)moved : is_zero(prober->shared->data, (size_t)moved);
}

static enum superblock_finding read_copy(struct prober *prober, unsigned copy, struct probe *probe)
{
    /* A device that has grown keeps its second copy where it was. */
    uint64_t bytes = probe->valid_copies ? probe->superblock.members[probe->superblock.member].bytes
                                         : prober->device->size;
    struct superblock found;

    if (MIN(bytes, prober->device->size) < SUPERBLOCK_BYTES || bytes > prober->device->size)
        return SUPERBLOCK_ABSENT;

    int rc = read_at(prober, superblock_offset(bytes, copy), SUPERBLOCK_BYTES);
    if (rc < 0) {
        probe->error = rc;
        return SUPERBLOCK_ABSENT;
    }

    enum superblock_finding finding = superblock_decode(prober->shared->data, &found);
    if (finding == SUPERBLOCK_NEWER || finding == SUPERBLOCK_DAMAGED_OR_NEWER)
        probe->version = superblock_version(prober->shared->data);
    if (finding == SUPERBLOCK_VALID &&
        (!probe->valid_copies++ || superblock_is_later(&found, &probe->superblock))) {
        probe->superblock = found;
        probe->older_copy = !copy;
    }
    return finding;
}

static enum content classify(struct prober *prober, struct probe *probe)
{
    enum superblock_finding first = read_copy(prober, 0, probe);
    enum superblock_finding second = read_copy(prober, 1, probe);

    if (first == SUPERBLOCK_NEWER || second == SUPERBLOCK_NEWER)
        return CONTENT_NEWER_FORMAT;
    if (probe->valid_copies)
        return CONTENT_CACHE;
    if (first == SUPERBLOCK_FORMAT_MARKER && !probe->error)
        return CONTENT_BLANK;
    if (probe->version)
        return CONTENT_NEWER_FORMAT;
    if (probe->error)
        return CONTENT_UNREADABLE;
    if (first == SUPERBLOCK_DAMAGED || second == SUPERBLOCK_DAMAGED)
        return CONTENT_DAMAGED_CACHE;

    int blank = is_blank(prober);
    probe->error = MIN(blank, 0);
    if (blank < 0)
        return CONTENT_UNREADABLE;
    return blank ? CONTENT_BLANK : CONTENT_OTHER_DATA;
}

static bool may_be_truncated(struct prober *prober)
{
    struct device *device = prober->device;
    uint8_t *page = prober->shared->data;

    if (device->size >= SUPERBLOCK_BYTES)
        return read_at(prober, 0, SUPERBLOCK_BYTES) == 0 && superblock_may_be_cut(page);

    ssize_t moved = device->driver->read(device, page, SUPERBLOCK_BYTES, 0);
    if (moved < 0)
        return false;

    memset(page + moved, 0, SUPERBLOCK_BYTES - (size_t)moved);
    return superblock_may_be_cut(page);
}

int probe_device(struct io_queue *queue, struct device *device, struct probe *probe)
{
    struct prober prober = {queue, device, shared_buffer_new(CHUNK_BYTES, PAGE_BYTES)};
    if (!prober.shared)
        return fail_no_memory();

    *probe = (struct probe){0};
    probe->content = classify(&prober, probe);
    if (probe->content == CONTENT_OTHER_DATA || probe->content == CONTENT_DAMAGED_CACHE)
        probe->may_be_truncated = may_be_truncated(&prober);
    shared_buffer_release(prober.shared);
    return probe->error == -ENOMEM ? fail_no_memory() : 0;
}
