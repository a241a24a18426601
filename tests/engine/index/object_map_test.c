/* Checks the state between the steps that invalidate a record or free a segment. */
#include <errno.h>
#include <pthread.h>
#include <semaphore.h>

#include "engine/api/cache.h"
#include "engine/read/value_reader.h"
#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/test.h"

/* NOLINTBEGIN(bugprone-reserved-identifier) */
void __real_index_remove(struct index *index, const struct index_entry *entry);
int __real_device_write_buffered(struct device *device, const void *data, size_t size,
                                 uint64_t offset);
void __real_journal_free_segment(struct journal *journal, uint32_t slot);
uint64_t __real_segment_table_lost_chunks(const struct segment_table *table,
                                          const struct segment *segment);

/* Called from within the functions that they are named after; the first only once. */
static _Thread_local void (*at_free)(void);
static _Thread_local void (*at_lost_chunks)(void);

static _Thread_local const struct segment *watched;
static _Thread_local uint32_t live_at_removal;
static _Thread_local bool holds_up_journal;
static sem_t journal_is_held;
static sem_t journal_may_go_on;

void __wrap_index_remove(struct index *index, const struct index_entry *entry)
{
    live_at_removal = watched ? watched->live : 0;
    __real_index_remove(index, entry);
}

int __wrap_device_write_buffered(struct device *device, const void *data, size_t size,
                                 uint64_t offset)
{
    if (holds_up_journal) {
        holds_up_journal = false;
        sem_post(&journal_is_held);
        sem_wait(&journal_may_go_on);
    }
    return __real_device_write_buffered(device, data, size, offset);
}

void __wrap_journal_free_segment(struct journal *journal, uint32_t slot)
{
    void (*hook)(void) = at_free;

    at_free = NULL;
    if (hook)
        hook();
    __real_journal_free_segment(journal, slot);
}

uint64_t __wrap_segment_table_lost_chunks(const struct segment_table *table,
                                          const struct segment *segment)
{
    if (at_lost_chunks)
        at_lost_chunks();
    return __real_segment_table_lost_chunks(table, segment);
}
/* NOLINTEND(bugprone-reserved-identifier) */

static void a_segment_is_not_empty_while_the_index_points_into_it(void **state)
{
    weir *cache = cache_open(cache_options("memory=4M"));

    (void)state;
    assert_int_equal(cache_put(cache, 1, 1, 100, 0), 0);
    assert_int_equal(weir_flush(cache), 0);
    watched = &cache->object_map.table->segments[0];

    assert_int_equal(cache_delete(cache, 1), 0);
    assert_int_equal(live_at_removal, 1);
    assert_int_equal(watched->live, 0);
    watched = NULL;
    assert_int_equal(weir_close(cache), 0);
}

static void *delete_slowly(void *cache)
{
    holds_up_journal = true;
    return cache_delete(cache, 0) == 0 ? cache : NULL;
}

/* If one of these gets waited, the test would never end. */
static void gets_do_not_wait_for_the_journal(void **state)
{
    weir *cache = cache_open(cache_options("devices=%s device_size=4M memory=4M ttl_buckets=0",
                                           folder_path(*state, "cache")));
    pthread_t deleter;

    cache_put_range(cache, 0, 3, 1, 100, 0);
    assert_int_equal(cache_put(cache, 3, 1, 100, 1), 0);
    assert_int_equal(weir_flush(cache), 0);
    assert_int_equal(pthread_create(&deleter, NULL, delete_slowly, cache), 0);
    sem_wait(&journal_is_held);

    while (cache_version(cache, 3) != VALUE_MISSING)
        nanosleep(&(struct timespec){.tv_nsec = 600000000}, NULL);
    assert_int_equal(cache_version(cache, 1), 1);

    sem_post(&journal_may_go_on);
    pthread_join(deleter, NULL);
    assert_int_equal(weir_close(cache), 0);
}

static void gets_on_a_callers_clock_do_not_wait_for_the_journal(void **state)
{
    static _Atomic uint64_t now;
    weir_options *options = cache_options("devices=%s device_size=4M memory=4M ttl_buckets=0",
                                          folder_path(*state, "cache"));
    pthread_t deleter;

    weir_options_set_clock(options, test_clock, (void *)&now);
    weir *cache = cache_open(options);
    assert_int_equal(cache_put(cache, 0, 1, 100, 0), 0);
    assert_int_equal(cache_put(cache, 1, 1, 100, 5), 0);
    assert_int_equal(weir_flush(cache), 0);
    assert_int_equal(pthread_create(&deleter, NULL, delete_slowly, cache), 0);
    sem_wait(&journal_is_held);

    now += 5;
    assert_int_equal(cache_version(cache, 1), VALUE_MISSING);

    sem_post(&journal_may_go_on);
    pthread_join(deleter, NULL);
    assert_int_equal(weir_close(cache), 0);
}

