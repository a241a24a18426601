#include "sizing/online_mrc.h"

#include <math.h>
#include <pthread.h>

#include "base/hash.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

enum { KEYS = 1 << 18, OBJECT_BYTES = 1000, SMALL_MEMORY = 32 << 10 };

/* An LRU cache of objects of one size, as a ring through entry 0. */
struct lru {
    struct {
        uint32_t newer, older, expiry;
        bool is_held;
    } entries[KEYS + 1];
    uint32_t count, capacity;
    struct online_mrc_totals totals;
    struct online_mrc *mrc; /* may be NULL */
};

static struct online_mrc_totals read_totals(void *context)
{
    return *(struct online_mrc_totals *)context;
}

static struct lru *lru_new(uint32_t capacity, size_t online_mrc_bytes)
{
    struct lru *lru = calloc(1, sizeof *lru);

    assert_non_null(lru);
    lru->capacity = capacity;
    if (online_mrc_bytes)
        lru->mrc = online_mrc_new(&(struct online_mrc_setup){
            online_mrc_bytes, (uint64_t)capacity * OBJECT_BYTES, read_totals, &lru->totals});
    return lru;
}

static void lru_free(struct lru *lru)
{
    online_mrc_free(lru->mrc);
    free(lru);
}

static void lru_remove(struct lru *lru, uint32_t key)
{
    lru->entries[lru->entries[key].newer].older = lru->entries[key].older;
    lru->entries[lru->entries[key].older].newer = lru->entries[key].newer;
    lru->entries[key].is_held = false;
    lru->count--;
}

static void lru_get_or_fill(struct lru *lru, uint32_t key, uint32_t ttl_seconds, uint32_t now)
{
    uint32_t *expiry = &lru->entries[key].expiry;
    bool hit = lru->entries[key].is_held && (!*expiry || *expiry > now);
    uint64_t hash = hash_mix(key);

    lru->totals.gets++;
    lru->totals.hits += hit;
    if (!hit)
        *expiry = ttl_seconds ? now + ttl_seconds : 0;
    if (lru->entries[key].is_held)
        lru_remove(lru, key);
    else if (lru->count == lru->capacity)
        lru_remove(lru, lru->entries[0].newer);

    lru->entries[key].newer = 0;
    lru->entries[key].older = lru->entries[0].older;
    lru->entries[lru->entries[0].older].newer = key;
    lru->entries[0].older = key;
    lru->entries[key].is_held = true;
    lru->count++;

    if (!lru->mrc || !online_mrc_samples(lru->mrc, hash))
        return;
    if (hit) {
        online_mrc_hit(lru->mrc, hash, OBJECT_BYTES, *expiry, now);
    } else {
        online_mrc_miss(lru->mrc, hash, now);
        online_mrc_set(lru->mrc, hash, OBJECT_BYTES, *expiry, now);
    }
}

static double expected(struct lru *lru, double times, uint32_t now)
{
    double ratio = -1;

    assert_true(online_mrc_hit_ratio(lru->mrc, (uint64_t)(times * lru->capacity * OBJECT_BYTES),
                                     now, &ratio));
    return ratio;
}

/* Asks for keys 1 to `keys` evenly, 1,000 a second, and returns the time. */
static uint32_t run_even(struct lru *lru, uint32_t keys, uint32_t gets, uint32_t ttl_seconds)
{
    struct random random = {lru->totals.gets};

    for (uint32_t i = 0; i < gets; i++)
        lru_get_or_fill(lru, 1 + (uint32_t)random_below(&random, keys), ttl_seconds,
                        (uint32_t)(1 + lru->totals.gets / 1000));
    return (uint32_t)(1 + lru->totals.gets / 1000);
}

static void check_against_real_caches(uint32_t ttl_seconds)
{
    enum { CAPACITY = 5000, GETS = 400000 };
    static const double times[] = {0.5, 1, 2, 4};
    struct random random = {ttl_seconds};
    struct lru *caches[4];

    for (int i = 0; i < 4; i++)
        caches[i] = lru_new((uint32_t)(times[i] * CAPACITY), times[i] == 1 ? SMALL_MEMORY : 0);

    for (uint32_t get = 0; get < GETS; get++) {
        uint32_t key = (uint32_t)pow(KEYS, (double)random_below(&random, 1 << 30) * 0x1p-30);

        for (int i = 0; i < 4; i++) {
            if (get == GETS / 2 && !caches[i]->mrc)
                caches[i]->totals = (struct online_mrc_totals){0};
            lru_get_or_fill(caches[i], key, ttl_seconds, 1 + get / 1000);
        }
    }

    for (int i = 0; i < 4; i++)
        assert_near(expected(caches[1], times[i], GETS / 1000),
                    (double)caches[i]->totals.hits / (double)caches[i]->totals.gets, 0.025);
    for (int i = 0; i < 4; i++)
        lru_free(caches[i]);
}

static void it_foretells_other_capacities_in_32_kib(void **state)
{
    (void)state;
    check_against_real_caches(0);
}

