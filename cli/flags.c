#include "cli/flags.h"

#include <stdio.h>
#include <string.h>

#include "base/error.h"
#include "base/name_match.h"
#include "engine/weir.h"

/* trace_flags.c reads these. */
static const struct flag trace_flags[] = {
    {"trace-format", "FORMAT",
     "csv, keys, json, access-log, squid, w3c, s3, haproxy, twitter, meta-cdn, meta-block, msr, "
     "alibaba, tencent, ibm or oracleGeneral (default: what the trace looks like)"},
    {"columns", "MAP",
     "where a trace has its time, key, size, op, ttl, count and host, by name or by position from "
     "1, such as key=url,size=3,op=none"},
    {"ops", "MAP", "what its operations mean, such as get=A+B,set=C,delete=D,skip=E"},
    {"time-format", "FORMAT", "of its dates, as for strptime, such as '%d/%m/%Y %H:%M'"},
    {"time-unit", "UNIT", "of times that are numbers: s, ms, us, 100ns, ns or excel (days)"},
    {"request-rate", "N", "take the rows to come at N a second, whatever times they have"},
    {"ignore-ttl", NULL, "let nothing expire"},
    {0},
};

static const struct flag common_flags[] = {
    {"output-format", "FORMAT", "text or json"},
    {"help", NULL, "print this help"},
    {0},
};

static const struct flag common_flags_with_csv[] = {
    {"output-format", "FORMAT", "text, json or csv"},
    {"help", NULL, "print this help"},
    {0},
};

/* Each of these lists entry `*index` of its part, or takes the part's length off the index. */

static bool table_at(const struct flag *table, size_t *index, struct listed_flag *listed)
{
    for (; table && table->name; table++) {
        if ((*index)-- == 0) {
            *listed = (struct listed_flag){FLAG_OWN, *table, NULL, table->value_name != NULL};
            return true;
        }
    }
    return false;
}

static bool cache_option_at(const struct command *command, size_t *index,
                            struct listed_flag *listed)
{
    for (size_t i = 0; weir_option_name(i); i++) {
        if ((*index)-- == 0) {
            struct flag flag = {weir_option_name(i), "VALUE", weir_option_help(i)};

            /* Here cache_setup_open decides, and not the library. */
            const char *default_value =
                strcmp(flag.name, "devices") == 0 && !command->has_no_default_device
                    ? "a temporary file in $TMPDIR or /var/tmp"
                    : weir_option_default(i);

            *listed = (struct listed_flag){FLAG_CACHE_OPTION, flag, default_value, true};
            return true;
        }
    }
    return false;
}

static bool key_at(const struct command *command, size_t index, struct listed_flag *listed)
{
    const char *name = command->key_name ? command->key_name(index) : NULL;

    if (!name)
        return false;

    bool needs_value = !command->key_needs_value || command->key_needs_value(index);
    *listed = (struct listed_flag){FLAG_KEY, {.name = name}, NULL, needs_value};
    return true;
}

bool flags_at(const struct command *command, size_t index, struct listed_flag *listed)
{
    return table_at(command->flags, &index, listed) ||
           (command->takes_trace_flags && table_at(trace_flags, &index, listed)) ||
           table_at(command->prints_csv ? common_flags_with_csv : common_flags, &index, listed) ||
           (command->takes_cache_options && cache_option_at(command, &index, listed)) ||
           key_at(command, index, listed);
}

static bool look_up(const struct command *command, const char *name, struct listed_flag *listed)
{
    for (size_t index = 0; flags_at(command, index, listed); index++) {
        if (name_equals(listed->flag.name, name))
            return true;
    }
    return false;
}

/* names_nearest passes no context to its list. */
static _Thread_local const struct command *searched;

static const char *searched_name_at(size_t index)
{
    struct listed_flag listed;

    return flags_at(searched, index, &listed) ? listed.flag.name : NULL;
}

int flags_find(const struct command *command, const char *name, struct listed_flag *listed)
{
    if (look_up(command, name, listed))
        return 0;

    searched = command;
    const char *nearest = name_nearest(name, searched_name_at);
    if (nearest && look_up(command, nearest, listed))
        return fail(-EINVAL, "unknown flag --%s (did you mean %s?)", name,
                    flags_spell(listed).text);
    return fail(-EINVAL, "unknown flag --%s (see weir %s --help)", name, command->name);
}

struct flag_spelling flags_spell(const struct listed_flag *listed)
{
    struct flag_spelling spelling;

    snprintf(spelling.text, sizeof spelling.text, "--%s", listed->flag.name);

    /* Keys keep the spelling that they have in their files. */
    for (char *letter = spelling.text; listed->kind != FLAG_KEY && *letter; letter++) {
        if (*letter == '_')
            *letter = '-';
    }
    return spelling;
}
