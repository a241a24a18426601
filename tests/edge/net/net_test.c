/* The output queue and the addresses of edge/net/, against simple models. */
#include <stdio.h>

#include "base/bytes.h"
#include "edge/net/address.h"
#include "edge/net/output.h"
#include "tests/support/random.h"
#include "tests/support/test.h"
#include "tests/support/wire.h"

static size_t pick_size(struct random *random)
{
    return random_below(random, (uint64_t)WIRE_BYTES >> random_below(random, 14));
}

static void add_generated(struct output *output, uint64_t offset, size_t size, bool is_shared)
{
    struct chunk *chunk = chunk_new(size + 1);

    assert_non_null(chunk);
    memcpy(chunk->data + 1, generated_at(1, offset), size);
    if (is_shared)
        output_share(output, chunk, chunk->data + 1, size);
    else
        output_copy(output, chunk->data + 1, size);
    chunk_release(chunk);
}

/* One stream of bytes passes through two queues. */
static void output_keeps_bytes_in_order(void **state)
{
    static char bytes[WIRE_BYTES];
    struct random random = {6};
    struct output first = {0};
    struct output second = {0};
    uint64_t added = 0;
    uint64_t taken = 0;

    (void)state;
    for (unsigned step = 0; step < 5000; step++) {
        struct iovec front = {0};
        size_t size = pick_size(&random);

        /* What has been peeked at must stay in place while more is added. */
        (void)output_peek(&second, &front, 1);
        add_generated(&first, added, size, random_below(&random, 2));
        added += size;
        size = pick_size(&random);
        size_t movable = MIN(size, first.size);
        assert_int_equal(output_move(&first, &second, size), movable);

        size = pick_size(&random);
        size = MIN(size, second.size);
        if (front.iov_len && step % 2) {
            size = MIN(size, front.iov_len);
            memcpy(bytes, front.iov_base, size);
            output_consume(&second, size);
        } else {
            assert_int_equal(output_read(&second, bytes, size), size);
        }
        assert_int_equal(memcmp(bytes, generated_at(1, taken), size), 0);
        taken += size;
        assert_int_equal(first.size + second.size, added - taken);
    }
    output_free(&first);
    output_free(&second);
}

static void addresses_are_read_as_people_write_them(void **state)
{
    static const char *const good[][2] = {{"80", "127.0.0.1:80"},
                                          {":0", "127.0.0.1:0"},
                                          {"127.1.2.3:65535", "127.1.2.3:65535"},
                                          {"[0:0::1]:80", "[::1]:80"}};
    static const char *const bad[] = {"", ":", "65536", "127.0.0.1", "127.0.0.1:-1", "[::1]"};
    struct address address;

    (void)state;
    for (size_t i = 0; i < COUNT_OF(good); i++) {
        assert_int_equal(address_parse(good[i][0], &address), 0);
        assert_string_equal(address_format(&address).text, good[i][1]);
    }
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_true(address_parse(bad[i], &address) < 0);
}

static void subnet_holds_the_addresses_that_share_its_prefix(void **state)
{
    const uint32_t base = 0xc0000281;

    (void)state;
    for (unsigned bits = 0; bits <= 32; bits++) {
        struct subnets subnets = {0};
        char text[32];

        snprintf(text, sizeof text, "192.0.2.129/%u", bits);
        assert_int_equal(subnets_add(&subnets, text), 0);
        for (unsigned flipped = 0; flipped < 32; flipped++) {
            struct address peer = {.v4 = {.sin_family = AF_INET}};

            peer.v4.sin_addr.s_addr = htonl(base ^ UINT32_C(0x80000000) >> flipped);
            assert_int_equal(subnets_contain(&subnets, &peer), flipped >= bits);
        }

        struct address v6 = {.v6 = {.sin6_family = AF_INET6, .sin6_addr = in6addr_loopback}};
        assert_false(subnets_contain(&subnets, &v6));
    }
}

static void slabs_keep_their_limit_and_come_back_once_unused(void **state)
{
    enum { BODY_BYTES = ARENA_BYTES / 4, COUNT = 8 };
    static uint8_t body[BODY_BYTES];
    struct chunk *chunks[COUNT];
    struct memfd_arenas slabs;

    (void)state;
    arenas_init(&slabs, 2 * (uint64_t)ARENA_BYTES);
    for (int i = 0; i < COUNT; i++) {
        chunks[i] = chunk_in_arena(&slabs, memset(body, i, sizeof body), sizeof body);
        assert_non_null(chunks[i]);
    }
    assert_null(chunk_in_arena(&slabs, body, 1));

    for (int i = 0; i < COUNT; i++) {
        assert_memory_equal(chunks[i]->data, memset(body, i, sizeof body), sizeof body);
        assert_int_equal(arena_is_sparse(chunks[i]->arena), i % 4 == 3);
        chunk_release(chunks[i]);
    }
    assert_int_equal(slabs.bytes, 0);
    arenas_close(&slabs);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(slabs_keep_their_limit_and_come_back_once_unused),
        cmocka_unit_test(output_keeps_bytes_in_order),
        cmocka_unit_test(addresses_are_read_as_people_write_them),
        cmocka_unit_test(subnet_holds_the_addresses_that_share_its_prefix),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
