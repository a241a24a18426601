/* The binary protocol. Seeded requests, malformed ones too, get the same replies from Weir as from
 * a real memcached. CAS values differ between servers, so only their presence is compared. */
#include <endian.h>
#include <signal.h>
#include <stdio.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include "edge/memcached/binary.h"
#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/random.h"
#include "tests/support/server.h"
#include "tests/support/server_fixture.h"
#include "tests/support/test.h"

enum { BATCHES = 500 / TEST_STRIDE, BATCH_REQUESTS = 40, KEYS = 6, OPCODES = 0x26 };
enum { GET = 0x00, SET = 0x01, FLUSH = 0x08, NOOP = 0x0a, QUITQ = 0x17 };

struct packet {
    uint8_t magic;
    uint8_t opcode;
    uint16_t key_bytes;
    uint8_t extras_bytes;
    uint8_t data_type;
    uint16_t status;
    uint32_t body_bytes;
    uint32_t opaque;
    uint64_t cas;
};

static void append_request(struct buffer *input, struct packet packet, struct string_view extras,
                           struct string_view key, struct string_view value)
{
    packet.magic = BINARY_REQUEST_MAGIC;
    packet.key_bytes = htobe16((uint16_t)key.size);
    packet.extras_bytes = (uint8_t)extras.size;
    packet.body_bytes = htobe32((uint32_t)(extras.size + key.size + value.size));
    buffer_append(input, &packet, sizeof packet);
    buffer_append(input, extras.at, extras.size);
    buffer_append(input, key.at, key.size);
    buffer_append(input, value.at, value.size);
}

static void append_bare(struct buffer *input, uint8_t opcode, struct string_view key)
{
    append_request(input, (struct packet){.opcode = opcode}, VIEW(""), key, VIEW(""));
}

/* One server's side of the stream. Both draw the same random numbers. */
struct side {
    struct random random;
    uint64_t known_cas[KEYS]; /* from the last reply that had one */
    struct buffer input;
};

static bool is_among(uint8_t opcode, struct string_view opcodes)
{
    return memchr(opcodes.at, opcode, opcodes.size);
}

static struct string_view draw_extras(struct side *side, uint8_t opcode, char *extras)
{
    static const uint32_t exptimes[] = {0, 0, 0, 1000, 2592000, 2592001, UINT32_MAX};
    size_t size = is_among(opcode, VIEW("\x01\x02\x03\x11\x12\x13")) ? 8
                  : is_among(opcode, VIEW("\x05\x06\x15\x16"))       ? 20
                  : is_among(opcode, VIEW("\x1c\x1d\x1e\x23\x24"))   ? 4
                                                                     : 0;
    uint32_t exptime = htobe32(exptimes[random_below(&side->random, COUNT_OF(exptimes))]);

    for (size_t i = 0; i < size; i++)
        extras[i] = (char)(i % 4 == 3 ? random_next(&side->random) : 0);
    if (size)
        memcpy(extras + size - sizeof exptime, &exptime, sizeof exptime);
    return (struct string_view){extras, size};
}

static void append_random_request(struct side *side, bool is_malformed)
{
    static const char *const values[] = {"", "7", "100", "18446744073709551610", "a \r\nb"};
    uint8_t opcode = (uint8_t)random_below(&side->random, OPCODES);
    uint32_t number = (uint32_t)random_below(&side->random, KEYS);
    uint64_t cas_draw = random_below(&side->random, 8);

    /* Whether memcached pads a number that has shrunk depends on who else holds the item. So the
     * padding is not compared, and nothing is appended to a counter. */
    if (is_among(opcode, VIEW("\x05\x06\x15\x16")))
        number &= ~1U;
    if (is_among(opcode, VIEW("\x0e\x0f\x19\x1a")))
        number |= 1;
    char key_bytes[] = {'k', ' ', '\0', '\n', (char)number};
    char extras_bytes[24] = {0};

    /* Quits, flushes, the version and statistics would end, empty or differ in every batch. */
    if (is_among(opcode, VIEW("\x07\x17\x08\x18\x0b\x10\x20\x21\x22")))
        opcode = SET;

    struct string_view extras = draw_extras(side, opcode, extras_bytes);
    struct string_view key = {key_bytes, opcode == NOOP ? 0 : sizeof key_bytes};
    struct string_view value = view_of(values[random_below(&side->random, COUNT_OF(values))]);
    if (!is_among(opcode, VIEW("\x01\x02\x03\x11\x12\x13\x0e\x0f\x19\x1a")))
        value.size = 0;
    extras.size += is_malformed;

    /* memcached loses its place after an unknown command that has a key. */
    if (opcode == 0x1b || opcode == 0x1f || opcode == 0x25)
        key.size = extras.size = 0;

    uint64_t cas = cas_draw == 0 ? UINT64_MAX : cas_draw == 1 ? side->known_cas[number] : 0;
    append_request(&side->input, (struct packet){.opcode = opcode, .opaque = number, .cas = cas},
                   extras, key, value);
}

static void write_batch(struct side *side)
{
    buffer_free(&side->input);
    if (random_below(&side->random, 20) == 0)
        append_bare(&side->input, FLUSH, VIEW(""));
    for (int i = 1; i <= BATCH_REQUESTS; i++)
        append_random_request(side, i == BATCH_REQUESTS && random_below(&side->random, 2));
    append_bare(&side->input, QUITQ, VIEW(""));
}

/* Turns replies into a line of text each, and frees them. */
static struct buffer describe(struct side *side, struct buffer replies)
{
    struct buffer text = {0};
    struct packet packet;

