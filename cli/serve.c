#include <limits.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "cli/serve_config.h"
#include "edge/net/string_view.h"
#include "edge/server.h"
#include "tools/lib/report/terminal.h"

static int set_unless_given(struct cache_setup *cache, const char *name, const char *value)
{
    return cache_setup_given(cache, name) ? 0 : cache_setup_set(cache, name, value);
}

/* Purges are synced, so HTTP loses nothing by staying warm through a power cut. The sets and
 * deletes of memcached are not, and could be undone. */
static int choose_defaults(struct cache_setup *cache, const struct settings *settings)
{
    int rc = settings_serve_http(settings) ? set_unless_given(cache, "minimize", "bytes") : 0;

    bool has_devices = cache_setup_given(cache, "devices") && cache_setup_device_count(cache);
    if (rc < 0 || settings->memcached.count || !has_devices)
        return rc;
    return set_unless_given(cache, "power_loss", "keep");
}

/* A device that exists has a size of its own, which only opening it tells. */
static int check_cache(struct cache_setup *cache)
{
    const char *devices = cache_setup_given(cache, "devices");
    uint64_t capacity_bytes = 0;

    for (struct string_view rest = view_of(devices ? devices : ""); rest.at;) {
        struct string_view device = view_trim(view_split(&rest, ','));
        char path[PATH_MAX];

        (void)snprintf(path, sizeof path, "%.*s", VIEW_ARGUMENTS(device));
        if (access(path, F_OK) == 0)
            return 0;
    }
    return weir_options_estimate(cache_setup_options(cache), "capacity_bytes", &capacity_bytes);
}

static int check(const struct arguments *arguments, const struct settings *settings)
{
    int rc = server_check(settings);

    if (rc == 0)
        rc = check_cache(arguments->cache);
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

static int serve(struct cache_setup *cache, const struct settings *settings)
{
    const char *budget = cache_setup_given(cache, "write_budget");
    struct server_setup setup = {settings,
                                 cache_setup_options(cache),
                                 cache_setup_given(cache, "devices"),
                                 budget && strcasecmp(budget, "none") != 0,
                                 terminal_note,
                                 note_fallback};

    weir_options_set_log(cache_setup_options(cache), note_from_cache, NULL);
    int rc = choose_defaults(cache, settings);
    return rc < 0 ? rc : server_run(&setup);
}

static int run(const struct arguments *arguments)
{
    struct settings *settings = NULL;

    int rc = settings_new(&settings);
    if (rc == 0)
        rc = serve_config_load(arguments, settings);
    if (rc == 0)
        rc = arguments_value(arguments, "check") ? check(arguments, settings)
                                                 : serve(arguments->cache, settings);

    settings_free(settings);
    return rc;
}

#define SETTING_FLAG(name, value, usual, parse, help)                                              \
    {#name, value, sizeof(usual) > 1 ? help " (default: " usual ")" : (help)},

static const struct flag flags[] = {
    {"config", "FILE", "settings and options under these names, and a [section] for each host"},
    {"check", NULL, "validate the settings and their files, and exit"},
    SERVER_SETTINGS(SETTING_FLAG) SITE_SETTINGS(SETTING_FLAG){0},
};

const struct command serve_command = {
    .name = "serve",
    .summary = "run the edge server: a caching HTTP proxy, and the memcached protocol",
    .description =
        "SIGTERM lets responses finish and leaves the cache warm. SIGHUP reopens the\n"
        "access log and the certificates. For HTTP, minimize is bytes unless given, and\n"
        "without --memcached, power_loss is keep.",
    .example =
        "weir serve --listen 127.0.0.1:8080 --origin http://127.0.0.1:9000 --devices cache.img",
    .flags = flags,
    .takes_cache_options = true,
    .has_no_default_device = true,
    .run = run,
};
