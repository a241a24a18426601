/* A subcommand: what it takes, which drives both parsing and --help, and what it runs.
 * Each is defined in the file of its name, and listed in main.c. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

enum { EXIT_BAD_INPUT = 2 };

struct arguments;

struct flag {
    const char *name;       /* without the dashes */
    const char *value_name; /* such as "FILE"; NULL for a switch */
    const char *help;
};

struct command {
    const char *name;
    const char *summary;     /* one line */
    const char *description; /* lines of at most 80 columns, with no final newline; may be NULL */
    const char *example;     /* a whole command line */

    const char *operand; /* such as "TRACE"; at least one must be given */
    bool takes_many_operands;

    /* The command's own flags, up to an entry without a name; may be NULL. Every command also has
     * --help and --output-format. */
    const struct flag *flags;

    /* Whether each of the cache's options is a flag too. */
    bool takes_cache_options;

    /* Without `devices` it makes no temporary file. */
    bool has_no_default_device;

    /* Whether it has the flags of trace_flags.h. */
    bool takes_trace_flags;

    /* Whether --output-format may be csv too. */
    bool prints_csv;

    /* Prints a last part of the help, such as the list of policies. May be NULL. */
    void (*print_more_help)(void);

    /* Further flags that the command keeps in a table of its own, such as job keys; may be NULL.
     * key_name returns NULL past the last. A key that needs no value may still have "=value". */
    const char *(*key_name)(size_t index);
    bool (*key_needs_value)(size_t index);

    /* Returns 0; or a negative errno, whose error_message() main prints, and which gives exit
     * status 2 if it blames the input (-EINVAL, -ENOENT and the like) and otherwise 1; or a
     * positive exit status, after saying why itself. main checks that the output was written. */
    int (*run)(const struct arguments *arguments);
};

extern const struct command bench_command;
extern const struct command replay_command;
extern const struct command sim_command;
extern const struct command size_command;
extern const struct command serve_command;
extern const struct command info_command;
extern const struct command check_command;
extern const struct command repair_command;
