/* Parses a subcommand's arguments. A flag is `--a-b=value` or `--a-b value`; in its name '-' and
 * '_' are alike, and so are the letter cases. Flags and operands mix freely until "--". */
#pragma once

#include "cli/flags.h"
#include "tools/lib/cache/setup.h"

struct given_flag {
    enum flag_kind kind;
    const char *name;  /* as the command lists it */
    const char *value; /* "1" for a switch, and for a key without a value */
};

struct arguments {
    const char **operands;
    size_t operand_count;
    struct given_flag *flags; /* in the order given */
    size_t flag_count;
    bool wants_help; /* if so, nothing else was parsed */
    bool wants_json;
    bool wants_csv;

    /* For a command that takes the cache's options: has those given, already checked. */
    struct cache_setup *cache;
};

/* `words` are those after the command's name, up to a NULL, and must outlive `arguments`.
 * Call arguments_free afterwards, also after a failure. */
int arguments_parse(const struct command *command, char *const *words, struct arguments *arguments);
void arguments_free(struct arguments *arguments);

/* The last value given for a flag, or NULL. */
const char *arguments_value(const struct arguments *arguments, const char *name);
