/* The models that policies share, and the simulator's object-level policies on them. */
#include <math.h>
#include <sched.h>

#include "base/error.h"
#include "eviction/lhd_model.h"
#include "eviction/quantile_filter.h"
#include "eviction/research/trainer.h"
#include "tests/support/random.h"
#include "tests/support/test.h"
#include "tools/sim/sim.h"

enum { REQUESTS = 20000, KEYS = 400, CAPACITY = 100 };

static uint32_t live_objects(void *context, uint32_t slot)
{
    (void)slot;
    return *(uint32_t *)context;
}

/* Returns the share of bytes that passed. Ranks are uniform from `lowest` to `highest`. */
static double pass_victims(uint32_t live, double lowest, double highest, double *mean_passed_rank)
{
    enum { VICTIMS = 50, OBJECTS = 200, MEAN_BYTES = 100 };
    struct policy policy = {.config.host = {.context = &live, .live_objects = live_objects}};
    struct policy_segment victim = {.objects = OBJECTS, .bytes = OBJECTS * MEAN_BYTES};
    struct quantile_filter filter = {0};
    struct random random = {live};
    double passed = 0;
    double ranks = 0;

    for (int i = 0; i < VICTIMS; i++) {
        quantile_filter_begin(&filter, &policy, &victim, 0.25);
        for (uint32_t object = 0; object < live; object++) {
            double rank = lowest + (highest - lowest) * (double)random_below(&random, 1000) / 1000;
            uint32_t bytes = 1 + (uint32_t)random_below(&random, 2 * MEAN_BYTES - 1);

            if (quantile_filter_passes(&filter, (float)rank, bytes)) {
                passed += bytes;
                ranks += rank * bytes;
            }
        }
    }
    *mean_passed_rank = passed > 0 ? ranks / passed : 0;
    return passed / (VICTIMS * OBJECTS * MEAN_BYTES);
}

static void a_quantile_filter_passes_the_best_share(void **state)
{
    double rank = 0;

    (void)state;
    for (int exponent = -36; exponent <= 8; exponent += 11) {
        assert_near(pass_victims(200, 0, exp2(exponent), &rank), 0.25, 0.02);
        assert_near(rank / exp2(exponent), 0.875, 0.02);
    }

    /* Equal ranks split the share, dead objects leave theirs to live ones, and rank 0 gets none. */
    assert_near(pass_victims(200, 1, 1, &rank), 0.25, 0.02);
    assert_near(pass_victims(40, 1, 2, &rank), 0.2, 0.02);
    assert_true(pass_victims(200, -1, 0, &rank) == 0);
    assert_true(pass_victims(200, NAN, NAN, &rank) == 0);
}

static void hit_density_is_expected_hits_over_expected_time(void **state)
{
    static const uint32_t ages[] = {0, 200, 900, 2000, 9000};
    static struct lhd_model model;

    (void)state;
    lhd_model_init(&model);
    for (int i = 0; i < 100; i++) {
        if (i < 30)
            lhd_model_on_hit(&model, 3, i < 20 ? 1500 : 15000);
        else
            lhd_model_on_eviction(&model, 3, 15000);
    }
    lhd_model_update(&model);

    for (size_t i = 0; i < COUNT_OF(ages); i++) {
        double age = ages[i];
        double expected =
            age < 1500 ? 30 / (20 * (1500 - age) + 80 * (15000 - age)) : 10 / (80 * (15000 - age));

        assert_near(lhd_model_density(&model, 3, ages[i]) / expected, 1, 0.2);
    }
    assert_true(lhd_model_density(&model, 3, UINT32_MAX) == 0);
    assert_true(lhd_model_density(&model, 4, 200) == 0);
}

static void hit_density_keeps_counting_on_a_large_cache(void **state)
{
    static struct lhd_model model;

    (void)state;
    lhd_model_init(&model);

    /* As many hits as evictions at age 0, where a float and a 32-bit counter would fail. */
    model.classes[1].evictions[0] = 1 << 24;
    for (int i = 0; i < 1 << 24; i++)
        lhd_model_on_eviction(&model, 1, 0);
    model.classes[1].new_hits[0] = 1 << 25;
    model.classes[2].evictions[0] = 0x1p32;
    model.classes[2].new_hits[0] = UINT32_MAX;
    lhd_model_on_hit(&model, 2, 0);

    lhd_model_update(&model);
    assert_near(lhd_model_density(&model, 1, 0), 0.5, 1e-6);
    assert_near(lhd_model_density(&model, 2, 0), 0.5, 1e-6);
}

static const float *await_predictions(struct trainer *trainer)
{
    while (!trainer_inputs(trainer))
        sched_yield();
    return trainer_take_predictions(trainer);
}

