/* The learned rule and the write budget, in the model and in the engine. */
#include <math.h>

#include "admission/learned/frequency_ghost.h"
#include "base/bytes.h"
#include "base/hash.h"
#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/random.h"
#include "tests/support/test.h"
#include "tools/sim/hybrid.h"

enum { OBJECTS = 1000, SIZE = 1000, REQUESTS_PER_SECOND = 200, REQUESTS = 120000 };

/* Makes request number `at` of a workload. */
typedef struct sim_request workload(struct random *random, uint64_t at);

static struct sim_request get_of(uint64_t key)
{
    return (struct sim_request){.key = key, .bytes = SIZE};
}

/* Close to Zipf's law with an exponent of 0.8, over ten times as many keys as fit. */
static struct sim_request skewed(struct random *random, uint64_t at)
{
    (void)at;
    return get_of(
        (uint64_t)(10 * OBJECTS * pow((double)random_below(random, 1 << 30) / (1 << 30), 5)));
}

static struct sim_request unique(struct random *random, uint64_t at)
{
    (void)at;
    return get_of(random_next(random));
}

static struct sim_request hot(struct random *random, uint64_t at)
{
    (void)at;
    return get_of(random_below(random, OBJECTS * 3 / 4));
}

static struct sim_request other_hot(struct random *random, uint64_t at)
{
    return get_of(hot(random, at).key + (1 << 20));
}

static struct sim_request hot_among_unique(struct random *random, uint64_t at)
{
    return at % 2 ? hot(random, at) : unique(random, at);
}

/* Each key comes twice, the second time long after it has left DRAM. */
static struct sim_request twice(struct random *random, uint64_t at)
{
    (void)random;
    return get_of(at / 2 + (at % 2 ? 0 : OBJECTS / 4));
}

/* Large objects have 5 times the size and 2.5 times the gets; either sort fills the cache. */
static struct sim_request two_sizes(struct random *random, uint64_t at)
{
    (void)at;
    if (random_below(random, 3))
        return get_of(random_below(random, OBJECTS));
    return (struct sim_request){.key = OBJECTS + random_below(random, OBJECTS / 5),
                                .bytes = (uint64_t)5 * SIZE};
}

static struct sim_request mostly_sets(struct random *random, uint64_t at)
{
    struct sim_request request = skewed(random, at);

    request.operation = random_below(random, 10) ? TRACE_SET : TRACE_GET;
    return request;
}

struct model {
    struct hybrid *hybrid;
    struct sim_counts counts;
    struct random random;
    uint64_t at;
};

struct outcome {
    double miss_ratio;
    double byte_miss_ratio;
    double written_bytes;
};

static struct hybrid_config config_of(const char *admission, const char *eviction)
{
    uint64_t capacity = (uint64_t)OBJECTS * SIZE;
    struct hybrid_config config = hybrid_shape(capacity, capacity / 25, true);

    assert_int_equal(admission_parse(admission, &config.admission.rule), 0);
    assert_int_equal(policy_parse(eviction, &config.policy), 0);
    return config;
}

static struct model model_of(struct hybrid_config config)
{
    struct model model = {.random = {7}};

    assert_int_equal(hybrid_new(&config, &model.hybrid), 0);
    return model;
}

static struct outcome play(struct model *model, workload *next, uint64_t requests)
{
    struct sim_counts before = model->counts;
    const struct sim_counts *after = &model->counts;

    for (uint64_t end = model->at + requests; model->at < end; model->at++) {
        struct sim_request request = next(&model->random, model->at);

        request.time_seconds = (uint32_t)(model->at / REQUESTS_PER_SECOND);
        assert_int_equal(hybrid_run(model->hybrid, &request, 1, &model->counts), 0);
    }
    return (struct outcome){(double)(after->misses - before.misses) /
                                (double)(after->requests - before.requests),
                            (double)(after->missed_bytes - before.missed_bytes) /
                                (double)(after->request_bytes - before.request_bytes),
                            (double)(after->flash_bytes_written - before.flash_bytes_written)};
}

static struct outcome outcome_of(struct hybrid_config config, workload *next)
{
    struct model model = model_of(config);
    struct outcome outcome = play(&model, next, REQUESTS);

    hybrid_free(model.hybrid);
    return outcome;
}

static void auto_misses_less_and_writes_less_than_ghost(void **state)
{
    struct outcome ghost = outcome_of(config_of("ghost", "fifo"), skewed);
    struct outcome learned = outcome_of(config_of("auto", "auto"), skewed);

    (void)state;
    assert_true(learned.miss_ratio < ghost.miss_ratio);
    assert_true(learned.written_bytes < 0.6 * ghost.written_bytes);
}

static void auto_learns_to_write_new_keys_when_they_do_come_back(void **state)
{
    (void)state;
    assert_true(outcome_of(config_of("ghost", "fifo"), twice).miss_ratio > 0.9);
    assert_true(outcome_of(config_of("auto", "auto"), twice).miss_ratio < 0.53);
}

