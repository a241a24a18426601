/* Admission's sums must keep counting on caches of any size. A float stops at 2^24. */
#include "admission/learned/threshold.h"
#include "tests/support/test.h"

enum { OBJECT_BYTES = 100, MANY = 3 << 24 };

/* Returns the threshold over the wear cost, after a full cache of `objects` was written once. */
static double threshold_after_one_cycle(uint64_t objects)
{
    static struct outlook outlook;
    static struct bar bar;

    outlook.turn_yields[NEWCOMER_KINDS] = 5;
    outlook.band_factors[FAMILY_SURVIVOR][size_band(OBJECT_BYTES)] = 1;
    bar_init(&bar, &(struct admission_config){.capacity_bytes = objects * OBJECT_BYTES,
                                              .on_flash = true});
    for (uint64_t i = 0; i < objects; i++) {
        bar_note_newcomer(&bar, 1, OBJECT_BYTES, false, true);
        bar_note_survivor(&bar, NEWCOMER_KINDS, OBJECT_BYTES, false);
    }
    bar_measure_turn(&bar);
    bar_set(&bar, &outlook, (struct score){0}, 1);
    return bar.height / bar.price;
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
    static struct outlook outlook;
    struct age_bin *bin = &outlook.bins[0][0];

    (void)state;
    bin->gets = bin->exposure = MANY;
    outlook_learn(&outlook, (struct stretch){.to_age = 1, .ending = ENDED_BY_GET});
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
