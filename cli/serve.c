#include <limits.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/error.h"
#include "base/name_match.h"
#include "cli/serve_config.h"
#include "cli/serve_explain.h"
#include "edge/config/files.h"
#include "edge/net/string_view.h"
#include "edge/server.h"
#include "tools/lib/report/terminal.h"

static int set_unless_given(struct cache_setup *cache, const char *name, const char *value)
{
    return cache_setup_given(cache, name) ? 0 : cache_setup_set(cache, name, value);
}

static bool is_given_as(const struct cache_setup *cache, const char *name, const char *value)
{
    return cache_setup_given(cache, name) && name_equals(cache_setup_given(cache, name), value);
}

/* A bucket's lead admits an object for all that hold it. If each node's cache also chose what to
 * write, they would keep chunks of different objects. */
static int check_cluster_options(const struct cache_setup *cache)
{
    const char *admission = cache_setup_given(cache, "admission");

    if (admission && strncasecmp(admission, "random:", strlen("random:")) == 0)
        return fail(-EINVAL,
                    "admission=%s cannot be used with cluster, which admits an object at its "
                    "second miss (auto) or at its first (all)",
                    admission);
    if (cache_setup_given(cache, "write_budget") && !is_given_as(cache, "write_budget", "none"))
        return fail(-EINVAL, "write_budget cannot be used with cluster: a node must store every "
                             "chunk that its peers send");
    if (is_given_as(cache, "filter", "always"))
        return fail(-EINVAL, "filter=always cannot be used with cluster, which admits everything "
                             "while the cache has room");
    return 0;
}

static int load_settings(const struct arguments *arguments, struct cache_setup *cache,
                         struct settings **settings)
{
    int rc = serve_config_load(arguments, cache, settings);

    if (rc == 0 && (*settings)->cluster && (rc = check_cluster_options(cache)) < 0) {
        settings_release(*settings);
        *settings = NULL;
    }
    return rc;
}

/* Purges are synced, so HTTP loses nothing by staying warm through a power cut. The sets and
 * deletes of memcached are not, and could be undone. */
static int choose_defaults(struct cache_setup *cache, const struct settings *settings)
{
    int rc = 0;

    /* The clients of memcached store sessions, and count on every set. Whoever gives `filter` has
     * asked for admission. */
    if (settings_serve_http(settings))
        rc = set_unless_given(cache, "minimize", "bytes");
    else if (!cache_setup_given(cache, "filter"))
        rc = set_unless_given(cache, "admission", "all");

    /* In this order, the chunks of one object leave their nodes at about the same time. */
    if (rc == 0 && settings->cluster)
        rc = set_unless_given(cache, "eviction", "fifo");

    bool has_devices = cache_setup_given(cache, "devices") && cache_setup_device_count(cache);
    if (rc == 0 && has_devices)
        rc = set_unless_given(cache, "open", "background");
    if (rc < 0 || settings_serve_memcached(settings) || !has_devices)
        return rc;
    return set_unless_given(cache, "power_loss", "keep");
}

/* A device that exists has a size of its own, which only opening it tells. */
static int check_cache(struct cache_setup *cache)
{
    const char *devices = cache_setup_given(cache, "devices");
    uint64_t capacity_bytes = 0;
    bool has_device = false;
    int rc = 0;

    for (struct string_view rest = view_of(devices ? devices : ""); rest.at;) {
        struct string_view device = view_trim(view_split(&rest, ','));
        char path[PATH_MAX];

        (void)snprintf(path, sizeof path, "%.*s", VIEW_ARGUMENTS(device));
        has_device |= access(path, F_OK) == 0;
        if (rc == 0)
            rc = files_check_folder_of(path);
    }
    if (rc < 0 || has_device)
        return rc;
    return weir_options_estimate(cache_setup_options(cache), "capacity_bytes", &capacity_bytes);
}

static int check(const struct arguments *arguments, struct settings *settings)
{
    const char *url = arguments_value(arguments, "explain");
    int rc = server_check(settings);

    if (rc == 0)
        rc = check_cache(arguments->cache);
    if (rc == 0 && url)
        return serve_explain(settings, url, arguments->wants_json);
    if (rc == 0)
        puts(arguments->wants_json ? "{\"valid\": true}" : "The configuration is valid.");
    return rc;
}

/* The cache and the event loops each tell when they must do without io_uring. The cause is the
 * same, so the operator hears only from the first. */
