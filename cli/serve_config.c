#include "cli/serve_config.h"

#include "base/error.h"
#include "base/name_match.h"
#include "tools/lib/text/ini.h"

struct loading {
    const struct arguments *arguments;
    struct settings *settings;
    bool has_flags; /* they have been applied, so the top of the file is over */
};

static bool is_listed(const char *name, const char *(*name_at)(size_t index))
{
    for (size_t i = 0; name_at(i); i++) {
        if (name_equals(name_at(i), name))
            return true;
    }
    return false;
}

static const char *any_name_at(size_t index)
{
    size_t count = 0;

    while (settings_name_at(count))
        count++;
    return index < count ? settings_name_at(index) : weir_option_name(index - count);
}

static bool is_given_as_flag(const struct arguments *arguments, const char *name)
{
    for (size_t i = 0; i < arguments->flag_count; i++) {
        if (name_equals(arguments->flags[i].name, name))
            return true;
    }
    return false;
}

static int apply_flags(struct loading *loading)
{
    const struct arguments *arguments = loading->arguments;
    int rc = 0;

    for (size_t i = 0; rc == 0 && !loading->has_flags && i < arguments->flag_count; i++) {
        if (is_listed(arguments->flags[i].name, settings_name_at))
            rc = settings_set(loading->settings, arguments->flags[i].name,
                              arguments->flags[i].value);
    }
    loading->has_flags = true;
    return rc;
}

static int take_setting(struct loading *loading, const char *name, const char *value)
{
    if (!is_listed(name, any_name_at))
        return name_refuse("setting", name, any_name_at);
    if (!value)
        return fail(-EINVAL, "%s needs a value, as in: %s = VALUE", name, name);
    if (!loading->has_flags && is_given_as_flag(loading->arguments, name))
        return 0;
    if (is_listed(name, settings_name_at))
        return settings_set(loading->settings, name, value);
    if (loading->has_flags)
        return fail(-EINVAL, "%s is for the whole server: put it before the first [host]", name);
    return cache_setup_set(loading->arguments->cache, name, value);
}

static int check_last_site(const struct settings *settings, const struct text_reader *text,
                           uint64_t line)
{
    if (line && !settings->sites[settings->site_count - 1]->origin)
        return fail(-EINVAL, "%s:%llu: this section has no origin", text_name(text),
                    (unsigned long long)line);
    return 0;
}

static int read_lines(struct loading *loading, struct text_reader *text)
{
    struct ini_reader reader = {.dialect = INI_CONFIG_FILE, .files = {text}};
    struct ini_line line;
    uint64_t section_line = 0;
    int rc = 0;

    while ((rc = ini_next(&reader, &line)) == 1) {
        if (line.is_section) {
            rc = check_last_site(loading->settings, text, section_line);
            if (rc < 0 || (rc = apply_flags(loading)) < 0)
                return rc;
            section_line = text_line_number(text);
        }

        rc = line.is_section ? settings_add_site(loading->settings, line.name)
                             : take_setting(loading, line.name, line.value);
        if (rc < 0)
            return text_locate_error(text, rc);
    }
    return rc < 0 ? rc : check_last_site(loading->settings, text, section_line);
}

int serve_config_load(const struct arguments *arguments, struct settings *settings)
{
    struct loading loading = {arguments, settings, false};
    const char *path = arguments_value(arguments, "config");
    struct text_reader *text = NULL;

    int rc = path ? text_open(path, &text) : 0;
    if (rc == 0 && text)
        rc = read_lines(&loading, text);
    text_close(text);

    if (rc == 0)
        rc = apply_flags(&loading);
    return rc < 0 ? rc : settings_finish(settings);
}
