/* Fills a cluster of six with a synthetic trace, which it writes to TRACE.csv, and then kills or
 * pauses its nodes. It checks every body, and prints lines of "name value".
 *
 *   cluster_load ORIGIN_PORT FLAGS TRACE.csv REQUESTS KILLS PAUSES
 *
 * The origin is a web_origin. Popularity is Zipf 0.9. Half of the objects have 1 to 128 KiB and
 * half 128 KiB to 1 MiB, evenly on a logarithmic scale. */
#include <inttypes.h>
#include <math.h>
#include <pthread.h>
#include <unistd.h>

#include "bench/suite/support/probe.h"
#include "bench/suite/support/web.h"
#include "edge/cluster/coordinator.h"
#include "tests/support/testbed.h"
#include "tests/support/wire.h"

enum { NODES = 6, OBJECTS = 30000, SURVEYED_REQUESTS = 3000 };
enum { RATE = 200, WINDOW_SECONDS = 10, WINDOW_REQUESTS = RATE * WINDOW_SECONDS, SENDERS = 128 };

static struct testbed *testbed;
static struct wire origin;
static double popularity[OBJECTS]; /* cumulative */
static struct random trace_random = {1};
static _Atomic uint64_t failures;

/* ---- The trace ---- */

static double uniform(struct random *random)
{
    return (double)(random_next(random) >> 11) * 0x1p-53;
}

static uint64_t size_of(uint64_t key)
{
    struct random random = {key};
    double octaves = random_below(&random, 2) ? 7 * uniform(&random) : 7 + 3 * uniform(&random);

    return (uint64_t)(1024 * exp2(octaves));
}

static void rank_objects(void)
{
    double sum = 0;

    for (size_t i = 0; i < OBJECTS; i++)
        popularity[i] = sum += pow((double)i + 1, -0.9);
}

static uint64_t next_key(void)
{
    double point = uniform(&trace_random) * popularity[OBJECTS - 1];
    size_t low = 0;

    for (size_t high = OBJECTS - 1; low < high;) {
        size_t middle = (low + high) / 2;

        if (popularity[middle] < point)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* ---- Requests ---- */

/* A connection to each node, or 0 until it is needed. */
struct client {
    int fds[NODES];
};

static void hang_up(struct client *client)
{
    for (size_t node = 0; node < NODES; node++)
        require(!client->fds[node] || close(client->fds[node]) == 0);
    *client = (struct client){{0}};
}

/* Returns whether it was a hit, and came whole. A wrong body ends the program. */
static bool fetch(struct client *client, unsigned node, uint64_t key)
{
    struct web_fetch state;

    if (!client->fds[node])
        client->fds[node] = loopback_connect(testbed->nodes[node].http_port);

    int fd = client->fds[node];
    bool is_sent = web_ask(fd, &state, key, size_of(key), 0, size_of(key));
    enum web_progress progress = is_sent ? WEB_MORE : WEB_CLOSED;
    while (progress == WEB_MORE)
        progress = web_receive(fd, &state, SIZE_MAX);
    require(!state.is_wrong);

    if (progress != WEB_WHOLE) {
        fprintf(stderr, "node %u failed at byte %" PRIu64 " of:\n%.300s\n", node, state.offset,
                state.head);
        failures++;
        hang_up(client);
    }
    return progress == WEB_WHOLE && strstr(state.head, "Cache-Status: weir; hit");
}

static uint64_t origin_requests(void)
{
    static struct message reply;

    require(wire_print(&origin, "GET /count HTTP/1.1\r\n\r\n") && wire_read_head(&origin, &reply) &&
            wire_read_body(&origin, &reply, TO_THE_END));
    return strtoull(reply.text, NULL, 10);
}

/* Asks the nodes that answer in turn. */
static bool hits(struct client *client, uint64_t key)
{
    static unsigned node;

    do
        node = (node + 1) % NODES;
    while (!testbed_answers(testbed, node));
    return fetch(client, node, key);
}

/* ---- Misses and writes ---- */

static void replay(const char *path, uint64_t requests)
{
    FILE *trace = fopen(path, "we");
    struct client client = {{0}};
    uint64_t before = origin_requests();
    double held_bytes = 0;
    unsigned samples = 0;

    require(trace && fputs("key,size\n", trace) >= 0);
    for (uint64_t i = 0; i < requests; i++) {
        uint64_t key = next_key();

        fprintf(trace, "%" PRIu64 ",%" PRIu64 "\n", key, size_of(key));
        (void)hits(&client, key);
        if (i >= requests / 2 && i % 500 == 0) {
            held_bytes += (double)testbed_total(testbed, "weir_used_bytes");
            samples++;
        }
    }
    require(fclose(trace) == 0 && samples && !failures);
    hang_up(&client);

    testbed_await_idle(testbed);
    double most = 0;
    double least = INFINITY;
    for (unsigned node = 0; node < NODES; node++) {
        double written = (double)testbed_metric(testbed, node, "weir_flash_bytes_written_total");

        require(testbed_metric(testbed, node, "weir_evicted_segments_total") > 0);
        most = fmax(most, written);
        least = fmin(least, written);
    }

    /* The origin counts, so that a hit which is renewed in the background is a miss too. */
    figure("misses", (double)(origin_requests() - before));
    figure("held_bytes", round(held_bytes / samples));
    figure("written_bytes", (double)testbed_total(testbed, "weir_flash_bytes_written_total"));
    figure("imbalance", most / least);
}

/* ---- Kills ---- */

struct key_set {
    bool has[OBJECTS];
    unsigned count;
};

/* Asks for each, and keeps those that hit. */
static void keep_hits(struct client *client, struct key_set *keys, bool adds_new_objects)
{
    static uint64_t new_key = OBJECTS;

    keys->count = 0;
    for (uint64_t key = 0, asked = 0; key < OBJECTS; key++) {
        if (!keys->has[key])
            continue;

        keys->has[key] = hits(client, key);
        keys->count += keys->has[key];
        if (adds_new_objects && ++asked % 3 == 0)
            (void)hits(client, new_key++);
    }
}

/* The share of `earlier` that is in `later`, leaving out `excluded`. */
static double share_kept(const struct key_set *earlier, const struct key_set *later,
                         const struct key_set *excluded)
{
    double all = 0;
    double kept = 0;

    for (size_t key = 0; key < OBJECTS; key++) {
        all += earlier->has[key] && !excluded->has[key];
        kept += later->has[key] && !excluded->has[key];
    }
    require(all > 0);
    return kept / all;
}

static void kill_node(unsigned node)
{
    /* What is fetched while a node is away may lack a chunk or a replica, and nothing is rebuilt.
     */
    static struct key_set fetched_in_outage;
    static const struct key_set none;
    struct client client = {{0}};
    struct key_set earlier = {0};

    /* The misses of one pass admit objects, which evicts some that it has counted as hits. */
    for (unsigned i = 0; i < SURVEYED_REQUESTS; i++)
        earlier.has[next_key()] = true;
    for (unsigned pass = 0; pass < 3; pass++)
        keep_hits(&client, &earlier, false);
    figure("earlier_hits", earlier.count);

    /* The victim's write buffers make no difference while it is dead, but would to later kills. */
    testbed_sync(testbed);
    testbed_kill(testbed, node);
    failures = 0;

    struct key_set later = earlier;
    keep_hits(&client, &later, true);
    figure("remain_at_once", share_kept(&earlier, &later, &none));
    testbed_await_members(testbed);
    keep_hits(&client, &later, true);
    figure("remain_after_lease", share_kept(&earlier, &later, &none));
    figure("remain_of_first_loss", share_kept(&earlier, &later, &fetched_in_outage));
    figure("failed_after_kill", (double)failures);

    for (size_t key = 0; key < OBJECTS; key++)
        fetched_in_outage.has[key] |= earlier.has[key] && !later.has[key];
    hang_up(&client);
    testbed_start(testbed, node);
    testbed_await_members(testbed);
}

/* ---- Pauses ---- */

/* An open loop: each request is due at its own time, and its latency counts from then. */
struct window {
    unsigned spared_node;
    uint64_t start_ns;
    atomic_uint next;
    uint64_t keys[WINDOW_REQUESTS];
    double latencies_ms[WINDOW_REQUESTS];
};

static void *send_when_due(void *context)
{
    struct window *window = context;
    struct client client = {{0}};

    for (unsigned i; (i = window->next++) < WINDOW_REQUESTS;) {
        uint64_t due_ns = window->start_ns + i * NS_PER_SECOND / RATE;
        struct timespec due = timespec_from_ns(due_ns);

        while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL) == EINTR)
            continue;
        (void)fetch(&client, (window->spared_node + 1 + i % (NODES - 1)) % NODES, window->keys[i]);
        window->latencies_ms[i] = 1000 * seconds_since(due_ns);
    }
    hang_up(&client);
    return NULL;
}

