/* A coordinator with a real cache, and callbacks that record what they are given. These are for
 * cmocka tests with the fixture below, which starts `the_etcd` and frees all nodes. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "edge/cluster/coordinator.h"
#include "edge/net/buffer.h"
#include "tests/support/etcd.h"
#include "tests/support/test.h"

struct test_node {
    char id[NODE_ID_BYTES];
    struct settings settings; /* a test may change them while the node is stopped */
    weir *cache;
    struct coordinator *coordinator;

    /* Counted since the node last started. */
    _Atomic uint64_t purges;
    _Atomic uint64_t purges_of_everything;
    _Atomic uint64_t syncs;
    _Atomic uint64_t unsynced;
    _Atomic uint64_t maps;

    _Atomic int purge_result;
    _Atomic int sync_result;
    _Atomic bool blocks_in_sync;

    pthread_mutex_t lock;  /* guards the rest */
    struct buffer history; /* its purges up to their first NUL, each followed by a space */
    struct cluster_map map;
    uint64_t settled_version;
    struct node_load load;
};

extern struct etcd *the_etcd;

int coordinated_set_up(void **state);
int coordinated_tear_down(void **state);

#define coordinated_test(test)                                                                     \
    cmocka_unit_test_setup_teardown(test, coordinated_set_up, coordinated_tear_down)

/* Waits until the condition holds, and fails the test after a minute. */
#define await(condition)                                                                           \
    for (uint64_t await_start_ns = lease_clock_ns(); !(condition);)                                \
    await_pause(await_start_ns, #condition, __FILE__, __LINE__)

void await_pause(uint64_t start_ns, const char *condition, const char *file, int line);

/* A stopped node of `the_etcd`, with the id "node-NUMBER". The second has a device, which is closed
 * and opened again whenever the node stops. */
struct test_node *node_new(unsigned number);
struct test_node *node_new_with_device(unsigned number);

void node_start(struct test_node *node);
void node_stop(struct test_node *node);

/* Starts the node and waits until it serves. */
struct test_node *node_join(struct test_node *node);

bool node_serves(const struct test_node *node);

/* The last map that it was given. It lasts until the next call. */
const struct cluster_map *node_map(struct test_node *node);

/* Whether that map is settled and has so many members. */
bool node_has_settled(struct test_node *node, size_t members);

/* A copy that lasts until the next call. */
const char *node_history(struct test_node *node);
const struct coordinator_report *node_report(struct test_node *node);

struct test_purge {
    struct logged_purge purge;
    _Atomic bool is_done;
};

/* `bytes` must last until the purge is done. */
void purge_begin(struct test_node *node, struct test_purge *purge, const void *bytes, size_t size,
                 bool is_invalidation);
enum purge_outcome purge_end(struct test_purge *purge);

/* Both of those. The result lasts until the next call. */
const struct logged_purge *node_purge(struct test_node *node, const char *text);
const struct logged_purge *node_invalidate(struct test_node *node, const char *text);

#define assert_confirmed(node, text)                                                               \
    assert_int_equal(node_purge(node, text)->outcome, PURGE_CONFIRMED)

/* How often the nodes of this test have noted `text`. */
unsigned times_noted(const char *text);

/* Requests to `the_etcd`. Keys are whole, as in "weir/map". `lease` may be 0. */
void etcd_put(const char *key, const char *value, uint64_t lease);
void etcd_delete(const char *key, const char *end);
uint64_t etcd_count(const char *key, const char *end);
uint64_t etcd_grant(void);
void etcd_revoke(uint64_t lease);

/* The number in the first field of that name in one of the gateway's replies, or 0. */
uint64_t reply_number(const char *reply, const char *name);
