#include "edge/config/files.h"

#include <libgen.h>
#include <openssl/x509_vfy.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/error.h"

static int check_trust(const char *path)
{
    X509_STORE *store = X509_STORE_new();
    bool is_good = store && X509_STORE_load_file(store, path);

    X509_STORE_free(store);
    if (!is_good && access(path, R_OK) < 0)
        return fail_system(-errno, "origin_ca=%s", path);
    return is_good ? 0 : fail(-EINVAL, "origin_ca=%s: it holds no PEM certificate", path);
}

static int check_log(const char *path)
{
    char *copy = strdup(path);
    if (!copy)
        return fail_no_memory();

    bool is_writable = strcmp(path, "-") == 0 || access(path, W_OK) == 0 ||
                       (errno == ENOENT && access(dirname(copy), W_OK) == 0);
    int rc = is_writable ? 0 : fail_system(-errno, "cannot open the access log %s", path);
    free(copy);
    return rc;
}

int files_load(const struct settings *settings, SSL_CTX **tls_context)
{
    int rc = settings->access_log ? check_log(settings->access_log) : 0;

    for (size_t i = 0; rc == 0 && i < settings->site_count; i++) {
        const char *path = settings->sites[i]->origin_ca;

        if (path && (!i || path != settings->sites[0]->origin_ca))
            rc = check_trust(path);
    }
    return rc == 0 && settings->listen_tls.count ? certificates_load(settings, tls_context) : rc;
}
