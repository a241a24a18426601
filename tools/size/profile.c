#include "tools/size/profile.h"

#include <stdlib.h>

#include "base/bytes.h"

static unsigned size_class(uint64_t bytes)
{
    unsigned lost = log2_floor(bytes | 4) - 2;

    return (unsigned)MIN(4 * lost + (bytes >> lost), PROFILE_SIZE_CLASSES - 1);
}

/* One significant bit leaves 33 values, for which there is room. */
static uint32_t round_ttl(const struct profile *profile, uint32_t ttl_seconds)
{
    unsigned kept_bits = 32U >> profile->ttl_roundings;
    unsigned bits = log2_floor(ttl_seconds) + 1;

    return align_down32(ttl_seconds, 1U << (bits - MIN(bits, kept_bits)));
}

static void count_ttl(struct profile *profile, uint32_t ttl_seconds, uint64_t requests)
{
    uint32_t rounded = round_ttl(profile, ttl_seconds);
    unsigned at = 0;

    while (at < profile->ttl_count && profile->ttls[at].ttl_seconds != rounded)
        at++;
    if (at == profile->ttl_count)
        profile->ttls[profile->ttl_count++] = (struct ttl_share){rounded, 0};
    profile->ttls[at].requests += requests;
}

static void add_ttl(struct profile *profile, uint32_t ttl_seconds, uint64_t requests)
{
    if (requests)
        count_ttl(profile, ttl_seconds, requests);

    while (profile->ttl_count == COUNT_OF(profile->ttls)) {
        profile->ttl_roundings++;
        profile->ttl_count = 0;
        for (unsigned at = 0; at < COUNT_OF(profile->ttls); at++)
            count_ttl(profile, profile->ttls[at].ttl_seconds, profile->ttls[at].requests);
    }
}

void profile_add(struct profile *profile, const struct trace_event *events, size_t count)
{
    uint64_t gets = 0, deletes = 0, lasting = 0;
    uint64_t bytes = 0, get_bytes = 0, key_bytes = 0;

    if (!profile_requests(profile))
        profile->first_seconds = events[0].time_seconds;
    profile->last_seconds = events[count - 1].time_seconds;

    for (const struct trace_event *event = events; event < events + count; event++) {
        key_bytes += event->key_size;
        if (event->operation == TRACE_DELETE) {
            deletes++;
            continue;
        }

        unsigned at = size_class(event->value_bytes);
        profile->sizes[at].requests++;
        if (event->value_bytes > profile->sizes[at].largest_bytes)
            profile->sizes[at].largest_bytes = event->value_bytes;

        gets += event->operation == TRACE_GET;
        get_bytes += event->operation == TRACE_GET ? event->value_bytes : 0;
        bytes += event->value_bytes;
        if (event->ttl_seconds)
            add_ttl(profile, event->ttl_seconds, 1);
        else
            lasting++;
    }

    add_ttl(profile, 0, lasting);
    profile->gets += gets;
    profile->sets += count - gets - deletes;
    profile->deletes += deletes;
    profile->get_bytes += (double)get_bytes;
    profile->set_bytes += (double)(bytes - get_bytes);
    profile->key_bytes += key_bytes;
}

static int commonest_first(const void *a, const void *b)
{
    const struct ttl_share *x = a, *y = b;

    if (x->requests != y->requests)
        return x->requests < y->requests ? 1 : -1;
    return x->ttl_seconds < y->ttl_seconds ? -1 : 1;
}

void profile_finish(struct profile *profile)
{
    qsort(profile->ttls, profile->ttl_count, sizeof *profile->ttls, commonest_first);
}

double profile_mean_bytes(const struct profile *profile)
{
    return (profile->get_bytes + profile->set_bytes) /
           (double)MAX(profile->gets + profile->sets, 1);
}

uint64_t profile_size_at(const struct profile *profile, double share)
{
    uint64_t requests = 0;

    for (unsigned at = 0; at < PROFILE_SIZE_CLASSES; at++) {
        requests += profile->sizes[at].requests;
        if (requests && (double)requests >= share * (double)(profile->gets + profile->sets))
            return profile->sizes[at].largest_bytes;
    }
    return 0;
}

bool profile_has_ttls(const struct profile *profile)
{
    return profile->ttl_count > 1 || profile->ttls[0].ttl_seconds;
}
