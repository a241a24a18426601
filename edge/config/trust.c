#include "edge/config/trust.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "base/error.h"

static int load_context(const char *path, SSL_CTX **loaded)
{
    static const unsigned char protocols[] = "\x08http/1.1";
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());

    /* With a partial chain, the file may hold an intermediate or the origin's own certificate. */
    *loaded = context;
    if (!context || SSL_CTX_set_alpn_protos(context, protocols, sizeof protocols - 1) != 0 ||
        !X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(context), X509_V_FLAG_PARTIAL_CHAIN))
        return fail_no_memory();

    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                                  SSL_MODE_RELEASE_BUFFERS);

    bool is_loaded =
        path ? SSL_CTX_load_verify_file(context, path) : SSL_CTX_set_default_verify_paths(context);
    ERR_clear_error();
    if (is_loaded)
        return 0;
    if (!path)
        return fail(-EINVAL, "cannot load the system's certificate authorities");
    if (access(path, R_OK) < 0)
        return fail_system(-errno, "origin_ca=%s", path);
    return fail(-EINVAL, "origin_ca=%s: it holds no PEM certificate", path);
}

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
    return load_context(site->origin_ca, &site->origin_tls);
}

int trust_load(struct settings *settings)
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
