/* Looking up origins' names. getaddrinfo is wrapped, so that no query leaves the machine. */
#include <arpa/inet.h>
#include <netdb.h>
#include <stdatomic.h>
#include <unistd.h>

#include "base/bytes.h"
#include "edge/http/fetch/resolver.h"
#include "tests/support/test.h"

static atomic_uint lookups;
static atomic_uint finished_lookups;
static atomic_bool is_held;
static unsigned answers;

int __real_getaddrinfo(const char *host, const char *port, const struct addrinfo *hints,
                       struct addrinfo **first);

int __wrap_getaddrinfo(const char *host, const char *port, const struct addrinfo *hints,
                       struct addrinfo **first)
{
    static const char *const listed[] = {"::1", "::2", "::3", "127.0.0.1", "127.0.0.2"};
    int rc = 0;

    if (!host || (hints->ai_flags & AI_NUMERICHOST))
        return __real_getaddrinfo(host, port, hints, first);

    lookups++;
    while (is_held)
        usleep(1000);
    if (strcmp(host, "origin.test") != 0)
        rc = EAI_NONAME;
    for (size_t i = 0; rc == 0 && i < COUNT_OF(listed); i++) {
        rc = __real_getaddrinfo(listed[i], port, hints, first);
        first = rc ? first : &(*first)->ai_next;
    }
    finished_lookups++;
    return rc;
}

static void count_answer(struct resolver *resolver)
{
    (void)resolver;
    answers++;
}

static int begin(void **state)
{
    lookups = finished_lookups = answers = 0;
    return loop_new(POLLER_EPOLL, (struct loop **)state);
}

static int end(void **state)
{
    loop_free(*state);
    return 0;
}

static void look_up(struct resolver *resolver)
{
    unsigned before = answers;

    assert_false(resolver_find(resolver));
    assert_false(resolver_find(resolver));
    while (answers == before)
        loop_turn(resolver->loop);
}

static void name_is_looked_up_once_and_its_families_take_turns(void **state)
{
    static const char *const expected[] = {"::1", "127.0.0.1", "::2", "127.0.0.2", "::3"};
    struct resolver resolver = {*state, "origin.test", "80", .done = count_answer};

    look_up(&resolver);
    assert_true(resolver_find(&resolver));
    assert_int_equal(lookups, 1);

    assert_int_equal(resolver.addresses.count, COUNT_OF(expected));
    for (size_t i = 0; i < COUNT_OF(expected); i++) {
        const struct origin_address *address = &resolver.addresses.list[i];
        char host[INET6_ADDRSTRLEN];
        char port[8];

        assert_int_equal(getnameinfo(&address->any, address->size, host, sizeof host, port,
                                     sizeof port, NI_NUMERICHOST | NI_NUMERICSERV),
                         0);
        assert_string_equal(host, expected[i]);
        assert_string_equal(port, "80");
    }
}

static void failure_has_a_cause_and_is_not_remembered(void **state)
{
    struct resolver resolver = {*state, "unknown.test", "80", .done = count_answer};

    look_up(&resolver);
    assert_int_equal(resolver.addresses.count, 0);
    assert_string_equal(resolver.addresses.fault, gai_strerror(EAI_NONAME));
    look_up(&resolver);
    assert_int_equal(lookups, 2);
}

static void closing_does_not_wait_for_a_hung_lookup(void **state)
{
    struct resolver resolver = {*state, "origin.test", "80", .done = count_answer};

    is_held = true;
    assert_false(resolver_find(&resolver));
    resolver_close(&resolver);
    assert_int_equal(finished_lookups, 0);

    is_held = false;
    while (!finished_lookups)
        usleep(1000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(closing_does_not_wait_for_a_hung_lookup, begin, end),
        cmocka_unit_test_setup_teardown(name_is_looked_up_once_and_its_families_take_turns, begin,
                                        end),
        cmocka_unit_test_setup_teardown(failure_has_a_cause_and_is_not_remembered, begin, end),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