static void auto_keeps_up_with_ghost_when_sets_far_outnumber_gets(void **state)
{
    (void)state;
    assert_true(outcome_of(config_of("auto", "auto"), mostly_sets).miss_ratio <
                1.1 * outcome_of(config_of("ghost", "fifo"), mostly_sets).miss_ratio);
}

static void a_scan_leaves_the_working_set_alone(void **state)
{
    struct model model = model_of(config_of("auto", "auto"));

    (void)state;
    play(&model, hot_among_unique, (uint64_t)40 * OBJECTS);
    assert_true(play(&model, unique, (uint64_t)30 * OBJECTS).written_bytes < 0.2 * OBJECTS * SIZE);
    assert_true(play(&model, hot, OBJECTS).miss_ratio < 0.1);
    hybrid_free(model.hybrid);
}

static void a_new_working_set_replaces_an_established_one(void **state)
{
    struct model model = model_of(config_of("auto", "auto"));

    (void)state;
    play(&model, hot_among_unique, REQUESTS);
    play(&model, other_hot, (uint64_t)10 * OBJECTS);
    assert_true(play(&model, other_hot, OBJECTS).miss_ratio < 0.05);
    hybrid_free(model.hybrid);
}

static void minimize_lowers_the_miss_ratio_that_it_names(void **state)
{
    struct hybrid_config config = config_of("auto", "auto");
    struct outcome by_objects = outcome_of(config, two_sizes);

    (void)state;
    config.admission.counts_bytes = true;
    struct outcome by_bytes = outcome_of(config, two_sizes);
    assert_true(by_objects.miss_ratio < 0.7 * by_bytes.miss_ratio);
    assert_true(by_bytes.byte_miss_ratio < 0.7 * by_objects.byte_miss_ratio);
}

/* A learner sometimes asks for less than its budget, so a single run says little. */
static double mean_written_bytes(struct hybrid_config config)
{
    enum { RUNS = 4 };
    double written_bytes = 0;

    for (uint64_t seed = 0; seed < RUNS; seed++) {
        struct model model = model_of(config);

        model.random.state = seed;
        written_bytes += play(&model, skewed, REQUESTS).written_bytes;
        hybrid_free(model.hybrid);
    }
    return written_bytes / RUNS;
}

static void a_budget_holds_under_every_rule_and_beats_random_admission(void **state)
{
    static const char *const rules[][2] = {
        {"auto", "auto"}, {"ghost", "fifo"}, {"all", "fifo"}, {"all", "s3fifo"}};
    struct outcome chance = outcome_of(config_of("random:0.08", "fifo"), skewed);
    uint64_t rate = (uint64_t)chance.written_bytes / (REQUESTS / REQUESTS_PER_SECOND);

    (void)state;
    for (size_t i = 0; i < COUNT_OF(rules); i++) {
        struct hybrid_config config = config_of(rules[i][0], rules[i][1]);
        double quarter = outcome_of(config, skewed).written_bytes / 4;

        config.admission.write_budget = (uint64_t)(quarter * REQUESTS_PER_SECOND / REQUESTS);
        assert_near(mean_written_bytes(config) / quarter, 0.98, 0.03);

        config.admission.write_budget = rate;
        struct outcome held = outcome_of(config, skewed);
        assert_true(held.written_bytes < 1.01 * chance.written_bytes);
        assert_true(held.miss_ratio < chance.miss_ratio);
    }
}

static void a_budget_limits_writes_to_a_cache_with_free_space_only_when_exceeded(void **state)
{
    struct hybrid_config config = config_of("auto", "auto");
    double demand = (double)REQUESTS_PER_SECOND * SIZE;

    (void)state;
    config.admission.write_budget = (uint64_t)(demand / 10);
    struct model model = model_of(config);
    assert_true(play(&model, unique, (uint64_t)4 * REQUESTS_PER_SECOND).written_bytes <=
                0.4 * demand + SIZE);
    hybrid_free(model.hybrid);

    config.admission.write_budget = (uint64_t)(demand * 3);
    model = model_of(config);
    play(&model, unique, (uint64_t)4 * REQUESTS_PER_SECOND);
    assert_int_equal(hybrid_objects(model.hybrid), 4 * REQUESTS_PER_SECOND);
    hybrid_free(model.hybrid);
}

