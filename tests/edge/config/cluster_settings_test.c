/* The cluster's settings: what --check refuses, and whom the peers' TLS contexts accept. */
#include <openssl/err.h>
#include <openssl/ssl.h>

#include "base/error.h"
#include "edge/config/trust.h"
#include "edge/config/validate.h"
#include "tests/support/http_scenario.h"

#define START "listen = 127.0.0.1:0\norigin = http://127.0.0.1:1\n"
#define JOIN START "cluster = http://127.0.0.1:1\n"
#define NODE JOIN "cluster_listen = 127.0.0.1:0\n"
#define TLS_NODE START "cluster = https://127.0.0.1:1\ncluster_listen = 127.0.0.1:0\n"

#define BOTH_USES "serverAuth,clientAuth"

static const struct run *check(const char *text)
{
    return scenario_run(WEIR_PROGRAM " serve --check --config %s",
                        folder_write_text(scenario_folder(), "weir.conf", text));
}

static void assert_refused(const char *text, const char *message)
{
    const struct run *run = check(text);

    assert_in_range(run->status, 1, 2);
    assert_contains(run->err, message);
}

static void mistakes_are_named_with_their_line(void **state)
{
    static const char *const mistakes[][2] = {
        {START "cluster = 10.0.0.1:2379\n", "conf:3: cluster=10.0.0.1:2379: expected etcd's"},
        {START "cluster = unix:/run/etcd\n", "expected etcd's client URLs"},
        {START "cluster = http://a:2379/v3\n", "an etcd URL has no path"},
        {START "cluster = http://a:99999\n", "conf:3: cluster=http://a:99999: "},
        {NODE "cluster_name = a/b\n", "conf:5: cluster_name=a/b: expected 1 to 64"},
        {NODE "cluster_name =\n", "conf:5: cluster_name=: expected 1 to 64"},
        {JOIN, "conf:3: cluster needs the address"},
        {NODE "cluster_listen = 127.0.0.2:0\n", "conf:5: cluster_listen is the node's id"},
        {JOIN "cluster_listen = 0.0.0.0:7000\n", "conf:4: cluster_listen=0.0.0.0:7000: peers"},
        {NODE "cluster_timeout = 3s\n", "conf:5: cluster_timeout may be at most 2s"},
        {JOIN "cluster_listen = [::]:7000\n", "cannot be a wildcard"},
        {JOIN "cluster_listen = [fe80::1]:7000\n", "link-local"},
        {JOIN "cluster_listen = unix:/tmp/peers\n", "a Unix socket"},
        {JOIN "cluster_listen = 192.0.2.1:7000\n", "conf:4: cluster_listen=192.0.2.1:7000 needs"},
        {JOIN "cluster_listen = 7000\nadmin = 7000\n", "conf:5: a port is used twice"},
        {"memcached = 0\ncluster = http://a\ncluster_listen = 0\n", "conf:2: cluster shares only"},
        {START "cluster_listen = 7000\n", "conf:3: cluster_listen is for a cluster"},
        {START "cluster_name = weir\n", "conf:3: cluster_name is for a cluster"},
        {START "cluster_isolated = serve\n", "conf:3: cluster_isolated is for a cluster"},
        {START "etcd_ca = a\n", "conf:3: etcd_ca is for a cluster"},
        {NODE "cluster_ca = a\n", "conf:5: cluster_ca has no cluster_certificate"},
        {NODE "cluster_key = a\n", "conf:5: cluster_key has no cluster_certificate"},
        {NODE "cluster_certificate = a\n", "conf:5: cluster_certificate needs a cluster_ca"},
        {TLS_NODE "etcd_key = a\n", "conf:5: etcd_key has no etcd_certificate"},
        {TLS_NODE "cluster = HTTP://b:1/\netcd_ca = a\n",
         "conf:6: etcd_ca is for https URLs, but cluster has http://b:1"},
        {TLS_NODE "etcd_ca = /nonexistent\n", "etcd_ca=/nonexistent: No such"},
        {TLS_NODE "etcd_ca = /dev/null\n", "etcd_ca=/dev/null: it holds no PEM"},
        {TLS_NODE "etcd_certificate = /nonexistent\n", "/nonexistent: cannot be used"},
        {NODE "admission = Random:0.5\n", "admission=Random:0.5 cannot be used with cluster"},
        {NODE "write_budget = 3dwpd\n", "write_budget cannot be used with cluster"},
        {NODE "filter = always\n", "filter=always cannot be used with cluster"},
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(mistakes); i += TEST_STRIDE)
        assert_refused(mistakes[i][0], mistakes[i][1]);
    assert_refused(scenario_text(NODE "%s", scenario_repeat("cluster = http://a\n", MAX_ETCD_URLS)),
                   "more than 16 URLs");
}

