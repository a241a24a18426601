/* Whatever a client sends, the answers must not depend on how the bytes were cut into packets. */
#include "edge/memcached/binary.h"
#include "edge/memcached/service.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support/cache.h"
#include "tests/support/require.h"
#include "tests/support/server_fixture.h"

const unsigned fuzz_round_cost = 4;

static struct server_fixture *fixture;

static void end(void)
{
    server_fixture_free(fixture);
}

static void begin(void)
{
    static _Atomic uint64_t seconds = 1;
    weir_options *options = cache_options("memory=16M admission=all");

    weir_options_set_clock(options, test_clock, &seconds);
    fixture = server_fixture_new(cache_open(options), POLLER_EPOLL);
    require(atexit(end) == 0);
}

static struct buffer answer_afresh(const uint8_t *data, size_t size, size_t step)
{
    require(keyspace_flush(&fixture->service->keyspace, 0) == 0);
    fixture->service->keyspace.next_cas = 1;
    return converse(server_fixture_connect(fixture), &fixture->worker, data, size, step);
}

/* Requires a sequence of whole binary replies. Returns whether one of them has statistics. */
static bool check_binary_replies(const struct buffer *replies)
{
    bool has_stats = false;
    size_t at = 0;

    while (at < replies->size) {
        const uint8_t *header = (const uint8_t *)replies->data + at;

        require(at + BINARY_HEADER_BYTES <= replies->size && header[0] == 0x81);
        has_stats |= header[1] == 0x10;
        at += BINARY_HEADER_BYTES + __builtin_bswap32(load32(header + 8));
    }
    require(at == replies->size);
    return has_stats;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (!fixture)
        begin();

    time_t started = time(NULL);
    struct buffer whole = answer_afresh(data, size, SIZE_MAX);
    struct buffer cut = answer_afresh(data, size, 1 + size / 16 + size % 7);

    bool has_stats = memmem(data, size, "stats", strlen("stats"));
    if (size && data[0] == BINARY_REQUEST_MAGIC)
        has_stats = check_binary_replies(&whole);
    else
        require(!whole.size || memcmp(whole.data + whole.size - 2, "\r\n", 2) == 0);

    /* Statistics differ from run to run, and so does what a Unix time means a second later. */
    if (time(NULL) == started && !has_stats)
        require(whole.size == cut.size && memcmp(whole.data, cut.data, whole.size) == 0);
    buffer_free(&whole);
    buffer_free(&cut);
    return 0;
}

/* Each seed sets a number, sends one opcode for its key, and gets the key. */
static void add_binary_seeds(void (*add)(const void *data, size_t size))
{
    static const struct {
        uint8_t opcode, extras_bytes, key_bytes, value_bytes;
    } requests[] = {
        {0x01, 8, 1, 2}, {0x0d, 0, 1, 0}, {0x13, 8, 1, 0}, {0x04, 0, 1, 0}, {0x05, 20, 1, 0},
        {0x08, 4, 0, 0}, {0x0e, 0, 1, 3}, {0x1c, 4, 1, 0}, {0x24, 4, 1, 0}, {0x10, 0, 0, 0},
        {0x0a, 0, 0, 0}, {0x07, 0, 0, 0}, {0x21, 0, 5, 9},
    };

    for (size_t i = 0; i < COUNT_OF(requests); i++) {
        const size_t order[] = {0, i, 1};
        uint8_t seed[256] = {0};
        uint8_t *at = seed;

        for (size_t j = 0; j < COUNT_OF(order); j++) {
            size_t text_bytes =
                (size_t)requests[order[j]].key_bytes + requests[order[j]].value_bytes;

            at[0] = BINARY_REQUEST_MAGIC;
            at[1] = requests[order[j]].opcode;
            at[3] = requests[order[j]].key_bytes;
            at[4] = requests[order[j]].extras_bytes;
            at[11] = (uint8_t)(at[4] + text_bytes);
            memset(at + BINARY_HEADER_BYTES + at[4], '7', text_bytes);
            at += BINARY_HEADER_BYTES + at[11];
        }
        add(seed, (size_t)(at - seed));
    }
}

void fuzz_seeds(void (*add)(const void *data, size_t size))
{
    static const char *const texts[] = {
        "set a 1 0 2\r\nhi\r\nadd b 0 9 1 noreply\r\n7\r\ngets a b c\r\ncas a 0 0 1 1\r\nx\r\n",
        "set n 0 0 2\r\n10\r\ndecr n 1\r\nincr n 18446744073709551615\r\nget n\nquit\r\nget n\r\n",
        "set a 0 0 1\r\nb\r\nappend a 0 0 1\r\nc\r\nprepend a 0 0 1\r\na\r\ngats 50 a a\r\n",
        "replace a 0 -1 0\r\n\r\ntouch a 4000000000\r\ndelete a 0 noreply\r\nflush_all 9\r\n",
        "ms YQ== 2 b T90 F3 c k Oa\r\nhi\r\nmd a I T30 q\r\nmg a v t s f c h l\r\nmn\r\n",
        "mg a N30 R40 t T5 v\r\nms a 1 C1 I MS\r\nx\r\nms a 1 MA q\r\ny\r\nmg a v k\r\n",
        "ma n N0 J5 v\r\nma n MD D9 t c T7 C1\r\nmd n C2\r\nset big 0 0 2000000\r\nxyz",
        "version\r\nverbosity 1\r\nstats\r\nstats settings\r\nstats reset\r\nGET / HTTP/1.1\r\n",
    };

    for (size_t i = 0; i < COUNT_OF(texts); i++)
        add(texts[i], strlen(texts[i]));
    add_binary_seeds(add);
}
