/* The order of the steps in which an entry lets go of a record, seen from between them. */
#include <pthread.h>
#include <semaphore.h>

#include "engine/cache.h"
#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/test.h"

/* NOLINTBEGIN(bugprone-reserved-identifier) */
void __real_index_remove(struct index *index, const struct index_entry *entry);
int __real_device_write_buffered(struct device *device, const void *data, size_t size,
                                 uint64_t offset);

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
/* NOLINTEND(bugprone-reserved-identifier) */

static void a_segment_is_not_empty_while_the_index_points_into_it(void **state)
{
    weir *cache = cache_open(cache_options("memory=4M"));

    (void)state;
    assert_int_equal(cache_put(cache, 1, 1, 100, 0), 0);
    assert_int_equal(weir_flush(cache), 0);
    watched = &cache->catalog.table->segments[0];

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

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_segment_is_not_empty_while_the_index_points_into_it),
        folder_test(gets_do_not_wait_for_the_journal)};

    sem_init(&journal_is_held, 0, 0);
    sem_init(&journal_may_go_on, 0, 0);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
