#include <math.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/hash.h"
#include "tests/support/random.h"
#include "tests/support/test.h"
#include "tools/size/curves/counter_stack.h"
#include "tools/size/curves/key_counts.h"
#include "tools/size/curves/lru_stack.h"
#include "tools/size/curves/wss_series.h"

struct workload {
    struct access *accesses;
    size_t count;
    double gets;
};

/* Skewed gets with some sets and deletes, 100 a second. With `ttl_seconds`, most keys expire. */
static struct workload workload_new(uint64_t seed, size_t count, double keys, uint32_t ttl_seconds)
{
    struct workload workload = {calloc(count, sizeof(struct access)), count, 0};
    struct random random = {seed};

    assert_non_null(workload.accesses);
    for (size_t i = 0; i < count; i++) {
        double even = (double)random_below(&random, 1 << 30) * 0x1p-30;
        uint64_t hash = hash_mix((uint64_t)(keys * even * even * even) + 1);
        uint64_t dice = random_below(&random, 100);
        uint32_t now = (uint32_t)(i / 100);
        uint32_t ttl = ttl_seconds * (uint32_t)(hash_mix(hash + (dice < 3)) % 8);

        workload.accesses[i] =
            (struct access){hash, (UINT64_C(1) << hash_mix(hash) / 8 % 12) - 1 + (dice < 5 ? 7 : 0),
                            now, ttl ? now + ttl : ACCESS_NEVER,
                            dice < 8    ? ACCESS_SET
                            : dice < 10 ? ACCESS_DELETE
                                        : ACCESS_GET};
        workload.gets += dice >= 10;
    }
    return workload;
}

/* Mattson++: the stack as a plain list, top first. */
struct plain_stack {
    struct access keys[1000];
    size_t count;
};

static uint64_t plain_distance(struct plain_stack *stack, struct access access, enum size_unit unit)
{
    uint64_t distance = CURVE_INFINITE_DISTANCE;
    uint64_t above = 0;
    size_t kept = 0;

    for (size_t i = 0; i < stack->count; i++) {
        struct access key = stack->keys[i];

        if (key.expiry <= access.now)
            continue;
        above += size_weight(unit, key.bytes);
        if (key.hash != access.hash) {
            stack->keys[kept++] = key;
        } else if (access.kind == ACCESS_GET) {
            distance = above;
            access.bytes = key.bytes;
            access.expiry = key.expiry;
        }
    }
    stack->count = kept;
    if (access.kind != ACCESS_DELETE) {
        memmove(stack->keys + 1, stack->keys, stack->count++ * sizeof access);
        stack->keys[0] = access;
    }
    return distance;
}

static void check_against_mattson(uint64_t seed, enum size_unit unit)
{
    static const uint64_t sizes[] = {1, 2, 7, 64, 101, 333, 4096, 10001, 65536, 99999, 1 << 30};
    static const uint64_t marks[] = {101, 333, 10001, 99999};
    struct workload workload = workload_new(seed, 8000, 900, (uint32_t)seed % 3 * 2);
    struct curve *curve = curve_new((struct curve_shape){4, marks, COUNT_OF(marks)});
    struct lru_stack *stack = lru_stack_new(&(struct lru_stack_setup){unit, {1, 0}, false, curve});
    struct plain_stack plain = {.count = 0};
    double misses[COUNT_OF(sizes)] = {0};
    size_t peak = 0;

    for (const struct access *at = workload.accesses; at < workload.accesses + workload.count;
         at++) {
        uint64_t distance = plain_distance(&plain, *at, unit);

        for (size_t i = 0; at->kind == ACCESS_GET && i < COUNT_OF(sizes); i++)
            misses[i] += distance > sizes[i];
        peak = MAX(peak, plain.count);
        assert_int_equal(lru_stack_run(stack, at, 1), 0);
        assert_int_equal(lru_stack_working_set(stack).objects, plain.count);
    }

    curve_finish(curve);
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        assert_int_equal(curve_misses(curve, sizes[i]).objects, misses[i]);
    assert_int_equal(lru_stack_peak(stack).objects, peak);
    lru_stack_free(stack);
    curve_free(curve);
    free(workload.accesses);
}

static void olken_gives_the_depths_of_mattsons_list(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < 12; seed += TEST_STRIDE) {
        check_against_mattson(seed, SIZE_OBJECTS);
        check_against_mattson(seed, SIZE_BYTES);
    }
}

static struct curve *stack_curve(struct workload workload, enum size_unit unit,
                                 struct sampling sampling, struct amount *peak)
{
    struct curve *curve = curve_new((struct curve_shape){.precision_bits = 10});
    struct lru_stack *stack =
        lru_stack_new(&(struct lru_stack_setup){unit, sampling, false, curve});

