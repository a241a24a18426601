#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>

#include "base/uring.h"
#include "tests/support/test.h"

enum { RINGS = 8 };

/* Relaxed, so that nothing but the rings themselves orders one thread after the other. */
static atomic_uint turn;

struct user {
    unsigned parity;
    int error;
    unsigned completions;
};

static int use_a_ring(void)
{
    struct io_uring_params parameters = {0};
    struct io_uring_cqe *cqe = NULL;
    struct io_uring ring;

    int rc = uring_open(&ring, 8, &parameters);
    if (rc < 0)
        return rc;

    io_uring_prep_nop(io_uring_get_sqe(&ring));
    rc = io_uring_submit_and_wait(&ring, 1);
    if (rc >= 0)
        rc = io_uring_peek_cqe(&ring, &cqe);
    if (rc >= 0)
        io_uring_cqe_seen(&ring, cqe);
    uring_close(&ring);
    return rc;
}

static void *take_turns(void *argument)
{
    struct user *user = argument;

    for (unsigned mine = user->parity; mine < RINGS; mine += 2) {
        while (atomic_load_explicit(&turn, memory_order_relaxed) != mine)
            sched_yield();
        user->error = use_a_ring();
        user->completions += user->error == 0;
        atomic_store_explicit(&turn, mine + 1, memory_order_relaxed);
    }
    return NULL;
}

/* Under ThreadSanitizer, a report ends the program. */
static void ring_at_the_address_of_another_threads_closed_one_is_no_race(void **state)
{
    struct user users[] = {{.parity = 0}, {.parity = 1}};
    pthread_t other;

    (void)state;
    assert_int_equal(pthread_create(&other, NULL, take_turns, &users[1]), 0);
    take_turns(&users[0]);
    assert_int_equal(pthread_join(other, NULL), 0);

    if (users[0].error == -EPERM || users[0].error == -ENOSYS)
        skip();
    assert_int_equal(users[0].completions + users[1].completions, RINGS);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(ring_at_the_address_of_another_threads_closed_one_is_no_race),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
