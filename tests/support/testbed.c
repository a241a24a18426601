#include "tests/support/testbed.h"

#include <json.h>
#include <openssl/evp.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "tests/support/folder.h"
#include "tests/support/require.h"
#include "tests/support/run.h"
#include "tests/support/wire.h"

enum { PATIENCE_SECONDS = 60, LOOK_MICROSECONDS = 10000, PAGE_BYTES = 1 << 20 };

/* ---- What the nodes report ---- */

bool testbed_answers(const struct testbed *testbed, unsigned node)
{
    return testbed->nodes[node].server->pid && !testbed->nodes[node].is_paused;
}

static void print_notes(struct testbed *testbed)
{
    for (unsigned i = 0; i < testbed->count; i++)
        fprintf(stderr, "---- node %u, %s, printed:\n%s", i, testbed->nodes[i].id,
                server_notes(testbed->nodes[i].server));
}

/* Requires a 200. */
static const char *ask_admin(struct testbed *testbed, unsigned node, const char *method,
                             const char *path, const char *fields)
{
    static struct wire wire;
    static struct message reply;

    wire = (struct wire){.fd = loopback_try_connect(testbed->nodes[node].admin_port)};
    (void)wire_print(&wire, "%s %s HTTP/1.1\r\nHost: admin\r\n%s\r\n", method, path, fields);
    if (!wire_read_head(&wire, &reply) || reply.status != 200 || reply.left >= PAGE_BYTES ||
        !wire_read(&wire, testbed->page, reply.left)) {
        print_notes(testbed);
        fprintf(stderr, "node %u answered %s %s with \"%s\"\n", node, method, path, reply.head);
        abort();
    }

    close(wire.fd);
    testbed->page[reply.left] = '\0';
    return testbed->page;
}

const char *testbed_page(struct testbed *testbed, unsigned node, const char *path)
{
    return ask_admin(testbed, node, "GET", path, "");
}

void testbed_describe(struct testbed *testbed)
{
    print_notes(testbed);
    for (unsigned i = 0; i < testbed->count && testbed->etcd; i++)
        if (testbed_answers(testbed, i))
            fprintf(stderr, "---- node %u reports:\n%s\n", i, testbed_page(testbed, i, "/cluster"));
}

uint64_t testbed_metric(struct testbed *testbed, unsigned node, const char *name)
{
    char start[128];

    snprintf(start, sizeof start, "\n%s ", name);
    const char *line = strstr(testbed_page(testbed, node, "/metrics"), start);
    if (!line) {
        fprintf(stderr, "node %u has no metric %s\n", node, name);
        abort();
    }
    return strtoull(line + strlen(start), NULL, 10);
}

uint64_t testbed_total(struct testbed *testbed, const char *name)
{
    uint64_t total = 0;

    for (unsigned i = 0; i < testbed->count; i++)
        total += testbed_answers(testbed, i) ? testbed_metric(testbed, i, name) : 0;
    return total;
}

static void look_again(struct testbed *testbed, uint64_t start_ns, const char *awaited)
{
    if (monotonic_ns() - start_ns > PATIENCE_SECONDS * NS_PER_SECOND) {
        testbed_describe(testbed);
        fprintf(stderr, "waited in vain for %s\n", awaited);
        abort();
    }
    usleep(LOOK_MICROSECONDS);
}

static json_object *parse(const char *text)
{
    json_object *object = json_tokener_parse(text);

    require(object);
    return object;
}

static bool has_text(const json_object *object, const char *name, const char *text)
{
    const char *value = json_object_get_string(json_object_object_get(object, name));

    return value && strcmp(value, text) == 0;
}

static bool should_be_member(const struct testbed *testbed, unsigned node)
{
    return testbed_answers(testbed, node) && testbed->nodes[node].etcd_mode == RELAY_OPEN;
}

static bool lists_as_active(const json_object *members, const char *id)
{
    for (size_t i = 0; i < json_object_array_length(members); i++)
        if (has_text(json_object_array_get_idx(members, i), "id", id))
            return has_text(json_object_array_get_idx(members, i), "state", "active");
    return false;
}

