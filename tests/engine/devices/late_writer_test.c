/* The writer's thread loses its processor between a write's completion and freeing its buffer. */
#include <pthread.h>
#include <unistd.h>

#include "base/grace.h"
#include "tests/support/cache.h"
#include "tests/support/fault_machine.h"
#include "tests/support/test.h"

static atomic_uint delays;

void __real_grace_wait(struct grace *grace);
void __wrap_grace_wait(struct grace *grace);

void __wrap_grace_wait(struct grace *grace)
{
    char name[16] = "";

    if (pthread_getname_np(pthread_self(), name, sizeof name) == 0 &&
        strcmp(name, "weir-writer") == 0) {
        delays++;
        usleep(20000);
    }
    __real_grace_wait(grace);
}

/* So small a device goes once around its segments within one delay. */
static void buffer_of_a_reclaimed_segment_is_not_read_for_its_successor(void **state)
{
    struct simulated *machine = simulated_new();
    weir *cache = cache_open(simulated_attach(
        machine, cache_options("devices=a device_size=1M memory=8M dram_fifo=32k admission=all")));

    (void)state;
    for (uint64_t key = 0; key < 200; key++) {
        assert_int_equal(cache_put(cache, key, 1, 30000, 0), 0);
        assert_int_equal(cache_version(cache, key), 1);
    }
    assert_true(delays > 0 && cache_stat(cache, "evicted_segments") > 10);
    assert_int_equal(cache_stat(cache, "checksum_failures"), 0);

    assert_int_equal(weir_close(cache), 0);
    simulated_free(machine);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(buffer_of_a_reclaimed_segment_is_not_read_for_its_successor),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
