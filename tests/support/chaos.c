#include "tests/support/chaos.h"

#include <inttypes.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "edge/cluster/coordinator.h"
#include "tests/support/random.h"
#include "tests/support/require.h"

/* The first four faults begin a round, and the other four strike during one. */
enum { DECK = CHAOS_FAULT_KINDS / 2 };

enum { SHORT_ROUND_MS = 700, LONG_ROUND_MS = LEASE_MS + 1500, CALM_MS = 200, PILE_UP_MS = 100 };

/* The devices are too small for all versions, so eviction and admission take part. */
#define NODE_FLAGS SMALL_SERVER "--device-size 48M --purge-from 127.0.0.1 "

#define NAME(kind, name) name,

static const char *const fault_names[] = {CHAOS_FAULTS(NAME)};
static const char *const count_names[] = {CHAOS_COUNTS(NAME)};

struct chaos {
    struct random random;
    struct testbed *testbed;
    struct chaos_clients *clients;
    enum chaos_fault decks[2][DECK];
    struct chaos_result result;
};

struct strike {
    enum chaos_fault fault;
    unsigned node;
    bool is_silent; /* connections hang, instead of being refused */
};

/* ---- Faults ---- */

static void end_node(struct chaos *chaos, struct strike strike)
{
    chaos->result.decodes +=
        testbed_metric(chaos->testbed, strike.node, "weir_cluster_decodes_total");
    chaos_clients_mark(chaos->clients, strike.node, true);
    (strike.fault == FAULT_KILL ? testbed_kill : testbed_stop)(chaos->testbed, strike.node);
}

static void cut(struct chaos *chaos, struct strike strike, enum relay_mode mode)
{
    if (strike.fault != FAULT_CUT_FROM_PEERS)
        testbed_cut_from_etcd(chaos->testbed, strike.node, mode);
    if (strike.fault != FAULT_CUT_FROM_ETCD)
        testbed_cut_from_peers(chaos->testbed, strike.node, mode);
}

static void note(struct chaos *chaos, struct strike strike, const char *event)
{
    chaos_clients_note(chaos->clients, "%s: %s, node=%u silent=%d", fault_names[strike.fault],
                       event, strike.node, strike.is_silent);
}

static bool touches_etcd(enum chaos_fault fault)
{
    return fault == FAULT_CUT_FROM_ETCD || fault == FAULT_CUT_FROM_ALL ||
           fault == FAULT_ETCD_LOSS || fault == FAULT_ETCD_WIPE;
}

static void begin_fault(struct chaos *chaos, struct strike strike)
{
    note(chaos, strike, "begin");
    chaos->result.faults[strike.fault]++;
    if (touches_etcd(strike.fault))
        chaos_clients_doubt_etcd(chaos->clients, true);

    switch (strike.fault) {
    case FAULT_KILL:
    case FAULT_STOP:
        end_node(chaos, strike);
        break;
    case FAULT_PAUSE:
        chaos_clients_mark(chaos->clients, strike.node, true);
        testbed_pause(chaos->testbed, strike.node);
        break;
    case FAULT_ETCD_LOSS:
        (strike.is_silent ? etcd_pause : etcd_kill)(chaos->testbed->etcd);
        break;
    case FAULT_ETCD_WIPE:
        etcd_kill(chaos->testbed->etcd);
        etcd_wipe(chaos->testbed->etcd);
        break;
    default:
        cut(chaos, strike, strike.is_silent ? RELAY_SILENT : RELAY_REFUSING);
    }
}

static void end_fault(struct chaos *chaos, struct strike strike)
{
    note(chaos, strike, "end");

    switch (strike.fault) {
    case FAULT_KILL:
    case FAULT_STOP:
        testbed_start(chaos->testbed, strike.node);
        chaos_clients_mark(chaos->clients, strike.node, false);
        break;
    case FAULT_PAUSE:
        /* Requests wait for it, so that it meets them before it has learned what it missed. */
        chaos_clients_mark(chaos->clients, strike.node, false);
        usleep(PILE_UP_MS * 1000);
        testbed_resume(chaos->testbed, strike.node);
        break;
    case FAULT_ETCD_LOSS:
        (strike.is_silent ? etcd_resume : etcd_start_again)(chaos->testbed->etcd);
        break;
    case FAULT_ETCD_WIPE:
        etcd_start_again(chaos->testbed->etcd);
        break;
    default:
        cut(chaos, strike, RELAY_OPEN);
    }
}

/* ---- Rounds ---- */

static void shuffle(struct chaos *chaos)
{
    for (unsigned deck = 0; deck < COUNT_OF(chaos->decks); deck++) {
        enum chaos_fault *faults = chaos->decks[deck];

        for (unsigned i = 0; i < DECK; i++) {
            uint64_t other = random_below(&chaos->random, i + 1);

            faults[i] = faults[other];
            faults[other] = deck * DECK + i;
        }
    }
}

static void sleep_until(uint64_t start_ns, uint64_t ms)
{
    struct timespec end = timespec_from_ns(start_ns + ms * NS_PER_MS);

    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &end, NULL) == EINTR)
        continue;
}