static void note_fallback(const char *text)
{
    static atomic_flag has_told = ATOMIC_FLAG_INIT;

    if (!atomic_flag_test_and_set(&has_told))
        terminal_note("%s; an event loop that gets no ring uses epoll", text);
}

static void note_from_cache(void *context, weir_log_level level, const char *message)
{
    (void)context;
    if (level == WEIR_LOG_WARNING && strstr(message, "io_uring"))
        note_fallback(message);
    else
        terminal_note("%s%s", level == WEIR_LOG_ERROR ? "error: " : "", message);
}

static void note_restart(const char *name)
{
    terminal_note("warning: the change to %s needs a restart; the old value stays in use", name);
}

static void note_changed_options(const struct cache_setup *running,
                                 const struct cache_setup *loaded)
{
    for (size_t i = 0; weir_option_name(i); i++) {
        const char *old = cache_setup_given(running, weir_option_name(i));
        const char *new = cache_setup_given(loaded, weir_option_name(i));

        if (strcmp(old ? old : "", new ? new : "") != 0)
            note_restart(weir_option_name(i));
    }
}

static int reload(const struct server_setup *setup, struct settings **settings)
{
    const struct arguments *arguments = setup->context;
    const char *path = arguments_value(arguments, "config");
    struct cache_setup *cache = NULL;
    struct stat status;

    /* A pipe would now read as an empty file, or block. */
    if (path && (strcmp(path, "-") == 0 || (stat(path, &status) == 0 && !S_ISREG(status.st_mode))))
        return fail(-EINVAL, "%s is not a regular file, so it cannot be read again", path);

    int rc = cache_setup_new(&cache);
    if (rc == 0)
        rc = load_settings(arguments, cache, settings);
    if (rc == 0) {
        settings_keep_startup(*settings, setup->settings, note_restart);
        if (choose_defaults(cache, *settings) == 0)
            note_changed_options(arguments->cache, cache);
    }
    cache_setup_free(cache);
    return rc;
}

static int serve(const struct arguments *arguments, struct settings *settings)
{
    struct cache_setup *cache = arguments->cache;
    struct server_setup setup = {.settings = settings,
                                 .cache_options = cache_setup_options(cache),
                                 .devices = cache_setup_given(cache, "devices"),
                                 .admits_all = is_given_as(cache, "admission", "all"),
                                 .note = terminal_note,
                                 .note_fallback = note_fallback,
                                 .reload = reload,
                                 .context = arguments};

    if (settings->cluster && settings_serve_memcached(settings))
        terminal_note("memcached objects stay on this node: the cluster shares only HTTP");

    weir_options_set_log(cache_setup_options(cache), note_from_cache, NULL);
    int rc = choose_defaults(cache, settings);
    return rc < 0 ? rc : server_run(&setup);
}

static int run(const struct arguments *arguments)
{
    bool only_checks = arguments_value(arguments, "check") || arguments_value(arguments, "explain");
    struct settings *settings = NULL;

    int rc = load_settings(arguments, arguments->cache, &settings);
    if (rc == 0)
        rc = only_checks ? check(arguments, settings) : serve(arguments, settings);

    settings_release(settings);
    return rc;
}

#define SETTING_FLAG(name, value, usual, parse, help)                                              \
    {#name, value, sizeof(usual) > 1 ? help " (default: " usual ")" : (help)},

static const struct flag flags[] = {
    {"config", "FILE",
     "settings and options under these names, with [host] and [host/path] sections"},
    {"check", NULL, "validate the settings and their files, and exit"},
    {"explain", "URL", "as --check, and show the rules and the cache key for this URL"},
    ALL_SETTINGS(SETTING_FLAG){0},
};

const struct command serve_command = {
    .name = "serve",
    .summary = "run the edge server: a caching HTTP proxy, and the memcached protocol",
    .description = "SIGTERM lets responses finish and leaves the cache warm. SIGHUP reloads the\n"
                   "configuration and reopens the access log. For HTTP, minimize is bytes unless\n"
                   "given, and without --memcached, power_loss is keep. For memcached alone,\n"
                   "admission is all. In a cluster, eviction is fifo. open is background.",
    .example =
        "weir serve --listen 127.0.0.1:8080 --origin http://127.0.0.1:9000 --devices cache.img",
    .flags = flags,
    .takes_cache_options = true,
    .has_no_default_device = true,
    .run = run,
};
