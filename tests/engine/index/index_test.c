#include "engine/index/index.h"

#include <pthread.h>

#include "engine/index/location.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

static uint64_t place_of(struct index *index, uint64_t key)
{
    struct index_entry entry;
    return index_find(index, hash_mix(key), &entry) ? entry.location : 0;
}

static void remove_key(struct index *index, uint64_t key)
{
    struct index_entry entry;

    assert_true(index_find(index, hash_mix(key), &entry));
    index_remove(index, &entry);
}

static void a_full_index_keeps_every_key_through_churn(void **state)
{
    (void)state;
    for (uint64_t objects = 1; objects < 100000; objects = objects * 3 + 1) {
        struct index *index = index_new(objects, 24, 0);

        assert_non_null(index);
        for (uint64_t key = 1; key <= 3 * objects; key++) {
            if (key > objects)
                remove_key(index, key - objects);
            assert_int_equal(index_insert(index, hash_mix(key), key), 0);
        }
        for (uint64_t key = 1; key <= 3 * objects; key++)
            assert_int_equal(place_of(index, key), key > 2 * objects ? key : 0);
        assert_int_equal(index_count(index), objects);
        index_free(index);
    }
    assert_true(index_bytes(4000000, 0) <= 9 * 4000000);
}

static void an_overfull_index_names_what_it_displaces(void **state)
{
    struct index *index = index_new(100, 24, 0);
    uint64_t displaced = 0;

    (void)state;
    assert_non_null(index);
    for (uint64_t key = 1; key <= 300; key++) {
        uint64_t victim = index_insert(index, hash_mix(key), key);

        displaced += victim != 0;
        assert_int_equal(place_of(index, victim), 0);
        assert_int_equal(place_of(index, key), key);
    }
    assert_true(displaced > 100);
    assert_int_equal(index_count(index) + displaced, 300);
    index_free(index);
}

enum { STAYING = 60, PASSING = 60 };

struct watch {
    struct index *index;
    atomic_bool stop;
    uint64_t misses;
};

static void *watch_staying_keys(void *argument)
{
    struct watch *watch = argument;

    for (uint64_t turn = 0; !watch->stop; turn++)
        watch->misses += !place_of(watch->index, 1 + turn % STAYING);
    return NULL;
}

static void a_reader_never_misses_an_entry_that_is_being_moved(void **state)
{
    struct watch watch = {.index = index_new(STAYING + PASSING, 24, 0)};
    pthread_t reader;

    (void)state;
    assert_non_null(watch.index);
    for (uint64_t key = 1; key <= STAYING + PASSING; key++)
        index_insert(watch.index, hash_mix(key), key);

    assert_int_equal(pthread_create(&reader, NULL, watch_staying_keys, &watch), 0);
    for (uint64_t key = STAYING + PASSING + 1; key < 300000; key++) {
        remove_key(watch.index, key - PASSING);
        assert_int_equal(index_insert(watch.index, hash_mix(key), key), 0);
    }
    watch.stop = true;
    pthread_join(reader, NULL);
    assert_int_equal(watch.misses, 0);
    index_free(watch.index);
}

static void a_size_class_bounds_its_size_closely(void **state)
{
    (void)state;
    for (uint32_t size = 1; size <= RECORD_MAX_BYTES; size++) {
        uint64_t location = location_make(1 << 20, size);
        uint64_t manifest = location_flag_manifest(location);

        assert_true(location_size_bound(location) >= size &&
                    location_size_bound(location) < size + MAX(64, size / 8 + 1));
        assert_true(!location_is_manifest(location) && location_is_manifest(manifest) &&
                    location_size_bound(manifest) >= size);
        assert_true(location_address(location) == 1 << 20 && location_address(manifest) == 1 << 20);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_full_index_keeps_every_key_through_churn),
        cmocka_unit_test(an_overfull_index_names_what_it_displaces),
        cmocka_unit_test(a_reader_never_misses_an_entry_that_is_being_moved),
        cmocka_unit_test(a_size_class_bounds_its_size_closely),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