static void play_round(struct chaos *chaos, unsigned round)
{
    struct random *random = &chaos->random;
    unsigned nodes = chaos->testbed->count;

    if (round % DECK == 0)
        shuffle(chaos);
    struct strike first = {chaos->decks[0][round % DECK], (unsigned)random_below(random, nodes),
                           false};
    struct strike second = {chaos->decks[1][round % DECK],
                            (first.node + 1 + (unsigned)random_below(random, nodes - 1)) % nodes,
                            false};
    first.is_silent = random_below(random, 2);
    second.is_silent = random_below(random, 2);

    /* The second fault may last the whole round, and may end before or after the first. */
    uint64_t length_ms = round % 2 ? SHORT_ROUND_MS : LONG_ROUND_MS;
    uint64_t second_ms = random_below(random, 3) ? random_below(random, length_ms) : 0;
    uint64_t end_ms = second_ms + random_below(random, 2 * (length_ms - second_ms));
    uint64_t start_ns = monotonic_ns();

    begin_fault(chaos, first);
    sleep_until(start_ns, second_ms);
    begin_fault(chaos, second);
    sleep_until(start_ns, MIN(end_ms, length_ms));
    end_fault(chaos, end_ms < length_ms ? second : first);
    sleep_until(start_ns, length_ms);
    usleep(CALM_MS * 1000);
    end_fault(chaos, end_ms < length_ms ? first : second);

    testbed_await_members(chaos->testbed);
    chaos_clients_doubt_etcd(chaos->clients, false);
    usleep(CALM_MS * 1000);
}

/* On a slow machine, the rounds alone may not give the clients enough to do. */
static bool has_had_enough(const struct chaos *chaos, uint64_t requests)
{
    for (enum chaos_count count = CHAOS_URL_PURGES; count <= CHAOS_FULL_PURGES; count++)
        if (!chaos_clients_count(chaos->clients, count))
            return false;
    return chaos_clients_count(chaos->clients, CHAOS_CHECKED) >= requests;
}

static void go_on_calmly(struct chaos *chaos, uint64_t requests)
{
    enum { MOST_LOOKS = 1200 };

    for (unsigned look = 0; look < MOST_LOOKS && !has_had_enough(chaos, requests); look++)
        usleep(100000);
}

/* The origin keeps a descriptor for each connection that it has ever had. */
static void allow_many_files(void)
{
    struct rlimit limit;

    require(getrlimit(RLIMIT_NOFILE, &limit) == 0);
    limit.rlim_cur = limit.rlim_max;
    require(setrlimit(RLIMIT_NOFILE, &limit) == 0);
}

struct chaos_result chaos_run(struct chaos_setup setup)
{
    struct chaos chaos = {.random = {setup.seed}};
    char flags[256];

    allow_many_files();
    snprintf(flags, sizeof flags, NODE_FLAGS "%s", setup.flags ? setup.flags : "");
    chaos.clients = chaos_clients_new(random_next(&chaos.random), setup.origin_mixes_versions);
    chaos.testbed = testbed_new((struct testbed_setup){
        .nodes = setup.nodes,
        .origin_port = chaos_clients_origin_port(chaos.clients),
        .flags = flags,
        .has_peer_links = setup.rounds > 0,
        .is_unclustered = setup.is_unclustered,
    });

    chaos_clients_start(chaos.clients, chaos.testbed);
    usleep(CALM_MS * 1000);
    for (unsigned round = 0; round < setup.rounds; round++)
        play_round(&chaos, round);
    go_on_calmly(&chaos, setup.requests);
    chaos_clients_stop(chaos.clients);

    for (enum chaos_count count = 0; count < CHAOS_COUNT_KINDS; count++)
        chaos.result.counts[count] = chaos_clients_count(chaos.clients, count);
    if (!setup.is_unclustered)
        chaos.result.decodes += testbed_total(chaos.testbed, "weir_cluster_decodes_total");
    testbed_free(chaos.testbed);
    chaos_clients_free(chaos.clients);
    return chaos.result;
}

/* ---- Results ---- */

void chaos_print(const struct chaos_result *result)
{
    for (size_t i = 0; i < CHAOS_COUNT_KINDS; i++)
        printf("%s %" PRIu64 "\n", count_names[i], result->counts[i]);
    for (size_t i = 0; i < CHAOS_FAULT_KINDS; i++)
        printf("%s %" PRIu64 "\n", fault_names[i], result->faults[i]);
    printf("decodes %" PRIu64 "\n", result->decodes);
}

const char *chaos_verdict(const struct chaos_result *result)
{
    const uint64_t *counts = result->counts;

    if (counts[CHAOS_MIXED])
        return "mixed body served";
    if (counts[CHAOS_PURGED])
        return "purged body served";
    if (counts[CHAOS_HUNG])
        return "a request hung";
    if (counts[CHAOS_FAILED] + counts[CHAOS_CUT] > counts[CHAOS_CHECKED] / 20)
        return "over a twentieth of the requests failed";

    if (counts[CHAOS_HITS] <= counts[CHAOS_CHECKED] / 10 || !counts[CHAOS_RANGES])
        return "vacuous: too few hits or ranges";
    for (enum chaos_count count = CHAOS_URL_PURGES; count <= CHAOS_FULL_PURGES; count++)
        if (!counts[count])
            return "vacuous: one kind of purge never got a 200";
    if (!counts[CHAOS_RETIRED] || !counts[CHAOS_POSTS])
        return "vacuous: no purge covered a hit, or no POST succeeded";
    for (size_t i = 0; i < CHAOS_FAULT_KINDS; i++)
        if (!result->faults[i])
            return "vacuous: one kind of fault never struck";
    return result->decodes ? NULL : "vacuous: nothing was decoded";
}
