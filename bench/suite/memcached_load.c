/* Load for a memcached server on loopback, from one thread. Keys have 16 bytes. A value starts with
 * its key, and each one that comes back is checked for that.
 *
 *   memcached_load set PORT FIRST END VALUE_BYTES             sets those keys
 *   memcached_load get PORT KEYS KEYS_PER_GET GETS CONNECTIONS SEED
 *
 * Each connection has one get under way, for keys that are drawn evenly. */
#include <unistd.h>

#include "bench/suite/support/probe.h"
#include "edge/net/buffer.h"
#include "edge/net/loop.h"
#include "tests/support/server.h"

enum { KEY_BYTES = 16, MAX_KEYS_PER_GET = 100, SETS_PER_WRITE = 64 };

struct load {
    struct loop *loop;
    struct random random;
    uint64_t keys;
    uint64_t keys_per_get;
    uint64_t unsent;
    uint64_t unanswered;
    uint64_t hits;
};

struct client {
    struct load *load;
    struct transfers transfers;
    struct iovec vector;
    struct buffer answer;
    bool is_answered;
    char request[8 + MAX_KEYS_PER_GET * (KEY_BYTES + 1)];
};

static char *put_key(char *to, uint64_t key)
{
    char *digits = mempcpy(to, "key:", 4);

    for (char *at = to + KEY_BYTES; at > digits; key /= 10)
        *--at = (char)('0' + key % 10);
    return to + KEY_BYTES;
}

static void set_keys(uint64_t port, uint64_t first, uint64_t end, uint64_t value_bytes)
{
    int fd = loopback_connect((uint16_t)port);
    struct buffer sets = {0};
    char key[KEY_BYTES + 1] = "";
    char answer[4];

    require(value_bytes >= KEY_BYTES && value_bytes <= PROBE_MAX_VALUE_BYTES);
    for (uint64_t number = first; number < end; number++) {
        put_key(key, number);
        buffer_printf(&sets, "set %s 0 0 %zu noreply\r\n%s", key, (size_t)value_bytes, key);
        buffer_append(&sets, probe_value(), value_bytes - KEY_BYTES);
        buffer_append_text(&sets, number + 1 < end ? "\r\n" : "\r\nmn\r\n");
        if (number % SETS_PER_WRITE == 0 || number + 1 == end) {
            require(!sets.has_failed && write(fd, sets.data, sets.size) == (ssize_t)sets.size);
            sets.size = 0;
        }
    }
    require(recv(fd, answer, 4, MSG_WAITALL) == 4 && memcmp(answer, "MN\r\n", 4) == 0);
    buffer_free(&sets);
}

static void ask(struct client *client)
{
    struct load *load = client->load;

    if (!load->unsent || !client->is_answered || client->transfers.is_sending)
        return;

    char *to = mempcpy(client->request, "get", 3);
    for (uint64_t i = 0; i < load->keys_per_get; i++) {
        *to++ = ' ';
        to = put_key(to, random_below(&load->random, load->keys));
    }
    to = mempcpy(to, "\r\n", 2);

    load->unsent--;
    client->is_answered = false;
    client->vector = (struct iovec){client->request, (size_t)(to - client->request)};
    loop_send(load->loop, &client->transfers);
    loop_receive(load->loop, &client->transfers);
}

/* Returns the hits in an answer, or -1 while some of it is missing. */
static int count_hits(const char *at, const char *end)
{
    const size_t size_at = strlen("VALUE ") + KEY_BYTES + strlen(" 0 ");

    for (int hits = 0; end - at >= 5; hits++) {
        if (memcmp(at, "END\r\n", 5) == 0)
            return hits;

        const char *line_end = memchr(at, '\n', (size_t)(end - at));
        if (!line_end)
            break;
        require(memcmp(at, "VALUE ", 6) == 0 && at + size_at < line_end);

        size_t size = strtoul(at + size_at, NULL, 10) + strlen("\n\r\n");
        if (size > (size_t)(end - line_end))
            break;
        require(memcmp(at + strlen("VALUE "), line_end + 1, KEY_BYTES) == 0);
        at = line_end + size;
    }
    return -1;
}

static void on_received(struct transfers *transfers, const uint8_t *data, ssize_t size)
{
    struct client *client = CONTAINER_OF(transfers, struct client, transfers);
    struct buffer *answer = &client->answer;

    require(size > 0 || size == -EAGAIN);
    buffer_append(answer, data, (size_t)MAX(size, 0));
    require(!answer->has_failed);

    int hits = answer->size ? count_hits(answer->data, answer->data + answer->size) : -1;
    if (hits < 0) {
        loop_receive(client->load->loop, transfers);
        return;
    }

    answer->size = 0;
    client->is_answered = true;
    client->load->hits += (unsigned)hits;
    client->load->unanswered--;
    ask(client);
}

static void on_sent(struct transfers *transfers, ssize_t size)
{
    struct client *client = CONTAINER_OF(transfers, struct client, transfers);

    require(size == (ssize_t)client->vector.iov_len);
    ask(client);
}

static void get_keys(uint64_t port, struct load load, uint64_t connections)
{
    struct client *clients = calloc(connections, sizeof *clients);
    uint64_t gets = load.unanswered = load.unsent;

    require(clients && load.keys_per_get <= MAX_KEYS_PER_GET);
    require(loop_new(POLLER_AUTO, &load.loop) == 0);
    for (struct client *client = clients; client < clients + connections; client++) {
        client->load = &load;
        client->is_answered = true;
        client->transfers = (struct transfers){
            .fd = loopback_connect((uint16_t)port),
            .received = on_received,
            .sent = on_sent,
            .message = {.msg_iov = &client->vector, .msg_iovlen = 1},
        };
    }

    uint64_t start_ns = monotonic_ns();
    for (uint64_t i = 0; i < connections; i++)
        ask(&clients[i]);
    while (load.unanswered)
        loop_turn(load.loop);

    figure("gets_per_second", (double)gets / seconds_since(start_ns));
    figure("hit_ratio", (double)load.hits / (double)(gets * load.keys_per_get));
    loop_free(load.loop);
    for (uint64_t i = 0; i < connections; i++)
        buffer_free(&clients[i].answer);
    free(clients);
}

int main(int argc, char **argv)
{
    uint64_t numbers[6] = {0};

    require(argc >= 2 && argc <= 2 + (int)COUNT_OF(numbers));
    for (int i = 2; i < argc; i++)
        numbers[i - 2] = strtoull(argv[i], NULL, 10);

    if (strcmp(argv[1], "set") == 0) {
        require(argc == 6);
        set_keys(numbers[0], numbers[1], numbers[2], numbers[3]);
    } else {
        require(strcmp(argv[1], "get") == 0 && argc == 8);
        get_keys(numbers[0],
                 (struct load){.keys = numbers[1],
                               .keys_per_get = numbers[2],
                               .unsent = numbers[3],
                               .random = {numbers[5]}},
                 numbers[4]);
    }
    return 0;
}
