#include "edge/http/fetch/resolver.h"

#include <netdb.h>
#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/thread.h"

enum { REMEMBER_MS = 60 * 1000 };

/* Shared by the resolver and the thread. Whichever releases it last frees it. */
struct dns_lookup {
    atomic_uint holders; /* acq_rel */
    atomic_bool is_done; /* seq_cst; publishes `addresses` */
    int notifier;
    struct host_addresses addresses;
    char port[8];
    char host[];
};

static const struct addrinfo *next_of(const struct addrinfo *info, bool is_same, int family)
{
    while (info && (info->ai_family == family) != is_same)
        info = info->ai_next;
    return info;
}

static void look_up(const char *host, const char *port, int flags, struct host_addresses *addresses)
{
    struct addrinfo hints = {.ai_flags = flags | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
    struct addrinfo *first = NULL;
    int rc = getaddrinfo(host, port, &hints, &first);

    *addresses = (struct host_addresses){.fault = rc ? gai_strerror(rc) : NULL};
    if (rc)
        return;

    /* One cursor walks the family of the first address, and the other the rest. */
    const struct addrinfo *cursors[2] = {first, next_of(first, false, first->ai_family)};
    for (size_t turn = 0; (cursors[0] || cursors[1]) && addresses->count < MAX_HOST_ADDRESSES;
         turn ^= 1) {
        const struct addrinfo *info = cursors[turn];

        if (info && info->ai_addrlen <= sizeof(struct sockaddr_in6)) {
            struct origin_address *address = &addresses->list[addresses->count++];

            address->size = info->ai_addrlen;
            memcpy(&address->v6, info->ai_addr, info->ai_addrlen);
        }
        if (info)
            cursors[turn] = next_of(info->ai_next, turn == 0, first->ai_family);
    }
    freeaddrinfo(first);
}

static void release(struct dns_lookup *lookup)
{
    if (atomic_fetch_sub_explicit(&lookup->holders, 1, memory_order_acq_rel) > 1)
        return;

    if (lookup->notifier >= 0)
        close(lookup->notifier);
    free(lookup);
}

static void *run_lookup(void *context)
{
    struct dns_lookup *lookup = context;
    const char *dot = strrchr(lookup->host, '.');

    /* By RFC 6761 these names mean loopback, which is what no name at all resolves to. */
    bool is_loopback = strcasecmp(dot ? dot + 1 : lookup->host, "localhost") == 0;
    look_up(is_loopback ? NULL : lookup->host, lookup->port, 0, &lookup->addresses);
    lookup->is_done = true;
    notifier_signal(lookup->notifier);
    release(lookup);
    return NULL;
}

void resolver_close(struct resolver *resolver)
{
    if (!resolver->lookup)
        return;

    (void)loop_watch(resolver->loop, &resolver->watch, 0);
    release(resolver->lookup);
    resolver->lookup = NULL;
}

static void on_notified(struct watch *watch, unsigned events)
{
    struct resolver *resolver = CONTAINER_OF(watch, struct resolver, watch);

    (void)events;
    if (!resolver->lookup->is_done)
        return;

    resolver->addresses = resolver->lookup->addresses;
    if (resolver->addresses.count)
        resolver->expires_ms = loop_now_ms(resolver->loop) + REMEMBER_MS;
    resolver_close(resolver);
    resolver->done(resolver);
}

static bool start_lookup(struct resolver *resolver)
{
    size_t size = strlen(resolver->host) + 1;
    struct dns_lookup *lookup = calloc(1, sizeof *lookup + size);
    pthread_t thread;

    if (!lookup)
        return false;

    memcpy(lookup->host, resolver->host, size);
    strncpy(lookup->port, resolver->port, sizeof lookup->port - 1);
    lookup->notifier = notifier_new();
    lookup->holders = 2;
    resolver->lookup = lookup;
    resolver->watch = (struct watch){.fd = lookup->notifier, .ready = on_notified};
    if (lookup->notifier >= 0 && loop_watch(resolver->loop, &resolver->watch, POLLIN) == 0 &&
        pthread_create(&thread, NULL, run_lookup, lookup) == 0) {
        (void)pthread_detach(thread);
        return true;
    }

    lookup->holders = 1;
    resolver_close(resolver);
    return false;
}

void resolver_use_path(struct resolver *resolver, const char *path)
{
    struct origin_address *address = &resolver->addresses.list[0];

    *address = (struct origin_address){sizeof address->local, .local.sun_family = AF_UNIX};
    strncpy(address->local.sun_path, path, sizeof address->local.sun_path - 1);
    resolver->addresses.count = 1;
    resolver->expires_ms = UINT64_MAX;
}

bool resolver_find(struct resolver *resolver)
{
    if (loop_now_ms(resolver->loop) < resolver->expires_ms)
        return true;
    if (resolver->lookup)
        return false;

    look_up(resolver->host, resolver->port, AI_NUMERICHOST, &resolver->addresses);
    if (resolver->addresses.count) {
        resolver->expires_ms = UINT64_MAX;
        return true;
    }

    resolver->addresses.fault = "there is no thread or descriptor left to look up its name";
    return !start_lookup(resolver);
}
