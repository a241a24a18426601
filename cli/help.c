#include "cli/help.h"

#include <stdio.h>
#include <string.h>

#include "cli/flags.h"

enum { PAGE_COLUMNS = 80, HELP_COLUMN = 26 };

void help_print_overview(const struct command *const *commands)
{
    printf("Weir is a cache in DRAM and on flash.\n\n"
           "Usage: weir COMMAND [ARGUMENTS]\n"
           "       weir COMMAND --help\n"
           "       weir --version\n\n"
           "Commands:\n");
    for (size_t i = 0; commands[i]; i++)
        printf("  %-8s %s\n", commands[i]->name, commands[i]->summary);

    printf("\nExamples:\n");
    for (size_t i = 0; commands[i]; i++)
        printf("  %s\n", commands[i]->example);

    printf("\nThe exit status is 0, 1 after a failure, or 2 for bad usage or input.\n");
}

/* Continues a line that has reached `column`, breaking it between words; returns the new column. */
static int print_words(const char *text, int column, int indent)
{
    while (*text) {
        int length = (int)strcspn(text, " ");

        if (column >= indent && column + 1 + length > PAGE_COLUMNS) {
            putchar('\n');
            column = 0;
        }
        column += printf("%*s%.*s", column < indent ? indent - column : 1, "", length, text);
        text += length;
        text += strspn(text, " ");
    }
    return column;
}

static void print_flag(const struct listed_flag *listed)
{
    const struct flag *flag = &listed->flag;
    int column = printf("  %s", flags_spell(listed).text);

    if (flag->value_name)
        column += printf(" %s", flag->value_name);
    if (column > HELP_COLUMN - 2) {
        putchar('\n');
        column = 0;
    }

    column = print_words(flag->help, column, HELP_COLUMN);
    if (listed->default_value) {
        char text[256];

        snprintf(text, sizeof text, "(default: %s)", listed->default_value);
        print_words(text, column, HELP_COLUMN);
    }
    putchar('\n');
}

static void print_flags(const struct command *command, enum flag_kind kind)
{
    struct listed_flag listed;
    int column = 0;

    for (size_t index = 0; flags_at(command, index, &listed); index++) {
        if (listed.kind == kind && kind == FLAG_KEY)
            column = print_words(flags_spell(&listed).text, column, 2);
        else if (listed.kind == kind)
            print_flag(&listed);
    }
    if (column)
        putchar('\n');
}

void help_print_command(const struct command *command)
{
    printf("weir %s: %s\n\nUsage: weir %s", command->name, command->summary, command->name);
    if (command->operand)
        printf(" %s%s", command->operand, command->takes_many_operands ? "..." : "");
    printf(" [FLAGS]\n");
    if (command->description)
        printf("\n%s\n", command->description);

    printf("\nExample:\n  %s\n\nFlags:\n", command->example);
    print_flags(command, FLAG_OWN);
    if (command->takes_cache_options) {
        printf("\nThe cache's options:\n");
        print_flags(command, FLAG_CACHE_OPTION);
    }
    if (command->key_name) {
        printf("\nKeys that a flag overrides:\n");
        print_flags(command, FLAG_KEY);
    }
    if (command->print_more_help)
        command->print_more_help();
}
