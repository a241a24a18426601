#include "flash/volume/assembly.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/error.h"
#include "base/units.h"
#include "flash/io/device_file.h"
#include "flash/volume/failure_marker.h"
#include "flash/volume/membership.h"
#include "flash/volume/resize.h"

struct assembly {
    const struct assembly_config *config;
    struct volume *volume;
    struct superblock *superblock; /* the volume's */
    unsigned count;
    struct candidate_device candidates[];
};

uint64_t machine_boot_id(void)
{
    char text[64];
    int fd = open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return 0;

    ssize_t size = read(fd, text, sizeof text);
    close(fd);
    return size > 0 ? hash_public(text, (size_t)size) : 0;
}

static const struct logger *logger_of(const struct assembly *assembly)
{
    return &assembly->volume->env->logger;
}

static int open_device(struct assembly *assembly, unsigned position, enum device_access access)
{
    const struct assembly_config *config = assembly->config;
    struct volume *volume = assembly->volume;
    struct device *device = NULL;

    int rc = config->open_device(config->opener_context, volume->paths[position], access, &device);
    if (rc < 0)
        return rc;

    device->path = volume->paths[position];
    device->position = position;
    device->logger = logger_of(assembly);
    device->observers = config->observers;
    volume->devices[position] = device;
    assembly->candidates[position].bytes = device->size;
    return 0;
}

/* A file system returns the last two errors once its disk has failed. */
static bool means_broken_hardware(int error)
{
    return error == -EIO || error == -ENXIO || error == -ENODEV || error == -ENOMEDIUM ||
           error == -ETIMEDOUT || error == -EROFS || error == -EUCLEAN;
}

static int open_existing(struct assembly *assembly, unsigned position)
{
    struct candidate_device *candidate = &assembly->candidates[position];
    char **paths = assembly->volume->paths;

    paths[position] = strdup(assembly->config->paths[position]);
    if (!paths[position])
        return fail_no_memory();
    *candidate = (struct candidate_device){.path = paths[position], .member = NO_MEMBER};

    for (unsigned i = 0; i < position; i++) {
        if (strcmp(paths[i], paths[position]) == 0 || device_file_same(paths[i], paths[position]))
            return fail(-EINVAL, "%s: is named twice (also as %s)", paths[position], paths[i]);
    }

    int rc = open_device(assembly, position, assembly->config->access);
    if (means_broken_hardware(rc))
        candidate->probe = (struct probe){.content = CONTENT_UNREADABLE, .error = rc};
    return rc == -ENOENT || means_broken_hardware(rc) ? 0 : rc;
}

static int make_queue(struct assembly *assembly)
{
    struct volume *volume = assembly->volume;

    io_queue_free(volume->queue);
    volume->queue = NULL;
    return io_queue_new(&volume->io_setup, assembly->count, &volume->queue);
}

static int probe_all(struct assembly *assembly)
{
    int rc = 0;

    for (unsigned i = 0; rc == 0 && i < assembly->count; i++)
        rc = open_existing(assembly, i);
    if (rc == 0)
        rc = make_queue(assembly);

    for (unsigned i = 0; rc == 0 && i < assembly->count; i++) {
        struct probe *probe = &assembly->candidates[i].probe;
        if (!assembly->volume->devices[i])
            continue;

        rc = probe_device(assembly->volume->queue, assembly->volume->devices[i], probe);
        if (probe->content == CONTENT_CACHE)
            assembly->volume->earlier_markers[i] =
                failure_marker_of(&probe->superblock, probe->superblock.member);
        if (assembly->config->erase && probe->content != CONTENT_UNREADABLE)
            *probe = (struct probe){.content = CONTENT_BLANK};
    }
    return rc;
}

static int explain_absence(const struct candidate_device *candidate)
{
    if (candidate->probe.content == CONTENT_UNREADABLE)
        return fail_system(candidate->probe.error, "%s: cannot read", candidate->path);
    if (candidate->probe.content == CONTENT_NO_FILE)
        return fail(-ENOENT, "%s: no such file or device", candidate->path);
    return fail(-EINVAL, "%s: is blank, not a Weir cache", candidate->path);
}