static int compare(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

/* Sorts the latencies. */
static double percentile_99(double *latencies, size_t count)
{
    qsort(latencies, count, sizeof *latencies, compare);
    return latencies[count * 99 / 100];
}

static void play_window(struct window *window, unsigned spared_node, bool pauses_it)
{
    pthread_t threads[SENDERS];

    window->spared_node = spared_node;
    window->next = 0;
    for (size_t i = 0; i < WINDOW_REQUESTS; i++)
        window->keys[i] = next_key();

    if (pauses_it)
        testbed_pause(testbed, spared_node);
    window->start_ns = monotonic_ns();
    for (size_t i = 0; i < SENDERS; i++)
        require(pthread_create(&threads[i], NULL, send_when_due, window) == 0);
    for (size_t i = 0; i < SENDERS; i++)
        require(pthread_join(threads[i], NULL) == 0);
}

static void pause_node(unsigned node)
{
    static struct window window;

    failures = 0;
    play_window(&window, node, false);
    double healthy_ms = percentile_99(window.latencies_ms, WINDOW_REQUESTS);
    figure("healthy_p99", healthy_ms);

    play_window(&window, node, true);
    figure("lease_p99_ratio",
           percentile_99(window.latencies_ms, RATE * LEASE_MS / 1000) / healthy_ms);
    figure("p99_ratio", percentile_99(window.latencies_ms, WINDOW_REQUESTS) / healthy_ms);
    figure("slowest", window.latencies_ms[WINDOW_REQUESTS - 1]);
    figure("failed_in_pause", (double)failures);

    testbed_resume(testbed, node);
    testbed_await_members(testbed);
}

int main(int argc, char **argv)
{
    require(argc == 7);

    uint16_t origin_port = (uint16_t)strtoul(argv[1], NULL, 10);
    origin.fd = loopback_connect(origin_port);
    testbed = testbed_new(
        (struct testbed_setup){.nodes = NODES, .origin_port = origin_port, .flags = argv[2]});

    rank_objects();
    replay(argv[3], strtoull(argv[4], NULL, 10));
    for (unsigned i = 0; i < strtoul(argv[5], NULL, 10); i++)
        kill_node(i % NODES);
    for (unsigned i = 0; i < strtoul(argv[6], NULL, 10); i++)
        pause_node(i % NODES);

    testbed_free(testbed);
    return 0;
}
