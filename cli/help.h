/* The text of --help, from the commands' own tables. */
#pragma once

#include "cli/command.h"

/* `commands` ends with NULL. */
void help_print_overview(const struct command *const *commands);
void help_print_command(const struct command *command);