static void the_frequency_ghost_counts_ages_and_forgets(void **state)
{
    struct frequency_ghost *ghost = frequency_ghost_new(100000, 100000);
    uint64_t hash = hash_mix(1);
    unsigned age = 0;
    double buckets_due = 0;

    (void)state;
    assert_non_null(ghost);
    assert_int_equal(frequency_ghost_read(ghost, hash).count, 0);
    frequency_ghost_write(ghost, hash, 100);
    assert_false(frequency_ghost_read(ghost, hash).was_missed);
    frequency_ghost_on_miss(ghost, hash);

    for (unsigned sweeps = 1; sweeps < 64; sweeps++) {
        for (unsigned part = 0; part < 4; part++)
            frequency_ghost_age(ghost, 0.25, &buckets_due);

        struct key_history history = frequency_ghost_read(ghost, hash);
        age += (sweeps & (sweeps - 1)) == 0;
        assert_int_equal(history.age, age);
        assert_int_equal(history.count, KEY_HISTORY_MAX_COUNT);
        assert_true(history.was_missed);
    }
    frequency_ghost_age(ghost, 1, &buckets_due);
    assert_int_equal(frequency_ghost_read(ghost, hash).count, 0);
    frequency_ghost_free(ghost);
}

static void memory_beyond_the_frequency_ghost_is_bounded(void **state)
{
    struct admission_config config = {.objects = 1 << 30, .on_flash = true};

    (void)state;
    assert_true(admission_bytes(&config) - frequency_ghost_bytes(config.objects) < 512 * KIB);
    config.objects = 4000000;
    assert_true(admission_bytes(&config) <= 3 * config.objects);
}

/* Also gives `config` the shape that the engine had. */
static struct outcome engine_outcome(const char *device, const char *options, uint64_t requests,
                                     struct hybrid_config *config)
{
    _Atomic uint64_t seconds = 0;
    struct random random = {7};
    weir_options *chosen = cache_options(
        "devices=%s format=force device_size=4M dram_fifo=160k io=sync %s", device, options);
    double misses = 0;

    weir_options_set_clock(chosen, test_clock, &seconds);
    weir *cache = cache_open(chosen);
    for (uint64_t at = 0; at < requests; at++) {
        uint64_t key = skewed(&random, at).key;

        seconds = at / REQUESTS_PER_SECOND;
        if (cache_version(cache, key) != 1) {
            misses++;
            assert_int_equal(cache_put(cache, key, 1, 4 * SIZE - 24, 0), 0);
        }
    }
    assert_int_equal(weir_sync(cache), 0);

    config->admission.capacity_bytes = cache_stat(cache, "capacity_bytes");
    config->admission.objects = config->admission.capacity_bytes / 128;
    config->fifo_bytes = 160 * KIB;
    config->segment_bytes = 128 * KIB;
    config->object_bytes = 4 * SIZE;
    struct outcome outcome = {.miss_ratio = misses / (double)requests,
                              .written_bytes = (double)cache_stat(cache, "flash_bytes_written")};
    assert_int_equal(weir_close(cache), 0);
    return outcome;
}

static void the_model_agrees_with_the_engine(void **state)
{
    enum { SOME = REQUESTS / 4 };
    struct hybrid_config configs[] = {config_of("ghost", "fifo"), config_of("auto", "auto")};
    const char *const options[] = {"admission=ghost eviction=fifo", ""};

    for (size_t i = 0; i < COUNT_OF(configs); i++) {
        struct outcome real =
            engine_outcome(folder_path(*state, "cache"), options[i], SOME, &configs[i]);
        struct model model = model_of(configs[i]);
        struct outcome modelled = play(&model, skewed, SOME);

        /* The engine hashes under a random secret, so what it learns differs from run to run. */
        assert_near(real.miss_ratio / modelled.miss_ratio, 1, i ? 0.1 : 0.03);
        assert_near(real.written_bytes / modelled.written_bytes, 1, i ? 0.6 : 0.1);
        hybrid_free(model.hybrid);
    }
}

static void the_engine_holds_all_its_writes_to_the_budget(void **state)
{
    enum { SOME = REQUESTS / 4 };
    struct hybrid_config config = config_of("auto", "auto");
    struct outcome real = engine_outcome(folder_path(*state, "cache"),
                                         "admission=all write_budget=64k/s", SOME, &config);

    assert_near(real.written_bytes / (64.0 * KIB * SOME / REQUESTS_PER_SECOND), 1, 0.05);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(auto_misses_less_and_writes_less_than_ghost),
        cmocka_unit_test(auto_learns_to_write_new_keys_when_they_do_come_back),
        cmocka_unit_test(auto_keeps_up_with_ghost_when_sets_far_outnumber_gets),
        cmocka_unit_test(a_scan_leaves_the_working_set_alone),
        cmocka_unit_test(a_new_working_set_replaces_an_established_one),
        cmocka_unit_test(minimize_lowers_the_miss_ratio_that_it_names),
        cmocka_unit_test(a_budget_holds_under_every_rule_and_beats_random_admission),
        cmocka_unit_test(a_budget_limits_writes_to_a_cache_with_free_space_only_when_exceeded),
        cmocka_unit_test(the_frequency_ghost_counts_ages_and_forgets),
        cmocka_unit_test(memory_beyond_the_frequency_ghost_is_bounded),
        folder_test(the_model_agrees_with_the_engine),
        folder_test(the_engine_holds_all_its_writes_to_the_budget),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
