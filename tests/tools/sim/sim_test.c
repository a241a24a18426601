#include <math.h>

#include "base/bytes.h"
#include "base/error.h"
#include "tests/support/plain_cache.h"
#include "tests/support/random.h"
#include "tests/support/test.h"
#include "tools/sim/experiment/prepass.h"
#include "tools/sim/sim_policy.h"
#include "tools/sim/store.h"

enum { MAX_ROWS = 200000, KEYS = 300, MIXED_ROWS = 5000 };

static struct sim_request rows[MAX_ROWS];

/* From 1 to `keys`, with about Zipf's law. */
static uint64_t skewed_key(struct random *random, uint64_t keys)
{
    return (uint64_t)pow((double)keys + 1, (double)random_below(random, 1 << 20) / (1 << 20));
}

static void note_future(size_t count)
{
    struct sim_prepass prepass = {.wants_future = true};

    assert_int_equal(sim_prepass_add(&prepass, rows, count), 0);
    for (size_t i = 0; i < count; i++)
        rows[i].reuse_after = prepass.reuse_after[i];
    sim_prepass_free(&prepass);
}

/* Gets, sets and deletes, with and without TTLs, of values from empty to larger than a cache. */
static void make_mixed_rows(uint64_t seed)
{
    static const enum trace_operation operations[8] = {TRACE_SET, TRACE_SET, TRACE_DELETE};
    struct random random = {seed};

    for (uint32_t i = 0; i < MIXED_ROWS; i++) {
        rows[i] = (struct sim_request){
            .key = skewed_key(&random, KEYS),
            .bytes = random_below(&random, 100) ? random_below(&random, 100) : 5000,
            .time_seconds = 1000 + i / 10 + (i > MIXED_ROWS / 2 ? 70 : 0),
            .ttl_seconds = (uint32_t)(random_below(&random, 2) * random_below(&random, 100)),
            .operation = operations[random_below(&random, 8)],
        };
    }
    note_future(MIXED_ROWS);
}

static struct sim *new_sim(struct sim_setup setup)
{
    struct sim *sim = NULL;

    if (sim_new(&setup, &sim) < 0)
        fail_msg("%s: %s", setup.policy, error_message());
    return sim;
}

static bool hits(struct sim *sim, const struct sim_request *request)
{
    struct sim_counts before = *sim_counts(sim);

    assert_int_equal(sim_run(sim, request, 1), 0);
    return sim_counts(sim)->requests > before.requests && sim_counts(sim)->misses == before.misses;
}

static struct sim_counts simulate(struct sim_setup setup, size_t count)
{
    struct sim *sim = new_sim(setup);

    assert_int_equal(sim_run(sim, rows, count), 0);
    struct sim_counts counts = *sim_counts(sim);
    sim_free(sim);
    return counts;
}

static void compare_with_plain_cache(struct sim_setup setup)
{
    struct plain_cache plain = {.setup = setup};
    struct sim *sim = new_sim(setup);

    for (size_t i = 0; i < MIXED_ROWS; i++) {
        bool expected = plain_cache_serve(&plain, &rows[i]) && rows[i].operation == TRACE_GET;

        if (hits(sim, &rows[i]) != expected)
            fail_msg("%s of %d differs at row %zu", setup.policy, (int)setup.capacity, i);
    }
    sim_free(sim);
}

static void policies_agree_with_a_plain_cache_request_by_request(void **state)
{
    static const char *const policies[] = {"fifo", "lru", "clock", "sieve", "lfu", "s3fifo"};
    static const uint64_t capacities[] = {1, 2, 7, 40, 130};

    (void)state;
    for (size_t size = 0; size < COUNT_OF(capacities); size++) {
        uint64_t objects = capacities[size];

        make_mixed_rows(size);
        for (size_t i = 0; i < COUNT_OF(policies); i++) {
            compare_with_plain_cache((struct sim_setup){policies[i], .capacity = objects});
            compare_with_plain_cache(
                (struct sim_setup){policies[i], .capacity = 50 * objects, .unit = SIM_BYTES});
        }

        /* Which of the objects that never return goes first matters only if they differ. */
        for (size_t i = 0; i < MIXED_ROWS; i++)
            rows[i].ttl_seconds = 0;
        compare_with_plain_cache((struct sim_setup){"belady", .capacity = objects});
    }
}

/* A hit needs a value that is neither deleted nor expired. Afterwards, one pass over all keys can
 * hit only what the cache held at once. */
static void check_promises(struct sim_setup setup, struct sim *sim)
{
    uint64_t expiries[KEYS + 1] = {0};
    uint64_t weights[KEYS + 1] = {0};
    uint64_t held = 0;

    for (const struct sim_request *row = rows; row < rows + MIXED_ROWS; row++) {
        bool hit = hits(sim, row);

        if (hit && expiries[row->key] <= row->time_seconds)
            fail_msg("%s served a stale value at row %td", setup.policy, row - rows);
        if (hit)
            continue;
        expiries[row->key] = row->ttl_seconds ? row->time_seconds + row->ttl_seconds : UINT64_MAX;
        expiries[row->key] *= row->operation != TRACE_DELETE;
        weights[row->key] = sim_weight(setup.unit, row->bytes);
    }

    struct sim_request get = {.time_seconds = rows[MIXED_ROWS - 1].time_seconds, .bytes = GIB};
    for (get.key = 1; get.key <= KEYS; get.key++)
        held += hits(sim, &get) ? weights[get.key] : 0;
    if (held > setup.capacity)
        fail_msg("%s of %d held %d", setup.policy, (int)setup.capacity, (int)held);
}

