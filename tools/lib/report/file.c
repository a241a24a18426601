#include "tools/lib/report/file.h"

#include <libgen.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/error.h"

struct destination {
    char path[PATH_MAX]; /* of a file, with links followed, so that a rename keeps them */
    bool is_stream;
};

static int locate(const char *path, struct destination *destination)
{
    struct stat status;

    destination->is_stream = false;
    if (snprintf(destination->path, PATH_MAX, "%s", path) >= PATH_MAX)
        return -ENAMETOOLONG;
    if (stat(path, &status) < 0)
        return errno == ENOENT && *path ? 0 : -errno;
    if (S_ISDIR(status.st_mode))
        return -EISDIR;
    if (S_ISBLK(status.st_mode))
        return -EINVAL;
    if (access(path, W_OK) < 0)
        return -errno;

    destination->is_stream = !S_ISREG(status.st_mode);
    return destination->is_stream || realpath(path, destination->path) ? 0 : -errno;
}

int report_file_check(const char *path)
{
    struct destination destination;

    int rc = locate(path, &destination);
    if (rc == 0 && !destination.is_stream && access(dirname(destination.path), W_OK | X_OK) < 0)
        rc = -errno;
    return rc < 0 ? fail_system(rc, "%s: cannot write the report", path) : 0;
}

/* Closes `file`. */
static int write_all(FILE *file, const void *data, size_t size)
{
    int rc = fwrite(data, 1, size, file) == size ? 0 : -errno;

    return fclose(file) != 0 && rc == 0 ? -errno : rc;
}

static int write_stream(const char *path, const void *data, size_t size)
{
    FILE *file = fopen(path, "we");

    return file ? write_all(file, data, size) : -errno;
}

static int replace_file(const char *path, const void *data, size_t size)
{
    char draft[PATH_MAX + 32];

    snprintf(draft, sizeof draft, "%s.%ld.part", path, (long)getpid());
    FILE *file = fopen(draft, "wxe");
    if (!file)
        return -errno;

    int rc = write_all(file, data, size);
    if (rc == 0 && rename(draft, path) < 0)
        rc = -errno;
    if (rc < 0)
        unlink(draft);
    return rc;
}

int report_file_write(const char *path, const void *data, size_t size)
{
    struct destination destination;

    int rc = locate(path, &destination);
    if (rc == 0 && destination.is_stream)
        rc = write_stream(path, data, size);
    else if (rc == 0)
        rc = replace_file(destination.path, data, size);
    return rc < 0 ? fail_system(rc, "%s: cannot write the report", path) : 0;
}
