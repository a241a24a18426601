#include "admission/throttle.h"

#include <math.h>
#include <pthread.h>
#include <stdlib.h>

#include "admission/relaxed.h"
#include "base/bytes.h"
#include "base/hash.h"

enum { SAVED_SECONDS = 3600, PRIORITY_BINS = 96, BINS_PER_DOUBLING = 4, DEMANDS_PER_RANKING = 128 };

/* A shard settles after this many demands, in each new second, and when its tokens are gone. All
 * shards' tokens together are worth this many seconds of the budget. */
enum { BATCH_DEMANDS = 64 };
#define TOKEN_SECONDS (1.0 / 32)

/* The reserve is this share of the time since the start. A larger reserve makes the throttle
 * steadier, but leaves that much of the budget unspent. */
#define RESERVE_SHARE 0.01
#define LEAST_RESERVE_SECONDS 1.0

/* What one shard has done since it last settled. */
struct account {
    _Alignas(CACHE_LINE_BYTES) bool has_started;
    uint32_t now;
    uint64_t written_bytes;
    double spent_bytes;
    double demand_bytes;
    uint64_t draws;
    unsigned demand_count;
    struct {
        float bytes;
        unsigned bin;
    } demands[BATCH_DEMANDS];
};

struct throttle {
    double bytes_per_second;
    double token_bytes; /* for each shard */

    /* Relaxed, and stored under the lock. */
    _Atomic double credit_bytes;
    _Atomic double demand_bytes;  /* a decayed sum of the bytes requested during demand_seconds */
    _Atomic double reserve_ratio; /* reserve_seconds over demand_seconds */
    _Atomic float share_from[PRIORITY_BINS + 1]; /* the share of demand in this bin or above */

    /* The lock guards the fields from here to `unranked_demands`. */
    _Alignas(CACHE_LINE_BYTES) pthread_mutex_t lock;
    bool has_started;
    uint32_t started_at;
    uint32_t now;
    double granted_bytes;
    double spent_bytes;
    double reserve_seconds;
    double demand_seconds;
    double demand_by_bin[PRIORITY_BINS]; /* recent bytes, by log2 of the benefit ratio */
    unsigned unranked_demands;

    struct account accounts[];
};

size_t throttle_bytes(unsigned shards)
{
    return sizeof(struct throttle) + shards * sizeof(struct account);
}

struct throttle *throttle_new(uint64_t bytes_per_second, unsigned shards)
{
    struct throttle *throttle = aligned_alloc(_Alignof(struct throttle), throttle_bytes(shards));
    if (!throttle)
        return NULL;

    memset(throttle, 0, throttle_bytes(shards));
    pthread_mutex_init(&throttle->lock, NULL);
    throttle->bytes_per_second = (double)bytes_per_second;
    throttle->token_bytes = throttle->bytes_per_second * TOKEN_SECONDS / shards;
    throttle->granted_bytes = throttle->bytes_per_second;
    throttle->demand_seconds = 1;
    throttle->reserve_seconds = LEAST_RESERVE_SECONDS;
    return throttle;
}

void throttle_free(struct throttle *throttle)
{
    if (throttle)
        pthread_mutex_destroy(&throttle->lock);
    free(throttle);
}

static void accrue(struct throttle *throttle, uint32_t now)
{
    if (!throttle->has_started) {
        throttle->has_started = true;
        throttle->started_at = throttle->now = now;
    }
    if (now <= throttle->now)
        return;

    double rate = throttle->bytes_per_second;
    double seconds = now - throttle->now;
    double decay_factor = exp2(-seconds / throttle->reserve_seconds);
    RELAXED_STORE(throttle->demand_bytes, RELAXED_LOAD(throttle->demand_bytes) * decay_factor);
    throttle->demand_seconds =
        throttle->demand_seconds * decay_factor + MIN(seconds, throttle->reserve_seconds);
    throttle->granted_bytes =
        MIN(throttle->granted_bytes + rate * seconds, throttle->spent_bytes + rate * SAVED_SECONDS);
    throttle->now = now;

    double reserve_seconds = MIN(RESERVE_SHARE * (now - throttle->started_at), SAVED_SECONDS / 4.0);
    throttle->reserve_seconds = MAX(reserve_seconds, LEAST_RESERVE_SECONDS);
}

