#include "bench/load/histogram.h"

#include <math.h>

#include "bench/load/totals.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

static int ascending(const void *a, const void *b)
{
    return (*(const uint64_t *)a > *(const uint64_t *)b) -
           (*(const uint64_t *)a < *(const uint64_t *)b);
}

static void percentiles_match_sorted_samples(void **state)
{
    enum { SAMPLES = 10000 };
    static struct histogram halves[2];
    static uint64_t samples[SAMPLES];
    struct random random = {3};
    double sum = 0;

    (void)state;
    for (size_t i = 0; i < SAMPLES; i++) {
        samples[i] = random_next(&random) >> (23 + random_below(&random, 41));
        sum += (double)samples[i];
        histogram_add(&halves[i % 2], samples[i]);
    }
    histogram_merge(&halves[0], &halves[1]);
    qsort(samples, SAMPLES, sizeof *samples, ascending);

    for (size_t percent = 1; percent <= 100; percent++) {
        size_t position = percent * SAMPLES / 100 - 1;
        double exact = (double)samples[position];
        assert_near((double)histogram_percentile(halves, (double)percent), exact, exact / 128);
    }
    assert_int_equal(halves[0].moments.min, samples[0]);
    assert_int_equal(histogram_percentile(halves, 100), samples[SAMPLES - 1]);
    assert_near(moments_mean(&halves[0].moments), sum / SAMPLES, 1);
}

static void empty_and_extreme_histograms_are_safe(void **state)
{
    static struct histogram histogram;

    (void)state;
    assert_int_equal(histogram_percentile(&histogram, 50), 0);
    histogram_add(&histogram, 10);
    histogram_add(&histogram, 20);
    assert_near(moments_deviation(&histogram.moments), sqrt(50), 1e-9);

    histogram_add(&histogram, INT64_MAX);
    assert_int_equal(histogram_percentile(&histogram, 99), INT64_MAX);
    assert_int_equal(histogram_count_below(&histogram, 20), 1);
}

static void timeline_covers_a_run_of_any_length(void **state)
{
    static struct timeline timeline;
    struct totals sample = {0};

    (void)state;
    for (; sample.of[TOTAL_NS] < UINT64_C(3600000000000); sample.of[TOTAL_NS] += 25000000)
        timeline_offer(&timeline, &sample);

    assert_true(timeline.count >= TIMELINE_CAPACITY / 2 && timeline.count <= TIMELINE_CAPACITY);
    for (size_t i = 0; i < timeline.count; i++)
        assert_near((double)timeline.samples[i].of[TOTAL_NS],
                    3600e9 * (double)i / (double)timeline.count, 30e9);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(percentiles_match_sorted_samples),
        cmocka_unit_test(empty_and_extreme_histograms_are_safe),
        cmocka_unit_test(timeline_covers_a_run_of_any_length),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
