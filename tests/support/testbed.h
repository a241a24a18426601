/* A cluster on loopback: real `weir serve` processes, each with a file as its device, and a real
 * etcd. A node keeps its ports and its device across restarts. Each call ends the program, and
 * shows what the nodes printed, if it cannot do its job.
 *
 * The processes die with the thread that started them, so only one thread may use these calls. */
#pragma once

#include "tests/support/etcd.h"
#include "tests/support/relay.h"
#include "tests/support/server.h"

enum { MOST_TESTBED_NODES = 8 };

/* Later flags override these. On a busy machine, a node must not be passed over for being slow. */
#define SMALL_SERVER "--threads 2 --memory 32M --hot-memory 2M --device-size 128M "
#define SMALL_NODE SMALL_SERVER "--cluster-timeout 1s "

struct testbed_setup {
    unsigned nodes;
    uint16_t origin_port;
    const char *flags;

    bool is_plain;       /* peers speak no TLS */
    bool has_peer_links; /* for testbed_cut_from_peers; all that peers send then passes relays */
    bool is_unclustered; /* the servers know nothing of each other, and there is no etcd */
};

struct testbed_node {
    struct server *server;
    char id[24];
    const char *device;
    uint16_t http_port;
    uint16_t admin_port;
    uint16_t peer_port;

    bool is_paused;
    enum relay_mode etcd_mode;
    enum relay_mode peer_mode;

    int port_holders[3];
    struct relay *to_etcd;
    struct relay *to_peers[MOST_TESTBED_NODES];
};

struct testbed {
    struct testbed_setup setup;
    struct folder *folder;
    struct etcd *etcd;
    unsigned count;
    struct testbed_node nodes[MOST_TESTBED_NODES];

    /* The cluster's authority, and the file with the certificate and key that nodes show. */
    const char *ca;
    const char *certificate;

    char *page;
};

/* Returns once all nodes are active. */
struct testbed *testbed_new(struct testbed_setup setup);

/* Stops the nodes, which must end well. NULL is allowed. */
void testbed_free(struct testbed *testbed);

/* Makes an authority and a certificate from it, as NAME-ca.pem and NAME.pem in the testbed's
 * folder. Returns the path of the second, which has the key too. */
const char *testbed_certify(struct testbed *testbed, const char *name);

/* ---- Nodes ---- */

/* Starts a further node with further flags, and returns its number once it answers requests. A
 * testbed with peer links cannot grow. */
unsigned testbed_add(struct testbed *testbed, const char *flags);

/* SIGTERM and SIGKILL. Both wait for the node's end. */
void testbed_stop(struct testbed *testbed, unsigned node);
void testbed_kill(struct testbed *testbed, unsigned node);

/* Ends the lease of a node that was killed, to spare the wait for it. */
void testbed_end_lease(struct testbed *testbed, unsigned node);

/* Returns once it answers requests, which may be before it has joined. */
void testbed_start(struct testbed *testbed, unsigned node);

/* SIGSTOP and SIGCONT. */
void testbed_pause(struct testbed *testbed, unsigned node);
void testbed_resume(struct testbed *testbed, unsigned node);

/* RELAY_OPEN heals the cut. A cut from peers holds in both directions. */
void testbed_cut_from_etcd(struct testbed *testbed, unsigned node, enum relay_mode mode);
void testbed_cut_from_peers(struct testbed *testbed, unsigned node, enum relay_mode mode);

/* Whether it runs and is not paused. */
bool testbed_answers(const struct testbed *testbed, unsigned node);

/* ---- What the nodes report ---- */

/* The body of a page on a node's admin listener. It lasts until the next call. */
const char *testbed_page(struct testbed *testbed, unsigned node, const char *path);

uint64_t testbed_metric(struct testbed *testbed, unsigned node, const char *name);

/* The sum over the nodes that answer. */
uint64_t testbed_total(struct testbed *testbed, const char *name);

/* Waits until the nodes that answer and reach etcd are the only members, and each of them lists all
 * as active. */
void testbed_await_members(struct testbed *testbed);

/* Waits for a node's own state in /cluster. */
void testbed_await_state(struct testbed *testbed, unsigned node, const char *state);

/* Waits until all that was fetched is stored. */
void testbed_await_idle(struct testbed *testbed);

/* Also makes sure that a kill cannot lose it. This needs etcd, and every member must answer. */
void testbed_sync(struct testbed *testbed);

/* Writes to standard error what each node has printed and reports. */
void testbed_describe(struct testbed *testbed);