static void plain_text_is_allowed_on_every_loopback_address(void **state)
{
    (void)state;
    assert_ran(check(JOIN "cluster_listen = 127.8.9.1:7000\nadmission = ghost\n"), "valid");
    assert_ran(check(JOIN "cluster_listen = [::1]:7000\nwrite_budget = none\n"), "valid");
}

static struct settings *new_settings(void)
{
    struct settings *settings = NULL;

    assert_int_equal(settings_new(&settings), 0);
    assert_int_equal(settings_set(settings, "listen", "0"), 0);
    assert_int_equal(settings_set(settings, "origin", "http://127.0.0.1:1"), 0);
    assert_int_equal(settings_set(settings, "cluster_listen", "0"), 0);
    return settings;
}

static void refuse_change(const char *name)
{
    fail_msg("%s counts as changed", name);
}

static void urls_are_joined_and_the_same_list_is_no_change(void **state)
{
    static const char *const values[] = {"", " HTTP://a:1/ , https://b", "", "http://[::1]:2,"};
    struct settings *running = new_settings();
    struct settings *loaded = new_settings();

    (void)state;
    for (size_t i = 0; i < COUNT_OF(values); i++)
        assert_int_equal(settings_set(running, "cluster", values[i]), 0);
    assert_string_equal(running->cluster, "http://a:1,https://b,http://[::1]:2");

    assert_int_equal(settings_set(loaded, "cluster", running->cluster), 0);
    settings_keep_startup(loaded, running, refuse_change);
    settings_release(loaded);
    settings_release(running);
}

/* ---- TLS ---- */

#define NEW_CERTIFICATE "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes "

/* Each of these returns a file with a certificate and its key. */
static const char *make_authority(const char *name)
{
    return scenario_certificate(name, "DNS:authority.test");
}

static const char *issue(const char *authority, const char *name, const char *uses)
{
    const char *path = folder_path(scenario_folder(), name);

    assert_ran(scenario_run(NEW_CERTIFICATE "-subj /CN=%s -CA %s -addext basicConstraints=CA:FALSE "
                                            "-addext extendedKeyUsage=%s -keyout %s -out %s",
                            name, authority, uses, path, path),
               "");
    return path;
}

static const char *with_files(const char *authority, const char *certificate, const char *key)
{
    return scenario_text(NODE "cluster_ca = %s\ncluster_certificate = %s\ncluster_key = %s\n",
                         authority, certificate, key);
}

static void a_certificate_that_peers_would_refuse_is_refused_at_the_start(void **state)
{
    const char *ours = make_authority("ours");
    const char *node = issue(ours, "node", BOTH_USES);

    (void)state;
    assert_ran(check(with_files(ours, node, "")), "valid");
    assert_refused(with_files(make_authority("theirs"), node, ""), "does not verify under");
    assert_refused(with_files(ours, issue(ours, "server", "serverAuth"), ""), "and clientAuth");
    assert_refused(with_files(ours, issue(ours, "client", "clientAuth"), ""), "needs serverAuth");
    assert_refused(with_files(ours, node, ours), "ours: cannot be used as a PEM key");
    assert_refused(with_files("/nonexistent", node, ""), "cluster_ca=/nonexistent: No such");
    assert_refused(with_files(ours, "/dev/null", ""), "cannot be used as a PEM certificate");
}

