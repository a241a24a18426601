#include "edge/http/rules/digest.h"

#include <openssl/evp.h>
#include <pthread.h>

/* The algorithm is fetched once: that takes a lock, and longer than hashing does. */
static EVP_MD *algorithm;

static void fetch_algorithm(void)
{
    algorithm = EVP_MD_fetch(NULL, "SHA256", NULL);
}

bool digest_of(const struct string_view *parts, size_t count, uint8_t *digest, size_t size)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    uint8_t whole[DIGEST_BYTES];

    pthread_once(&once, fetch_algorithm);

    EVP_MD_CTX *context = EVP_MD_CTX_new();
    bool is_good = context && algorithm && EVP_DigestInit_ex(context, algorithm, NULL);
    for (size_t i = 0; is_good && i < count; i++)
        is_good = EVP_DigestUpdate(context, parts[i].at, parts[i].size);
    is_good = is_good && EVP_DigestFinal_ex(context, whole, NULL);
    EVP_MD_CTX_free(context);

    if (is_good)
        memcpy(digest, whole, size);
    return is_good;
}
