#include "eviction/stream_selector.h"

#include "tests/support/test.h"

enum { NOW = 1000 };

static unsigned stream_for(const struct stream_selector *selector, uint32_t ttl_seconds)
{
    return stream_selector_choose(selector, NOW + ttl_seconds, NOW);
}

static void buckets_cover_every_ttl_in_order(void **state)
{
    (void)state;
    for (unsigned buckets = 1; buckets <= MAX_TTL_BUCKETS; buckets++) {
        struct stream_selector selector = {.buckets = buckets};
        unsigned last = 1;

        for (uint32_t ttl = 1; ttl < 2000000000; ttl += ttl / 8 + 1) {
            assert_in_range(stream_for(&selector, ttl), last, last + 1);
            last = stream_for(&selector, ttl);
        }
        assert_int_equal(last, buckets);
        assert_int_equal(stream_selector_choose(&selector, 0, NOW), STREAM_LOG);
    }
    assert_int_equal(stream_for(&(struct stream_selector){0}, 60), STREAM_LOG);
}

static void what_outlives_the_median_eviction_time_joins_the_log(void **state)
{
    static const uint32_t lifetimes[] = {100, 1, 90000, 110, 90};
    struct stream_selector selector = {.buckets = 4};

    (void)state;
    for (int i = 0; i < 5; i++)
        stream_selector_on_eviction(&selector, lifetimes[i], NOW);
    assert_int_not_equal(stream_for(&selector, 100), STREAM_LOG);
    assert_int_equal(stream_for(&selector, 101), STREAM_LOG);

    /* The prediction grows while nothing is evicted, and follows a shift. */
    assert_int_not_equal(stream_selector_choose(&selector, NOW + 5000 + 4000, NOW + 5000),
                         STREAM_LOG);
    for (int i = 0; i <= LIFETIME_SAMPLES / 2; i++)
        stream_selector_on_eviction(&selector, 10, NOW);
    assert_int_equal(stream_for(&selector, 11), STREAM_LOG);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(buckets_cover_every_ttl_in_order),
        cmocka_unit_test(what_outlives_the_median_eviction_time_joins_the_log)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