static uint64_t planned_bytes(const struct assembly *assembly,
                              const struct candidate_device *candidate)
{
    if (candidate->bytes && device_file_is_block(candidate->path))
        return candidate->bytes;
    if (candidate->bytes || assembly->config->new_file_bytes)
        return MAX(candidate->bytes, assembly->config->new_file_bytes);

    uint64_t replaced_bytes = membership_missing_bytes(assembly->superblock);
    return replaced_bytes ? replaced_bytes : DEFAULT_FILE_BYTES;
}

static int add_member(struct assembly *assembly, unsigned position)
{
    struct candidate_device *candidate = &assembly->candidates[position];
    uint64_t bytes = planned_bytes(assembly, candidate);

    if (candidate->probe.content == CONTENT_UNREADABLE)
        return explain_absence(candidate);

    int rc = layout_check(candidate->path, bytes, assembly->superblock->geometry.extent_bytes);
    if (rc == 0 && !assembly->volume->devices[position])
        rc = open_device(assembly, position, DEVICE_CREATE);
    if (rc < 0)
        return rc;

    struct device *device = assembly->volume->devices[position];
    rc = device->driver->reserve(device, bytes);
    candidate->bytes = bytes;
    return rc < 0 ? rc : membership_admit(assembly->superblock, candidate);
}

static int format(struct assembly *assembly)
{
    struct superblock *superblock = assembly->superblock;
    uint64_t sizes[MAX_DEVICES];

    if (assembly->config->access != DEVICE_WRITE)
        return explain_absence(&assembly->candidates[0]);

    for (unsigned i = 0; i < assembly->count; i++)
        sizes[i] = planned_bytes(assembly, &assembly->candidates[i]);

    int rc =
        geometry_choose(&assembly->config->geometry, sizes, assembly->count, &superblock->geometry);
    if (rc == 0)
        rc = random_bytes(superblock->cache_id, sizeof superblock->cache_id);
    for (unsigned i = 0; rc == 0 && i < assembly->count; i++)
        rc = add_member(assembly, i);
    return rc;
}

/* Returns a mask of positions. */
static uint64_t devices_to_readmit(const struct assembly *assembly)
{
    uint64_t positions = 0;

    if (!assembly->config->readmit || assembly->config->access != DEVICE_WRITE)
        return 0;

    for (unsigned i = 0; i < assembly->count; i++) {
        unsigned member = assembly->candidates[i].member;

        if (member != NO_MEMBER && assembly->superblock->members[member].state != MEMBER_ACTIVE)
            positions |= bit(i);
    }
    return positions;
}

static int readmit(struct assembly *assembly, unsigned position)
{
    struct candidate_device *candidate = &assembly->candidates[position];
    struct device *device = assembly->volume->devices[position];
    uint64_t former_bytes = assembly->superblock->members[candidate->member].bytes;

    /* A truncated file gets its size back. A block device stays as it is. */
    int rc = device->driver->reserve(device, former_bytes);
    if (rc < 0)
        return rc;

    candidate->bytes = device->size;
    candidate->probe = (struct probe){.content = CONTENT_BLANK};
    rc = add_member(assembly, position);
    if (rc == 0)
        logger_write(logger_of(assembly), LOGGER_WARNING,
                     "%s: was retired, and joins the cache again without its old contents",
                     candidate->path);
    return rc;
}

