/* Admission with several shards, with tables that grow, and across a restart. The host here is a
 * FIFO log of equal objects with no DRAM, so every miss leads to a decision. */
#include <math.h>
#include <pthread.h>

#include "admission/admission.h"
#include "admission/bucket_table.h"
#include "admission/learned/reuse_sampler.h"
#include "admission/learned/shadow_cache.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

enum { OBJECTS = 16384, KEYS = 10 * OBJECTS, SIZE = 1000, REQUESTS = 30 * OBJECTS, THREADS = 8 };

struct host {
    struct admission *admission;
    unsigned shards;
    struct random random;
    uint64_t misses;
    uint64_t writes;
    uint64_t head;
    uint64_t position[KEYS]; /* the value of `head` after the key's write; 0 if it had none */
};

static struct admission_config config_of(const char *rule, unsigned shards, uint64_t objects)
{
    struct admission_config config = {.shards = shards,
                                      .objects = objects,
                                      .max_objects = OBJECTS,
                                      .capacity_bytes = (uint64_t)OBJECTS * SIZE,
                                      .on_flash = true};

    assert_int_equal(admission_parse(rule, &config.rule), 0);
    return config;
}

static struct host *host_new(struct admission_config config)
{
    struct host *host = calloc(1, sizeof *host);

    assert_non_null(host);
    host->admission = admission_new(&config);
    host->shards = config.shards;
    assert_non_null(host->admission);
    return host;
}

static void host_free(struct host *host)
{
    admission_free(host->admission);
    free(host);
}

/* Close to Zipf's law with an exponent of 0.8. */
static uint64_t skewed_key(struct random *random)
{
    return (uint64_t)(KEYS * pow((double)random_below(random, 1 << 30) / (1 << 30), 5));
}

/* Returns whether the object was admitted. */
static bool miss_and_set(struct admission *admission, unsigned shard, uint64_t hash,
                         bool has_free_space)
{
    admission_on_miss(admission, hash);
    admission_on_set(admission, hash, SIZE, 0);

    struct candidate candidate = {.hash = hash,
                                  .bytes = SIZE,
                                  .has_free_space = has_free_space,
                                  .is_ghost_hit = admission_take_ghost_hit(admission, hash)};
    return admission_decide(admission, shard, &candidate) == DECISION_ADMIT;
}

static void play(struct host *host, uint64_t requests)
{
    host->misses = host->writes = 0;
    for (uint64_t at = 0; at < requests; at++) {
        uint64_t key = skewed_key(&host->random);
        uint64_t hash = hash_mix(key + 1);

        admission_on_get(host->admission, hash);
        if (host->position[key] && host->head - host->position[key] < OBJECTS)
            continue;

        host->misses++;
        if (miss_and_set(host->admission, (unsigned)hash_reduce(hash, host->shards), hash,
                         host->head < OBJECTS)) {
            host->writes++;
            host->position[key] = ++host->head;
            admission_resize(host->admission, host->head * 9 / 8);
        }
    }
}

static void check_like_one_fixed_shard(unsigned shards, uint64_t first_objects)
{
    static const char *const rules[] = {"auto", "ghost"};

    for (size_t i = 0; i < COUNT_OF(rules); i++) {
        struct host *plain = host_new(config_of(rules[i], 1, OBJECTS));
        struct host *other = host_new(config_of(rules[i], shards, first_objects));

        play(plain, REQUESTS);
        play(other, REQUESTS);

        /* The learner's writes vary by a tenth with its sample. */
        assert_true(plain->writes < plain->misses / 3);
        assert_near((double)other->misses / (double)plain->misses, 1, 0.01);
        assert_near((double)other->writes / (double)plain->writes, 1, i ? 0.01 : 0.2);
        host_free(plain);
        host_free(other);
    }
}

static void many_shards_decide_as_well_as_one(void **state)
{
    (void)state;
    check_like_one_fixed_shard(32, OBJECTS);
}

static void tables_that_grew_decide_as_well_as_fixed_ones(void **state)
{
    (void)state;
    check_like_one_fixed_shard(1, 100);
}