    for (size_t at = 0; at < replies.size;) {
        assert_true(at + sizeof packet <= replies.size);
        memcpy(&packet, replies.data + at, sizeof packet);
        at += sizeof packet;
        assert_true(at + be32toh(packet.body_bytes) <= replies.size);
        if (packet.cas)
            side->known_cas[packet.opaque] = packet.cas;

        buffer_printf(&text, "%x op=%x status=%x extras=%u key=%u opaque=%u cas=%d ", packet.magic,
                      packet.opcode, be16toh(packet.status), packet.extras_bytes,
                      be16toh(packet.key_bytes), packet.opaque, packet.cas != 0);
        for (size_t end = at + be32toh(packet.body_bytes); at < end; at++)
            buffer_printf(&text, replies.data[at] < ' ' ? "\\%x" : "%c", (uint8_t)replies.data[at]);
        while (text.data[text.size - 1] == ' ')
            text.size--;
        buffer_append_text(&text, "\n");
    }
    assert_non_null(buffer_string(&text));
    buffer_free(&replies);
    return text;
}

static struct buffer ask_weir(struct server_fixture *fixture, struct side *side, size_t step)
{
    return describe(side, converse(server_fixture_connect(fixture), &fixture->worker,
                                   side->input.data, side->input.size, step));
}

static int connect_to(const char *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);

    snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
    for (int tries = 0; connect(fd, (struct sockaddr *)&address, sizeof address) < 0; tries++) {
        assert_true(tries < 6000);
        usleep(5000);
    }
    return fd;
}

static void assert_same_lines(char *found, char *expected)
{
    while (found && expected)
        assert_string_equal(strsep(&found, "\n"), strsep(&expected, "\n"));
    assert_true(!found && !expected);
}

static void weir_answers_as_memcached_does(void **state)
{
    const char *path = folder_path(*state, "socket");
    pid_t peer = daemon_start((const char *[]){"memcached", "-u", "root", "-t", "1", "-s", path,
                                               "-o", "no_lru_maintainer", NULL},
                              STDERR_FILENO);
    struct server_fixture *fixture =
        server_fixture_new(cache_open(cache_options("memory=16M")), POLLER_AUTO);
    struct side theirs = {.random = {1}};
    struct side ours = theirs;

    for (int batch = 0; batch < BATCHES; batch++) {
        write_batch(&theirs);
        write_batch(&ours);

        struct buffer expected =
            describe(&theirs, converse(connect_to(path), NULL, theirs.input.data, theirs.input.size,
                                       SIZE_MAX));
        struct buffer found = ask_weir(fixture, &ours, batch % 3 ? SIZE_MAX : 37);
        assert_same_lines(found.data, expected.data);
        buffer_free(&expected);
        buffer_free(&found);
    }
    kill(peer, SIGKILL);
    assert_int_equal(waitpid(peer, NULL, 0), peer);
    buffer_free(&theirs.input);
    buffer_free(&ours.input);
    server_fixture_free(fixture);
}

static void assert_replies(struct server_fixture *fixture, struct side *side, const char *expected)
{
    struct buffer found = ask_weir(fixture, side, SIZE_MAX);

    assert_string_equal(found.data, expected);
    buffer_free(&found);
    buffer_free(&side->input);
}

static void limits_hold_and_both_protocols_share_items(void **state)
{
    static const char zeros[2 << 20];
    struct server_fixture *fixture =
        server_fixture_new(cache_open(cache_options("memory=16M")), POLLER_AUTO);
    struct side side = {0};
    (void)state;

    assert_string_equal(server_fixture_ask(fixture, "set a 7 0 2\r\nhi\r\n"), "STORED\r\n");
    append_bare(&side.input, GET, VIEW("a"));
    append_request(&side.input, (struct packet){.opcode = SET}, (struct string_view){zeros, 8},
                   VIEW("a"), (struct string_view){zeros, sizeof zeros});
    append_bare(&side.input, GET, VIEW("a"));
    append_request(&side.input, (struct packet){.opcode = 0x21}, VIEW(""), VIEW("PLAIN"),
                   VIEW("secret"));
    append_bare(&side.input, GET, (struct string_view){zeros, COMMAND_MAX_KEY_BYTES});
    append_bare(&side.input, GET, (struct string_view){zeros, COMMAND_MAX_KEY_BYTES + 1});
    append_bare(&side.input, NOOP, VIEW(""));
    assert_replies(fixture, &side,
                   "81 op=0 status=0 extras=4 key=0 opaque=0 cas=1 \\0\\0\\0\\7hi\n"
                   "81 op=1 status=3 extras=0 key=0 opaque=0 cas=0 Too large.\n"
                   "81 op=0 status=1 extras=0 key=0 opaque=0 cas=0 Not found\n"
                   "81 op=21 status=81 extras=0 key=0 opaque=0 cas=0 Unknown command\n"
                   "81 op=0 status=1 extras=0 key=0 opaque=0 cas=0 Not found\n"
                   "81 op=0 status=4 extras=0 key=0 opaque=0 cas=0 Invalid arguments\n");

    /* An empty value at the very end of the input is stored. */
    append_request(&side.input, (struct packet){.opcode = SET}, (struct string_view){zeros, 8},
                   VIEW("a"), VIEW(""));
    assert_replies(fixture, &side, "81 op=1 status=0 extras=0 key=0 opaque=0 cas=1\n");
    assert_string_equal(server_fixture_ask(fixture, "get a\r\n"), "VALUE a 0 0\r\n\r\nEND\r\n");
    server_fixture_free(fixture);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(weir_answers_as_memcached_does),
        cmocka_unit_test(limits_hold_and_both_protocols_share_items),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