static bool knows_members(struct testbed *testbed, unsigned node)
{
    json_object *report = parse(testbed_page(testbed, node, "/cluster"));
    json_object *members = json_object_object_get(report, "members");
    bool knows = has_text(report, "state", "active");
    size_t count = 0;

    require(members);
    for (unsigned i = 0; i < testbed->count; i++) {
        if (should_be_member(testbed, i)) {
            knows = knows && lists_as_active(members, testbed->nodes[i].id);
            count++;
        }
    }
    knows = knows && json_object_array_length(members) == count;
    json_object_put(report);
    return knows;
}

void testbed_await_members(struct testbed *testbed)
{
    uint64_t start_ns = monotonic_ns();

    for (unsigned i = 0; i < testbed->count && testbed->etcd;) {
        if (!should_be_member(testbed, i) || knows_members(testbed, i)) {
            i++;
        } else {
            look_again(testbed, start_ns, "all members to be active");
            i = 0;
        }
    }
}

void testbed_await_state(struct testbed *testbed, unsigned node, const char *state)
{
    for (uint64_t start_ns = monotonic_ns();; look_again(testbed, start_ns, state)) {
        json_object *report = parse(testbed_page(testbed, node, "/cluster"));
        bool has_state = has_text(report, "state", state);

        json_object_put(report);
        if (has_state)
            return;
    }
}

void testbed_await_idle(struct testbed *testbed)
{
    for (uint64_t start_ns = monotonic_ns(); testbed_total(testbed, "weir_http_fetches");)
        look_again(testbed, start_ns, "all fetches to end");
}

/* No statistic tells whether write buffers are empty. But each member syncs before it confirms a
 * purge, and this one matches nothing. */
void testbed_sync(struct testbed *testbed)
{
    unsigned node = 0;

    testbed_await_idle(testbed);
    while (!should_be_member(testbed, node))
        node++;
    (void)ask_admin(testbed, node, "PURGE", "/", "Surrogate-Key: testbed-sync\r\n");
}

/* ---- Links ---- */

/* A port where nothing listens refuses, unless the way there is silent. */
static void set_peer_links(struct testbed *testbed, unsigned starting)
{
    for (unsigned from = 0; from < testbed->count && testbed->setup.has_peer_links; from++) {
        for (unsigned to = 0; to < testbed->count; to++) {
            const struct testbed_node *source = &testbed->nodes[from];
            const struct testbed_node *target = &testbed->nodes[to];
            enum relay_mode mode = source->peer_mode ? source->peer_mode : target->peer_mode;

            if (mode == RELAY_OPEN && !target->server->pid && to != starting)
                mode = RELAY_REFUSING;
            if (from != to)
                relay_set(source->to_peers[to], mode);
        }
    }
}

void testbed_cut_from_etcd(struct testbed *testbed, unsigned node, enum relay_mode mode)
{
    testbed->nodes[node].etcd_mode = mode;
    relay_set(testbed->nodes[node].to_etcd, mode);
}

void testbed_cut_from_peers(struct testbed *testbed, unsigned node, enum relay_mode mode)
{
    require(testbed->setup.has_peer_links);
    testbed->nodes[node].peer_mode = mode;
    set_peer_links(testbed, MOST_TESTBED_NODES);
}

/* Has the next process that starts reach its peers through the node's relays. */
static void set_detours(const struct testbed *testbed, const struct testbed_node *node)
{
    char text[512] = "";
    char *end = text;

    if (!testbed->setup.has_peer_links)
        return;

    for (unsigned to = 0; to < testbed->setup.nodes; to++)
        if (node->to_peers[to])
            end += sprintf(end, "%u>%u,", testbed->nodes[to].peer_port,
                           relay_port(node->to_peers[to]));
    require(setenv("WEIR_TEST_DETOURS", text, 1) == 0 &&
            setenv("LD_PRELOAD", WEIR_DETOURS_LIBRARY, 1) == 0);

    /* AddressSanitizer would insist on being the first library. */
    const char *options = getenv("ASAN_OPTIONS");
    if (!options || !strstr(options, "verify_asan_link_order")) {
        snprintf(text, sizeof text, "verify_asan_link_order=0:%s", options ? options : "");
        require(setenv("ASAN_OPTIONS", text, 1) == 0);
    }
}