static void a_bucket_keeps_its_contents_through_any_growth(void **state)
{
    struct random random = {3};

    (void)state;
    for (int round = 0; round < 200; round++) {
        struct bucket_table table;
        uint64_t buckets = 1 + random_below(&random, 300);
        uint64_t max_buckets = buckets + random_below(&random, 20000);

        assert_true(bucket_table_init(&table, 2, buckets, max_buckets));
        while (buckets < max_buckets) {
            uint64_t hash = random_next(&random);

            bucket_table_find(&table, hash)[1] = hash;
            buckets += 1 + random_below(&random, 3 * buckets);
            bucket_table_grow(&table, buckets);
            assert_int_equal(bucket_table_count(&table), MIN(buckets, max_buckets));
            assert_true(bucket_table_find(&table, hash) < table.words + 2 * max_buckets);
            assert_int_equal(bucket_table_find(&table, hash)[1], hash);
        }
        bucket_table_destroy(&table);
    }
}

static void count_gets(void *context, struct reuse_interval interval)
{
    *(unsigned *)context += interval.event == EVENT_GET;
}

static void the_samples_keep_their_keys_when_they_grow(void **state)
{
    enum { FEW = 40 };
    unsigned gets = 0;
    struct admission_config config = {.capacity_bytes = (uint64_t)FEW * 2 * SIZE};
    struct reuse_sampler *sampler = reuse_sampler_new(512, 5000, count_gets, &gets);
    struct shadow_cache *shadow = shadow_cache_new(&config, 512, 5000);

    (void)state;
    assert_true(sampler && shadow);
    reuse_sampler_update(sampler, 100, 1);
    shadow_cache_update(shadow, SIZE);
    for (uint64_t key = 1; key <= FEW; key++) {
        reuse_sampler_begin(sampler, hash_mix(key), 0);
        shadow_cache_on_set(shadow, hash_mix(key), SIZE, 0);
    }

    reuse_sampler_grow(sampler, 5000);
    shadow_cache_grow(shadow, 5000);
    for (uint64_t key = 1; key <= FEW + 1; key++) {
        reuse_sampler_end(sampler, hash_mix(key), EVENT_GET);
        shadow_cache_on_get(shadow, hash_mix(key));
    }
    reuse_sampler_update(sampler, 100, 1);
    assert_int_equal(gets, FEW);
    assert_near(shadow_cache_update(shadow, SIZE).shadow_misses, 1, 0);
    reuse_sampler_free(sampler);
    shadow_cache_free(shadow);
}

static void memory_follows_the_present_size(void **state)
{
    struct admission_config config = config_of("auto", 1, 1000);

    (void)state;
    config.max_objects = UINT64_C(1) << 32;
    assert_true(admission_bytes(&config) < 72 * KIB);
    config.objects = 10000000;
    config.shards = 32;
    assert_true(admission_bytes(&config) < config.objects * 29 / 10);
}

enum { SECONDS = 100, BUDGET = 50 * SIZE };

struct decider {
    pthread_t thread;
    struct admission *admission;
    pthread_barrier_t *each_second;
    unsigned shard;
    uint64_t written_bytes;
};

static void *decide_for_a_while(void *context)
{
    struct decider *decider = context;
    struct admission *admission = decider->admission;
    struct random random = {decider->shard};

    for (uint32_t second = 1; second <= SECONDS; second++) {
        pthread_barrier_wait(decider->each_second);
        admission_set_time(admission, decider->shard, second, 0);
        admission_resize(admission, second * 200 + decider->shard);
        for (int i = 0; i < 200; i++) {
            struct candidate old = {.hash = hash_mix(skewed_key(&random)), .bytes = SIZE};
            bool is_reinserted = admission_budget_allows(admission, decider->shard, &old) &&
                                 admission_should_reinsert(admission, decider->shard, &old);

            admission_on_reclaim(admission, decider->shard, &old, is_reinserted);
            admission_on_get(admission, old.hash);
            decider->written_bytes += is_reinserted ? SIZE : 0;
            if (miss_and_set(admission, decider->shard, old.hash, i % 4 == 0))
                decider->written_bytes += SIZE;
        }
    }
    return NULL;
}