static void it_promises_no_hits_that_ttls_would_take(void **state)
{
    (void)state;
    check_against_real_caches(25);
}

static void it_follows_a_workload_that_shrinks(void **state)
{
    struct lru *lru = lru_new(1000, SMALL_MEMORY);

    (void)state;
    uint32_t now = run_even(lru, 4000, 100000, 0);
    assert_near(expected(lru, 2, now), 0.5, 0.05);
    assert_near((double)online_mrc_working_set(lru->mrc, now).objects, 4000, 400);

    now = run_even(lru, 300, 300000, 0);
    assert_near(expected(lru, 0.5, now), 1, 0.01);
    assert_near(expected(lru, 0.125, now), 125.0 / 300, 0.05);

    /* With so few keys the rate has risen until all are sampled. */
    assert_int_equal(online_mrc_working_set(lru->mrc, now).objects, 300);
    lru_free(lru);
}

static void expired_and_deleted_objects_leave_the_working_set(void **state)
{
    struct lru *lru = lru_new(1000, SMALL_MEMORY);
    double ratio;

    (void)state;
    assert_false(online_mrc_hit_ratio(lru->mrc, 1, 1, &ratio));
    for (uint32_t key = 1; key <= 100; key++)
        lru_get_or_fill(lru, key, key <= 60 ? 10 : 0, 1);
    assert_int_equal(online_mrc_working_set(lru->mrc, 10).bytes, 100 * OBJECT_BYTES);
    assert_int_equal(online_mrc_working_set(lru->mrc, 11).objects, 40);

    online_mrc_delete(lru->mrc, hash_mix(100), 11);
    assert_int_equal(online_mrc_working_set(lru->mrc, 11).bytes, 39 * OBJECT_BYTES);
    lru_free(lru);
}

static void a_warm_cache_is_learned_from_its_hits(void **state)
{
    struct lru *lru = lru_new(1000, SMALL_MEMORY);
    struct online_mrc *mrc = lru->mrc;

    (void)state;
    lru->mrc = NULL;
    run_even(lru, 800, 20000, 0);
    lru->mrc = mrc;
    lru->totals = (struct online_mrc_totals){0};

    uint32_t now = run_even(lru, 800, 20000, 0);
    assert_int_equal(online_mrc_working_set(mrc, now).objects, 800);
    assert_near(expected(lru, 2, now), 1, 1e-9);
    assert_near(expected(lru, 0.5, now), 500.0 / 800, 0.03);
    lru_free(lru);
}

static void endless_new_keys_do_not_thin_the_sample_away(void **state)
{
    struct lru *lru = lru_new(1000, ONLINE_MRC_MIN_BYTES);

    (void)state;
    uint32_t now = run_even(lru, KEYS, 300000, 0);
    assert_near((double)online_mrc_working_set(lru->mrc, now).objects,
                ONLINE_MRC_MAX_CAPACITIES * 1000, 2000);
    assert_true(online_mrc_samples(lru->mrc, 1 << 6));
    lru_free(lru);
}

static void *hammer(void *mrc)
{
    struct random random = {(uintptr_t)&random};
    double ratio;

    for (uint32_t i = 0; i < 400000 / TEST_STRIDE; i++) {
        uint64_t hash = hash_mix(1 + random_below(&random, 50000));

        if (i % 10000 == 0)
            online_mrc_hit_ratio(mrc, 1000, 1, &ratio);
        online_mrc_miss(mrc, hash, 1);
        online_mrc_set(mrc, hash, OBJECT_BYTES, 0, 1);
        online_mrc_hit(mrc, hash, OBJECT_BYTES, 0, 1);
        if (i % 2)
            online_mrc_delete(mrc, hash, 1);
    }
    return NULL;
}

static void busy_threads_lower_the_rate_and_keep_the_sums_right(void **state)
{
    struct lru *lru = lru_new(50000, ONLINE_MRC_AMPLE_BYTES);
    pthread_t threads[3];

    (void)state;
    for (int i = 0; i < 3; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, hammer, lru->mrc), 0);
    for (int i = 0; i < 3; i++)
        assert_int_equal(pthread_join(threads[i], NULL), 0);
    assert_false(online_mrc_samples(lru->mrc, 1 << 7));
    assert_near((double)online_mrc_working_set(lru->mrc, 1).objects, 25000, 10000);

    for (uint32_t key = 1; key <= 50000; key++)
        online_mrc_delete(lru->mrc, hash_mix(key), 1);
    assert_int_equal(online_mrc_working_set(lru->mrc, 1).bytes, 0);
    lru_free(lru);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_foretells_other_capacities_in_32_kib),
        cmocka_unit_test(it_promises_no_hits_that_ttls_would_take),
        cmocka_unit_test(it_follows_a_workload_that_shrinks),
        cmocka_unit_test(expired_and_deleted_objects_leave_the_working_set),
        cmocka_unit_test(a_warm_cache_is_learned_from_its_hits),
        cmocka_unit_test(endless_new_keys_do_not_thin_the_sample_away),
        cmocka_unit_test(busy_threads_lower_the_rate_and_keep_the_sums_right)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