/* Recomputes share_from, and decays the demand so that it follows the workload. */
static void rank_bins(struct throttle *throttle)
{
    double total = 0;
    double above = 0;

    for (unsigned bin = 0; bin < PRIORITY_BINS; bin++)
        total += throttle->demand_by_bin[bin];

    double scale = 1 / total;
    for (unsigned bin = PRIORITY_BINS; bin-- > 0;) {
        double demand = throttle->demand_by_bin[bin];

        above += demand;
        RELAXED_STORE(throttle->share_from[bin], (float)(above * scale));

        /* Tiny sums become 0, because arithmetic on denormal numbers is slow. */
        throttle->demand_by_bin[bin] = demand > 1e-6 ? demand * (15.0 / 16) : 0;
    }
    throttle->unranked_demands = 0;
}

static void settle(struct throttle *throttle, struct account *account)
{
    pthread_mutex_lock(&throttle->lock);
    RELAXED_STORE(throttle->demand_bytes,
                  RELAXED_LOAD(throttle->demand_bytes) + account->demand_bytes);
    for (unsigned i = 0; i < account->demand_count; i++)
        throttle->demand_by_bin[account->demands[i].bin] += account->demands[i].bytes;
    throttle->unranked_demands += account->demand_count;
    if (throttle->unranked_demands >= DEMANDS_PER_RANKING)
        rank_bins(throttle);

    throttle->spent_bytes =
        MAX(throttle->spent_bytes + account->spent_bytes, (double)account->written_bytes);
    if (account->has_started)
        accrue(throttle, account->now);
    RELAXED_STORE(throttle->credit_bytes, throttle->granted_bytes - throttle->spent_bytes);
    RELAXED_STORE(throttle->reserve_ratio, throttle->reserve_seconds / throttle->demand_seconds);
    pthread_mutex_unlock(&throttle->lock);

    account->spent_bytes = 0;
    account->demand_bytes = 0;
    account->demand_count = 0;
}

void throttle_set_time(struct throttle *throttle, unsigned shard, uint32_t now,
                       uint64_t written_bytes)
{
    struct account *account = &throttle->accounts[shard];

    account->written_bytes = written_bytes;
    if (!account->has_started || now > account->now) {
        account->has_started = true;
        account->now = now;
        settle(throttle, account);
    }
}

static unsigned priority_bin_of(double benefit_ratio)
{
    double bin = log2(benefit_ratio + 1e-9) * BINS_PER_DOUBLING + PRIORITY_BINS / 2.0;

    return bin > 0 ? (unsigned)MIN(bin, PRIORITY_BINS - 1) : 0;
}

bool throttle_allows(const struct throttle *throttle, unsigned shard, uint64_t hash,
                     double benefit_ratio)
{
    const struct account *account = &throttle->accounts[shard];
    double credit = RELAXED_LOAD(throttle->credit_bytes) - account->spent_bytes;
    double demand = (RELAXED_LOAD(throttle->demand_bytes) + account->demand_bytes) *
                    RELAXED_LOAD(throttle->reserve_ratio);

    if (credit <= 0 || credit >= demand)
        return credit > 0;

    /* Writes in one bin are ordered at random, and anew each time, so that a key which keeps coming
     * back is eventually admitted. */
    unsigned bin = priority_bin_of(benefit_ratio);
    double better = RELAXED_LOAD(throttle->share_from[bin + 1]);
    double equal = RELAXED_LOAD(throttle->share_from[bin]) - better;
    double rank = better + equal * (double)(hash_mix(hash + account->draws) >> 11) * 0x1p-53;
    return rank * demand < credit;
}

void throttle_add_demand(struct throttle *throttle, unsigned shard, uint64_t bytes,
                         double benefit_ratio)
{
    struct account *account = &throttle->accounts[shard];

    account->draws++;
    account->demand_bytes += (double)bytes;
    account->demands[account->demand_count].bytes = (float)MAX(bytes, 1);
    account->demands[account->demand_count].bin = priority_bin_of(benefit_ratio);
    if (++account->demand_count == BATCH_DEMANDS)
        settle(throttle, account);
}

void throttle_spend(struct throttle *throttle, unsigned shard, uint64_t bytes)
{
    struct account *account = &throttle->accounts[shard];

    account->spent_bytes += (double)bytes;
    if (account->spent_bytes >= throttle->token_bytes)
        settle(throttle, account);
}
