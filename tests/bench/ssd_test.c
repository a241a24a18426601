#include <math.h>
#include <pthread.h>

#include "base/error.h"
#include "bench/ssd/model.h"
#include "bench/ssd/wear.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

enum { KIB = 1024, MIB = 1024 * KIB, CAPACITY = 256 * MIB, PAGES = CAPACITY / SSD_PAGE_BYTES };

static struct ssd_model *new_full_drive(double over_provisioning)
{
    struct ssd_model *model = NULL;

    assert_int_equal(ssd_model_new((struct ssd_shape){CAPACITY, over_provisioning, MIB, 1}, &model),
                     0);
    ssd_model_write(model, 0, CAPACITY, 0);
    return model;
}

/* Returns the amplification of these writes alone. */
static double write_randomly(struct ssd_model *model, uint64_t pages, uint64_t writes,
                             uint64_t seed)
{
    struct ssd_counts before = ssd_model_counts(model);
    struct random random = {seed};

    while (writes--)
        ssd_model_write(model, random_below(&random, pages) * SSD_PAGE_BYTES, SSD_PAGE_BYTES, 0);

    struct ssd_counts after = ssd_model_counts(model);
    return (double)(after.nand_bytes - before.nand_bytes) /
           (double)(after.host_bytes - before.host_bytes);
}

/* With large blocks, the share v of a collected block that is still valid is the share of pages
 * that escape one turn of writes through the flash: v = exp(-(1 + spare)(1 - v)). Each turn then
 * has 1 - v of its room for the host. */
static double analytic_amplification(double spare)
{
    double valid = 0;

    for (int i = 0; i < 10000; i++)
        valid = exp(-(1 + spare) * (1 - valid));
    return 1 / (1 - valid);
}

static void uniform_random_writes_match_the_analytic_result(void **state)
{
    /* Each is a whole number of blocks. */
    static const double spares[] = {18 / 256.0, 0.125, 0.25, 0.5};

    (void)state;
    for (size_t i = 0; i < sizeof spares / sizeof *spares; i++) {
        struct ssd_model *model = new_full_drive(spares[i]);
        double expected = analytic_amplification(spares[i]);

        write_randomly(model, PAGES, 2 * PAGES, 1);
        double measured = write_randomly(model, PAGES, 2 * PAGES, 2);
        print_message("%.0f%% spare: %.3f, analytic %.3f\n", 100 * spares[i], measured, expected);
        assert_near(measured, expected, 0.03 * expected);
        ssd_model_free(model);
    }
}

/* Two circular logs share a drive, and the small one wraps three times as often. */
static double amplification_of_two_logs(unsigned streams)
{
    enum { SMALL = CAPACITY / 4, WRITE = 64 * KIB };
    struct ssd_model *model = NULL;

    assert_int_equal(ssd_model_new((struct ssd_shape){CAPACITY, 0.07, MIB, streams}, &model), 0);
    for (uint64_t offset = 0; offset < 3ULL * CAPACITY; offset += WRITE) {
        ssd_model_write(model, offset % SMALL, WRITE, 0);
        ssd_model_write(model, SMALL + offset % (CAPACITY - SMALL), WRITE, streams - 1);
    }

    struct ssd_counts counts = ssd_model_counts(model);
    ssd_model_free(model);
    return (double)counts.nand_bytes / (double)counts.host_bytes;
}

static void streams_keep_data_of_different_lifetimes_apart(void **state)
{
    (void)state;
    assert_true(amplification_of_two_logs(1) > 1.3);
    assert_near(amplification_of_two_logs(2), 1, 1e-9);
}

static void circular_log_is_not_amplified(void **state)
{
    struct ssd_model *model = new_full_drive(0.07);

    (void)state;
    for (uint64_t offset = 0; offset < 3ULL * CAPACITY; offset += 128 * KIB)
        ssd_model_write(model, offset % CAPACITY, 128 * KIB, 0);

    struct ssd_counts counts = ssd_model_counts(model);
    assert_int_equal(counts.host_bytes, 4ULL * CAPACITY);
    assert_int_equal(counts.nand_bytes, counts.host_bytes);
    assert_int_equal(counts.erased_blocks, 4 * 256 - (256 + 17));
    ssd_model_free(model);
}