static void unset_detours(const struct testbed *testbed)
{
    require(!testbed->setup.has_peer_links || unsetenv("LD_PRELOAD") == 0);
}

/* ---- Nodes ---- */

static void reserve_ports(struct testbed_node *node)
{
    node->port_holders[0] = loopback_reserve(&node->http_port);
    node->port_holders[1] = loopback_reserve(&node->admin_port);
    node->port_holders[2] = loopback_reserve(&node->peer_port);
    snprintf(node->id, sizeof node->id, "127.0.0.1:%u", node->peer_port);
}

unsigned testbed_add(struct testbed *testbed, const char *flags)
{
    const struct testbed_setup *setup = &testbed->setup;
    char cluster[128] = "";
    char tls[1024] = "";

    require(testbed->count < (setup->has_peer_links ? setup->nodes : MOST_TESTBED_NODES));
    struct testbed_node *node = &testbed->nodes[testbed->count];
    if (!node->peer_port)
        reserve_ports(node);
    node->device = folder_path(testbed->folder, node->id + strlen("127.0.0.1:"));

    if (testbed->etcd) {
        node->to_etcd = relay_new(testbed->etcd->port);
        snprintf(cluster, sizeof cluster, "--cluster http://127.0.0.1:%u --cluster-listen %s",
                 relay_port(node->to_etcd), node->id);
    }
    if (testbed->ca)
        snprintf(tls, sizeof tls, "--cluster-ca %s --cluster-certificate %s", testbed->ca,
                 testbed->certificate);

    set_detours(testbed, node);
    node->server = server_start("--listen 127.0.0.1:%u --admin 127.0.0.1:%u --devices %s "
                                "--origin http://127.0.0.1:%u %s %s %s %s",
                                node->http_port, node->admin_port, node->device, setup->origin_port,
                                cluster, tls, setup->flags, flags);
    unset_detours(testbed);
    return testbed->count++;
}

void testbed_start(struct testbed *testbed, unsigned node)
{
    set_peer_links(testbed, node);
    set_detours(testbed, &testbed->nodes[node]);
    server_start_again(testbed->nodes[node].server);
    unset_detours(testbed);
}

void testbed_stop(struct testbed *testbed, unsigned node)
{
    server_stop(testbed->nodes[node].server);
    set_peer_links(testbed, MOST_TESTBED_NODES);
}

void testbed_kill(struct testbed *testbed, unsigned node)
{
    server_kill(testbed->nodes[node].server);
    testbed->nodes[node].is_paused = false;
    set_peer_links(testbed, MOST_TESTBED_NODES);
}

static bool is_key_of(const json_object *pair, const char *id)
{
    const char *encoded = json_object_get_string(json_object_object_get(pair, "key"));
    unsigned char key[256] = "";

    require(encoded && strlen(encoded) < sizeof key &&
            EVP_DecodeBlock(key, (const unsigned char *)encoded, (int)strlen(encoded)) >= 0);
    return strstr((const char *)key, id) != NULL;
}

void testbed_end_lease(struct testbed *testbed, unsigned node)
{
    require(!testbed->nodes[node].server->pid);

    json_object *all =
        parse(etcd_post(testbed->etcd, "/v3/kv/range",
                        "{\"key\":\"AA==\",\"range_end\":\"AA==\",\"keys_only\":true}"));
    json_object *pairs = json_object_object_get(all, "kvs");
    for (size_t i = 0; pairs && i < json_object_array_length(pairs); i++) {
        json_object *pair = json_object_array_get_idx(pairs, i);
        const char *lease = json_object_get_string(json_object_object_get(pair, "lease"));
        char body[64];
        char url[64];

        if (!lease || !is_key_of(pair, testbed->nodes[node].id))
            continue;

        /* etcd_post would not allow that the lease has lapsed meanwhile. */
        snprintf(body, sizeof body, "{\"ID\":\"%s\"}", lease);
        snprintf(url, sizeof url, "%s/v3/lease/revoke", testbed->etcd->url);
        struct run run = run_program(
            NULL, (const char *[]){"curl", "-q", "-s", "--noproxy", "*", "-d", body, url, NULL});
        require(run.status == 0);
        run_free(&run);
        break;
    }
    json_object_put(all);
}

