#include "tools/lib/text/ini.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/error.h"

char *ini_trim(char *text)
{
    while (isspace((unsigned char)*text))
        text++;

    size_t length = strlen(text);
    while (length && isspace((unsigned char)text[length - 1]))
        length--;
    text[length] = '\0';
    return text;
}

static char *unquote(char *text)
{
    size_t length = strlen(text);

    if (length < 2 || !strchr("\"'", text[0]) || text[length - 1] != text[0])
        return text;
    text[length - 1] = '\0';
    return text + 1;
}

char *ini_find_beside(const char *file, const char *path)
{
    const char *slash = strrchr(file, '/');
    char *beside = NULL;

    if (!slash || *path == '/')
        return strdup(path);
    if (asprintf(&beside, "%.*s/%s", (int)(slash - file), file, path) < 0)
        return NULL;
    if (access(beside, F_OK) == 0)
        return beside;

    free(beside);
    return strdup(path);
}

/* Only a regular file: a pipe or a terminal could stall the parser for good. */
static int open_included(const char *path, struct text_reader **file)
{
    struct stat status;

    if (stat(path, &status) < 0)
        return fail_system(-errno, "cannot include %s", path);
    if (!S_ISREG(status.st_mode) || strcmp(path, "-") == 0)
        return fail(-EINVAL, "cannot include %s: not a regular file", path);
    return text_open(path, file);
}

static int read_include(struct ini_reader *reader, const char *name)
{
    if (reader->depth == INI_MAX_INCLUDE_DEPTH)
        return fail(-EINVAL, "includes nest more than %d deep (does a file include itself?)",
                    INI_MAX_INCLUDE_DEPTH);
    if (++reader->includes > INI_MAX_INCLUDES)
        return fail(-EINVAL, "more than %d includes", INI_MAX_INCLUDES);

    char *path = ini_find_beside(text_name(reader->files[reader->depth]), name);
    if (!path)
        return fail_no_memory();

    int rc = open_included(path, &reader->files[reader->depth + 1]);
    free(path);
    if (rc == 0)
        reader->depth++;
    return rc;
}

/* A line that was pasted from a web page may have these. */
static void replace_no_break_spaces(char *line)
{
    for (char *space = line; (space = strstr(space, "\xc2\xa0"));)
        memset(space, ' ', 2);
}

/* A comment begins at the line's start or after a blank, and never within quotes. */
static char *without_config_comment(char *line)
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

static void split_job_setting(char *text, struct ini_line *line)
{
    char *equals = strchr(text, '=');

    if (equals) {
        *equals = '\0';
        line->value = unquote(ini_trim(equals + 1));
    }
    line->name = ini_trim(text);
}

static void split_config_setting(char *text, struct ini_line *line)
{
    line->name = text + strspn(text, "-");

    char *end = line->name + strcspn(line->name, "= \t");
    size_t gap = strspn(end, " \t");
    gap += end[gap] == '=';
    *end = '\0';
    if (gap)
        line->value = unquote(ini_trim(end + gap));
}

static int parse_section(const struct ini_reader *reader, char *text, struct ini_line *line)
{
    size_t length = strlen(text);

    if (reader->depth > 0)
        return fail(-EINVAL, "an included file cannot have sections");
    if (text[length - 1] != ']')
        return fail(-EINVAL, "%.80s: a section's name ends with ]", text);

    text[length - 1] = '\0';
    line->is_section = true;
    line->name = ini_trim(text + 1);
    return 0;
}

/* Leaves `line->name` NULL for a blank line, a comment or an include. */
static int parse_line(struct ini_reader *reader, char *text, size_t length, struct ini_line *line)
{
    static const char include[] = "include";
    const size_t include_length = sizeof include - 1;
    bool is_job_file = reader->dialect == INI_JOB_FILE;

    if (is_job_file && length > INI_MAX_LINE_BYTES)
        return fail(-EINVAL, "the line is longer than %d bytes", INI_MAX_LINE_BYTES);
    if (++reader->lines > INI_MAX_LINES)
        return fail(-EINVAL, "more than %d lines", INI_MAX_LINES);

    if (is_job_file) {
        text[strcspn(text, ";#")] = '\0';
        text = ini_trim(text);
    } else {
        replace_no_break_spaces(text);
        text = without_config_comment(text);
    }

    if (*text == '[')
        return parse_section(reader, text, line);
    if (is_job_file && strncasecmp(text, include, include_length) == 0 &&
        isblank((unsigned char)text[include_length]))
        return read_include(reader, unquote(ini_trim(text + include_length)));
    if (*text)
        (is_job_file ? split_job_setting : split_config_setting)(text, line);
    return 0;
}

int ini_next(struct ini_reader *reader, struct ini_line *line)
{
    for (*line = (struct ini_line){0}; !line->name;) {
        struct text_reader *file = reader->files[reader->depth];
        char *text = NULL;
        size_t length = 0;

        int rc = text_next_line(file, &text, &length);
        if (rc < 0 || (rc == 0 && reader->depth == 0))
            return rc;
        if (rc == 0)
            text_close(reader->files[reader->depth--]);
        else if ((rc = parse_line(reader, text, length, line)) < 0)
            return text_locate_error(file, rc);
    }
    return 1;
}

void ini_close_includes(struct ini_reader *reader)
{
    while (reader->depth > 0)
        text_close(reader->files[reader->depth--]);
}
