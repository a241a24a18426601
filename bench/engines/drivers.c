#include "bench/engines/drivers.h"

#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "base/error.h"
#include "base/name_match.h"

static const struct driver *const built[] = {
    &weir_driver,
#ifdef WEIR_HAVE_ROCKSDB
    &rocksdb_leveled_driver,
    &rocksdb_fifo_driver,
    &rocksdb_blob_driver,
#endif
    &null_driver,
    NULL,
};

_Static_assert(sizeof built / sizeof(void *) <= MAX_DRIVERS + 1, "raise MAX_DRIVERS");

static int find_driver(const char *name, const struct driver **driver)
{
    char names[128] = "";

    for (size_t i = 0; built[i]; i++) {
        size_t length = strlen(names);

        *driver = built[i];
        if (name_equals(name, built[i]->name))
            return 0;
        (void)snprintf(names + length, sizeof names - length, "%s%s", i ? ", " : "",
                       built[i]->name);
    }
#ifndef WEIR_HAVE_ROCKSDB
    if (strncasecmp(name, "rocksdb", strlen("rocksdb")) == 0)
        return fail(-EINVAL, "this build has no RocksDB (install librocksdb-dev and build again)");
#endif
    return fail(-EINVAL, "unknown engine \"%s\" (there are %s)", name, names);
}

int drivers_parse(const char *list, const struct driver *drivers[MAX_DRIVERS])
{
    int count = 0;

    do {
        const struct driver *driver = NULL;
        char name[48];

        list += strspn(list, " ");
        (void)snprintf(name, sizeof name, "%.*s", (int)strcspn(list, ","), list);
        list += strcspn(list, ",");

        int rc = find_driver(name, &driver);
        if (rc < 0)
            return rc;
        for (int i = 0; i < count; i++) {
            if (drivers[i] == driver)
                return fail(-EINVAL, "%s is named twice", name);
        }
        drivers[count++] = driver;
    } while (*list++);
    return count;
}
