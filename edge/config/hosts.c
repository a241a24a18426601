#include "edge/config/hosts.h"

#include <stdlib.h>
#include <string.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/hash.h"

enum { HOST_BUCKETS = 1024, LONGEST_NAME = 253 };

struct host {
    struct host *next;
    size_t number;
    size_t size;
    char name[]; /* of a pattern, all but the star */
};

struct hosts {
    struct host *buckets[HOST_BUCKETS];
};

static const struct host *find_exactly(const struct hosts *hosts, const char *name, size_t size)
{
    const struct host *host = hosts->buckets[hash_public(name, size) % HOST_BUCKETS];

    while (host && (host->size != size || memcmp(host->name, name, size) != 0))
        host = host->next;
    return host;
}

bool hosts_find(const struct hosts *hosts, const char *name, size_t size, size_t *number)
{
    if (size && name[size - 1] == '.')
        size--;

    for (size_t at = 0; hosts && at <= size; at++) {
        const struct host *host =
            !at || at == size || name[at] == '.' ? find_exactly(hosts, name + at, size - at) : NULL;
        if (host) {
            *number = host->number;
            return true;
        }
    }
    return false;
}

static bool is_host_name(const char *name, size_t size)
{
    if (size > 2 && name[0] == '[' && name[size - 1] == ']')
        return strspn(name + 1, "0123456789abcdef:.") == size - 2;
    return size && size <= LONGEST_NAME && name[size - 1] != '.' &&
           strspn(name, "abcdefghijklmnopqrstuvwxyz0123456789.-_") == size;
}

int host_check(const char *name)
{
    const char *rest = strncmp(name, "*.", 2) == 0 ? name + 1 : name;

    if (strcmp(name, "*") == 0 || (name[0] != '.' && is_host_name(rest, strlen(rest))))
        return 0;
    return fail(-EINVAL,
                "\"%.80s\" is no host name (write example.com or *.example.com, without a port)",
                name);
}

int hosts_add(struct hosts **hosts, const char *name, size_t number)
{
    const char *kept = name + (name[0] == '*');
    size_t size = strlen(kept);

    int rc = host_check(name);
    if (rc < 0)
        return rc;
    if (*hosts && find_exactly(*hosts, kept, size))
        return fail(-EINVAL, "the host %s is named twice", name);
    if (!*hosts)
        *hosts = calloc(1, sizeof **hosts);

    struct host *host = *hosts ? malloc(sizeof *host + size + 1) : NULL;
    if (!host)
        return fail_no_memory();

    *host = (struct host){.number = number, .size = size};
    memcpy(host->name, kept, size + 1);

    struct host **bucket = &(*hosts)->buckets[hash_public(host->name, size) % HOST_BUCKETS];
    host->next = *bucket;
    *bucket = host;
    return 0;
}

int hosts_copy(const struct hosts *hosts, struct hosts **copy)
{
    *copy = calloc(1, sizeof **copy);
    if (!*copy)
        return fail_no_memory();

    for (size_t i = 0; hosts && i < HOST_BUCKETS; i++) {
        for (const struct host *host = hosts->buckets[i]; host; host = host->next) {
            struct host *twin = malloc(sizeof *host + host->size + 1);
            if (!twin)
                return fail_no_memory();

            memcpy(twin, host, sizeof *host + host->size + 1);
            twin->next = (*copy)->buckets[i];
            (*copy)->buckets[i] = twin;
        }
    }
    return 0;
}

void hosts_free(struct hosts *hosts)
{
    for (size_t i = 0; hosts && i < HOST_BUCKETS; i++) {
        for (struct host *host = hosts->buckets[i], *next; host; host = next) {
            next = host->next;
            free(host);
        }
    }
    free(hosts);
}
