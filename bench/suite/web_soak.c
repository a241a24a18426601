/* Holds many connections to a proxy and checks every byte that comes. A tenth ask for a large body
 * and never read it, a twentieth read 4 KiB a second, a twentieth never finish their request, and
 * the rest ask for a body or a range every second or two. One that is dropped connects again.
 *
 *   web_soak PORT CONNECTIONS SECONDS
 */
#include <poll.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "bench/suite/support/probe.h"
#include "bench/suite/support/web.h"
#include "tests/support/server.h"

enum { TICK_MS = 20, SLOW_BYTES = 4096, EVENT_COUNT = 256 };

enum manner { STALLED, SLOW, MUTE, PROMPT };

struct visitor {
    enum manner manner;
    int fd; /* -1 while it is not connected */
    bool is_fetching;
    uint64_t due_ms;
    struct web_fetch fetch;
};

struct soak {
    uint16_t port;
    int epoll;
    struct random random;
    uint64_t whole, wrong, refused, cut, dropped;
};

static uint64_t now_ms(void)
{
    return monotonic_ns() / NS_PER_MS;
}

/* Of 20,000 URLs, the popular ones far more often; one in a hundred has several MiB. */
static void ask(struct soak *soak, struct visitor *visitor)
{
    uint64_t key = random_below(&soak->random, 1 + random_below(&soak->random, 20000));
    struct random of_key;

    if (visitor->manner != PROMPT)
        key -= key % 100;
    of_key.state = key;

    uint64_t size = key % 100 == 0  ? 2 * MIB + random_below(&of_key, 6 * MIB)
                    : key % 10 == 0 ? 1 + random_below(&of_key, 400 * KIB)
                                    : 1 + random_below(&of_key, 20 * KIB);
    bool is_range = visitor->manner == PROMPT && random_below(&soak->random, 5) == 0;
    uint64_t offset = is_range ? random_below(&soak->random, size) : 0;
    uint64_t end = is_range ? offset + 1 + random_below(&soak->random, size - offset) : size;

    /* If the server has closed, the next receive tells. */
    visitor->is_fetching = true;
    (void)(visitor->manner == MUTE ? web_send(visitor->fd, "GET /1/1 HTTP/1.1\r\nHo", 21)
                                   : web_ask(visitor->fd, &visitor->fetch, key, size, offset, end));
}

static void hang_up(struct visitor *visitor)
{
    close(visitor->fd);
    visitor->fd = -1;
    visitor->is_fetching = false;
}

static void receive(struct soak *soak, struct visitor *visitor, size_t most)
{
    enum web_progress progress =
        visitor->is_fetching ? web_receive(visitor->fd, &visitor->fetch, most) : WEB_CLOSED;

    if (progress == WEB_MORE)
        return;

    soak->wrong += visitor->is_fetching && visitor->fetch.is_wrong;
    soak->whole += progress == WEB_WHOLE;
    soak->refused += progress == WEB_REFUSED;
    *(visitor->manner == PROMPT ? &soak->cut : &soak->dropped) += progress == WEB_CLOSED;
    visitor->is_fetching = false;
    visitor->due_ms = now_ms() + 1000 + random_below(&soak->random, 1000);
    if (progress != WEB_WHOLE)
        hang_up(visitor);
}

static void connect_visitor(struct soak *soak, struct visitor *visitor)
{
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = visitor};

    visitor->fd = loopback_connect(soak->port);
    if (visitor->manner == PROMPT)
        require(epoll_ctl(soak->epoll, EPOLL_CTL_ADD, visitor->fd, &event) == 0);
}

static void take_turn(struct soak *soak, struct visitor *visitor)
{
    struct pollfd state = {.fd = visitor->fd, .events = POLLIN | POLLRDHUP};

    visitor->due_ms = now_ms() + 1000;
    if (visitor->fd < 0)
        connect_visitor(soak, visitor);

    if (!visitor->is_fetching) {
        ask(soak, visitor);
    } else if (visitor->manner == PROMPT || poll(&state, 1, 0) != 1) {
        return;
    } else if (visitor->manner == SLOW) {
        receive(soak, visitor, SLOW_BYTES);
    } else if (state.revents & (POLLRDHUP | POLLHUP | POLLERR)) {
        soak->dropped++;
        hang_up(visitor);
    }
}

static void run(struct soak *soak, struct visitor *visitors, size_t count, uint64_t end_ms)
{
    struct epoll_event events[EVENT_COUNT];

    for (uint64_t tick_ms = 0, now = 0; (now = now_ms()) < end_ms;) {
        int ready = epoll_wait(soak->epoll, events, EVENT_COUNT, TICK_MS);

        for (int i = 0; i < ready; i++)
            receive(soak, events[i].data.ptr, SIZE_MAX);
        if (now < tick_ms)
            continue;

        tick_ms = now + TICK_MS;
        for (struct visitor *visitor = visitors; visitor < visitors + count; visitor++) {
            if (now >= visitor->due_ms)
                take_turn(soak, visitor);
        }
    }
}

int main(int argc, char **argv)
{
    require(argc == 4);

    struct soak soak = {(uint16_t)strtoul(argv[1], NULL, 10), epoll_create1(0), .random = {1}};
    size_t count = strtoul(argv[2], NULL, 10);
    struct visitor *visitors = calloc(count, sizeof *visitors);

    require(visitors && soak.epoll >= 0);
    for (size_t i = 0; i < count; i++) {
        enum manner manner = i % 20 < 2    ? STALLED
                             : i % 20 == 2 ? SLOW
                             : i % 20 == 3 ? MUTE
                                           : PROMPT;

        visitors[i] =
            (struct visitor){manner, -1, .due_ms = now_ms() + random_below(&soak.random, 5000)};
    }
    run(&soak, visitors, count, now_ms() + 1000 * strtoull(argv[3], NULL, 10));

    for (size_t i = 0; i < count; i++)
        soak.wrong += visitors[i].is_fetching && visitors[i].fetch.is_wrong;
    figure("whole", (double)soak.whole);
    figure("wrong", (double)soak.wrong);
    figure("refused", (double)soak.refused);
    figure("cut", (double)soak.cut);
    figure("dropped", (double)soak.dropped);
    free(visitors);
    return 0;
}
