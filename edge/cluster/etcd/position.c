/* Marks only grow, so each has a generation above its value, and a new identity starts a new one:
 *
 *   | generation: 20 bits | identity or revision: 44 bits |
 *
 * The identity is written last. A revision of an earlier generation counts as 0. */
#include "edge/cluster/etcd/position.h"

#include <stdbool.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/hash.h"
#include "edge/net/cache_stat.h"

enum { IDENTITY_MARK = 7, PURGE_MARK = 8, MAP_MARK = 9, REGISTRATION_MARK = 10, VALUE_BITS = 44 };

static const uint64_t MAX_VALUE = (UINT64_C(1) << VALUE_BITS) - 1;
static const uint64_t MAX_GENERATION = UINT64_MAX >> VALUE_BITS;

uint64_t log_identity(uint64_t log_id, const char *node_id)
{
    return hash_mix(log_id ^ hash_public(node_id, strlen(node_id))) % MAX_VALUE + 1;
}

static uint64_t latest_generation(weir *cache)
{
    uint64_t generation = 0;

    for (unsigned number = IDENTITY_MARK; number <= REGISTRATION_MARK; number++)
        generation = MAX(generation, cache_mark(cache, number) >> VALUE_BITS);
    return generation;
}

static uint64_t read_value(weir *cache, unsigned number)
{
    uint64_t mark = cache_mark(cache, number);

    return mark >> VALUE_BITS == latest_generation(cache) ? mark & MAX_VALUE : 0;
}

struct log_position log_position_load(weir *cache)
{
    struct log_position position = {.identity = read_value(cache, IDENTITY_MARK)};

    if (position.identity) {
        position.purge_revision = read_value(cache, PURGE_MARK);
        position.map_revision = read_value(cache, MAP_MARK);
        position.registration_revision = read_value(cache, REGISTRATION_MARK);
    }
    return position;
}

static int store_value(weir *cache, unsigned number, uint64_t generation, uint64_t value)
{
    if (value > MAX_VALUE || generation > MAX_GENERATION)
        return fail(-EOVERFLOW, "the cache's marks cannot record the purge log's position");
    return value ? weir_raise_mark(cache, number, generation << VALUE_BITS | value) : 0;
}

int log_position_store(weir *cache, const struct log_position *position)
{
    bool is_new = position->identity != read_value(cache, IDENTITY_MARK);
    uint64_t generation = latest_generation(cache) + is_new;

    int rc = store_value(cache, PURGE_MARK, generation, position->purge_revision);
    if (rc == 0)
        rc = store_value(cache, MAP_MARK, generation, position->map_revision);
    if (rc == 0)
        rc = store_value(cache, REGISTRATION_MARK, generation, position->registration_revision);
    if (rc == 0)
        rc = store_value(cache, IDENTITY_MARK, generation, position->identity);
    return rc;
}
