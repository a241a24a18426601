#include "edge/config/files.h"

#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/error.h"

static int check_log(const char *path)
{
    char *copy = strdup(path);
    if (!copy)
        return fail_no_memory();

    bool is_writable = strcmp(path, "-") == 0 || access(path, W_OK) == 0 ||
                       (errno == ENOENT && access(dirname(copy), W_OK) == 0);
    int rc = is_writable ? 0 : fail_system(-errno, "cannot open the access log %s", path);
    free(copy);
    return rc;
}

int files_check_folder_of(const char *path)
{
    char *copy = strdup(path);
    if (!copy)
        return fail_no_memory();

    const char *folder = dirname(copy);
    struct stat status;
    int error = stat(folder, &status) < 0 ? errno : S_ISDIR(status.st_mode) ? 0 : ENOTDIR;

    /* The server may run as a user who can enter a folder that this one cannot. */
    int rc = error && error != EACCES ? fail_system(-error, "%s: the folder %s", path, folder) : 0;
    free(copy);
    return rc;
}

static int check_sockets(const struct settings *settings)
{
    const struct address *address = NULL;
    const char *name = NULL;
    int rc = 0;

    for (size_t i = 0; rc == 0 && (address = settings_listener_at(settings, i, &name)); i++) {
        if (address->any.sa_family == AF_UNIX)
            rc = files_check_folder_of((const char *)address +
                                       offsetof(struct sockaddr_un, sun_path));
    }
    return rc;
}

int files_check(const struct settings *settings)
{
    int rc = settings->access_log ? check_log(settings->access_log) : 0;

    return rc < 0 ? rc : check_sockets(settings);
}
