#include "edge/config/trust.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "base/error.h"

struct trust {
    const struct settings *settings;
    pthread_mutex_t lock; /* guards `contexts` */
    SSL_CTX **contexts;   /* by site; NULL where the origin does not use TLS */
};

static void free_contexts(SSL_CTX **contexts, size_t count)
{
    for (size_t i = 0; contexts && i < count; i++)
        SSL_CTX_free(contexts[i]);
    free(contexts);
}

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

/* Sites with the same authorities share one context, since a bundle is slow to parse. */
static int load_site(const struct settings *settings, size_t number, SSL_CTX **contexts)
{
    const char *path = settings->sites[number]->origin_ca;

    for (size_t i = 0; i < number; i++) {
        const char *other = settings->sites[i]->origin_ca;

        if (contexts[i] && (path && other ? strcmp(path, other) == 0 : path == other) &&
            SSL_CTX_up_ref(contexts[i])) {
            contexts[number] = contexts[i];
            return 0;
        }
    }
    return load_context(path, &contexts[number]);
}

int trust_reload(struct trust *trust)
{
    const struct settings *settings = trust->settings;
    SSL_CTX **contexts = calloc(settings->site_count, sizeof(SSL_CTX *));
    int rc = contexts ? 0 : fail_no_memory();

    for (size_t i = 0; contexts && rc == 0 && i < settings->site_count; i++) {
        const char *origin = settings->sites[i]->origin;

        if (origin && strncasecmp(origin, "https:", 6) == 0)
            rc = load_site(settings, i, contexts);
    }
    if (rc == 0) {
        pthread_mutex_lock(&trust->lock);
        SSL_CTX **old = trust->contexts;
        trust->contexts = contexts;
        pthread_mutex_unlock(&trust->lock);
        contexts = old;
    }
    free_contexts(contexts, settings->site_count);
    return rc;
}

SSL_CTX *trust_context(struct trust *trust, const struct site *site)
{
    pthread_mutex_lock(&trust->lock);
    SSL_CTX *context = trust->contexts[site->number];
    if (context && !SSL_CTX_up_ref(context))
        context = NULL;
    pthread_mutex_unlock(&trust->lock);
    return context;
}

int trust_new(const struct settings *settings, struct trust **trust)
{
    struct trust *made = calloc(1, sizeof *made);
    if (!made)
        return fail_no_memory();

    made->settings = settings;
    pthread_mutex_init(&made->lock, NULL);

    int rc = trust_reload(made);
    if (rc < 0)
        trust_free(made);
    else
        *trust = made;
    return rc;
}

void trust_free(struct trust *trust)
{
    if (!trust)
        return;

    free_contexts(trust->contexts, trust->settings->site_count);
    pthread_mutex_destroy(&trust->lock);
    free(trust);
}