static void discarded_space_serves_as_spare(void **state)
{
    struct ssd_model *model = new_full_drive(0.125);
    double expected = analytic_amplification(1.125 / 0.75 - 1);

    (void)state;
    ssd_model_discard(model, CAPACITY / 4 * 3, UINT64_MAX);
    write_randomly(model, PAGES / 4 * 3, 2 * PAGES, 1);
    assert_near(write_randomly(model, PAGES / 4 * 3, PAGES, 2), expected, 0.03 * expected);
    ssd_model_free(model);
}

static void write_programs_every_page_that_it_touches(void **state)
{
    struct ssd_model *model = NULL;

    (void)state;
    assert_int_equal(ssd_model_new((struct ssd_shape){32 * MIB + 1, 0.07, 0, 0}, &model), 0);
    assert_int_equal(ssd_model_shape(model).erase_block_bytes, 64 * KIB);
    ssd_model_write(model, SSD_PAGE_BYTES - 1, 2, 0);
    ssd_model_write(model, 32 * MIB, MIB, 0);
    ssd_model_write(model, UINT64_MAX, MIB, 0);

    assert_int_equal(ssd_model_counts(model).host_bytes, 3);
    assert_int_equal(ssd_model_counts(model).nand_bytes, 3 * SSD_PAGE_BYTES);
    ssd_model_free(model);
}

static void *write_a_quarter(void *model)
{
    write_randomly(model, PAGES, PAGES / 4, 3);
    return NULL;
}

static void threads_lose_no_write(void **state)
{
    struct ssd_model *model = new_full_drive(0.125);
    pthread_t threads[4];

    (void)state;
    for (size_t i = 0; i < 4; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, write_a_quarter, model), 0);
    for (size_t i = 0; i < 4; i++)
        assert_int_equal(pthread_join(threads[i], NULL), 0);
    assert_int_equal(ssd_model_counts(model).host_bytes, 2ULL * CAPACITY);
    ssd_model_free(model);
}

static void impossible_shape_is_refused(void **state)
{
    const struct ssd_shape shapes[] = {
        {0, 0.07, 0, 1},
        {5ULL << 40, 0.07, 0, 1},
        {CAPACITY, 0, 0, 1},
        {CAPACITY, NAN, 0, 1},
        {CAPACITY, 7, 0, 1},
        {CAPACITY, 0.07, 1000, 1},

        {CAPACITY, 0.07, 0, SSD_MAX_STREAMS + 1},
        {CAPACITY, 0.07, MIB, SSD_MAX_STREAMS},
        {CAPACITY, 0.07, 16 * MIB, 1},
    };
    struct ssd_model *model = NULL;

    (void)state;
    for (size_t i = 0; i < sizeof shapes / sizeof *shapes; i++)
        assert_int_equal(ssd_model_new(shapes[i], &model), -EINVAL);
    assert_contains(error_message(), "3 spare erase blocks of 16 MiB");
}

static void twice_the_rated_writes_halve_the_life(void **state)
{
    double per_day = wear_drive_writes_per_day(2e7, 864000000000);

    (void)state;
    assert_near(per_day, 2, 1e-9);
    assert_near(wear_lifetime_years(per_day, 1), 2.5, 1e-9);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(uniform_random_writes_match_the_analytic_result),
        cmocka_unit_test(streams_keep_data_of_different_lifetimes_apart),
        cmocka_unit_test(circular_log_is_not_amplified),
        cmocka_unit_test(discarded_space_serves_as_spare),
        cmocka_unit_test(write_programs_every_page_that_it_touches),
        cmocka_unit_test(threads_lose_no_write),
        cmocka_unit_test(impossible_shape_is_refused),
        cmocka_unit_test(twice_the_rated_writes_halve_the_life),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