static void every_policy_keeps_its_capacity_and_serves_nothing_stale(void **state)
{
    static const uint64_t capacities[] = {1, 3, 30, 2000};
    const struct sim_policy *policy = NULL;

    (void)state;
    make_mixed_rows(7);
    for (size_t i = 0; (policy = sim_policy_at(i)); i++) {
        size_t ways = policy->model ? 1 : policy->psyche ? SIM_PSYCHE + 1 : SIM_PSYCHE;

        for (size_t at = 0; at < ways * COUNT_OF(capacities); at++) {
            uint64_t capacity = capacities[at % COUNT_OF(capacities)];
            struct sim_setup setup = {
                policy->name, capacity, capacity > KEYS ? SIM_BYTES : SIM_OBJECTS,
                (enum sim_expiry)(at / COUNT_OF(capacities)), .scan_period_seconds = 20};
            struct sim *sim = NULL;

            /* A model may need a parameter, or a library that is absent. */
            if (sim_new(&setup, &sim) < 0 && !policy->model)
                fail_msg("%s: %s", policy->name, error_message());
            if (sim)
                check_promises(setup, sim);
            sim_free(sim);
        }
    }
}

static void no_policy_beats_belady_and_none_misses_when_all_fits(void **state)
{
    enum { ROWS = 30000, MANY_KEYS = 20000 };
    const struct sim_policy *policy = NULL;
    struct random random = {1};
    static bool seen[MANY_KEYS + 1];
    uint64_t keys = 0;

    (void)state;
    for (size_t i = 0; i < ROWS; i++) {
        uint64_t key =
            i % 2 ? skewed_key(&random, MANY_KEYS) : 1 + random_below(&random, MANY_KEYS);

        rows[i] = (struct sim_request){.key = key};
        keys += !seen[key];
        seen[key] = true;
    }
    note_future(ROWS);

    uint64_t fewest = simulate((struct sim_setup){"belady", .capacity = 200}, ROWS).misses;
    for (size_t i = 0; (policy = sim_policy_at(i)); i++) {
        if (policy->model || policy->needs_future)
            continue;
        assert_true(simulate((struct sim_setup){policy->name, .capacity = 200}, ROWS).misses >
                    fewest);
        assert_int_equal(
            simulate((struct sim_setup){policy->name, .capacity = 4 * keys}, ROWS).misses, keys);
    }
}

static void keys_that_share_a_bucket_are_all_found(void **state)
{
    const struct store large = {.bucket_mask = 1023};
    uint64_t crowd[KEYS + 1];

    (void)state;
    for (uint64_t key = 1, count = 0; count <= KEYS; key++) {
        if (store_first_bucket_index(&large, store_tag(key)) == 1023)
            crowd[count++] = key;
    }
    make_mixed_rows(3);
    for (size_t i = 0; i < MIXED_ROWS; i++)
        rows[i].key = crowd[rows[i].key];
    compare_with_plain_cache((struct sim_setup){"s3fifo", .capacity = 100});
}

static void a_scan_flushes_lru_but_not_the_policies_that_resist_it(void **state)
{
    enum { HOT = 20, BEFORE = 5 * HOT, SCAN = 1000, ROWS = BEFORE + SCAN + HOT };
    static const char *const resisting[] = {"slru", "lfu",    "arc",     "sieve",
                                            "qdlp", "s3fifo", "s3fifo-d"};

    (void)state;
    for (size_t i = 0; i < ROWS; i++)
        rows[i] = (struct sim_request){.key = i < BEFORE || i >= BEFORE + SCAN ? i % HOT : i};

    assert_int_equal(simulate((struct sim_setup){"lru", .capacity = 100}, ROWS).misses,
                     2 * HOT + SCAN);
    for (size_t i = 0; i < COUNT_OF(resisting); i++)
        assert_int_equal(simulate((struct sim_setup){resisting[i], .capacity = 100}, ROWS).misses,
                         HOT + SCAN);
}

static void s3fifo_d_widens_a_small_queue_whose_victims_return(void **state)
{
    (void)state;

    /* Once the main queue is full, each new key returns once, after 130 others. */
    for (size_t i = 0; i < MAX_ROWS; i++)
        rows[i] = (struct sim_request){.key = i < 3000 ? i / 3 : 10000 + i / 2 - i % 2 * 130};

    uint64_t fixed = simulate((struct sim_setup){"s3fifo", .capacity = 1000}, MAX_ROWS).misses;
    uint64_t dynamic = simulate((struct sim_setup){"s3fifo-d", .capacity = 1000}, MAX_ROWS).misses;
    assert_true(dynamic < fixed * 3 / 4);
}

