#include "cli/serve_config.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/error.h"
#include "base/name_match.h"
#include "edge/config/table.h"
#include "edge/config/validate.h"
#include "tools/lib/report/terminal.h"
#include "tools/lib/text/ini.h"

struct loading {
    const struct arguments *arguments;
    struct cache_setup *cache;
    struct settings *settings;
    bool has_flags; /* they have been applied, so the top of the file is over */

    size_t name_count;
    uint64_t
        *line_of_name; /* where this section last gave each of any_name_at's; 0 if it has not */
};

/* Lists the server's settings, and then the cache's options. */
static const char *any_name_at(size_t index)
{
    size_t count = 0;

    while (setting_at(count))
        count++;
    return index < count ? setting_name_at(index) : weir_option_name(index - count);
}

/* Returns the number of names if `name` is none of them. */
static size_t index_of_name(const char *name)
{
    size_t index = 0;

    while (any_name_at(index) && !name_equals(any_name_at(index), name))
        index++;
    return index;
}

static bool does_last_win(const char *name)
{
    const struct setting *setting = setting_find(name);

    return !setting || setting->kind->repetition == LAST_WINS;
}

static bool is_among_flags(const struct arguments *arguments, size_t count, const char *name)
{
    for (size_t i = 0; i < count; i++) {
        if (name_equals(arguments->flags[i].name, name))
            return true;
    }
    return false;
}

static int set_value(struct loading *loading, const char *name, const char *value, uint64_t line)
{
    if (setting_find(name))
        return settings_set_at(loading->settings, name, value, line);
    if (loading->has_flags)
        return fail(-EINVAL, "%s is for the whole server: put it before the first [host]", name);
    return cache_setup_set(loading->cache, name, value);
}

static int apply_flags(struct loading *loading)
{
    const struct arguments *arguments = loading->arguments;
    int rc = 0;

    for (size_t i = 0; rc == 0 && !loading->has_flags && i < arguments->flag_count; i++) {
        const struct given_flag *flag = &arguments->flags[i];

        if (flag->kind != FLAG_CACHE_OPTION && !setting_find(flag->name))
            continue;
        if (does_last_win(flag->name) && is_among_flags(arguments, i, flag->name))
            terminal_note("warning: --%s is given twice; the last one wins", flag->name);
        rc = set_value(loading, flag->name, flag->value, 0);
    }
    loading->has_flags = true;
    return rc;
}

static int take_setting(struct loading *loading, const struct text_reader *text, const char *name,
                        const char *value)
{
    const struct arguments *arguments = loading->arguments;
    uint64_t line = text_line_number(text);
    size_t index = index_of_name(name);

    if (index == loading->name_count)
        return name_refuse("setting", name, any_name_at);
    if (!value)
        return fail(-EINVAL, "%s needs a value, as in: %s = VALUE", name, name);
    if (!loading->has_flags && is_among_flags(arguments, arguments->flag_count, name)) {
        terminal_note("warning: %s:%" PRIu64
                      ": %s is given twice, here and as a flag; the flag wins",
                      text_name(text), line, name);
        return 0;
    }

    if (loading->line_of_name[index] && does_last_win(name))
        terminal_note("warning: %s:%" PRIu64 ": %s is given twice; this replaces line %" PRIu64,
                      text_name(text), line, name, loading->line_of_name[index]);
    loading->line_of_name[index] = line;
    return set_value(loading, name, value, line);
}

static int read_lines(struct loading *loading, struct text_reader *text)
{
    struct ini_reader reader = {.dialect = INI_CONFIG_FILE, .files = {text}};
    struct ini_line line;
    int rc = 0;

    while ((rc = ini_next(&reader, &line)) == 1) {
        if (line.is_section) {
            rc = apply_flags(loading);
            if (rc < 0)
                return rc;
            memset(loading->line_of_name, 0, loading->name_count * sizeof(uint64_t));
        }

        rc = line.is_section
                 ? settings_add_section(loading->settings, line.name, text_line_number(text))
                 : take_setting(loading, text, line.name, line.value);
        if (rc < 0)
            return text_locate_error(text, rc);
    }
    return rc;
}

int serve_config_load(const struct arguments *arguments, struct cache_setup *cache,
                      struct settings **settings)
{
    struct loading loading = {arguments, cache, .name_count = index_of_name("")};
    const char *path = arguments_value(arguments, "config");
    struct text_reader *text = NULL;

    loading.line_of_name = calloc(loading.name_count + 1, sizeof(uint64_t));
    if (!loading.line_of_name)
        return fail_no_memory();

    int rc = settings_new(&loading.settings);
    if (rc == 0 && path)
        rc = text_open(path, &text);
    if (rc == 0 && text)
        rc = read_lines(&loading, text);
    if (rc == 0)
        rc = apply_flags(&loading);
    if (rc == 0)
        rc = settings_finish(loading.settings, text ? text_name(text) : "");

    text_close(text);
    free(loading.line_of_name);
    if (rc < 0)
        settings_release(loading.settings);
    else
        *settings = loading.settings;
    return rc;
}