static struct settings *load_node(const char *authorities, const char *certificate)
{
    struct settings *settings = new_settings();

    assert_int_equal(settings_set(settings, "cluster", "http://127.0.0.1:1"), 0);
    assert_int_equal(settings_set(settings, "cluster_ca", authorities), 0);
    assert_int_equal(settings_set(settings, "cluster_certificate", certificate), 0);
    if (settings_finish(settings, "") < 0 || trust_load(settings) < 0)
        fail_msg("%s", error_message());
    return settings;
}

/* Whether both sides finish a handshake. The client verifies `host`, as the connection pool's do.
 */
static bool connects(SSL_CTX *client_context, SSL_CTX *server_context, const char *host)
{
    SSL *client = SSL_new(client_context);
    SSL *server = SSL_new(server_context);
    BIO *ends[2];
    bool is_done = false;

    assert_true(client && server && BIO_new_bio_pair(&ends[0], 0, &ends[1], 0));
    SSL_set_bio(client, ends[0], ends[0]);
    SSL_set_bio(server, ends[1], ends[1]);
    assert_true(SSL_set1_host(client, host));
    for (int turn = 0; turn < 4; turn++) {
        bool is_connected = SSL_connect(client) == 1;
        is_done = SSL_accept(server) == 1 && is_connected;
    }

    if (is_done) {
        assert_int_equal(SSL_get_verify_result(client), X509_V_OK);
        assert_true(SSL_read(client, (char[1]){0}, 1) <= 0); /* this would take a ticket */
        assert_false(SSL_SESSION_is_resumable(SSL_get_session(client)));
    }
    SSL_free(client);
    SSL_free(server);
    ERR_clear_error();
    return is_done;
}

static void peers_trust_their_authority_alone_whatever_the_name(void **state)
{
    const char *ours = make_authority("ours");
    const char *theirs = make_authority("theirs");
    const char *both =
        folder_write_text(scenario_folder(), "both", scenario_run("cat %s %s", ours, theirs)->out);

    /* The stranger accepts our nodes, so each refusal is ours. Its authority is the system's. */
    (void)state;
    assert_int_equal(setenv("SSL_CERT_FILE", theirs, 1), 0);
    struct settings *a = load_node(ours, issue(ours, "a", BOTH_USES));
    struct settings *b = load_node(both, issue(ours, "b", BOTH_USES));
    struct settings *stranger = load_node(both, issue(theirs, "stranger", BOTH_USES));
    assert_int_equal(unsetenv("SSL_CERT_FILE"), 0);

    assert_true(connects(a->peer_client_tls, b->peer_server_tls, "127.0.0.1"));
    assert_true(connects(b->peer_client_tls, a->peer_server_tls, "other.test"));
    assert_true(connects(stranger->peer_client_tls, b->peer_server_tls, "127.0.0.1"));
    assert_false(connects(stranger->peer_client_tls, a->peer_server_tls, "127.0.0.1"));
    assert_false(connects(a->peer_client_tls, stranger->peer_server_tls, "127.0.0.1"));

    SSL_CTX *anonymous = SSL_CTX_new(TLS_client_method());
    assert_false(connects(anonymous, a->peer_server_tls, "127.0.0.1"));
    SSL_CTX_free(anonymous);

    assert_true(SSL_CTX_set_min_proto_version(b->peer_client_tls, TLS1_2_VERSION) &&
                SSL_CTX_set_max_proto_version(b->peer_client_tls, TLS1_2_VERSION));
    assert_false(connects(b->peer_client_tls, a->peer_server_tls, "127.0.0.1"));

    settings_release(a);
    settings_release(b);
    settings_release(stranger);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scenario_test(mistakes_are_named_with_their_line),
        scenario_test(plain_text_is_allowed_on_every_loopback_address),
        scenario_test(urls_are_joined_and_the_same_list_is_no_change),
        scenario_test(a_certificate_that_peers_would_refuse_is_refused_at_the_start),
        scenario_test(peers_trust_their_authority_alone_whatever_the_name),
    };

    return scenarios_run(tests);
}