void testbed_pause(struct testbed *testbed, unsigned node)
{
    struct server *server = testbed->nodes[node].server;

    server_signal(server, SIGSTOP);
    require(waitid(P_PID, (id_t)server->pid, &(siginfo_t){0}, WSTOPPED | WEXITED | WNOWAIT) == 0);
    testbed->nodes[node].is_paused = true;
}

void testbed_resume(struct testbed *testbed, unsigned node)
{
    server_signal(testbed->nodes[node].server, SIGCONT);
    testbed->nodes[node].is_paused = false;
}

/* ---- The whole ---- */

static void run_to_success(const char *const *arguments)
{
    struct run run = run_program(NULL, arguments);

    if (run.status != 0) {
        fprintf(stderr, "%s ended with the status %d:\n%s", arguments[0], run.status, run.err);
        abort();
    }
    run_free(&run);
}

#define NEW_CERTIFICATE(subject, path)                                                             \
    "openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",   \
        "-subj", subject, "-keyout", path, "-out", path

const char *testbed_certify(struct testbed *testbed, const char *name)
{
    char file[64];

    snprintf(file, sizeof file, "%s-ca.pem", name);
    const char *ca = folder_path(testbed->folder, file);
    snprintf(file, sizeof file, "%s.pem", name);
    const char *certificate = folder_path(testbed->folder, file);

    run_to_success((const char *[]){NEW_CERTIFICATE("/CN=authority", ca), NULL});
    run_to_success((const char *[]){NEW_CERTIFICATE("/CN=node", certificate), "-CA", ca, "-addext",
                                    "subjectAltName=IP:127.0.0.1", "-addext",
                                    "basicConstraints=CA:FALSE", "-addext",
                                    "extendedKeyUsage=serverAuth,clientAuth", NULL});
    return certificate;
}

struct testbed *testbed_new(struct testbed_setup setup)
{
    struct testbed *testbed = calloc(1, sizeof *testbed);

    require(testbed && setup.nodes <= MOST_TESTBED_NODES && (testbed->page = malloc(PAGE_BYTES)));
    testbed->setup = setup;
    testbed->folder = folder_new();
    if (!setup.is_unclustered)
        testbed->etcd = etcd_start();
    if (!setup.is_unclustered && !setup.is_plain) {
        testbed->certificate = testbed_certify(testbed, "cluster");
        testbed->ca = folder_path(testbed->folder, "cluster-ca.pem");
    }

    for (unsigned to = 0; to < setup.nodes; to++) {
        reserve_ports(&testbed->nodes[to]);
        for (unsigned from = 0; from < setup.nodes && setup.has_peer_links; from++)
            if (from != to)
                testbed->nodes[from].to_peers[to] = relay_new(testbed->nodes[to].peer_port);
    }
    while (testbed->count < setup.nodes)
        (void)testbed_add(testbed, "");
    testbed_await_members(testbed);
    return testbed;
}

void testbed_free(struct testbed *testbed)
{
    if (!testbed)
        return;

    /* They take a while to end, so all begin at once. */
    for (unsigned i = 0; i < testbed->count; i++) {
        if (testbed->nodes[i].is_paused)
            testbed_resume(testbed, i);
        if (testbed->nodes[i].server->pid)
            server_signal(testbed->nodes[i].server, SIGTERM);
    }
    for (unsigned i = 0; i < testbed->count; i++)
        if (testbed->nodes[i].server->pid)
            server_wait(testbed->nodes[i].server);

    for (struct testbed_node *node = testbed->nodes; node < testbed->nodes + testbed->count;
         node++) {
        server_free(node->server);
        relay_free(node->to_etcd);
        for (size_t i = 0; i < COUNT_OF(node->to_peers); i++)
            relay_free(node->to_peers[i]);
        for (size_t i = 0; i < COUNT_OF(node->port_holders); i++)
            close(node->port_holders[i]);
    }
    etcd_free(testbed->etcd);
    folder_free(testbed->folder);
    free(testbed->page);
    free(testbed);
}
