/* Gives a trace synthetic times and TTLs, and prints it in the plain format.
 *
 *   add_ttls TRACE MIX SECONDS
 *
 * The requests are spread evenly over SECONDS. MIX lists TTLs and their shares of the keys, such as
 * "60s:0.4, 1.5h:0.5, 2d:0.1"; the shares are scaled to add up to 1. A key keeps one TTL. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/error.h"
#include "base/hash.h"
#include "base/units.h"
#include "bench/load/rng.h"
#include "tools/lib/trace/trace.h"

enum { MAX_TTLS = 64 };

struct mix {
    uint32_t ttl_seconds[MAX_TTLS];
    double shares_so_far[MAX_TTLS];
    size_t count;
};

static int parse_mix(char *text, struct mix *mix)
{
    static const char units[] = "smhd";
    static const double unit_seconds[] = {1, 60, 3600, 86400};
    double total = 0;

    for (char *rest = NULL, *item; (item = strtok_r(text, ", ", &rest)); text = NULL) {
        char *end = NULL;
        double ttl = strtod(item, &end);
        const char *unit = *end ? strchr(units, *end) : NULL;
        double share = 0;

        ttl *= unit ? unit_seconds[unit - units] : 1;
        if (!unit || end[1] != ':' || parse_decimal(end + 2, &share) < 0 ||
            !(ttl >= 0 && ttl < UINT32_MAX) || mix->count == MAX_TTLS)
            return fail(-EINVAL, "%s: a mix has up to %d items such as 1.5h:0.25", item, MAX_TTLS);

        mix->ttl_seconds[mix->count] = (uint32_t)(ttl + 0.5);
        mix->shares_so_far[mix->count++] = total += share;
    }
    return total > 0 ? 0 : fail(-EINVAL, "the mix is empty");
}

static uint32_t ttl_of(const struct mix *mix, const struct trace_request *request)
{
    /* Mixed again, so that the TTL says nothing about whether a sample by hash takes the key. */
    uint64_t bits = hash_mix(hash_public(request->key, request->key_size));
    double point = rng_fraction(bits) * mix->shares_so_far[mix->count - 1];
    size_t item = 0;

    while (item + 1 < mix->count && point >= mix->shares_so_far[item])
        item++;
    return mix->ttl_seconds[item];
}

/* Counts the rows, and prints them too if there is a mix. */
static int copy_rows(const char *path, const struct mix *mix, double seconds_per_row,
                     uint64_t *rows)
{
    static const char *const operations[] = {"get", "set", "delete"};
    struct trace *trace = NULL;
    struct trace_request request;

    int rc = trace_open(path, &trace);
    for (*rows = 0; rc >= 0 && (rc = trace_next(trace, &request)) > 0; ++*rows) {
        if (mix)
            printf("%" PRIu64 ",%" PRIx64 ",%" PRIu64 ",%s,%" PRIu32 "\n",
                   (uint64_t)((double)*rows * seconds_per_row),
                   hash_public(request.key, request.key_size), request.value_bytes,
                   operations[request.operation], ttl_of(mix, &request));
    }
    trace_close(trace);
    return rc;
}

int main(int count, char **words)
{
    struct mix mix = {0};
    uint64_t seconds = 0;
    uint64_t rows = 0;

    int rc = count == 4 ? parse_mix(words[2], &mix) : fail(-EINVAL, "give TRACE MIX SECONDS");
    if (rc == 0)
        rc = parse_count(words[3], &seconds);
    if (rc == 0)
        rc = copy_rows(words[1], NULL, 0, &rows);
    if (rc == 0) {
        puts("time,key,size,op,ttl");
        rc = copy_rows(words[1], &mix, (double)seconds / (double)rows, &rows);
    }
    if (rc == 0 && (fflush(stdout) != 0 || ferror(stdout)))
        rc = fail_system(-errno, "standard output");
    if (rc < 0)
        fprintf(stderr, "add_ttls: %s\n", error_message());
    return rc < 0;
}