static struct lookup late_lookup;
static int late_result;

static void open_late(void)
{
    struct value_reader version;

    late_result = value_reader_open(&version, &late_lookup);
    if (late_result == 0)
        value_reader_close(&version);
}

static void no_reader_opens_on_a_segment_that_is_being_freed(void **state)
{
    enum { LARGE = 1000000 };
    static const uint64_t key = 1;
    weir *cache = cache_open(cache_options("memory=8M"));

    (void)state;
    maintenance_stop(&cache->maintenance);
    assert_int_equal(cache_put(cache, key, 1, LARGE, 0), 0);
    lookup_prepare(&late_lookup, &cache->read_context, &key, sizeof key);
    assert_true(lookup_begin(&late_lookup) && late_lookup.result == 0);

    assert_int_equal(cache_delete(cache, key), 0);
    at_free = open_late;
    (void)reclaimer_step(&cache->reclaimer);
    assert_int_equal(late_result, -ENOENT);

    /* The slots take readers again once they are reused. */
    for (uint32_t version = 2; version < 20; version++) {
        assert_int_equal(cache_put(cache, key, version, LARGE, 0), 0);
        assert_int_equal(cache_version(cache, key), version);
    }
    assert_int_equal(weir_close(cache), 0);
}

static void any_number_of_dead_manifests_give_their_fragments_back(void **state)
{
    enum { VALUES = 600, BYTES = 40000 };
    weir *cache = cache_open(cache_options("memory=40M segment_size=128k"));
    const struct segment_table *table = cache->object_map.table;

    (void)state;
    maintenance_stop(&cache->maintenance);
    cache_put_range(cache, 0, VALUES, 1, BYTES, 0);
    assert_int_equal(cache_count_hits(cache, 0, VALUES, 1), VALUES);

    /* As when many threads delete at once, before any of them has come to help. */
    for (uint64_t key = 0; key < VALUES; key++) {
        uint64_t hash = hash_bytes(&cache->env.secret, &key, sizeof key);

        assert_int_equal(object_map_remove(&cache->object_map, hash, NULL, COUNT_DELETED_OBJECTS),
                         0);
    }
    (void)reclaimer_step(&cache->reclaimer);
    assert_int_equal(segment_table_room(table), table->slots - 1);
    assert_int_equal(weir_close(cache), 0);
}

static struct grace *scanned_grace;
static atomic_uint *first_section;
static unsigned segments_in_first_section;

/* Begins a grace period at the first segment, and counts those for which it would have to wait. */
static void watch_grace_section(void)
{
    if (!first_section)
        first_section = &scanned_grace->shards[thread_shard()].readers[scanned_grace->phase++ & 1];
    segments_in_first_section += *first_section > 0;
}

static void counting_degraded_segments_holds_up_writers_only_briefly(void **state)
{
    weir *cache = cache_open(cache_options("devices=%s device_size=24M memory=4M segment_size=128k",
                                           folder_path(*state, "cache")));

    maintenance_stop(&cache->maintenance);
    cache_put_range(cache, 0, 20, 1, 1000000, 0);
    assert_int_equal(weir_sync(cache), 0);

    scanned_grace = &cache->env.grace;
    at_lost_chunks = watch_grace_section;
    assert_int_equal(rebuild_backlog(&cache->rebuild), 0);
    at_lost_chunks = NULL;
    assert_in_range(segments_in_first_section, 1, 100);
    assert_int_equal(weir_close(cache), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_segment_is_not_empty_while_the_index_points_into_it),
        folder_test(gets_do_not_wait_for_the_journal),
        folder_test(gets_on_a_callers_clock_do_not_wait_for_the_journal),
        cmocka_unit_test(no_reader_opens_on_a_segment_that_is_being_freed),
        cmocka_unit_test(any_number_of_dead_manifests_give_their_fragments_back),
        folder_test(counting_degraded_segments_holds_up_writers_only_briefly),
    };

    sem_init(&journal_is_held, 0, 0);
    sem_init(&journal_may_go_on, 0, 0);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
