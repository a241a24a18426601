#include "edge/config/table.h"

#include "base/bytes.h"
#include "base/name_match.h"

#define ROW(name, usual, kind, scope, owner)                                                       \
    {#name,                                                                                        \
     usual,                                                                                        \
     &kind_##kind,                                                                                 \
     scope,                                                                                        \
     offsetof(struct owner, name),                                                                 \
     sizeof(((struct owner *)0)->name)},
#define STARTUP_ROW(name, value, usual, kind, help) ROW(name, usual, kind, SCOPE_STARTUP, settings)
#define SERVER_ROW(name, value, usual, kind, help) ROW(name, usual, kind, SCOPE_SERVER, settings)
#define HOST_ROW(name, value, usual, kind, help) ROW(name, usual, kind, SCOPE_HOST, site)
#define SITE_ROW(name, value, usual, kind, help) ROW(name, usual, kind, SCOPE_PATH, site)

static const struct setting table[] = {STARTUP_SETTINGS(STARTUP_ROW) SERVER_SETTINGS(SERVER_ROW)
                                           HOST_SETTINGS(HOST_ROW) SITE_SETTINGS(SITE_ROW)};

const struct setting *setting_at(size_t index)
{
    return index < COUNT_OF(table) ? &table[index] : NULL;
}

const char *setting_name_at(size_t index)
{
    return index < COUNT_OF(table) ? table[index].name : NULL;
}

const struct setting *setting_find(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(table); i++) {
        if (name_equals(table[i].name, name))
            return &table[i];
    }
    return NULL;
}