    assert_int_equal(lru_stack_run(stack, workload.accesses, workload.count), 0);
    assert_true(sampling.max_keys == 0 || lru_stack_sample_rate(stack) < 0.5);
    *peak = lru_stack_peak(stack);
    lru_stack_free(stack);
    curve_finish(curve);
    return curve;
}

/* Frees `estimate`. */
static double mean_error(const struct curve *exact, struct curve *estimate, double peak,
                         double gets)
{
    double error = 0;

    for (int i = 1; i <= 50; i++) {
        uint64_t size = (uint64_t)(peak * i / 50);

        error += fabs(curve_misses(exact, size).objects - curve_misses(estimate, size).objects);
    }
    curve_free(estimate);
    return error / 50 / gets;
}

static void sampled_and_counted_curves_come_close(void **state)
{
    struct workload workload = workload_new(1, 250000, 100000, 200);
    struct amount peak, sampled_peak;

    (void)state;
    for (enum size_unit unit = SIZE_OBJECTS; unit <= SIZE_BYTES; unit++) {
        struct curve *exact = stack_curve(workload, unit, (struct sampling){1, 0}, &peak);
        struct curve *fixed_rate =
            stack_curve(workload, unit, (struct sampling){0.2, 0}, &sampled_peak);
        struct curve *fixed_size =
            stack_curve(workload, unit, (struct sampling){1, 8000}, &sampled_peak);
        struct curve *counted = curve_new((struct curve_shape){.precision_bits = 7});
        struct counter_stack *counters = counter_stack_new(unit, false, counted);

        assert_int_equal(counter_stack_run(counters, workload.accesses, workload.count), 0);
        assert_int_equal(counter_stack_finish(counters), 0);
        counter_stack_free(counters);
        curve_finish(counted);

        /* A single sample of this size is typically 0.7 points off, and may be thrice that. */
        assert_near(mean_error(exact, fixed_rate, amount_in(peak, unit), workload.gets), 0, 0.02);
        assert_near(mean_error(exact, fixed_size, amount_in(peak, unit), workload.gets), 0, 0.02);
        assert_near(mean_error(exact, counted, amount_in(peak, unit), workload.gets), 0, 0.015);
        curve_free(exact);
    }
    free(workload.accesses);
}

static void the_sketch_follows_the_working_set_in_under_a_megabyte(void **state)
{
    struct workload workload = workload_new(2, 400000, 1000000, 300);
    struct lru_stack *stack = lru_stack_new(&(struct lru_stack_setup){.sampling.rate = 1});
    struct sketch *sketch = sketch_new();

    (void)state;
    assert_true(sketch_memory_bytes() < 1000000);
    for (struct access *at = workload.accesses; at < workload.accesses + workload.count;
         at += 40000) {
        assert_int_equal(lru_stack_run(stack, at, 40000), 0);
        sketch_run(sketch, at, 40000);

        struct amount estimate = sketch_count(sketch, at[39999].now);
        assert_near(estimate.objects / lru_stack_working_set(stack).objects, 1, 0.035);
        assert_near(estimate.bytes / lru_stack_working_set(stack).bytes, 1, 0.035);
    }
    sketch_free(sketch);
    lru_stack_free(stack);
    free(workload.accesses);
}

static void store_keys(struct sketch *sketch, struct wss_series *series, uint64_t first,
                       uint64_t count, uint32_t now, uint32_t expiry)
{
    for (uint64_t key = first; key < first + count; key++) {
        struct access access = {hash_mix(key + 1), 100, now, expiry, ACCESS_GET};

        if (series)
            assert_int_equal(wss_series_record(series, sketch, &access, 1), 0);
        else
            sketch_run(sketch, &access, 1);
    }
}

static void a_hit_does_not_extend_a_sketched_life(void **state)
{
    struct sketch *sketch = sketch_new();

    (void)state;
    store_keys(sketch, NULL, 0, 5000, 0, 10);
    store_keys(sketch, NULL, 0, 5000, 9, 19);
    assert_near(sketch_count(sketch, 9).objects, 5000, 100);
    assert_near(sketch_count(sketch, 10).objects, 0, 0);
    sketch_free(sketch);
}

static void a_small_working_set_shows_once_a_large_one_has_expired(void **state)
{
    struct sketch *sketch = sketch_new();

    (void)state;
    store_keys(sketch, NULL, 0, 400000, 0, 10);
    store_keys(sketch, NULL, 400000, 3000, 1, ACCESS_NEVER);
    assert_near(sketch_count(sketch, 9).objects, 403000, 12000);
    assert_near(sketch_count(sketch, 10).bytes, 300000, 9000);
    sketch_free(sketch);
}

/* Keys from `first` on, which live from second 1,000 to 2,000, and one more at second `end`. */
static struct wss_series wss_series_of(uint64_t first, uint32_t end, struct sketch *sketch)
{
    struct wss_series series = {0};

