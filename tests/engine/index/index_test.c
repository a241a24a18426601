#include "engine/index/index.h"

#include <pthread.h>

#include "engine/index/location.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

static struct index *fixed_index(uint64_t objects)
{
    return index_new(&(struct index_config){.max_objects = objects, .location_bits = 24});
}

static uint64_t location_of(struct index *index, uint64_t key)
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
        struct index *index = fixed_index(objects);

        assert_non_null(index);
        for (uint64_t key = 1; key <= 3 * objects; key++) {
            if (key > objects)
                remove_key(index, key - objects);
            assert_int_equal(index_insert(index, hash_mix(key), key), 0);
        }
        for (uint64_t key = 1; key <= 3 * objects; key++)
            assert_int_equal(location_of(index, key), key > 2 * objects ? key : 0);
        assert_int_equal(index_count(index), objects);
        index_free(index);
    }
    assert_true(index_max_bytes(&(struct index_config){4000000, false, 24, 0}) <= 9 * 4000000);
}

static void an_overfull_index_names_what_it_displaces(void **state)
{
    struct index *index = fixed_index(100);
    uint64_t displaced = 0;

    (void)state;
    assert_non_null(index);
    for (uint64_t key = 1; key <= 300; key++) {
        uint64_t victim = index_insert(index, hash_mix(key), key);

        displaced += victim != 0;
        assert_int_equal(location_of(index, victim), 0);
        assert_int_equal(location_of(index, key), key);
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
        watch->misses += !location_of(watch->index, 1 + turn % STAYING);
    return NULL;
}

static void a_reader_never_misses_an_entry_that_is_being_moved(void **state)
{
    struct watch watch = {.index = fixed_index(STAYING + PASSING)};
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

/* Adds a key as the engine does. Returns false if another key has its fingerprint. */
static bool add_key(struct index *index, uint64_t key)
{
    struct index_entry entry;

    if (index_should_grow(index))
        index_grow(index);
    index_lock(index, hash_mix(key));
    bool is_new = !index_find(index, hash_mix(key), &entry);
    if (is_new && !index_insert(index, hash_mix(key), key) &&
        index_find(index, hash_mix(key), &entry)) {
        index_update(&entry, key, key % 4);
        index_set_meta(&entry, (uint16_t)key);
    }
    index_unlock(index, hash_mix(key));
    return is_new;
}

/* The widths are those of 64 MiB, 1 TiB, 4 TiB, 200 TiB and 1 PiB. */
static void growth_keeps_every_entry_at_every_width(void **state)
{
    static const unsigned widths[] = {32, 46, 47, 53, INDEX_MAX_LOCATION_BITS};
    enum { OBJECTS = 400000 / TEST_STRIDE };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(widths); i++) {
        struct index *index = index_new(&(struct index_config){OBJECTS, true, widths[i], 2});
        uint64_t displaced = 0;
        uint64_t intact = 0;

        assert_non_null(index);
        assert_true(index_bytes(index) < 32 * KIB);
        for (uint64_t key = 1; key <= OBJECTS; key++)
            displaced += !add_key(index, key);
        for (uint64_t key = 1; key <= OBJECTS; key++) {
            struct index_entry entry;

            assert_true(index_find(index, hash_mix(key), &entry));
            intact += entry.location == key && entry.hits == key % 4 &&
                      index_meta(&entry) == (uint16_t)key;
        }
        assert_int_equal(intact + displaced, OBJECTS);
        assert_int_equal(index_count(index), intact);
        assert_int_equal(index_capacity(index), OBJECTS);

        /* Keys that were never added are mistaken for others as seldom as promised. */
        uint64_t mistaken = 0;
        for (uint64_t key = OBJECTS + 1; key <= 6 * (uint64_t)OBJECTS; key++)
            mistaken += location_of(index, key) != 0;
        assert_true(mistaken < 5 * (uint64_t)OBJECTS / 2000 + 30);
        index_free(index);
    }
}

static void slots_have_eight_bytes_up_to_four_tebibytes(void **state)
{
    enum { OBJECTS = 1000000000 };

    (void)state;
    assert_true((double)index_max_bytes(&(struct index_config){OBJECTS, true, 47, 0}) <
                9.0 * OBJECTS);
    assert_true((double)index_max_bytes(&(struct index_config){OBJECTS, true, 56, 0}) <
                11.2 * OBJECTS);
}

enum { ADDERS = 4, KEYS_PER_ADDER = 60000 / TEST_STRIDE };

struct adder {
    struct index *index;
    uint64_t first_key;
    uint64_t lost;
};

static void *add_and_look_back(void *argument)
{
    struct adder *adder = argument;

    for (uint64_t i = 0; i < KEYS_PER_ADDER; i++) {
        uint64_t earlier = adder->first_key + hash_mix(i) % (i + 1);

        add_key(adder->index, adder->first_key + i);
        adder->lost += location_of(adder->index, earlier) != earlier;
    }
    return NULL;
}

static void count_entry(void *count, const struct index_entry *entry)
{
    *(uint64_t *)count += entry->location <= STAYING;
}

static void threads_lose_nothing_while_the_index_grows(void **state)
{
    struct index *index = index_new(&(struct index_config){10000000, true, 24, 0});
    struct adder adders[ADDERS];
    pthread_t threads[ADDERS];

    (void)state;
    assert_non_null(index);
    for (uint64_t key = 1; key <= STAYING; key++)
        add_key(index, key);
    for (unsigned i = 0; i < ADDERS; i++) {
        adders[i] = (struct adder){index, (i + 1) * (uint64_t)KEYS_PER_ADDER, 0};
        assert_int_equal(pthread_create(&threads[i], NULL, add_and_look_back, &adders[i]), 0);
    }
    for (unsigned sweeps = 0; sweeps < 20; sweeps++) {
        uint64_t seen = 0;

        index_sweep(index, count_entry, &seen);
        assert_int_equal(seen, STAYING);
    }
    for (unsigned i = 0; i < ADDERS; i++) {
        pthread_join(threads[i], NULL);
        assert_int_equal(adders[i].lost, 0);
    }
    assert_int_equal(index_count(index), STAYING + ADDERS * KEYS_PER_ADDER);
    index_free(index);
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
        cmocka_unit_test(growth_keeps_every_entry_at_every_width),
        cmocka_unit_test(slots_have_eight_bytes_up_to_four_tebibytes),
        cmocka_unit_test(threads_lose_nothing_while_the_index_grows),
        cmocka_unit_test(a_size_class_bounds_its_size_closely),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
