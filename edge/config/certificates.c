#include "edge/config/certificates.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "base/error.h"
#include "edge/config/hosts.h"
#include "edge/net/string_view.h"

/* Attached to the first context, and freed with it. It has its own copy of the host names, because
 * a handshake may outlast the settings. */
struct site_contexts {
    struct hosts *hosts;
    size_t count;
    SSL_CTX *of_site[]; /* NULL where the first serves */
};

static int contexts_slot = -1;

static void free_contexts(void *parent, void *pointer, CRYPTO_EX_DATA *data, int slot, long number,
                          void *argument)
{
    struct site_contexts *contexts = pointer;

    (void)parent, (void)data, (void)slot, (void)number, (void)argument;
    for (size_t i = 0; contexts && i < contexts->count; i++)
        SSL_CTX_free(contexts->of_site[i]);
    if (contexts)
        hosts_free(contexts->hosts);
    free(contexts);
}

static void reserve_slot(void)
{
    contexts_slot = SSL_CTX_get_ex_new_index(0, NULL, NULL, NULL, free_contexts);
}

static int choose_certificate(SSL *ssl, int *alert, void *argument)
{
    const struct site_contexts *contexts = argument;
    const char *asked = SSL_get_servername(ssl, TLSEXT_NAMETYPE_host_name);
    size_t size = asked ? strnlen(asked, MAX_HOST_BYTES) : 0;
    char name[MAX_HOST_BYTES];
    size_t number = 0;

    view_copy_lower((struct string_view){asked, size}, name);
    (void)hosts_find(contexts->hosts, name, size, &number);

    SSL_CTX *chosen = contexts->of_site[number];
    if (!chosen || SSL_set_SSL_CTX(ssl, chosen))
        return SSL_TLSEXT_ERR_OK;
    *alert = SSL_AD_INTERNAL_ERROR;
    return SSL_TLSEXT_ERR_ALERT_FATAL;
}

static int choose_protocol(SSL *ssl, const unsigned char **chosen, unsigned char *chosen_size,
                           const unsigned char *offered, unsigned offered_size, void *argument)
{
    static const unsigned char ours[] = "\x02h2\x08http/1.1\x08http/1.0";

    (void)ssl, (void)argument;
    return SSL_select_next_proto((unsigned char **)chosen, chosen_size, ours, sizeof ours - 1,
                                 offered, offered_size) == OPENSSL_NPN_NEGOTIATED
               ? SSL_TLSEXT_ERR_OK
               : SSL_TLSEXT_ERR_ALERT_FATAL;
}

/* OpenSSL would otherwise ask at the terminal, and hold up the server. */
static int refuse_passphrase(char *to, int size, int is_for_writing, void *argument)
{
    (void)to, (void)size, (void)is_for_writing, (void)argument;
    return -1;
}

static int refuse_file(const char *kind, const char *path)
{
    unsigned long error = ERR_peek_error();
    const char *reason =
        ERR_SYSTEM_ERROR(error) ? strerror(ERR_GET_REASON(error)) : ERR_reason_error_string(error);

    ERR_clear_error();
    return fail(-EINVAL, "%s: cannot be used as a %s: %s", path, kind,
                reason ? reason : "it holds none");
}

int certificate_use(SSL_CTX *context, const char *certificate, const char *key)
{
    key = key ? key : certificate;
    SSL_CTX_set_default_passwd_cb(context, refuse_passphrase);

    ERR_clear_error();
    if (!SSL_CTX_use_certificate_chain_file(context, certificate))
        return refuse_file("PEM certificate", certificate);
    if (!SSL_CTX_use_PrivateKey_file(context, key, SSL_FILETYPE_PEM) ||
        !SSL_CTX_check_private_key(context))
        return refuse_file("PEM key, without a passphrase, for its certificate", key);
    return 0;
}

static int load_site(const struct site *site, SSL_CTX **loaded)
{
    SSL_CTX *context = SSL_CTX_new(TLS_server_method());

    *loaded = context;
    if (!context || !SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION) ||
        !SSL_CTX_set_cipher_list(context, "ECDHE+AESGCM:ECDHE+CHACHA20"))
        return fail_no_memory();

    /* Sessions resume by ticket, which takes no memory here. */
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION);
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS);
    SSL_CTX_set_alpn_select_cb(context, choose_protocol, NULL);
    return certificate_use(context, site->tls_certificate, site->tls_key);
}

int certificates_load(const struct settings *settings, SSL_CTX **context)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    struct site_contexts *contexts =
        calloc(1, sizeof *contexts + settings->host_site_count * sizeof(SSL_CTX *));
    SSL_CTX *first = NULL;
    int rc = contexts ? hosts_copy(settings->hosts, &contexts->hosts) : fail_no_memory();

    pthread_once(&once, reserve_slot);
    for (size_t i = 0; rc == 0 && i < settings->host_site_count; i++) {
        contexts->count++;
        if (settings->sites[i]->tls_certificate)
            rc = load_site(settings->sites[i], first ? &contexts->of_site[i] : &first);
    }
    if (rc == 0 && (!first || !SSL_CTX_set_ex_data(first, contexts_slot, contexts)))
        rc = fail_no_memory();
    if (rc < 0) {
        free_contexts(NULL, contexts, NULL, 0, 0, NULL);
        SSL_CTX_free(first);
        return rc;
    }

    SSL_CTX_set_tlsext_servername_callback(first, choose_certificate);
    SSL_CTX_set_tlsext_servername_arg(first, contexts);
    *context = first;
    return 0;
}
