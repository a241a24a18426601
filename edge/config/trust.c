#include "edge/config/trust.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "base/error.h"
#include "edge/config/certificates.h"

/* `name` is the setting that gave `path`. A NULL path means the system's authorities. */
static int load_authorities(SSL_CTX *context, const char *name, const char *path)
{
    /* With a partial chain, the file may hold an intermediate or the server's own certificate. */
    if (!X509_STORE_set_flags(SSL_CTX_get_cert_store(context), X509_V_FLAG_PARTIAL_CHAIN))
        return fail_no_memory();

    bool is_loaded =
        path ? SSL_CTX_load_verify_file(context, path) : SSL_CTX_set_default_verify_paths(context);
    ERR_clear_error();
    if (is_loaded)
        return 0;
    if (!path)
        return fail(-EINVAL, "cannot load the system's certificate authorities");
    if (access(path, R_OK) < 0)
        return fail_system(-errno, "%s=%s", name, path);
    return fail(-EINVAL, "%s=%s: it holds no PEM certificate", name, path);
}

/* The caller frees `*loaded`, also after a failure. */
static int load_client(const char *name, const char *path, SSL_CTX **loaded)
{
    static const unsigned char protocols[] = "\x08http/1.1";
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());

    *loaded = context;
    if (!context || SSL_CTX_set_alpn_protos(context, protocols, sizeof protocols - 1) != 0)
        return fail_no_memory();

    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                                  SSL_MODE_RELEASE_BUFFERS);
    return load_authorities(context, name, path);
}

/* ---- Origins ---- */

static bool has_tls_origin(const struct site *site)
{
    return (site->origin && strcasestr(site->origin, "https:")) ||
           (site->origin_backup && strcasestr(site->origin_backup, "https:"));
}

static bool is_same_file(const char *a, const char *b)
{
    return a == b || (a && b && strcmp(a, b) == 0);
}

/* Sites with the same authorities share one context, since a bundle is slow to parse. `loaded`
 * lists the first site of each context. */
static int load_site(struct site *site, const struct site **loaded, size_t *loaded_count)
{
    for (size_t i = 0; i < *loaded_count; i++) {
        if (is_same_file(site->origin_ca, loaded[i]->origin_ca) &&
            SSL_CTX_up_ref(loaded[i]->origin_tls)) {
            site->origin_tls = loaded[i]->origin_tls;
            return 0;
        }
    }

    loaded[(*loaded_count)++] = site;
    return load_client("origin_ca", site->origin_ca, &site->origin_tls);
}

static int load_origins(struct settings *settings)
{
    const struct site **loaded = calloc(settings->site_count, sizeof(struct site *));
    size_t loaded_count = 0;
    int rc = 0;

    if (!loaded)
        return fail_no_memory();

    for (size_t i = 0; rc == 0 && i < settings->site_count; i++) {
        if (has_tls_origin(settings->sites[i]) || settings->sites[i]->origin_ca)
            rc = load_site(settings->sites[i], loaded, &loaded_count);
    }
    free(loaded);
    return rc;
}

/* ---- Peers and etcd ---- */

/* The connection pool asks for the name of every server to be verified, but a peer is trusted by
 * its authority alone. */
static int accept_any_name(int is_verified, X509_STORE_CTX *verification)
{
    int error = X509_STORE_CTX_get_error(verification);

    if (error != X509_V_ERR_HOSTNAME_MISMATCH && error != X509_V_ERR_IP_ADDRESS_MISMATCH)
        return is_verified;
    X509_STORE_CTX_set_error(verification, X509_V_OK);
    return 1;
}

/* Verifies the node's certificate as its peers will, who would only see a handshake fail. */
static int check_own_certificate(const struct settings *settings, SSL_CTX *context, int purpose)
{
    X509_STORE_CTX *verification = X509_STORE_CTX_new();
    STACK_OF(X509) *chain = NULL;
    int rc = 0;

    if (!verification || !SSL_CTX_get0_chain_certs(context, &chain) ||
        !X509_STORE_CTX_init(verification, SSL_CTX_get_cert_store(context),
                             SSL_CTX_get0_certificate(context), chain) ||
        !X509_STORE_CTX_set_purpose(verification, purpose)) {
        rc = fail_no_memory();
    } else if (X509_verify_cert(verification) != 1) {
        int error = X509_STORE_CTX_get_error(verification);

        rc = fail(-EINVAL, "cluster_certificate=%s does not verify under cluster_ca=%s: %s%s",
                  settings->cluster_certificate, settings->cluster_ca,
                  X509_verify_cert_error_string(error),
                  error == X509_V_ERR_INVALID_PURPOSE
                      ? " (a node is both server and client, so it needs serverAuth and clientAuth)"
                      : "");
    }
    X509_STORE_CTX_free(verification);
    ERR_clear_error();
    return rc;
}

static int identify_to_peers(const struct settings *settings, SSL_CTX *context, int purpose)
{
    if (!SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION))
        return fail_no_memory();

    int rc = certificate_use(context, settings->cluster_certificate, settings->cluster_key);
    return rc < 0 ? rc : check_own_certificate(settings, context, purpose);
}

static int load_peer_client(struct settings *settings)
{
    int rc = load_client("cluster_ca", settings->cluster_ca, &settings->peer_client_tls);
    if (rc < 0)
        return rc;

    SSL_CTX_set_verify(settings->peer_client_tls, SSL_VERIFY_PEER, accept_any_name);
    return identify_to_peers(settings, settings->peer_client_tls, X509_PURPOSE_SSL_CLIENT);
}

static int load_peer_server(struct settings *settings)
{
    SSL_CTX *context = SSL_CTX_new(TLS_server_method());

    /* Sessions do not resume, so that each connection shows a certificate that is valid now. */
    settings->peer_server_tls = context;
    if (!context || !SSL_CTX_set_num_tickets(context, 0))
        return fail_no_memory();

    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS);
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);

    int rc = load_authorities(context, "cluster_ca", settings->cluster_ca);
    return rc < 0 ? rc : identify_to_peers(settings, context, X509_PURPOSE_SSL_SERVER);
}

/* libcurl reads these files itself, when it connects. A mistake in them is better told now. */
static int check_etcd_files(const struct settings *settings)
{
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    int rc = context ? 0 : fail_no_memory();

    if (rc == 0 && settings->etcd_ca)
        rc = load_authorities(context, "etcd_ca", settings->etcd_ca);
    if (rc == 0 && settings->etcd_certificate)
        rc = certificate_use(context, settings->etcd_certificate, settings->etcd_key);
    SSL_CTX_free(context);
    return rc;
}

int trust_load(struct settings *settings)
{
    int rc = load_origins(settings);

    if (rc == 0 && settings->cluster_ca)
        rc = load_peer_client(settings);
    if (rc == 0 && settings->cluster_ca)
        rc = load_peer_server(settings);
    if (rc == 0 && (settings->etcd_ca || settings->etcd_certificate))
        rc = check_etcd_files(settings);
    return rc;
}
