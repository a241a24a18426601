#include "tests/support/oracle.h"

#include <inttypes.h>

#include "base/bytes.h"
#include "tests/support/child_process.h"
#include "tests/support/random.h"
#include "tests/support/require.h"

/* The high bits of a version are no less than the second in which it was set. */
enum { SECOND_SHIFT = 16, MOST_REPORTS = 10 };

struct oracle *oracle_new(uint64_t keys)
{
    struct oracle *oracle = shared_new(sizeof *oracle);

    require(keys <= ORACLE_MAX_KEYS);
    oracle->keys = keys;
    oracle->seconds = 1;
    return oracle;
}

void oracle_free(struct oracle *oracle)
{
    shared_free(oracle, sizeof *oracle);
}

weir_options *oracle_attach(struct oracle *oracle, weir_options *options)
{
    weir_options_set_clock(options, test_clock, (void *)&oracle->seconds);
    return options;
}

uint32_t oracle_begin(struct oracle *oracle, uint64_t key)
{
    uint64_t version = MAX(oracle->begun[key] + UINT64_C(1), oracle->seconds << SECOND_SHIFT);

    require(version <= UINT32_MAX);
    oracle->begun[key] = (uint32_t)version;
    return (uint32_t)version;
}

uint32_t oracle_ttl(uint64_t key, uint32_t version)
{
    struct random random = {key << 32 | version};
    return random_below(&random, 4) ? 0 : 1U << random_below(&random, 12);
}

void floors_copy(const struct oracle *oracle, struct floors *to, const struct floors *from)
{
    for (uint64_t key = 0; key < oracle->keys; key++)
        to->of[key] = from->of[key];
}

/* Returns NULL if the version may be served. */
static const char *objection(const struct oracle *oracle, uint64_t key, int64_t version,
                             uint32_t floor)
{
    if (version == VALUE_WRONG || version > oracle->begun[key])
        return "is an error, or no value that was set";
    if (version < floor)
        return "was overwritten or deleted";
    if (version <= oracle->settled[key] && version != oracle->survivor[key])
        return "was gone after an earlier restart";

    uint32_t ttl_seconds = oracle_ttl(key, (uint32_t)version);
    if (ttl_seconds && ((uint64_t)version >> SECOND_SHIFT) + ttl_seconds <= oracle->seconds)
        return "has expired";
    return NULL;
}

int64_t oracle_get(struct oracle *oracle, weir *cache, uint64_t key, const struct floors *floors)
{
    uint32_t floor = floors->of[key];
    weir_item *item = NULL;

    int rc = weir_get(cache, &key, sizeof key, &item);
    if (rc == -ENOENT || (rc == -ENOMEM && oracle->expects_errors))
        return VALUE_MISSING;

    int64_t version = value_version(weir_item_data(item), weir_item_size(item), key);
    weir_item_release(item);
    const char *reason = objection(oracle, key, version, floor);
    if (!reason)
        oracle->hits++;
    else if (oracle->forbidden++ < MOST_REPORTS && !oracle->quiet)
        fprintf(stderr, "key %" PRIu64 ": version %" PRId64 " %s (the floor is %" PRIu32 ")\n", key,
                version, reason, floor);
    return version;
}

uint64_t oracle_settle(struct oracle *oracle, weir *cache)
{
    uint64_t hits = 0;

    for (uint64_t key = 0; key < oracle->keys; key++) {
        int64_t version = oracle_get(oracle, cache, key, &oracle->acknowledged);

        oracle->survivor[key] = (uint32_t)MAX(version, 0);
        oracle->settled[key] = oracle->begun[key];
        hits += version >= 0;
    }
    return hits;
}
