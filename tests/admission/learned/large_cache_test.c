/* Admission's sums must keep counting on caches of any size. A float stops at 2^24. */
#include "admission/learned/threshold.h"
#include "tests/support/test.h"

enum { OBJECT_BYTES = 100, MANY = 3 << 24 };

/* Returns the threshold over the wear cost, after a full cache of `objects` was written once. */
static double threshold_after_one_cycle(uint64_t objects)
{
    static struct hit_density_model model;
    static struct threshold threshold;
    static struct traffic traffic;

    model.cycle_densities[NEW_OBJECT_CLASSES] = 5;
    model.size_factors[GROUP_REINSERTION][size_bin_of(OBJECT_BYTES)] = 1;
    threshold_init(&threshold, &(struct admission_config){.capacity_bytes = objects * OBJECT_BYTES,
                                                          .on_flash = true});
    for (uint64_t i = 0; i < objects; i++) {
        traffic_add_new_object(&traffic, 1, OBJECT_BYTES, false, true);
        traffic_add_reinsertion_candidate(&traffic, NEW_OBJECT_CLASSES, OBJECT_BYTES, false);
    }
    threshold_merge(&threshold, &traffic);
    threshold_measure_cycle(&threshold);
    threshold_update(&threshold, &model, (struct shadow_stats){0}, 1);
    return threshold.value / threshold.wear_cost;
}

static void the_threshold_does_not_depend_on_the_size_of_the_cache(void **state)
{
    double small = threshold_after_one_cycle(10000);

    (void)state;
    assert_true(small > 5);
    assert_near(threshold_after_one_cycle(MANY) / small, 1, 1e-6);
}

static void the_model_adds_short_intervals_to_large_sums(void **state)
{
    static struct hit_density_model model;
    struct age_bin *bin = &model.bins[0][0];

    (void)state;
    bin->gets = bin->exposure = MANY;
    hit_density_on_interval(&model, (struct reuse_interval){.to_age = 1, .event = EVENT_GET});
    assert_near(bin->gets - MANY, 1, 0);
    assert_near(bin->exposure - MANY, 1.0 / FIRST_BIN_TICKS, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_threshold_does_not_depend_on_the_size_of_the_cache),
        cmocka_unit_test(the_model_adds_short_intervals_to_large_sums),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