static struct sim_counts expire(enum sim_expiry expiry)
{
    /* Key 2 is dead from second 5, and only where it is found by then does key 1 survive key 3. */
    const struct sim_request scene[] = {
        {.key = 1, .time_seconds = 0, .ttl_seconds = 100},
        {.key = 2, .time_seconds = 1, .ttl_seconds = 4},
        {.key = 3, .time_seconds = 12},
        {.key = 1, .time_seconds = 35},
    };

    memcpy(rows, scene, sizeof scene);
    return simulate((struct sim_setup){"lru", 2, .expiry = expiry, .scan_period_seconds = 10},
                    COUNT_OF(scene));
}

static void each_way_of_expiry_counts_its_own_work(void **state)
{
    struct sim_counts proactive = expire(SIM_PROACTIVE);
    struct sim_counts periodic = expire(SIM_PERIODIC);
    struct sim_counts lazy = expire(SIM_LAZY);

    (void)state;
    assert_int_equal(proactive.misses, 3);
    assert_int_equal(proactive.expirations, 1);
    assert_int_equal(proactive.overdue_seconds, 0);
    assert_int_equal(proactive.expiry_probes, 0);
    assert_int_equal(proactive.expiry_queue_updates, 3);
    assert_int_equal(proactive.peak_queue_entries, 4);

    assert_int_equal(periodic.misses, 3);
    assert_int_equal(periodic.overdue_seconds, 5);
    assert_int_equal(periodic.expiry_probes, 3 * 2);
    assert_int_equal(periodic.expiry_queue_updates, 0);
    assert_int_equal(periodic.peak_queue_entries, 2);

    assert_int_equal(lazy.misses, 4);
    assert_int_equal(lazy.evictions, 1);
    assert_int_equal(lazy.overdue_seconds, 30);
    assert_int_equal(lazy.expiry_probes + lazy.expiry_queue_updates, 0);
}

static const char *const psyche_policies[] = {"lru", "lfu", "s3fifo"};

static void psyche_without_ttls_is_the_policy_itself(void **state)
{
    (void)state;
    make_mixed_rows(5);
    for (size_t i = 0; i < MIXED_ROWS; i++)
        rows[i].ttl_seconds = 0;
    for (size_t i = 0; i < COUNT_OF(psyche_policies); i++)
        compare_with_plain_cache(
            (struct sim_setup){psyche_policies[i], 2000, SIM_BYTES, .expiry = SIM_PSYCHE});
}

static void psyche_misses_as_proactive_does_with_less_work(void **state)
{
    static const uint32_t ttls[] = {20, 20, 300, 3000, 1000000};
    struct random random = {9};

    (void)state;
    for (uint32_t i = 0; i < MAX_ROWS; i++) {
        uint64_t key = skewed_key(&random, 100000);

        /* The rate falls to a quarter halfway, which makes every prediction wrong. */
        uint32_t time = i / 20 + (i > MAX_ROWS / 2 ? 3 * (i - MAX_ROWS / 2) / 20 : 0);
        rows[i] = (struct sim_request){.key = key,
                                       .time_seconds = 1700000000 + time,
                                       .ttl_seconds = ttls[key % COUNT_OF(ttls)]};
    }

    for (size_t i = 0; i < COUNT_OF(psyche_policies); i++) {
        const char *policy = psyche_policies[i];
        struct sim_counts proactive =
            simulate((struct sim_setup){policy, .capacity = 2000}, MAX_ROWS);
        struct sim_counts lazy =
            simulate((struct sim_setup){policy, 2000, .expiry = SIM_LAZY}, MAX_ROWS);
        struct sim_counts psyche =
            simulate((struct sim_setup){policy, 2000, .expiry = SIM_PSYCHE}, MAX_ROWS);

        assert_near((double)psyche.misses / (double)proactive.misses, 1, 0.01);
        assert_true((double)lazy.misses > 1.01 * (double)proactive.misses);
        assert_true(psyche.expiry_queue_updates + psyche.expiry_probes <
                    proactive.expiry_queue_updates);
        assert_int_equal(2 * psyche.peak_queue_entries, proactive.peak_queue_entries);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(policies_agree_with_a_plain_cache_request_by_request),
        cmocka_unit_test(every_policy_keeps_its_capacity_and_serves_nothing_stale),
        cmocka_unit_test(no_policy_beats_belady_and_none_misses_when_all_fits),
        cmocka_unit_test(keys_that_share_a_bucket_are_all_found),
        cmocka_unit_test(a_scan_flushes_lru_but_not_the_policies_that_resist_it),
        cmocka_unit_test(s3fifo_d_widens_a_small_queue_whose_victims_return),
        cmocka_unit_test(each_way_of_expiry_counts_its_own_work),
        cmocka_unit_test(psyche_without_ttls_is_the_policy_itself),
        cmocka_unit_test(psyche_misses_as_proactive_does_with_less_work),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
