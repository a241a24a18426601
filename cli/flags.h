/* Every flag that a subcommand takes, as one list: its own, the common ones, the cache's options
 * and its keys. */
#pragma once

#include "cli/command.h"

enum flag_kind { FLAG_OWN, FLAG_CACHE_OPTION, FLAG_KEY };

enum { MAX_FLAG_NAME_BYTES = 63 };

struct listed_flag {
    enum flag_kind kind;
    struct flag flag;
    const char *default_value; /* may be NULL */
    bool needs_value;
};

struct flag_spelling {
    char text[MAX_FLAG_NAME_BYTES + 3];
};

/* Returns false past the last. */
bool flags_at(const struct command *command, size_t index, struct listed_flag *listed);

/* -EINVAL: no such flag; the message names the nearest. */
int flags_find(const struct command *command, const char *name, struct listed_flag *listed);

/* As help shows it: "--device-size" for "device_size". */
struct flag_spelling flags_spell(const struct listed_flag *listed);