static int accept_member(struct assembly *assembly, unsigned position)
{
    const struct candidate_device *candidate = &assembly->candidates[position];
    const struct member *member = &assembly->superblock->members[candidate->member];
    struct device *device = assembly->volume->devices[position];

    assembly->volume->damaged_superblocks += 2 - candidate->probe.valid_copies;
    if (candidate->bytes < member->bytes && assembly->count == 1)
        return fail(-EINVAL, "%s: has shrunk from %s to %s (format=force would start afresh)",
                    candidate->path, format_size(member->bytes).text,
                    format_size(candidate->bytes).text);

    if (member->state != MEMBER_ACTIVE) {
        device->failed = true;
        assembly->volume->retired_devices++;
        logger_write(logger_of(assembly), LOGGER_ERROR,
                     "%s: has %s and is retired; " READMIT_ADVICE, candidate->path,
                     candidate->bytes < member->bytes ? "shrunk" : "failed before");
        return 0;
    }

    if (!(assembly->volume->previous_run.intact & bit(candidate->member)))
        logger_write(logger_of(assembly), LOGGER_WARNING,
                     "%s: holds an older state than it was left in, so its contents are rebuilt",
                     candidate->path);

    /* A copy of the file may have left holes in it. */
    int rc = assembly->config->access == DEVICE_WRITE
                 ? device->driver->reserve(device, member->bytes)
                 : 0;
    if (!means_broken_hardware(rc) || assembly->count == 1)
        return rc;

    device_fail(device, "cannot reserve its space", rc);
    return 0;
}

/* Adds a device that is not a member yet. A path that cannot be created is taken for a lost device,
 * which may have been replaced long ago, so the open goes on without it. */
static int accept_non_member(struct assembly *assembly, unsigned position)
{
    struct candidate_device *candidate = &assembly->candidates[position];
    bool may_write = assembly->config->access == DEVICE_WRITE;

    if (candidate->probe.may_be_truncated) {
        logger_write(
            logger_of(assembly), LOGGER_ERROR,
            "%s: has no superblock and seems to have been truncated; going on without it (if it "
            "belongs to this cache, delete the file and run `weir repair` to rebuild it)",
            candidate->path);
        return 0;
    }

    int rc = may_write ? add_member(assembly, position) : explain_absence(candidate);
    if (rc == 0)
        logger_write(logger_of(assembly), LOGGER_WARNING, "%s: joins the cache as a new device",
                     candidate->path);
    if (rc == 0 || (may_write && rc != -ENOENT && !means_broken_hardware(rc)))
        return rc;

    logger_write(logger_of(assembly), LOGGER_WARNING, "%s; going on without it", error_message());
    return 0;
}

static bool decide_warm_start(struct assembly *assembly)
{
    const char *reason =
        membership_cold_start_reason(assembly->superblock, assembly->candidates, assembly->count);

    if (!reason && assembly->volume->previous_run.power_cut &&
        !assembly->config->keep_after_power_cut)
        reason = "the machine stopped while it was open, and power_loss is discard";
    if (reason)
        logger_write(logger_of(assembly), LOGGER_WARNING, "%s: the cache starts empty: %s",
                     assembly->candidates[0].path, reason);
    return !reason;
}

/* Returns the path of the device whose superblock has this member number, or NULL. */
static const char *path_of_member(const struct assembly *assembly, unsigned member)
{
    for (unsigned i = 0; i < assembly->count; i++) {
        const struct probe *probe = &assembly->candidates[i].probe;

        if (probe->content == CONTENT_CACHE && probe->superblock.member == member)
            return assembly->candidates[i].path;
    }
    return NULL;
}

static void apply_failure_markers(struct assembly *assembly)
{
    struct superblock *superblock = assembly->superblock;

    for (uint64_t rest = superblock_members(superblock, MEMBER_ACTIVE); rest; rest &= rest - 1) {
        unsigned member = lowest_bit(rest);

        if (failure_marker_exists(failure_marker_of(superblock, member),
                                  path_of_member(assembly, member)))
            superblock->members[member].state = MEMBER_FAILED;
    }
}

