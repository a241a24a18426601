#include "cli/arguments.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/error.h"
#include "base/name_match.h"
#include "cli/flags.h"

static bool is_long_flag(const char *word)
{
    return strncmp(word, "--", 2) == 0;
}

static bool asks_for_help(char *const *words)
{
    for (; *words && strcmp(*words, "--") != 0; words++) {
        if (name_equals(*words, "--help") || strcmp(*words, "-h") == 0)
            return true;
    }
    return false;
}

static int choose_format(const struct command *command, struct arguments *arguments,
                         const char *format)
{
    arguments->wants_csv = command->prints_csv && name_equals(format, "csv");

    /* "normal" is fio's word for text. */
    arguments->wants_json = name_equals(format, "json");
    if (arguments->wants_json || arguments->wants_csv || name_equals(format, "text") ||
        name_equals(format, "normal"))
        return 0;
    return fail(-EINVAL, "--output-format=%s: unknown format (use %s)", format,
                command->prints_csv ? "text, json or csv" : "text or json");
}

static int apply(const struct command *command, struct arguments *arguments,
                 const struct listed_flag *listed, const char *value)
{
    const char *name = listed->flag.name;

    arguments->flags[arguments->flag_count++] = (struct given_flag){listed->kind, name, value};
    if (listed->kind == FLAG_CACHE_OPTION)
        return cache_setup_set(arguments->cache, name, value);
    return strcmp(name, "output-format") == 0 ? choose_format(command, arguments, value) : 0;
}

/* Returns how many words the flag at words[0] takes up. */
static int take_flag(const struct command *command, char *const *words, struct arguments *arguments)
{
    const char *typed = words[0] + 2;
    const char *equals = strchr(typed, '=');
    char name[MAX_FLAG_NAME_BYTES + 1];
    struct listed_flag listed;

    snprintf(name, sizeof name, "%.*s", (int)strcspn(typed, "="), typed);
    int rc = flags_find(command, name, &listed);
    if (rc < 0)
        return rc;

    bool takes_next = listed.needs_value && !equals;
    if (takes_next && (!words[1] || is_long_flag(words[1])))
        return fail(-EINVAL, "%s needs a value", flags_spell(&listed).text);
    if (equals && !listed.needs_value && listed.kind == FLAG_OWN)
        return fail(-EINVAL, "%s takes no value", flags_spell(&listed).text);

    const char *attached = equals ? equals + 1 : "1";
    rc = apply(command, arguments, &listed, takes_next ? words[1] : attached);
    return rc < 0 ? rc : 1 + takes_next;
}

static int take_words(const struct command *command, char *const *words,
                      struct arguments *arguments)
{
    bool flags_ended = false;

    while (*words) {
        const char *word = *words;
        int taken = 1;

        if (flags_ended || word[0] != '-' || !word[1])
            arguments->operands[arguments->operand_count++] = word;
        else if (strcmp(word, "--") == 0)
            flags_ended = true;
        else if (is_long_flag(word))
            taken = take_flag(command, words, arguments);
        else
            taken = fail(-EINVAL, "unknown flag %.80s (flags begin with two dashes)", word);

        if (taken < 0)
            return taken;
        words += taken;
    }
    return 0;
}

static int check_operands(const struct command *command, const struct arguments *arguments)
{
    if (command->operand && !arguments->operand_count)
        return fail(-EINVAL, "%s needs a %s, as in: %s", command->name, command->operand,
                    command->example);

    size_t most = command->operand ? 1 : 0;
    if (arguments->operand_count > most && !command->takes_many_operands)
        return fail(-EINVAL, "unexpected argument \"%.200s\" (see weir %s --help)",
                    arguments->operands[most], command->name);
    return 0;
}

int arguments_parse(const struct command *command, char *const *words, struct arguments *arguments)
{
    size_t word_count = 0;

    *arguments = (struct arguments){.wants_help = asks_for_help(words)};
    if (arguments->wants_help)
        return 0;

    while (words[word_count])
        word_count++;
    arguments->operands = calloc(word_count + 1, sizeof *arguments->operands);
    arguments->flags = calloc(word_count + 1, sizeof *arguments->flags);
    if (!arguments->operands || !arguments->flags)
        return fail_no_memory();

    int rc = command->takes_cache_options ? cache_setup_new(&arguments->cache) : 0;
    if (rc == 0)
        rc = take_words(command, words, arguments);
    return rc < 0 ? rc : check_operands(command, arguments);
}

void arguments_free(struct arguments *arguments)
{
    cache_setup_free(arguments->cache);
    free(arguments->operands);
    free(arguments->flags);
}

const char *arguments_value(const struct arguments *arguments, const char *name)
{
    for (size_t i = arguments->flag_count; i > 0; i--) {
        if (name_equals(arguments->flags[i - 1].name, name))
            return arguments->flags[i - 1].value;
    }
    return NULL;
}
