#include "bench/suite/support/library.h"

#include <dlfcn.h>
#include <stdarg.h>
#include <string.h>

#include "tests/support/require.h"

static void find(void *handle, const char *name, void *function)
{
    void *address = dlsym(handle, name);

    require(address);
    memcpy(function, (void *)&address, sizeof address);
}

struct library library_load(const char *path)
{
    void *handle = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    struct library library;

    if (!handle)
        fprintf(stderr, "%s: cannot be loaded as a library\n", path);
    require(handle);
    find(handle, "weir_options_new", (void *)&library.options_new);
    find(handle, "weir_options_set", (void *)&library.options_set);
    find(handle, "weir_options_free", (void *)&library.options_free);
    find(handle, "weir_error", (void *)&library.error);
    find(handle, "weir_open", (void *)&library.open);
    find(handle, "weir_close", (void *)&library.close);
    find(handle, "weir_set", (void *)&library.set);
    find(handle, "weir_get", (void *)&library.get);
    find(handle, "weir_item_release", (void *)&library.item_release);
    find(handle, "weir_delete", (void *)&library.delete_key);
    find(handle, "weir_sync", (void *)&library.sync);
    find(handle, "weir_stat", (void *)&library.stat);
    return library;
}

weir *library_open(const struct library *library, const char *format, ...)
{
    weir_options *options = library->options_new();
    weir *cache = NULL;
    char text[8192];
    char *rest = text;
    va_list arguments;
    int rc = 0;

    va_start(arguments, format);
    require(options && vsnprintf(text, sizeof text, format, arguments) < (int)sizeof text);
    va_end(arguments);

    for (char *value = NULL; rc == 0 && (value = strtok_r(NULL, " ", &rest));) {
        const char *name = strsep(&value, "=");

        rc = library->options_set(options, name, value);
    }
    if (rc < 0 || library->open(options, &cache) < 0)
        fprintf(stderr, "%s\n", library->error());
    require(cache);
    library->options_free(options);
    return cache;
}

uint64_t library_stat(const struct library *library, weir *cache, const char *name)
{
    uint64_t value = 0;

    require(library->stat(cache, name, &value) == 0);
    return value;
}