static int resume(struct assembly *assembly)
{
    struct superblock *superblock = assembly->superblock;
    struct previous_run *previous_run = &assembly->volume->previous_run;

    int rc = geometry_check(&assembly->config->geometry, &superblock->geometry);
    if (rc < 0)
        return rc;

    apply_failure_markers(assembly);
    *previous_run = (struct previous_run){
        .clean = superblock->clean, .journal = superblock->journal, .stamp = superblock->stamp};
    for (unsigned i = 0; i < MAX_DEVICES; i++)
        previous_run->layouts[i] =
            layout_of(superblock->members[i].bytes, superblock->geometry.extent_bytes);
    previous_run->same_boot =
        assembly->config->boot_id && assembly->config->boot_id == superblock->boot_id;
    previous_run->may_be_live = assembly->config->access == DEVICE_PEEK;
    previous_run->power_cut = !previous_run->clean && !previous_run->same_boot;
    previous_run->intact = membership_recognise(superblock, assembly->candidates, assembly->count);
    previous_run->warm = decide_warm_start(assembly);

    /* If every member is retired, the devices that join now have no journal to recover from. */
    if (assembly->config->access == DEVICE_WRITE && !superblock_members(superblock, MEMBER_ACTIVE))
        previous_run->warm = false;

    uint64_t readmitted = devices_to_readmit(assembly);
    for (unsigned i = 0; rc == 0 && i < assembly->count; i++) {
        if (assembly->candidates[i].member != NO_MEMBER && !(readmitted & bit(i)))
            rc = accept_member(assembly, i);
    }
    for (; rc == 0 && readmitted; readmitted &= readmitted - 1)
        rc = readmit(assembly, lowest_bit(readmitted));
    for (unsigned i = 0; rc == 0 && i < assembly->count; i++) {
        if (assembly->candidates[i].member == NO_MEMBER)
            rc = accept_non_member(assembly, i);
    }
    previous_run->intact |= superblock_members(superblock, MEMBER_MISSING);
    return rc;
}

static void assign_members(struct assembly *assembly)
{
    struct volume *volume = assembly->volume;
    const char *buffered = NULL;

    volume->read_alignment = 1;
    for (unsigned i = 0; i < assembly->count; i++) {
        const struct candidate_device *candidate = &assembly->candidates[i];
        struct device *device = volume->devices[i];

        if (candidate->member == NO_MEMBER ||
            volume->superblock.members[candidate->member].state == MEMBER_REPLACED ||
            (device->failed && volume->members[candidate->member])) {
            if (device)
                device->failed = true;
            continue;
        }

        volume->members[candidate->member] = device;
        volume->second_copy_first |= candidate->probe.older_copy ? bit(candidate->member) : 0;
        volume->blank_members |= candidate->probe.valid_copies ? 0 : bit(candidate->member);
        volume->read_alignment = MAX(volume->read_alignment, device->read_alignment);
        buffered = device->direct ? buffered : device->path;
    }
    if (buffered)
        logger_write(logger_of(assembly), LOGGER_WARNING,
                     "%s: O_DIRECT is refused here, so I/O is buffered", buffered);
}

static void measure_members(struct volume *volume)
{
    struct superblock *superblock = &volume->superblock;
    uint32_t extent_counts[MAX_DEVICES] = {0};

    for (unsigned i = 0; i < MAX_DEVICES; i++) {
        const struct member *member = &superblock->members[i];
        if (member->state == MEMBER_NONE || member->state == MEMBER_REPLACED)
            continue;

        volume->layouts[i] = layout_of(member->bytes, superblock->geometry.extent_bytes);
        volume->member_limit = i + 1;
        volume->missing_members += !volume->members[i];
        extent_counts[i] = volume->layouts[i].extent_count;
    }
    if (volume->missing_members)
        logger_write(&volume->env->logger, LOGGER_WARNING,
                     "%s: %u of the cache's devices %s missing", volume->paths[0],
                     volume->missing_members, volume->missing_members == 1 ? "is" : "are");

    /* The number of slots never shrinks, because the journal names segments by slot. */
    uint64_t slots =
        segments_that_fit(extent_counts, volume->member_limit, ec_width(superblock->geometry.ec));
    if (volume->has_grown && slots <= superblock->segment_slots)
        logger_write(
            &volume->env->logger, LOGGER_WARNING,
            "%s: the added space holds no further segment, because a segment needs room on "
            "%u devices: enlarge more of them",
            volume->paths[0], ec_width(superblock->geometry.ec));
    superblock->segment_slots =
        (uint32_t)clamp(slots, MAX(superblock->segment_slots, 1), MAX_EXTENTS);
    volume->segment_slots = superblock->segment_slots;
    volume->geometry = superblock->geometry;
    volume->recorded = volume_usable(volume);
}

