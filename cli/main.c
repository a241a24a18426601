#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/error.h"
#include "base/name_match.h"
#include "cli/arguments.h"
#include "cli/help.h"
#include "tools/lib/report/terminal.h"

static const struct command *const commands[] = {
    &bench_command, &replay_command, &sim_command,    &size_command, &serve_command,
    &info_command,  &check_command,  &repair_command, NULL,
};

static const char *command_name_at(size_t index)
{
    return commands[index] ? commands[index]->name : NULL;
}

static int find_command(const char *name, const struct command **command)
{
    for (size_t i = 0; commands[i]; i++) {
        if (name_equals(commands[i]->name, name)) {
            *command = commands[i];
            return 0;
        }
    }

    const char *nearest = name_nearest(name, command_name_at);
    if (nearest)
        return fail(-EINVAL, "unknown command \"%.80s\" (did you mean %s?)", name, nearest);
    return fail(-EINVAL, "unknown command \"%.80s\" (see weir --help)", name);
}

static int run_command(const struct command *command, char *const *words)
{
    struct arguments arguments;

    int rc = arguments_parse(command, words, &arguments);
    if (rc == 0 && arguments.wants_help)
        help_print_command(command);
    else if (rc == 0)
        rc = command->run(&arguments);

    arguments_free(&arguments);
    return rc;
}

static int print_help(const char *topic)
{
    const struct command *command = NULL;

    if (!topic) {
        help_print_overview(commands);
        return 0;
    }

    int rc = find_command(topic, &command);
    if (rc == 0)
        help_print_command(command);
    return rc;
}

static int dispatch(char *const *words)
{
    const struct command *command = NULL;
    const char *first = words[0];

    if (!first)
        return fail(-EINVAL, "a command is needed (see weir --help)");
    if (name_equals(first, "--help") || name_equals(first, "help") || strcmp(first, "-h") == 0)
        return print_help(words[1]);
    if (name_equals(first, "--version")) {
        printf("weir %s\n", weir_version());
        return 0;
    }

    int rc = find_command(first, &command);
    return rc < 0 ? rc : run_command(command, words + 1);
}

static bool blames_input(int code)
{
    return code == -EINVAL || code == -ENOENT || code == -ENOTDIR || code == -EISDIR ||
           code == -ENAMETOOLONG || code == -ELOOP || code == -EACCES;
}

int main(int argc, char **argv)
{
    /* A note is written character by character, and should reach a shared terminal whole. */
    setvbuf(stderr, NULL, _IOLBF, BUFSIZ);

    int rc = dispatch(argv + (argc > 0));
    if (rc >= 0 && (fflush(stdout) != 0 || ferror(stdout))) {
        terminal_note("cannot write the output: %s", strerror(errno));
        return EXIT_FAILURE;
    }
    if (rc >= 0)
        return rc;

    terminal_note("%s", error_message());
    return blames_input(rc) ? EXIT_BAD_INPUT : EXIT_FAILURE;
}
