/* libcurl's multi interface, driven by an event loop. */
#pragma once

#include <curl/curl.h>

#include "edge/net/loop.h"

struct pool {
    struct loop *loop;
    CURLM *multi;
    struct timer timer;
    void (*finished)(CURL *easy, CURLcode result);
};

/* Call pool_close afterwards, also after a failure. */
int pool_open(struct pool *pool, struct loop *loop, void (*finished)(CURL *easy, CURLcode result));
void pool_close(struct pool *pool);
