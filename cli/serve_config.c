#include "cli/serve_config.h"

#include <string.h>

#include "base/error.h"
#include "base/names.h"
#include "bench/job/ini.h"

struct loading {
    const struct arguments *arguments;
    struct settings *settings;
    bool has_flags; /* they have been applied, so the top of the file is over */
};

static bool is_listed(const char *name, const char *(*name_at)(size_t index))
{
    for (size_t i = 0; name_at(i); i++) {
        if (names_equal(name_at(i), name))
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
        if (names_equal(arguments->flags[i].name, name))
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

static char *unquote(char *value)
{
    size_t size = strlen(value);

    if (size < 2 || !strchr("\"'", value[0]) || value[size - 1] != value[0])
        return value;
    value[size - 1] = '\0';
    return value + 1;
}

static int take_setting(struct loading *loading, char *line)
{
    char *name = line + strspn(line, "-");
    char *value = name + strcspn(name, "= \t");
    size_t gap = strspn(value, " \t");

    gap += value[gap] == '=';
    *value = '\0';
    value = unquote(ini_trim(value + gap));

    if (!is_listed(name, any_name_at))
        return names_refuse("setting", name, any_name_at);
    if (!gap)
        return fail(-EINVAL, "%s needs a value, as in: %s = VALUE", name, name);
    if (!loading->has_flags && is_given_as_flag(loading->arguments, name))
        return 0;
    if (is_listed(name, settings_name_at))
        return settings_set(loading->settings, name, value);
    if (loading->has_flags)
        return fail(-EINVAL, "%s is for the whole server: put it before the first [host]", name);
    return cache_setup_set(loading->arguments->cache, name, value);
}

static int take_section(struct loading *loading, char *line)
{
    size_t size = strlen(line);

    if (line[size - 1] != ']')
        return fail(-EINVAL, "a section's name lacks its \"]\"");
    line[size - 1] = '\0';
    return settings_add_site(loading->settings, line + 1);
}

/* A line that was pasted from a web page may have these. */
static void replace_no_break_spaces(char *line)
{
    for (char *space = line; (space = strstr(space, "\xc2\xa0"));)
        memset(space, ' ', 2);
}

/* A comment begins at the line's start or after a blank, and never within quotes. */
static char *without_comment(char *line)
{
    for (char *letter = line; *letter; letter++) {
        char *closing = strchr("\"'", *letter) ? strchr(letter + 1, *letter) : NULL;

        if (closing) {
            letter = closing;
        } else if (strchr("#;", *letter) && (letter == line || strchr(" \t", letter[-1]))) {
            *letter = '\0';
            break;
        }
    }
    return ini_trim(line);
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
    uint64_t section_line = 0;
    char *line = NULL;
    size_t length = 0;
    int rc = 0;

    while ((rc = text_next_line(text, &line, &length)) == 1) {
        if (text_line_number(text) > INI_MAX_LINES)
            return text_locate_error(text, fail(-EINVAL, "more than %d lines", INI_MAX_LINES));

        replace_no_break_spaces(line);
        line = without_comment(line);
        if (*line == '[') {
            rc = check_last_site(loading->settings, text, section_line);
            if (rc < 0 || (rc = apply_flags(loading)) < 0)
                return rc;
            section_line = text_line_number(text);
        }

        rc = *line == '[' ? take_section(loading, line) : *line ? take_setting(loading, line) : 0;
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
