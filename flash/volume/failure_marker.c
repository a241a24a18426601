#include "flash/volume/failure_marker.h"

#include <dirent.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/bytes.h"

/* Version 0.1.0 used this name too, in /dev/shm alone. */
#define NAME_PREFIX "weir-failed-"

/* Does something with the copy of a marker at `path`, and returns whether that worked. */
typedef bool copy_action(const char *path);

static bool copy_exists(const char *path)
{
    struct stat status;

    return lstat(path, &status) == 0;
}

static bool create_copy(const char *path)
{
    int fd = open(path, O_RDONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0444);

    if (fd >= 0)
        close(fd);
    return fd >= 0 || copy_exists(path);
}

static bool remove_copy(const char *path)
{
    return unlink(path) == 0;
}

/* The copy's path is the first `length` bytes of `stem`, the separator, and the marker's name. */
static bool act_on_copy(copy_action *action, struct failure_marker marker, const char *stem,
                        size_t length, char separator)
{
    char path[PATH_MAX];

    int size = snprintf(path, sizeof path, "%.*s%c" NAME_PREFIX "%016" PRIx64 "-%u", (int)length,
                        stem, separator, marker.open_nonce, marker.member);
    return length && size > 0 && (size_t)size < sizeof path && action(path);
}

/* Follows links, so that all names of a file lead to one marker. False for a block device. */
static bool resolve_file(const char *device_path, char resolved[PATH_MAX])
{
    struct stat status;

    return device_path && realpath(device_path, resolved) && stat(resolved, &status) == 0 &&
           S_ISREG(status.st_mode);
}

/* Returns whether the action worked on any copy. The failed device's own file system comes last,
 * since it is the likeliest to hang. */
static bool act_on_copies(copy_action *action, struct failure_marker marker,
                          const char *device_path)
{
    /* systemd sets this to a list, separated by colons. */
    const char *state_directories = secure_getenv("STATE_DIRECTORY");
    const char *directories[] = {"/dev/shm", state_directories ? state_directories : "",
                                 "/var/lib/weir", "/var/tmp"};
    char file[PATH_MAX];
    bool worked = false;

    for (size_t i = 0; i < COUNT_OF(directories); i++)
        worked |= act_on_copy(action, marker, directories[i], strcspn(directories[i], ":"), '/');
    if (resolve_file(device_path, file))
        worked |= act_on_copy(action, marker, file, strlen(file), '.');
    return worked;
}

bool failure_marker_leave(struct failure_marker marker, const char *device_path)
{
    return act_on_copies(create_copy, marker, device_path);
}

bool failure_marker_exists(struct failure_marker marker, const char *device_path)
{
    return act_on_copies(copy_exists, marker, device_path);
}

bool failure_marker_discard(struct failure_marker marker, const char *device_path)
{
    return act_on_copies(remove_copy, marker, device_path);
}

/* Reports whether `name` is that of a marker beside the file `file_name`, and of which. */
static bool parse_name(const char *name, const char *file_name, struct failure_marker *marker)
{
    static const char infix[] = "." NAME_PREFIX;
    size_t length = strlen(file_name);
    char *end = NULL;

    if (strncmp(name, file_name, length) != 0 || strncmp(name + length, infix, strlen(infix)) != 0)
        return false;

    marker->open_nonce = strtoull(name + length + strlen(infix), &end, 16);
    if (*end != '-')
        return false;

    marker->member = (unsigned)strtoul(end + 1, &end, 10);
    return !*end;
}

void failure_marker_discard_beside(const char *device_path)
{
    char path[PATH_MAX];
    struct failure_marker marker;

    char *slash = resolve_file(device_path, path) ? strrchr(path, '/') : NULL;
    if (!slash)
        return;

    *slash = '\0';
    DIR *directory = opendir(slash == path ? "/" : path);
    if (!directory)
        return;

    for (const struct dirent *entry = NULL; (entry = readdir(directory));) {
        if (parse_name(entry->d_name, slash + 1, &marker))
            (void)failure_marker_discard(marker, device_path);
    }
    closedir(directory);
}

bool failure_marker_remove(const struct superblock *superblock)
{
    bool removed = false;

    for (unsigned member = 0; member < MAX_DEVICES; member++)
        removed |= superblock->members[member].state != MEMBER_NONE &&
                   failure_marker_discard(failure_marker_of(superblock, member), NULL);
    return removed;
}
