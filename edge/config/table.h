/* The rows of settings.h as data: where each setting is stored, and how it is parsed. */
#pragma once

#include "edge/config/settings.h"

/* Each scope is one of the lists in settings.h. */
enum setting_scope { SCOPE_STARTUP, SCOPE_SERVER, SCOPE_HOST, SCOPE_PATH };

struct setting {
    const char *name;
    const char *default_value;
    const struct value_kind *kind;
    enum setting_scope scope;
    size_t offset; /* in struct site from SCOPE_HOST on, and otherwise in struct settings */
    size_t size;
};

/* These three return NULL if there is no such setting. */
const struct setting *setting_at(size_t index);
const char *setting_name_at(size_t index);
const struct setting *setting_find(const char *name);