static void the_trainer_predicts_from_its_latest_examples(void **state)
{
    struct trainer *trainer = NULL;

    (void)state;
    assert_int_equal(trainer_new(2, false, &trainer), 0);
    trainer_inputs(trainer)[0] = (struct features){{1, NAN}};
    trainer_inputs(trainer)[1] = (struct features){{8, NAN}};
    trainer_submit(trainer, 2, true);
    assert_null(await_predictions(trainer));

    for (int slope = 10; slope >= -10; slope -= 20) {
        for (int i = 0; i < TRAINER_EXAMPLES; i++)
            trainer_add_example(trainer, &(struct features){{(float)(i % 10), NAN}},
                                (float)(slope * (i % 10)));
        trainer_submit(trainer, 2, true);

        const float *predictions = await_predictions(trainer);
        assert_non_null(predictions);
        assert_near(predictions[0], slope, 4);
        assert_near(predictions[1], 8 * slope, 4);
        assert_null(trainer_take_predictions(trainer));
    }

    /* It may be freed while it works. */
    trainer_submit(trainer, 2, true);
    trainer_free(trainer);
}

static struct sim_request requests[REQUESTS];

static void make_skewed_requests(uint64_t seed)
{
    struct random random = {seed};

    for (size_t i = 0; i < REQUESTS; i++)
        requests[i] = (struct sim_request){
            .key = random_below(&random, 1 + random_below(&random, KEYS)), .bytes = 1};
}

static uint64_t misses_of(const char *policy)
{
    struct sim *sim = NULL;

    assert_int_equal(sim_new(&(struct sim_setup){.policy = policy, .capacity = CAPACITY}, &sim), 0);
    assert_int_equal(sim_run(sim, requests, REQUESTS), 0);

    uint64_t misses = sim_counts(sim)->misses;
    sim_free(sim);
    return misses;
}

/* The paper's rule to the letter, with every score decayed at every request. A `half_life` of 0 is
 * four mean gaps. */
static uint64_t misses_by_definition(double half_life)
{
    struct {
        uint64_t key;
        double score;
        size_t last_use;
    } held[CAPACITY] = {0};
    uint64_t misses = 0;
    double mean_gap = 0;

    for (size_t now = 0; now < REQUESTS; now++) {
        double decay = exp2(-1 / (half_life > 0 ? half_life : fmax(4 * mean_gap, 1)));
        size_t found = CAPACITY;
        size_t least = 0;

        for (size_t i = 0; i < CAPACITY; i++) {
            held[i].score *= decay;
            found = held[i].score > 0 && held[i].key == requests[now].key ? i : found;
            least = held[i].score < held[least].score ? i : least;
        }
        if (found == CAPACITY) {
            misses++;
            held[found = least].score = 0;
        } else {
            mean_gap += ((double)(now - held[found].last_use) - mean_gap) / 1024;
        }
        held[found].key = requests[now].key;
        held[found].score++;
        held[found].last_use = now;
    }
    return misses;
}

static void halflife_evicts_the_lowest_decayed_score(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < 2; seed++) {
        make_skewed_requests(seed);
        assert_int_equal(misses_of("halflife:300"), misses_by_definition(300));
        assert_int_equal(misses_of("halflife:5000"), misses_by_definition(5000));
        assert_int_equal(misses_of("halflife"), misses_by_definition(0));
        assert_int_equal(misses_of("halflife:4X"), misses_of("halflife"));
        assert_int_not_equal(misses_of("halflife:32x"), misses_of("halflife"));
        assert_int_equal(misses_of("halflife:1"), misses_of("lru"));
    }
}

static void a_bad_half_life_is_refused(void **state)
{
    static const char *const policies[] = {
        "halflife:",   "halflife:0",    "halflife:x",
        "halflife:-1", "halflife:soon", "halflife:1111111111111111111111111111111111111111"};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(policies); i++) {
        struct sim *sim = NULL;

        assert_int_equal(sim_new(&(struct sim_setup){.policy = policies[i], .capacity = 1}, &sim),
                         -EINVAL);
        assert_contains(error_message(), "give a half-life above 0");
    }
}

static void lhd_keeps_part_of_a_loop_that_lru_loses(void **state)
{
    (void)state;
    for (size_t i = 0; i < REQUESTS; i++)
        requests[i] = (struct sim_request){.key = i % (CAPACITY * 3 / 2), .bytes = 1};
    assert_int_equal(misses_of("lru"), REQUESTS);
    assert_in_range(misses_of("lhd"), REQUESTS / 3, REQUESTS / 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_quantile_filter_passes_the_best_share),
        cmocka_unit_test(hit_density_is_expected_hits_over_expected_time),
        cmocka_unit_test(hit_density_keeps_counting_on_a_large_cache),
        cmocka_unit_test(the_trainer_predicts_from_its_latest_examples),
        cmocka_unit_test(halflife_evicts_the_lowest_decayed_score),
        cmocka_unit_test(a_bad_half_life_is_refused),
        cmocka_unit_test(lhd_keeps_part_of_a_loop_that_lru_loses)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