    sketch_clear(sketch);
    store_keys(sketch, &series, first, 20000, 1000, 2000);
    store_keys(sketch, &series, first, 1, end, ACCESS_NEVER);
    assert_int_equal(wss_series_end(&series, sketch, end), 0);
    return series;
}

static void merged_wss_series_count_shared_keys_once_at_their_peak(void **state)
{
    struct sketch *sketch = sketch_new();
    struct wss_series a = wss_series_of(0, 3000, sketch);
    struct wss_series b = wss_series_of(10000, 9000, sketch);

    (void)state;
    assert_int_equal(wss_series_merge(&a, &b, sketch), 0);
    assert_near(a.peak.objects, 30000, 900);
    assert_near(a.peak.bytes, 3000000, 90000);
    assert_int_equal(a.snapshots[a.snapshot_count - 1].time, 9000);
    assert_near(wss_series_count(&a, a.snapshot_count - 1, sketch).objects, 2, 0.01);

    b.base_seconds = 1;
    assert_int_equal(wss_series_merge(&a, &b, sketch), -EINVAL);
    wss_series_destroy(&a);
    wss_series_destroy(&b);
    sketch_free(sketch);
}

/* Decodes, and merges what passes with itself. */
static int decode(const uint8_t *bytes, size_t size, struct sketch *scratch)
{
    struct wss_series series;

    int rc = wss_series_decode(bytes, size, scratch, &series);
    if (rc == 0)
        rc = wss_series_merge(&series, &series, scratch);
    wss_series_destroy(&series);
    return rc;
}

static void a_damaged_or_newer_wss_series_is_refused(void **state)
{
    struct sketch *sketch = sketch_new();
    struct wss_series series = wss_series_of(0, 1001, sketch);
    struct random random = {3};
    uint8_t *bytes = NULL;
    size_t size;

    (void)state;
    assert_int_equal(wss_series_encode(&series, &bytes, &size), 0);
    assert_int_equal(decode(bytes, size, sketch), 0);
    for (size_t cut = 0; cut < size; cut += cut < 64 ? 1 : cut)
        assert_int_equal(decode(bytes, cut, sketch), -EINVAL);

    for (size_t i = 0; i < 100; i += TEST_STRIDE) {
        size_t at = i < 80 ? i : random_below(&random, size - 8);
        uint64_t checksum = load64(bytes + size - 8);

        bytes[at] ^= 0x80;
        assert_int_equal(decode(bytes, size, sketch), -EINVAL);

        /* Under a checksum that fits, it may pass, but must do no harm. */
        store64(bytes + size - 8, hash_public(bytes, size - 8));
        int rc = decode(bytes, size, sketch);
        assert_true(rc == 0 || rc == -EINVAL);
        store64(bytes + size - 8, checksum);
        bytes[at] ^= 0x80;
    }

    bytes[8]++;
    assert_int_equal(decode(bytes, size, sketch), -EINVAL);
    assert_contains(error_message(), "format version 2");
    free(bytes);
    wss_series_destroy(&series);
    sketch_free(sketch);
}

static void key_counts_find_skew_and_one_hit_wonders_also_in_a_sample(void **state)
{
    enum { KEYS = 40000 };

    (void)state;
    for (uint64_t max_keys = 0; max_keys <= 8000; max_keys += 8000) {
        struct key_counts *counter = key_counts_new(max_keys);
        struct popularity popularity;
        uint64_t gets = 0, wonders = 0;

        for (uint64_t key = 1; key <= KEYS; key++) {
            struct access access = {hash_mix(key), 10, 0, ACCESS_NEVER, ACCESS_GET};
            long count = lround(pow((double)KEYS / (double)key, 0.8));

            wonders += count == 1;
            for (; count--; gets++)
                assert_int_equal(key_counts_run(counter, &access, 1), 0);
        }
        assert_int_equal(key_counts_popularity(counter, gets, &popularity), 0);
        assert_near(popularity.zipf_alpha, 0.8, 0.05);
        assert_near(popularity.one_hit_wonders, (double)wonders / KEYS, max_keys ? 0.02 : 0);
        assert_near(key_counts_footprint(counter).bytes, 10 * KEYS, max_keys ? 0.3 * KEYS : 0);
        key_counts_free(counter);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(olken_gives_the_depths_of_mattsons_list),
        cmocka_unit_test(sampled_and_counted_curves_come_close),
        cmocka_unit_test(the_sketch_follows_the_working_set_in_under_a_megabyte),
        cmocka_unit_test(a_hit_does_not_extend_a_sketched_life),
        cmocka_unit_test(a_small_working_set_shows_once_a_large_one_has_expired),
        cmocka_unit_test(merged_wss_series_count_shared_keys_once_at_their_peak),
        cmocka_unit_test(a_damaged_or_newer_wss_series_is_refused),
        cmocka_unit_test(key_counts_find_skew_and_one_hit_wonders_also_in_a_sample)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
