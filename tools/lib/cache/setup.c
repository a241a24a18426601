#include "tools/lib/cache/setup.h"

#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "base/error.h"
#include "base/name_match.h"
#include "base/units.h"
#include "tools/lib/cache/tmpdir.h"
#include "tools/lib/report/terminal.h"

struct cache_setup {
    weir_options *options;
    size_t option_count;
    char *given[]; /* by the option's index; NULL where none was given */
};

/* The number of options, for a name that is none. */
static size_t option_index(const char *name)
{
    size_t index = 0;

    while (weir_option_name(index) && !name_equals(weir_option_name(index), name))
        index++;
    return index;
}

static void print_message(void *context, weir_log_level level, const char *message)
{
    (void)context;
    terminal_note("%s%s", level == WEIR_LOG_ERROR ? "error: " : "", message);
}

void cache_setup_show_notices(struct cache_setup *setup, bool shows)
{
    weir_options_set_log(setup->options, shows ? print_message : NULL, NULL);
}

int cache_setup_new(struct cache_setup **setup)
{
    size_t option_count = option_index("");
    struct cache_setup *made = calloc(1, sizeof *made + option_count * sizeof *made->given);

    if (!made)
        return fail_no_memory();

    made->option_count = option_count;
    made->options = weir_options_new();
    if (!made->options) {
        free(made);
        return fail_no_memory();
    }
    cache_setup_show_notices(made, true);
    *setup = made;
    return 0;
}

void cache_setup_free(struct cache_setup *setup)
{
    if (!setup)
        return;
    for (size_t i = 0; i < setup->option_count; i++)
        free(setup->given[i]);
    weir_options_free(setup->options);
    free(setup);
}

int cache_setup_set(struct cache_setup *setup, const char *name, const char *value)
{
    size_t index = option_index(name);

    int rc = weir_options_set(setup->options, name, value);
    if (rc < 0 || index == setup->option_count)
        return rc;

    char *copy = strdup(value);
    if (!copy)
        return fail_no_memory();

    free(setup->given[index]);
    setup->given[index] = copy;
    return 0;
}

const char *cache_setup_given(const struct cache_setup *setup, const char *name)
{
    size_t index = option_index(name);

    return index < setup->option_count ? setup->given[index] : NULL;
}

weir_options *cache_setup_options(struct cache_setup *setup)
{
    return setup->options;
}

static uint64_t size_option(const struct cache_setup *setup, const char *name)
{
    const char *given = cache_setup_given(setup, name);
    const char *described = weir_option_default(option_index(name));
    char usual[32];
    uint64_t bytes = 0;

    /* A default is described for people: its size may be followed by an exception. */
    snprintf(usual, sizeof usual, "%.*s", (int)strcspn(described, ",; "), described);
    return parse_size(given ? given : usual, &bytes) == 0 ? bytes : 0;
}

uint64_t cache_setup_memory_bytes(const struct cache_setup *setup)
{
    return size_option(setup, "memory");
}

size_t cache_setup_device_count(const struct cache_setup *setup)
{
    const char *devices = cache_setup_given(setup, "devices");
    size_t count = 1;

    if (devices && (!*devices || strcasecmp(devices, "none") == 0))
        return 0;
    for (; devices && *devices; devices++)
        count += *devices == ',';
    return count;
}

/* 0 for a device that does not exist yet. */
static uint64_t existing_bytes(const char *devices, size_t device)
{
    char path[PATH_MAX];

    for (; device && strchr(devices, ','); device--)
        devices = strchr(devices, ',') + 1;
    devices += strspn(devices, " ");
    snprintf(path, sizeof path, "%.*s", (int)strcspn(devices, ","), devices);

    int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0)
        return 0;

    off_t end = lseek(fd, 0, SEEK_END);
    close(fd);
    return end > 0 ? (uint64_t)end : 0;
}

uint64_t cache_setup_device_bytes(const struct cache_setup *setup, size_t device)
{
    const char *devices = cache_setup_given(setup, "devices");
    uint64_t bytes = devices ? existing_bytes(devices, device) : 0;

    return bytes ? bytes : size_option(setup, "device_size");
}

static int open_in(struct cache_setup *setup, const struct tmpdir *tmpdir, weir **cache)
{
    char path[PATH_MAX + sizeof "/cache"];

    snprintf(path, sizeof path, "%s/cache", tmpdir_path(tmpdir));
    if (strchr(path, ','))
        return fail(-EINVAL, "%s: a device's path cannot have a comma (set TMPDIR to another)",
                    path);
    if (tmpdir_is_in_memory(tmpdir))
        terminal_note("the temporary file is in memory (tmpfs); to measure a drive, set TMPDIR to "
                      "a folder on it or give --devices");

    int rc = weir_options_set(setup->options, "devices", path);
    return rc < 0 ? rc : weir_open(setup->options, cache);
}

int cache_setup_open(struct cache_setup *setup, weir **cache)
{
    struct tmpdir *tmpdir = NULL;

    if (cache_setup_given(setup, "devices"))
        return weir_open(setup->options, cache);

    int rc = tmpdir_new(&tmpdir);
    if (rc < 0)
        return rc;

    rc = open_in(setup, tmpdir, cache);
    tmpdir_free(tmpdir);
    return rc;
}
