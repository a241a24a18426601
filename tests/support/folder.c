#include "tests/support/folder.h"

#include <dirent.h>
#include <sys/stat.h>

#include "tests/support/require.h"
#include "tools/lib/cache/tmpdir.h"

struct text {
    struct text *next;
    char bytes[];
};

struct folder {
    struct tmpdir *tmpdir;
    struct text *texts;
};

struct folder *folder_new(void)
{
    struct folder *folder = calloc(1, sizeof *folder);

    require(folder && tmpdir_new(&folder->tmpdir) == 0);
    return folder;
}

void folder_free(struct folder *folder)
{
    while (folder->texts) {
        struct text *text = folder->texts;

        folder->texts = text->next;
        free(text);
    }
    tmpdir_free(folder->tmpdir);
    free(folder);
}

int folder_setup(void **state)
{
    *state = folder_new();
    return 0;
}

int folder_teardown(void **state)
{
    folder_free(*state);
    return 0;
}

static char *new_text(struct folder *folder, size_t length)
{
    struct text *text = calloc(1, sizeof *text + length + 1);

    require(text);
    text->next = folder->texts;
    folder->texts = text;
    return text->bytes;
}

const char *folder_path(struct folder *folder, const char *name)
{
    const char *root = tmpdir_path(folder->tmpdir);
    size_t length = strlen(root) + 1 + strlen(name);
    char *path = new_text(folder, length);

    snprintf(path, length + 1, "%s/%s", root, name);
    return path;
}

const char *folder_devices(struct folder *folder, unsigned count)
{
    const char *root = tmpdir_path(folder->tmpdir);
    size_t room = count * (strlen(root) + sizeof ",/a");
    char *list = new_text(folder, room);

    for (size_t i = 0, length = 0; i < count; i++)
        length += (size_t)snprintf(list + length, room - length, "%s%s/%c", i ? "," : "", root,
                                   (int)('a' + i));
    return count ? list : "none";
}

const char *folder_write(struct folder *folder, const char *name, const void *data, size_t size)
{
    const char *path = folder_path(folder, name);
    FILE *file = fopen(path, "we");

    require(file && fwrite(data, 1, size, file) == size && fclose(file) == 0);
    return path;
}

const char *folder_write_text(struct folder *folder, const char *name, const char *text)
{
    return folder_write(folder, name, text, strlen(text));
}

const char *folder_read(struct folder *folder, const char *name, size_t *size)
{
    FILE *file = fopen(folder_path(folder, name), "re");
    struct stat status;

    require(file && fstat(fileno(file), &status) == 0);

    size_t length = (size_t)status.st_size;
    char *bytes = new_text(folder, length);
    require(fread(bytes, 1, length, file) == length && fclose(file) == 0);
    if (size)
        *size = length;
    return bytes;
}

size_t folder_count(struct folder *folder)
{
    DIR *entries = opendir(tmpdir_path(folder->tmpdir));
    size_t count = 0;

    require(entries);
    while (readdir(entries))
        count++;
    closedir(entries);
    return count - 2; /* "." and ".." */
}