static void threads_share_one_budget_while_the_tables_grow(void **state)
{
    static const char *const rules[] = {"auto", "ghost", "random:0.5"};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(rules); i++) {
        struct admission_config config = config_of(rules[i], THREADS, 100);
        struct decider deciders[THREADS];
        pthread_barrier_t each_second;
        uint64_t written_bytes = 0;

        config.write_budget = BUDGET;
        struct admission *admission = admission_new(&config);
        assert_non_null(admission);
        pthread_barrier_init(&each_second, NULL, THREADS);
        for (unsigned shard = 0; shard < THREADS; shard++) {
            deciders[shard] = (struct decider){
                .admission = admission, .each_second = &each_second, .shard = shard};
            assert_int_equal(
                pthread_create(&deciders[shard].thread, NULL, decide_for_a_while, &deciders[shard]),
                0);
        }
        for (unsigned shard = 0; shard < THREADS; shard++) {
            pthread_join(deciders[shard].thread, NULL);
            written_bytes += deciders[shard].written_bytes;
        }
        assert_near((double)written_bytes / (BUDGET * SECONDS), 0.98, 0.03);
        pthread_barrier_destroy(&each_second);
        admission_free(admission);
    }
}

struct storage {
    bool is_saving;
    size_t at;
    size_t size;
    char bytes[256 * KIB];
};

static bool transfer(void *context, void *data, size_t size)
{
    struct storage *storage = context;

    assert_true(size <= STATE_BLOCK_BYTES);
    if (size > storage->size - storage->at)
        return false;
    if (storage->is_saving)
        memcpy(storage->bytes + storage->at, data, size);
    else
        memcpy(data, storage->bytes + storage->at, size);
    storage->at += size;
    return true;
}

/* Replaces the host's admission, through storage of `size` bytes. Returns what was restored. */
static uint64_t restart(struct host *host, struct admission_config config, size_t size)
{
    static struct storage storage;
    struct state_stream stream = {transfer, &storage};

    storage = (struct storage){.is_saving = true, .size = size};
    admission_transfer(host->admission, &stream);
    admission_free(host->admission);

    storage.is_saving = false;
    storage.at = 0;
    host->admission = admission_new(&config);
    assert_non_null(host->admission);
    return admission_transfer(host->admission, &stream);
}

static double writes_after_restart(const char *rule, bool restarts, size_t storage_bytes)
{
    struct admission_config config = config_of(rule, 1, 100);
    struct host *host = host_new(config);

    play(host, REQUESTS / 2);
    if (restarts)
        assert_int_equal(restart(host, config, storage_bytes), storage_bytes ? OBJECTS : 0);
    play(host, OBJECTS / 4);

    double writes = (double)host->writes;
    host_free(host);
    return writes;
}

static void restored_state_decides_as_if_there_was_no_restart(void **state)
{
    static const char *const rules[] = {"auto", "ghost"};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(rules); i++) {
        double usual = writes_after_restart(rules[i], false, 0);

        assert_near(writes_after_restart(rules[i], true, 256 * KIB) / usual, 1, 0.05);
        assert_true(fabs(writes_after_restart(rules[i], true, 0) / usual - 1) > 0.3);
    }
}

static void state_is_ignored_under_other_settings(void **state)
{
    struct admission_config config = config_of("auto", 1, OBJECTS);
    struct host *host = host_new(config);

    (void)state;
    config.shards = 4;
    assert_int_equal(restart(host, config, 64 * KIB), OBJECTS);
    config.counts_bytes = true;
    assert_int_equal(restart(host, config, 64 * KIB), 0);
    config.capacity_bytes *= 2;
    assert_int_equal(restart(host, config, 64 * KIB), 0);
    host_free(host);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(many_shards_decide_as_well_as_one),
        cmocka_unit_test(tables_that_grew_decide_as_well_as_fixed_ones),
        cmocka_unit_test(a_bucket_keeps_its_contents_through_any_growth),
        cmocka_unit_test(the_samples_keep_their_keys_when_they_grow),
        cmocka_unit_test(memory_follows_the_present_size),
        cmocka_unit_test(threads_share_one_budget_while_the_tables_grow),
        cmocka_unit_test(restored_state_decides_as_if_there_was_no_restart),
        cmocka_unit_test(state_is_ignored_under_other_settings),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