static int begin_epoch(struct assembly *assembly)
{
    struct volume *volume = assembly->volume;
    struct superblock *superblock = &volume->superblock;

    if (superblock->epoch == MAX_EPOCH)
        return fail(-EINVAL, "%s: has been opened %d times, the limit (format=force starts afresh)",
                    volume->paths[0], MAX_EPOCH);

    volume->epoch = ++superblock->epoch;
    superblock->clean = false;
    superblock->boot_id = assembly->config->boot_id;
    int rc = random_bytes(&superblock->history[volume->epoch % HISTORY_LENGTH], sizeof(uint64_t));

    /* A new secret makes every old record fail its checksum, which empties the cache. */
    if (rc == 0 && !volume->previous_run.warm)
        rc = random_bytes(&superblock->secret, sizeof superblock->secret);
    volume->env->secret = superblock->secret;
    return rc;
}

/* With discard=on, a block device is tried even if sysfs does not say that it takes discards. A
 * file never takes them, but a model of the drive may want to see them. */
static bool wants_discards(const struct assembly_config *config, const struct device *device)
{
    if (config->discard != DISCARD_ON)
        return config->discard == DISCARD_AUTO && device->takes_discards;
    return device->takes_discards || config->observers.device.on_discard ||
           device_file_is_block(device->path);
}

static int start_discarder(struct assembly *assembly)
{
    struct volume *volume = assembly->volume;
    struct discarder_config config = {.io_setup = &volume->io_setup,
                                      .members = volume->members,
                                      .layouts = volume->layouts,
                                      .extent_bytes = volume->geometry.extent_bytes};
    const char *refused = NULL;

    for (uint64_t rest = volume_usable(volume); rest; rest &= rest - 1) {
        const struct device *device = volume->members[lowest_bit(rest)];

        if (wants_discards(assembly->config, device))
            config.member_mask |= bit(lowest_bit(rest));
        else
            refused = device->path;
    }
    if (refused && assembly->config->discard == DISCARD_ON)
        logger_write(logger_of(assembly), LOGGER_WARNING,
                     "discard=on is not applied to %s, because a file would lose its reserved "
                     "space: use a block device, or leave the option out",
                     refused);
    return config.member_mask ? discarder_new(&config, &volume->discarder) : 0;
}

static int assemble(struct assembly *assembly)
{
    struct volume *volume = assembly->volume;

    int rc = probe_all(assembly);
    if (rc == 0)
        rc = membership_find_cache(assembly->candidates, assembly->count, assembly->superblock);
    if (rc >= 0)
        rc = rc ? resume(assembly) : format(assembly);
    if (rc < 0)
        return rc;

    assign_members(assembly);
    if (assembly->config->access == DEVICE_WRITE)
        resize_members(volume, assembly->candidates, assembly->config->new_file_bytes);
    measure_members(volume);
    volume->pages = shared_buffer_new((size_t)assembly->count * SUPERBLOCK_BYTES, PAGE_BYTES);
    volume->damage = damage_list_new();
    rc = volume->pages && volume->damage ? begin_epoch(assembly) : fail_no_memory();
    if (rc == 0 && assembly->config->access == DEVICE_WRITE)
        rc = start_discarder(assembly);

    /* The queue is made again, so that it registers the files that have been created. */
    return rc < 0 ? rc : make_queue(assembly);
}

int volume_open(const struct assembly_config *config, struct env *env, struct volume **result)
{
    struct assembly *assembly =
        calloc(1, sizeof *assembly + config->path_count * sizeof(struct candidate_device));
    struct volume *volume = calloc(1, sizeof *volume);
    int rc = assembly && volume ? 0 : fail_no_memory();

    if (rc == 0) {
        pthread_mutex_init(&volume->lock, NULL);
        volume->env = env;
        volume->io_fallback.logger = &env->logger;
        volume->io_setup = (struct io_setup){config->io_method, config->timeout_ns, volume->devices,
                                             config->path_count, &volume->io_fallback};
        *assembly = (struct assembly){config, volume, &volume->superblock, config->path_count};
        rc = assemble(assembly);
    }
    free(assembly);

    if (rc < 0)
        volume_close(volume, true);
    else
        *result = volume;
    return rc;
}
