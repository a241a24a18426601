#include "edge/net/tls.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <pthread.h>
#include <stdlib.h>

#include "base/bytes.h"

enum { TLS_RECORD_BYTES = 16 * 1024 };

struct tls {
    SSL *ssl;
    struct output *wire;
    const uint8_t *received; /* what OpenSSL has yet to take, during tls_decrypt */
    size_t received_size;
};

static int read_received(BIO *bio, char *to, size_t size, size_t *done)
{
    struct tls *tls = BIO_get_data(bio);

    BIO_clear_retry_flags(bio);
    *done = MIN(size, tls->received_size);
    if (!*done) {
        BIO_set_retry_read(bio);
        return 0;
    }

    memcpy(to, tls->received, *done);
    tls->received += *done;
    tls->received_size -= *done;
    return 1;
}

static int write_wire(BIO *bio, const char *data, size_t size, size_t *done)
{
    struct tls *tls = BIO_get_data(bio);

    output_copy(tls->wire, data, size);
    *done = size;
    return !tls->wire->has_failed;
}

static long control(BIO *bio, int command, long number, void *pointer)
{
    (void)bio, (void)number, (void)pointer;
    return command == BIO_CTRL_FLUSH;
}

static BIO_METHOD *method;

static void make_method(void)
{
    method = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "weir connection");
    if (method) {
        BIO_meth_set_read_ex(method, read_received);
        BIO_meth_set_write_ex(method, write_wire);
        BIO_meth_set_ctrl(method, control);
    }
}

struct tls *tls_new(SSL_CTX *context, struct output *wire)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, make_method);

    struct tls *tls = calloc(1, sizeof *tls);
    SSL *ssl = SSL_new(context);
    BIO *bio = method ? BIO_new(method) : NULL;
    if (!tls || !ssl || !bio) {
        BIO_free(bio);
        SSL_free(ssl);
        free(tls);
        return NULL;
    }

    *tls = (struct tls){.ssl = ssl, .wire = wire};
    BIO_set_data(bio, tls);
    BIO_set_init(bio, 1);
    SSL_set_bio(ssl, bio, bio);
    SSL_set_accept_state(ssl);
    return tls;
}

void tls_free(struct tls *tls)
{
    if (tls)
        SSL_free(tls->ssl);
    free(tls);
}

int tls_decrypt(struct tls *tls, const uint8_t *data, size_t size, struct buffer *plain)
{
    char record[TLS_RECORD_BYTES];
    size_t record_size = 0;

    tls->received = data;
    tls->received_size = size;

    /* OpenSSL's error queue is per thread, so connections to origins may have left errors in it. */
    ERR_clear_error();
    while (SSL_read_ex(tls->ssl, record, sizeof record, &record_size))
        buffer_append(plain, record, record_size);

    int reason = SSL_get_error(tls->ssl, 0);
    ERR_clear_error();
    tls->received_size = 0;
    if (reason == SSL_ERROR_WANT_READ)
        return 0;
    return reason == SSL_ERROR_ZERO_RETURN ? 1 : -EPROTO;
}

int tls_encrypt(struct tls *tls, struct output *plain, size_t wire_limit)
{
    char record[TLS_RECORD_BYTES];

    while (plain->size && tls->wire->size < wire_limit && SSL_is_init_finished(tls->ssl)) {
        size_t size = output_read(plain, record, sizeof record);

        if (!SSL_write_ex(tls->ssl, record, size, &size)) {
            ERR_clear_error();
            return -EPROTO;
        }
    }
    return 0;
}

void tls_shutdown(struct tls *tls)
{
    /* Should this fail, the socket's close says the same. */
    if (SSL_is_init_finished(tls->ssl) && SSL_shutdown(tls->ssl) < 0)
        ERR_clear_error();
}
